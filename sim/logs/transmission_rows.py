"""The rows of a transmission file, checked against a device and against their own other cells."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from guard.errors import Assumption, InputError
from guard.rules.base import Unproven
from guard.units import US_PER_S, format_us
from sim.logs.counters import FrameCounter
from sim.logs.sheets.cells import fold, quote, unit_named
from sim.logs.sheets.column import POWER_MW, TIME_US, Column, Floats
from sim.logs.sheets.numbers import split_number
from sim.logs.sheets.sheet import Sheet
from sim.logs.sheets.source import Chunk, place
from sim.logs.sheets.times import Times
from sim.logs.spool import Records
from sim.logs.transmission_columns import find_columns
from sim.logs.transmission_modes import NEAR, Names, Placer, Power, gap_mhz
from sim.logs.transmission_sizes import NO_VALUE, SETTINGS, USUAL_WIDTH_KHZ, airtime_of, setting

MAX_DURATION_US = 366 * 86_400e6
MIN_POWER_DBM, MAX_POWER_DBM = -200, 100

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

_LAST_CHANNEL = 255
_DAY_US = 86_400e6
_MHZ = {"MHz": 1.0, "Hz": 1e-6, "kHz": 1e-3, "GHz": 1e3}
_TIME_FIX = "Name the column time_s, time_ms or time_us."
_POWER_FIX = "Name the column power_dbm or power_mw."
_SAME_DB, _SAME_SHARE = 0.1, 0.01  # what rounding leaves between two columns that agree


class RowReader:
    def __init__(self, sheet: Sheet, placer: Placer) -> None:
        self.sheet = sheet
        self.placer = placer
        found = find_columns(sheet)
        self._numeric = found.pop("aside", [])
        self._counters = {index: FrameCounter() for index in found.pop("counter", [])}
        self._at = {role: indexes[0] for role, indexes in found.items() if role != "end"}
        # Columns that say again what others do, and their roles. They are dropped once they disagree.
        self._echoes = {i: role for role, own in found.items() for i in own if i != self._at.get(role)}
        self._clocks: dict[int, tuple[Times, float]] = {}  # of those that are times, with their lead
        self._unclear: set[int] = set()  # columns with a cell that could not be used
        self._doubts: dict[str, Assumption] = {}  # the first of each kind
        self.times = Times(sheet, self._at["time"], _TIME_FIX)

    def warnings(self) -> list[str]:
        """After the last row."""
        read = {*self._at.values(), *self._echoes, *self.times.stamps.columns} - self._unclear
        counters = {index: counter for index, counter in self._counters.items() if counter.counts}
        found = [*self.sheet.doubts(read, [*self._numeric, *counters]), *self._doubts.values()]
        for index in (index for index, counter in counters.items() if counter.missing):
            gaps = f"{self.sheet.label(index)} skips {counters[index].missing:,} of its numbers"
            found.append(Assumption(f"{gaps}, and nothing is taken to have been sent under those"))
        return found

    def read(self, chunk: Chunk) -> Records:
        records, at = np.empty(len(chunk.lines), RECORD), self._at
        records["line"] = chunk.lines
        records["start_us"], records["rest_us"] = self.times.read(chunk)
        records["duration_us"] = self._durations_us(chunk, at["duration"]) if "duration" in at else math.nan
        records["power_dbm"] = self._powers_dbm(chunk, at["power"]) if "power" in at else math.nan
        records["kind"] = self._kinds(chunk, np.isnan(records["power_dbm"]))
        if at.keys() & set(SETTINGS):
            self._apply_sizes(chunk, records)
        for index, role in list(self._echoes.items()):
            with suppress(InputError):  # what cannot be read does not agree
                if self._agrees(role, index, chunk, records):
                    continue
            del self._echoes[index]
        for index, counter in self._counters.items():
            counter.add(self._cells(chunk, "radio"), chunk.columns[index])
        return records

    def _cells(self, chunk: Chunk, role: str) -> Sequence[str]:
        return chunk.columns[self._at[role]] if role in self._at else [""] * len(chunk.lines)

    def _durations_us(self, chunk: Chunk, index: int) -> Floats:
        """NaN where the row's size is to give it."""
        fix = "Name the column duration_s, duration_ms or duration_us."
        blanks = NO_VALUE if "bytes" in self._at else ()
        column = Column(self.sheet, index, TIME_US, fix, absent=blanks, clocks=True)
        numbers, _, scale, _, absent = column.read(chunk)
        column.refuse(chunk, ~np.isfinite(numbers) & ~absent, "is not a duration", "Enter a finite number.")
        column.refuse(chunk, numbers <= 0, "is not above zero", "Correct it, or remove the row.")
        column.refuse(chunk, numbers > MAX_DURATION_US / scale, "is longer than a year", "Check its unit.")
        return numbers * scale

    def _powers_dbm(self, chunk: Chunk, index: int) -> Floats:
        column = Column(self.sheet, index, POWER_MW, _POWER_FIX, absent=NO_VALUE)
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
        columns = [self._cells(chunk, role) for role in (*Names._fields, "frequency", "bandwidth")]
        firsts, groups = _alike(columns, at_full_power)
        kinds = np.empty(len(firsts), np.int64)
        for row in firsts:
            *names, frequency, width = (column[row] for column in columns)
            mhz, width_khz = self._frequency_mhz(frequency, self._at.get("frequency", 0)), None
            with suppress(ValueError):  # which `_apply_sizes` reports
                width_khz = self._setting("bandwidth", width)
            try:
                power: Power = "full" if at_full_power[row] else "nominal"
                kinds[groups[row]] = self._place(Names(*names), mhz, power, width_khz)
            except InputError as error:
                if error.place.startswith("--"):
                    raise
                cause, role = error.cause, error.place
                if role == "sender":
                    blank = "the cell is empty" if "radio" in self._at else "there is no 'radio' column"
                    cause, role = f"{blank}, and {cause}", "radio"
                raise self.sheet.error(cause, error.fix, chunk.lines[row], self._at.get(role)) from None
        return kinds[groups]

    def _place(self, names: Names, mhz: float | None, power: Power, width_khz: float | None) -> int:
        try:
            return self.placer.place(names, mhz, power, width_khz)
        except InputError as error:
            if error.place != "frequency" or not names.radio.strip():
                raise
            self._doubts.setdefault("band", Unproven(f"{error.cause}. {error.fix.rstrip('.')}"))
            return self.placer.place(names, None, power)

    def _setting(self, role: str, cell: str) -> float | None:
        units = self.sheet.headings[self._at[role]].units if cell else ()
        return setting(cell, units, self.sheet.mark.settled, is_width=role == "bandwidth")

    def _apply_sizes(self, chunk: Chunk, records: Records) -> None:
        """Fill in the durations that are missing, and check the others."""
        cells = {role: self._cells(chunk, role) for role in SETTINGS if role in self._at}
        is_missing = np.isnan(records["duration_us"])
        firsts, groups = _alike(list(cells.values()), 2 * records["kind"] + is_missing)
        duration_us, least_us = np.zeros((2, len(firsts)))
        for row in firsts:
            airtime, cause = None, "it has no `bytes`, or neither `sf` nor `bit_rate`"
            try:
                given = {role: self._setting(role, column[row]) for role, column in cells.items()}
                width_khz = given.get("bandwidth") or self.placer.width_khz(records["kind"][row])
                airtime = airtime_of(given, width_khz or USUAL_WIDTH_KHZ)
            except ValueError as error:
                cause = error.cause if isinstance(error, InputError) else str(error)
                self._unclear |= {self._at[role] for role in cells}
            if is_missing[row] and not (airtime and airtime.duration_us):
                fix = "Give the duration, or correct the row's settings."
                raise self.sheet.error(f"the row has no duration, and {cause}", fix, chunk.lines[row])
            if airtime:
                duration_us[groups[row]], least_us[groups[row]] = airtime.duration_us or 0, airtime.least_us
                if is_missing[row] and given.get("sf") and not width_khz:
                    said = f"no bandwidth_khz is given, so LoRa is taken to be {USUAL_WIDTH_KHZ} kHz wide"
                    self._doubts["width"] = Assumption(said)
        records["duration_us"][is_missing] = duration_us[groups[is_missing]]
        for row in np.flatnonzero(records["duration_us"] < (1 - 5 * _SAME_SHARE) * least_us[groups])[:1]:
            cell, where = self._cells(chunk, "duration")[row], place(self.sheet.source, chunk.lines[row])
            needed = f"its size and rate need at least {format_us(least_us[groups[row]])}"
            said = f"{where}: {quote(cell)} in {self.sheet.label(self._at['duration'])} counts as written"
            self._doubts.setdefault("short", Assumption(f"{said}, though {needed}. Check its unit"))

    def _agrees(self, role: str, index: int, chunk: Chunk, records: Records) -> bool:
        duration_us = records["duration_us"]
        if role == "power":
            power_dbm = self._powers_dbm(chunk, index)
            return np.allclose(power_dbm, records["power_dbm"], rtol=0, atol=_SAME_DB, equal_nan=True)
        if role == "duration":
            return np.allclose(self._durations_us(chunk, index), duration_us, rtol=_SAME_SHARE, atol=1)
        if role not in ("time", "end"):
            pairs = set(zip(chunk.columns[index], self._cells(chunk, role), strict=True))
            if role != "frequency":
                return all(fold(own) == fold(other) for own, other in pairs)
            both = [[self._frequency_mhz(a, index), self._frequency_mhz(b, self._at[role])] for a, b in pairs]
            own_mhz, other_mhz = np.array(both, float).T
            return np.allclose(own_mhz, other_mhz, rtol=0, atol=0.001, equal_nan=True)
        times, first_us = self._clocks.get(index) or (Times(self.sheet, index, _TIME_FIX), None)
        lead_us = times.read(chunk).nearest_us - records["start_us"]
        self._clocks[index] = times, (first_us := lead_us[0] if first_us is None else first_us)
        if role == "time":  # another clock, with an origin of its own
            return bool(abs(lead_us - first_us).max() <= US_PER_S)
        origins_us = (times.origin_us - self.times.origin_us) % _DAY_US
        return np.allclose(lead_us + origins_us, duration_us, rtol=_SAME_SHARE, atol=2)

    def _frequency_mhz(self, cell: str, index: int) -> float | None:
        """Units and marks differ by a factor of 1,000, so the device's bands settle those that are open."""
        if fold(cell) in (*NO_VALUE, "0", "nan"):
            return None
        found, units, modes = [], self.sheet.headings[index].units, self.placer.device.modes
        for marks in ({"."}, {","}, {"..", ",,"}):
            with suppress(InputError):
                text, suffix = split_number(cell, marks)
                own = [unit_named(suffix)] if suffix else units or list(_MHZ)
                found += [float(text) * _MHZ[unit] for unit in own if unit in _MHZ and 0 < float(text) < 1e15]
        # A small whole number is a channel's, unless it is in GHz or the device sends at that many MHz.
        whole = "GHz" not in units and re.fullmatch(r"\s*(\d{1,3})(?:[.,]00?)?\s*", cell)
        number = int(whole[1]) if whole else math.inf
        if not found or (number <= _LAST_CHANNEL and all(gap_mhz(m, number) > NEAR * number for m in modes)):
            self._unclear.add(index)
            return None
        return min(found, key=lambda mhz: min(abs(math.log(mhz / mode.band_mhz[0])) for mode in modes))


def _alike(columns: list[Sequence[str]], keys: NDArray[np.generic]) -> tuple[list[int], NDArray[np.intp]]:
    """In order, the first row of each group that has the same cells and key; and the group of each row."""
    groups = keys.astype(np.intp)
    for cells in columns:
        if cells.count(cells[0]) < len(cells):
            numbers = {cell: number for number, cell in enumerate(set(cells))}
            own = np.fromiter(map(numbers.__getitem__, cells), np.intp, len(cells))
            groups = np.unique(groups * len(numbers) + own, return_inverse=True)[1]
    _, firsts, groups = np.unique(groups, return_index=True, return_inverse=True)
    return sorted(firsts.tolist()), groups
