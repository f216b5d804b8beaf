"""The columns and rows of a transmission file, checked against a device."""

import difflib
import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from guard.errors import Assumption, InputError
from sim.logs.counters import FrameCounters
from sim.logs.sheets.cells import Heading, fold, heading, quote, unit_named
from sim.logs.sheets.column import POWER_MW, TIME_US, Column, Floats
from sim.logs.sheets.numbers import split_number
from sim.logs.sheets.sheet import Sheet
from sim.logs.sheets.source import Chunk
from sim.logs.sheets.times import Times
from sim.logs.spool import Records
from sim.logs.transmission_modes import NEAR, Names, Placer, Power, gap_mhz
from sim.logs.unread import may_add, not_read, unread_columns

HEADER_FIX = "Start with a row like time_s,radio,mode,power_dbm,duration_s."
MAX_DURATION_US = 366 * 86_400e6
MIN_POWER_DBM, MAX_POWER_DBM = -200, 100
_ASSUMED, _BETWEEN_ASSUMED = "assumed: ", " | "
_LAST_CHANNEL = 255
_MAX_ASSUMED = 20

RECORD = np.dtype(
    [
        ("start_us", "i8"),
        ("rest_us", "f4"),  # what rounding took from the start
        ("duration_us", "f8"),  # not yet rounded
        ("kind", "i4"),  # as a Placer numbers them
        ("power_dbm", "f8"),  # NaN for the mode's own
        ("line", "u4"),
    ]
)

_USUAL = {"time": "time_s", "duration": "duration_s", "power": "power_dbm"}
_ROLES = {name: name for name in ("time", "radio", "mode", "power", "duration", "state", "frequency")}
_ALIASES = {"timestamp": "time", "start": "time", "start time": "time", "datetime": "time"}
_ALIASES |= {"date time": "time", "tx power": "power", "txpower": "power", "airtime": "duration"}
_ALIASES |= dict.fromkeys(["freq", "tx frequency", "center frequency", "centre frequency"], "frequency")
_RARER = dict.fromkeys(["uptime", "elapsed", "elapsed time", "time utc", "timestamp utc"], "time")
_RARER |= dict.fromkeys(["toa", "time on air", "air time", "tx duration"], "duration")
_MHZ = {"MHz": 1.0, "Hz": 1e-6, "kHz": 1e-3, "GHz": 1e3}
_NO_VALUE = ("", "-", "na", "n/a", "none", "null")


def header_score(cells: Sequence[str]) -> int:
    return len({(_ROLES | _ALIASES | _RARER).get(heading(cell).name) for cell in cells} - {None, "frequency"})


