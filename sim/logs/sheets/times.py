"""A column of times, as numbers or as timestamps, read with no loss of digits."""

import re
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.logs.sheets.calendar import Calendar, unix_calendar
from sim.logs.sheets.cells import plain
from sim.logs.sheets.column import TIME_US, Column, Floats, Values
from sim.logs.sheets.sheet import Sheet
from sim.logs.sheets.source import STORED_ZERO, Chunk
from sim.logs.sheets.stamps import Stamps

MAX_TIME_US = 8e15  # 250 years: Unix time fits, and a float still counts whole microseconds
_FLOAT_SUFFICES_US = 1e11  # up to about a day, a float is good to tens of picoseconds


class Instants(NamedTuple):
    nearest_us: NDArray[np.int64]
    rest_us: Floats  # from -0.5 to 0.5


class Times:
    """Numbers stay as written. Timestamps count from the first row."""

    def __init__(self, sheet: Sheet, index: int, unit_fix: str, unit: str | None = None) -> None:
        cells = [cell for row in sheet.sample[:20] for cell in row.cells[index : index + 1]]
        self.stamped = 2 * sum(":" in plain(cell) for cell in cells) > len(cells)
        self.stamps = Stamps(sheet, index)
        self.column = Column(sheet, index, TIME_US, unit_fix, unit=unit)
        if self.stamped and (doubt := self.stamps.doubt()):
            sheet.warnings.append(doubt)
        in_seconds = self.stamped or sheet.headings[index].units in ((), ("s",))
        first = "".join(cells[:1]).split(":")[-1] if sheet.source.sheet is None else ""
        self.may_be_coarse = in_seconds and not re.search(r"[.,]\d\d", first)  # 10.00 is meant to be exact

    @property
    def origin_us(self) -> float:
        """The time of day from which timestamps count; 0 for numbers."""
        return 1e6 * calendar.clock_s if (calendar := self.stamps.calendar()) else 0

    def read(self, chunk: Chunk) -> Instants:
        if self.column.sheet.source.stale:  # beside results that were stored, a time may truly be 0
            columns, index = list(chunk.columns), self.column.index
            columns[index] = ["0" if cell.endswith(STORED_ZERO) else cell for cell in columns[index]]
            chunk = Chunk(chunk.lines, columns)
        if self.stamped:
            time_s, time_ps = self.stamps.read(chunk)
            self._check_range(chunk, time_s.astype(np.float64) * 1e6)
            return _instants(time_s * 10**6, time_ps / 1e6)
        values = self.column.read(chunk)
        self.column.refuse(chunk, ~np.isfinite(values.numbers), "is not a time", "Enter a finite number.")
        with np.errstate(over="ignore"):
            time_us = values.numbers * values.scale
        self._check_range(chunk, time_us)
        if abs(time_us).max() < _FLOAT_SUFFICES_US:
            return _instants(np.zeros(len(time_us), np.int64), time_us)
        return _exactly(values)

    def calendar(self, first_us: float) -> Calendar | None:
        """After the last row: where the time 0 lies, if the log has dates or a clock."""
        return self.stamps.calendar() if self.stamped else unix_calendar(first_us / 1e6)

    def _check_range(self, chunk: Chunk, time_us: Floats) -> None:
        self.column.refuse(chunk, abs(time_us) > MAX_TIME_US, "is over 250 years", "Check it and its unit.")


def _exactly(values: Values) -> Instants:
    """Unix time leaves a float too few digits for the fraction, so that is read on its own."""
    text = "".join(values.texts)
    if "e" in text or "E" in text or values.scale.min() < 1:
        pairs = zip(values.texts, values.scale.tolist(), strict=True)
        parts = [divmod(Decimal(text) * Decimal(str(scale)), 1) for text, scale in pairs]
        return _instants(np.array([int(whole) for whole, _ in parts]), np.array([float(r) for _, r in parts]))
    fraction = np.array([float("0." + text.partition(".")[2]) for text in values.texts])
    fraction = np.copysign(fraction, values.numbers)
    whole = np.rint(values.numbers - fraction).astype(np.int64)
    return _instants(whole * values.scale.astype(np.int64), fraction * values.scale)


def _instants(whole_us: NDArray[np.int64], more_us: Floats) -> Instants:
    nearest_us = np.rint(more_us)
    return Instants(whole_us + nearest_us.astype(np.int64), more_us - nearest_us)
