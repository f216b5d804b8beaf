"""The columns and rows of a transmission file, checked against a device."""

import difflib
from collections.abc import Collection, Sequence
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from guard.budgets import brief_list
from guard.device import Device
from guard.errors import suggest
from guard.formats.sheets.cells import Heading, fold, heading, quote
from guard.formats.sheets.column import POWER_MW, TIME_US, Column, Floats
from guard.formats.sheets.sheet import Sheet
from guard.formats.sheets.source import Chunk
from guard.formats.sheets.times import Times

HEADER_FIX = "Start with a row like time_s,radio,mode,power_dbm,duration_s."
MAX_DURATION_US = 366 * 86_400e6
MIN_POWER_DBM, MAX_POWER_DBM = -200, 100

RECORD = np.dtype(
    [
        ("start_us", "i8"),
        ("rest_us", "f4"),  # what rounding took from the start
        ("duration_us", "f8"),  # not yet rounded
        ("mode", "i4"),
        ("state", "i4"),
        ("power_dbm", "f8"),
        ("line", "u4"),
    ]
)

_USUAL = {"time": "time_s", "duration": "duration_s", "power": "power_dbm"}
_ROLES = {name: name for name in ("time", "radio", "mode", "power", "duration", "state")}
_ALIASES = {"timestamp": "time", "start": "time", "start time": "time", "datetime": "time"}
_ALIASES |= {"date time": "time", "tx power": "power", "txpower": "power", "airtime": "duration"}


def header_score(cells: Sequence[str]) -> int:
    return len({(_ROLES | _ALIASES).get(heading(cell).name) for cell in cells} - {None})


class RowReader:
    def __init__(self, sheet: Sheet, device: Device) -> None:
        self._sheet = sheet
        self._device = device
        self._at = at = _find_columns(sheet)
        self.times = Times(sheet, at["time"], "Name the column time_s, time_ms or time_us.")
        fix = "Name the column duration_s, duration_ms or duration_us."
        self._duration = Column(sheet, at["duration"], TIME_US, fix)
        fix = "Name the column power_dbm or power_mw."
        self._power = Column(sheet, at["power"], POWER_MW, fix, absent=[""]) if "power" in at else None
        self._mode_index = {(mode.radio, mode.name): index for index, mode in enumerate(device.modes)}
        self._mode_dbm = np.array([mode.power_dbm for mode in device.modes])
        self._assumed: dict[str, None] = {}  # modes taken for want of a column

    def warnings(self) -> list[str]:
        """After the last row."""
        names = enumerate(self._sheet.names)
        unread = [quote(name) for index, name in names if name.strip() and index not in self._at.values()]
        found = [f"columns that were not read: {brief_list(unread)}"] if unread else []
        if self._assumed:
            found.append(f"there is no 'mode' column, so rows count as {brief_list(list(self._assumed))}")
        return found

    def read(self, chunk: Chunk) -> NDArray[np.void]:
        records = np.empty(len(chunk.lines), RECORD)
        records["line"] = chunk.lines
        records["start_us"], records["rest_us"] = self.times.read(chunk)
        records["duration_us"] = self._durations_us(chunk)
        records["mode"] = self._modes(chunk)
        records["state"] = self._states(chunk) if "state" in self._at else 0
        records["power_dbm"] = self._powers_dbm(chunk, self._mode_dbm[records["mode"]])
        return records

    def _durations_us(self, chunk: Chunk) -> Floats:
        column = self._duration
        values = column.read(chunk)
        column.refuse(chunk, ~np.isfinite(values.numbers), "is not a duration", "Enter a finite number.")
        column.refuse(chunk, values.numbers <= 0, "is not above zero", "Correct it, or remove the row.")
        too_long = values.numbers > MAX_DURATION_US / values.scale
        column.refuse(chunk, too_long, "is longer than a year", "Check it and its unit.")
        return values.numbers * values.scale

    def _powers_dbm(self, chunk: Chunk, default_dbm: Floats) -> Floats:
        if (column := self._power) is None:
            return default_dbm
        numbers, _, scale, decibels, absent = column.read(chunk)
        fix = "Enter the power, or leave the cell blank for the mode's maximum."
        column.refuse(chunk, ~np.isfinite(numbers) & ~absent, "is not a power", fix)
        column.refuse(chunk, ~decibels & (numbers <= 0), "is not above zero", fix)
        power_dbm = np.where(decibels, numbers, 10 * np.log10(np.where(decibels, 1, numbers)))
        power_dbm += 10 * np.log10(scale)
        absurd = (power_dbm < MIN_POWER_DBM) | (power_dbm > MAX_POWER_DBM)
        column.refuse(chunk, absurd, f"is outside {MIN_POWER_DBM} to {MAX_POWER_DBM} dBm", "Check its unit.")
        return np.where(absent, default_dbm, power_dbm)

    def _modes(self, chunk: Chunk) -> list[int]:
        radios = chunk.columns[self._at["radio"]]
        modes = chunk.columns[self._at["mode"]] if "mode" in self._at else repeat("")
        pairs = list(zip(radios, modes, strict=False))
        indexes = {}
        for pair in dict.fromkeys(pairs):
            try:
                role, known = "radio", list(self._device.radios)
                radio = self._device.radios[_match(pair[0], known)]
                role, known = "mode", list(radio.modes)
                cell = pair[1] if pair[1] in known else pair[1].strip().removeprefix(f"{radio.name}/")
                indexes[pair] = self._mode_index[radio.name, _match(cell, known, known[0])]
                if len(known) > 1 and "mode" not in self._at:
                    self._assumed[radio.first_mode.key] = None
            except KeyError:
                owner = "the device" if role == "radio" else f"radio {quote(radio.name)}"
                raise self._unknown(chunk, pairs.index(pair), role, owner, known) from None
        return list(map(indexes.__getitem__, pairs))

    def _states(self, chunk: Chunk) -> list[int]:
        cells, known = chunk.columns[self._at["state"]], list(self._device.states)
        indexes = {}
        for cell in dict.fromkeys(cells):
            try:
                indexes[cell] = known.index(_match(cell, known, known[0]))
            except KeyError:
                raise self._unknown(chunk, cells.index(cell), "state", "the device", known) from None
        return list(map(indexes.__getitem__, cells))

    def _unknown(self, chunk: Chunk, row: int, role: str, owner: str, known: list[str]) -> Exception:
        cell = chunk.columns[self._at[role]][row].strip()
        cause = f"{owner} has no {role} {quote(cell)}" if cell else "the cell is empty"
        return self._sheet.error(cause, suggest(cell[:100], known), chunk.lines[row], self._at[role])