class RowReader:
    def __init__(self, sheet: Sheet, placer: Placer) -> None:
        self._sheet = sheet
        self._placer = placer
        self._at = at = _find_columns(sheet)
        self.times = Times(sheet, at["time"], "Name the column time_s, time_ms or time_us.")
        fix = "Name the column duration_s, duration_ms or duration_us."
        self._duration = Column(sheet, at["duration"], TIME_US, fix)
        fix = "Name the column power_dbm or power_mw."
        self._power = Column(sheet, at["power"], POWER_MW, fix, absent=_NO_VALUE) if "power" in at else None
        self._counters = FrameCounters(sheet, at.get("radio"))
        self._no_frequency = ""  # the first cell of that column that is none

    def warnings(self) -> list[str]:
        """After the last row."""
        sheet = self._sheet
        found = [*sheet.warnings, *sheet.mark.doubts(), *self._counters.warnings()]
        unread = unread_columns(sheet, [*self._at.values(), *self.times.stamps.columns])
        if harmless := [index for index in unread if not may_add(sheet, index)]:
            found.append(not_read(sheet, harmless))
        if weighty := [index for index in unread if index not in harmless]:
            found.append(Assumption(f"{not_read(sheet, weighty)}. They are taken to add nothing"))
        if self._no_frequency:
            column = sheet.label(self._at["frequency"])
            found.append(Assumption(f"in {column}, cells like {quote(self._no_frequency)} count as blank"))
        return found

    def read(self, chunk: Chunk) -> Records:
        records = np.empty(len(chunk.lines), RECORD)
        records["line"] = chunk.lines
        records["start_us"], records["rest_us"] = self.times.read(chunk)
        records["duration_us"] = self._durations_us(chunk)
        records["power_dbm"] = self._powers_dbm(chunk)
        records["kind"] = self._kinds(chunk, np.isnan(records["power_dbm"]))
        self._counters.add(chunk)
        return records

    def _durations_us(self, chunk: Chunk) -> Floats:
        column = self._duration
        values = column.read(chunk)
        column.refuse(chunk, ~np.isfinite(values.numbers), "is not a duration", "Enter a finite number.")
        column.refuse(chunk, values.numbers <= 0, "is not above zero", "Correct it, or remove the row.")
        too_long = values.numbers > MAX_DURATION_US / values.scale
        column.refuse(chunk, too_long, "is longer than a year", "Check it and its unit.")
        return values.numbers * values.scale

    def _powers_dbm(self, chunk: Chunk) -> Floats | float:
        if (column := self._power) is None:
            return math.nan
        numbers, _, scale, decibels, absent = column.read(chunk)
        fix = "Enter the power, or leave the cell blank for the mode's maximum."
        column.refuse(chunk, ~np.isfinite(numbers) & ~absent, "is not a power", fix)
        column.refuse(chunk, ~decibels & (numbers <= 0), "is not above zero", fix)
        power_dbm = np.where(decibels, numbers, 10 * np.log10(np.where(decibels, 1, numbers)))
        power_dbm += 10 * np.log10(scale)
        absurd = (power_dbm < MIN_POWER_DBM) | (power_dbm > MAX_POWER_DBM)
        column.refuse(chunk, absurd, f"is outside {MIN_POWER_DBM} to {MAX_POWER_DBM} dBm", "Check its unit.")
        return np.where(absent, math.nan, power_dbm)

    def _kinds(self, chunk: Chunk, at_full_power: NDArray[np.bool_]) -> NDArray[np.int64]:
        """Rows that read alike are placed once."""
        roles, blanks = (*Names._fields, "frequency"), [""] * len(chunk.lines)
        columns = [chunk.columns[self._at[role]] if role in self._at else blanks for role in roles]
        firsts, groups = _alike(columns, at_full_power)
        kinds = np.empty(len(firsts), np.int64)
        for row in sorted(firsts.tolist()):
            *names, frequency = (column[row] for column in columns)
            try:
                power: Power = "full" if at_full_power[row] else "nominal"
                kinds[groups[row]] = self._placer.place(Names(*names), self._frequency_mhz(frequency), power)
            except InputError as error:
                if error.place.startswith("--"):
                    raise
                cause, role = error.cause, error.place
                if role == "sender":
                    blank = "the cell is empty" if "radio" in self._at else "there is no 'radio' column"
                    cause, role = f"{blank}, and {cause}", "radio"
                raise self._sheet.error(cause, error.fix, chunk.lines[row], self._at.get(role)) from None
        return kinds[groups]

    def _frequency_mhz(self, cell: str) -> float | None:
        """Units and marks differ by a factor of 1,000, so the device's bands settle those that are open."""
        if fold(cell) in (*_NO_VALUE, "0", "nan"):
            return None
        found = []
        for marks in ({"."}, {","}, {"..", ",,"}):
            with suppress(InputError):
                text, suffix = split_number(cell, marks)
                units = [unit_named(suffix)] if suffix else self._sheet.headings[self._at["frequency"]].units
                found += [float(text) * _MHZ[unit] for unit in units or _MHZ if unit in _MHZ]
        if not (found := [mhz for mhz in found if 0 < mhz < math.inf]) or self._is_channel(cell.strip()):
            self._no_frequency = self._no_frequency or cell
            return None
        bands_mhz = {mode.band_mhz[0] for mode in self._placer.device.modes}
        return min(found, key=lambda mhz: min(abs(math.log(mhz / band_mhz)) for band_mhz in bands_mhz))

    def _is_channel(self, cell: str) -> bool:
        """A small whole number is a channel's, unless it is in GHz or the device sends at that many MHz."""
        whole = re.fullmatch(r"(\d{1,3})(?:[.,]00?)?", cell)
        if not whole or (number := int(whole[1])) > _LAST_CHANNEL:
            return False
        is_near = any(gap_mhz(mode, number) <= NEAR * number for mode in self._placer.device.modes)
        return not is_near and "GHz" not in self._sheet.headings[self._at["frequency"]].units


def _alike(
    columns: list[Sequence[str]], flags: NDArray[np.bool_]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first row of each group that has the same cells and flag, and the group of each row."""
    groups = flags.astype(np.intp)
    for cells in columns:
        if cells.count(cells[0]) < len(cells):
            numbers = {cell: number for number, cell in enumerate(set(cells))}
            own = np.fromiter(map(numbers.__getitem__, cells), np.intp, len(cells))
            groups = np.unique(groups * len(numbers) + own, return_inverse=True)[1]
    return np.unique(groups, return_index=True, return_inverse=True)[1:]


def _find_columns(sheet: Sheet) -> dict[str, int]:
    assumed = [index for index, name in enumerate(sheet.names) if fold(name).startswith(_ASSUMED)]
    at = {"assumed": assumed[0]} if assumed else {}
    for names in (_ROLES, _ALIASES, _RARER):  # an alias beside the real name is just another column
        found: dict[str, int] = {}
        for index, column in enumerate(sheet.headings):
            if not (role := names.get(column.name)) or role in at:
                continue
            if found.setdefault(role, index) != index and role != "frequency":  # which may come in two units
                cause = f"{sheet.label(found[role])} already gives the {role}"
                raise sheet.error(cause, "Remove or rename one of the two.", column=index)
        at |= found
    for role in (role for role in _ROLES if role not in (*at, "frequency")):
        usual = _USUAL.get(role, role)
        for index, column in enumerate(sheet.headings):
            if index not in at.values() and _resembles(column, role):
                fix = f"Did you mean '{usual}'? If it is something else, remove the column."
                raise sheet.error(f"this name is unknown, and no column gives the {role}", fix, column=index)
        if role in ("time", "duration"):
            as_meter = " A power-meter log needs `audit --samples`." * (at.keys() == {"time", "power"})
            raise sheet.error(f"there is no '{usual}' column", HEADER_FIX + as_meter)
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
