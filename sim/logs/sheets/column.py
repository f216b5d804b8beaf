"""A column of measurements: its numbers and their unit, a chunk at a time."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guard.errors import InputError
from sim.logs.sheets.cells import fold, quote, unit_named, without_footnote
from sim.logs.sheets.numbers import is_decimal, not_a_number, open_mark, split_number
from sim.logs.sheets.sheet import Sheet
from sim.logs.sheets.source import HEAD_ROWS, Chunk

TIME_US = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}
POWER_MW = {"dBm": 1.0, "mW": 1.0, "W": 1e3, "uW": 1e-3, "nW": 1e-6, "dBW": 1e3}

_CLOCK = re.compile(r"(?:(\d+):|(?=\d+:\d\d[.,]))([0-5]?\d):([0-5]\d(?:[.,]\d+)?)", re.ASCII)

Floats = NDArray[np.float64]


class Values(NamedTuple):
    numbers: Floats  # as written; NaN where absent
    texts: Sequence[str]  # the same as text, for more digits than a float holds
    scale: Floats  # each number's unit, in us or mW; for decibels, their reference
    decibels: NDArray[np.bool_]
    absent: NDArray[np.bool_]


class Column:
    """The unit comes from the heading, the cells or `unit`. They must agree, and one must give it."""

    def __init__(
        self,
        sheet: Sheet,
        index: int,
        scales: Mapping[str, float],
        unit_fix: str,
        *,
        unit: str | None = None,
        absent: Collection[str] = (),
        clocks: bool = False,
    ) -> None:
        """`absent` holds the cells, folded, that stand for no value. With `clocks`, 0:01:02.5 is 62.5 s."""
        self.sheet = sheet
        self.index = index
        self._scales = scales
        self._unit_fix = unit_fix
        self._absent = absent
        self._clocks = clocks
        units = list(dict.fromkeys([*sheet.headings[index].units, *([unit] if unit else [])]))
        if len(units) > 1:
            cause = f"the unit is given both as {units[0]} and as {units[1]}"
            raise sheet.error(cause, "Remove the one that is wrong.", column=index)
        if units and units[0] not in scales:
            fix = f"Convert it to one of {', '.join(scales)}."
            raise sheet.error(f"this column cannot be read in {units[0]}", fix, column=index)
        self._unit = units[0] if units else None

    def read(self, chunk: Chunk) -> Values:
        cells, mark = chunk.columns[self.index], self.sheet.mark
        clean = self._read_clean(cells)
        unit = self._unit or unit_named(cells[0].lstrip("0123456789+-.,eE ")) or ""
        mark.watch(self.sheet.label(self.index), unit, cells[:HEAD_ROWS] if clean and mark.settled else cells)
        return clean or self._read_each(chunk)

    def refuse(self, chunk: Chunk, wrong: NDArray[np.bool_], cause: str, fix: str) -> None:
        """Raise for the first wrong row, if there is one. `cause` follows the quoted cell."""
        if wrong.any():
            row = int(wrong.argmax())
            cause = f"{quote(chunk.columns[self.index][row])} {cause}"
            raise self.sheet.error(cause, fix, chunk.lines[row], self.index)

    def _read_clean(self, cells: Sequence[str]) -> Values | None:
        """The quick way, for bare numbers that share one decimal mark."""
        text, unit = "\0".join(cells), self._unit
        mark = "," if "," in text else "."
        if unit is None or "_" in text or (mark == "," and "." in text):
            return None
        if mark in text and not is_decimal(mark, self.sheet.mark.settled):
            return None
        if mark == "," or not text.isascii():
            cells = text.replace(",", ".").replace("−", "-").split("\0")
        absent = np.zeros(len(cells), bool)
        if "" in self._absent and "" in cells:
            absent = np.array([not cell for cell in cells])
            cells = [cell or "nan" for cell in cells]
        try:
            numbers = np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            return None
        scale = np.full(len(cells), self._scales[unit])
        return Values(numbers, cells, scale, np.full(len(cells), unit.startswith("dB")), absent)

    def _read_each(self, chunk: Chunk) -> Values:
        cells = chunk.columns[self.index]
        read: dict[str, tuple[str, float, bool, bool]] = {}
        for line, cell in zip(chunk.lines, cells, strict=True):
            if cell not in read:
                try:
                    read[cell] = self._read_cell(cell)
                except InputError as error:
                    raise self.sheet.error(error.cause, error.fix, line, self.index) from None
        texts, scale, decibels, absent = zip(*map(read.__getitem__, cells), strict=True)
        numbers = np.fromiter(map(float, texts), np.float64, len(texts))
        return Values(numbers, texts, np.array(scale), np.array(decibels), np.array(absent))

    def _read_cell(self, cell: str) -> tuple[str, float, bool, bool]:
        folded = fold(cell)
        if folded in self._absent:
            return "nan", 1.0, False, True
        if not folded:
            raise InputError("the cell is empty", "Fill it in, or remove the row.")
        if self._clocks and (clock := _CLOCK.fullmatch(folded)):
            hours, minutes, seconds = (float(part.replace(",", ".")) for part in clock.groups("0"))
            return repr(3600 * hours + 60 * minutes + seconds), self._scales["s"], False, False
        if (figure := without_footnote(cell)) != cell:
            self.sheet.note(cell)
        marks, mark = self.sheet.mark.settled, open_mark(figure)
        text, suffix = split_number(figure, {mark} if mark and mark in marks else marks)
        unit = unit_named(suffix) if suffix else self._unit
        if suffix and unit not in self._scales:
            raise not_a_number(cell)
        if unit is None:
            raise InputError(f"nothing gives the unit of {quote(cell)}", self._unit_fix)
        if self._unit not in (None, unit):
            cause = f"{quote(cell)} is in {unit}, but its column is in {self._unit}"
            raise InputError(cause, f"Convert it to {self._unit}.")
        return text, self._scales[unit], unit.startswith("dB"), False