def _match(cell: str, known: Collection[str], blank: str | None = None) -> str:
    """The one known name that a cell stands for. Raises KeyError."""
    spellings = (cell.removeprefix("'"), cell, cell.strip().removeprefix("'"))  # see csv_text
    for spelling in spellings:
        if spelling in known:
            return spelling
    if blank is not None and not cell.strip():
        return blank
    alike = [name for name in known if fold(name) == fold(spellings[-1])]
    if len(alike) != 1:
        raise KeyError(cell)
    return alike[0]


def _find_columns(sheet: Sheet) -> dict[str, int]:
    at: dict[str, int] = {}
    for names in (_ROLES, _ALIASES):  # an alias beside the real name is just another column
        found: dict[str, int] = {}
        for index, column in enumerate(sheet.headings):
            if (role := names.get(column.name)) and role not in at:
                if role in found:
                    cause = f"{sheet.label(found[role])} already gives the {role}"
                    raise sheet.error(cause, "Remove or rename one of the two.", column=index)
                found[role] = index
        at |= found
    for role in (role for role in _ROLES if role not in at):
        usual = _USUAL.get(role, role)
        for index, column in enumerate(sheet.headings):
            if index not in at.values() and _resembles(column, role):
                fix = f"Did you mean '{usual}'? If it is something else, remove the column."
                raise sheet.error(f"this name is unknown, and no column gives the {role}", fix, column=index)
        if role in ("time", "radio", "duration"):
            raise sheet.error(f"there is no '{usual}' column", HEADER_FIX)
    return at


def _resembles(column: Heading, role: str) -> bool:
    """Ignoring a misspelt column would put a default in place of what was really sent."""
    if role in ("mode", "state"):  # too short for a likeness score: "node", "model" and "date" are innocent
        slips = [role + "s", *(role[:i] + role[i + 1 :] for i in range(len(role)))]
        named = column.name in (f"{role} name", f"tx {role}", f"radio {role}", f"device {role}")
        return named or column.name in slips or sorted(column.name) == sorted(role)
    if role == "power":
        if {"rx", "received", "noise", "rssi"} & set(column.words):
            return False
        by_unit = set(column.units) & set(POWER_MW) and column.name not in ("signal", "sensitivity")
        if by_unit or {"pwr", "eirp", "erp"} & set(column.words):
            return True
    return role in column.name or bool(difflib.get_close_matches(role, column.words, cutoff=0.75))
