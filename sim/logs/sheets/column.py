"""A column of measurements: its numbers and their unit, a chunk at a time."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guard.errors import Assumption, InputError
from sim.logs.sheets.cells import fold, quote, unit_named
from sim.logs.sheets.numbers import (
    ambiguous,
    decimal_marks,
    is_decimal,
    not_a_number,
    open_mark,
    split_number,
)
from sim.logs.sheets.sheet import Sheet
from sim.logs.sheets.source import Chunk, Typed

TIME_US = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}
POWER_MW = {"dBm": 1.0, "mW": 1.0, "W": 1e3, "uW": 1e-3, "nW": 1e-6, "dBW": 1e3}

# "times in ms", "Unit: W" and "ticks of 625 us", but not a setting such as "Aperture: 20 ms"
_STATED_UNIT = re.compile(
    r"(?:\bin (?!\w+ of)|\bunits?\b|[:=(\[]|\b(?:unit|tick|slot)s of ([\d.,]+))\W*(\w+)(?![\w/])"
)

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
    ) -> None:
        """`absent` holds the cells, folded, that stand for no value."""
        self.sheet = sheet
        self.index = index
        self._scales = scales
        self._unit_fix = unit_fix
        self._absent = absent
        units = list(dict.fromkeys([*sheet.headings[index].units, *([unit] if unit else [])]))
        if len(units) > 1:
            cause = f"the unit is given both as {units[0]} and as {units[1]}"
            raise sheet.error(cause, "Remove the one that is wrong.", column=index)
        if units and units[0] not in scales:
            fix = f"Convert it to one of {', '.join(scales)}."
            raise sheet.error(f"this column cannot be read in {units[0]}", fix, column=index)
        self._unit = units[0] if units else None
        self._own_marks: set[str] = set()  # that this column's cells have proven
        self._marks: set[str] = set()  # that its present chunk is read by
        if self._unit and (remark := next(filter(self._states_another_unit, sheet.remarks), None)):
            doubt = f"{sheet.label(index)} is taken to be in {self._unit}, in spite of {quote(remark)}"
            sheet.warnings.append(Assumption(doubt))

    def read(self, chunk: Chunk) -> Values:
        cells = chunk.columns[self.index]
        if not self._own_marks & {".", ","}:
            self._settle_marks(chunk)
        return self._read_clean(cells) or self._read_each(chunk)

    def refuse(self, chunk: Chunk, wrong: NDArray[np.bool_], cause: str, fix: str) -> None:
        """Raise for the first wrong row, if there is one. `cause` follows the quoted cell."""
        if wrong.any():
            row = int(wrong.argmax())
            cause = f"{quote(chunk.columns[self.index][row])} {cause}"
            raise self.sheet.error(cause, fix, chunk.lines[row], self.index)

    def _states_another_unit(self, remark: str) -> bool:
        """A remark is about the columns that it names, or else about all, if none has its unit."""
        text, headings = fold(remark.replace("US", "")), self.sheet.headings
        named = ((count, unit_named(word)) for count, word in _STATED_UNIT.findall(text))
        stated = {f"{count}{unit}" for count, unit in named if unit in self._scales}
        if stated - {self._unit} and any(word in text for word in headings[self.index].words[:1]):
            return self._unit not in stated
        alike = [other for other in headings if self._scales.keys() & other.units]
        if any(word in text for other in alike for word in other.words[:1]):
            return False
        return bool(stated - {self._unit, *(unit for other in alike for unit in other.units)})

    def _settle_marks(self, chunk: Chunk) -> None:
        """Whether 1.234 is a decimal: by this column, else by the others, else by the kind of file."""
        sheet, cells = self.sheet, chunk.columns[self.index]
        if "." not in (text := "".join(cells)) and "," not in text and text.isascii():
            return
        # The first few cells mostly settle it, which spares a look at all.
        self._own_marks |= decimal_marks(cells[:20]) & {".", ","} or decimal_marks(set(cells))
        for guessed, refusal in sheet.guesses.items():
            if 2 * guessed in self._own_marks:
                raise refusal
        sheet.marks |= self._own_marks
        self._marks = set(self._own_marks or sheet.marks or ({","} if sheet.source.separator == ";" else ()))
        if isinstance(sheet.source, Typed) and sheet.source.is_all_typed():
            self._marks.add(".")  # a workbook's own numbers arrive with a point
        elif not self._own_marks:
            for line, cell in zip(chunk.lines, cells, strict=True):
                if (mark := open_mark(cell)) and is_decimal(mark, self._marks):
                    self._guess_decimal(line, cell, mark)
                    break

    def _guess_decimal(self, line: int, cell: str, mark: str) -> None:
        """If the mark groups thousands after all, the figure is a thousand times more."""
        sheet, error = self.sheet, ambiguous(cell, mark)
        unit = self._unit or unit_named(split_number(cell, self._marks)[1]) or ""
        if unit.startswith("dB") or "Hz" in unit:
            return
        refusal = sheet.error(error.cause, error.fix, line, self.index)
        sheet.guesses.setdefault(mark, refusal)
        is_usual = sheet.source.separator == ("," if mark == "." else ";")
        if sheet.marks or (is_usual and unit not in ("us", "ns")):
            return
        ungrouped = any(re.fullmatch(r"\d{4,}", cell.strip()) for row in sheet.sample for cell in row.cells)
        if unit in ("ms", "us", "ns") and not ungrouped:
            sheet.open_mark = mark
        doubt = (
            f"in {sheet.label(self.index)}, the '{mark}' is taken as a decimal mark that groups no thousands"
        )
        if doubt not in sheet.warnings:
            sheet.warnings.append(Assumption(doubt))

    def _read_clean(self, cells: Sequence[str]) -> Values | None:
        """The quick way, for plain numbers that share one decimal mark and one unit."""
        text = "\0".join(cells) + "\0"
        unit = self._unit
        suffix = cells[0].lstrip("0123456789+-.,eE ")
        named = unit_named(suffix) if suffix else None
        if named and unit in (None, named) and text.count(f"{suffix}\0") == len(cells):
            text, unit = text.replace(f"{suffix}\0", "\0"), named
        mark = "," if "," in text else "."
        if unit is None or unit not in self._scales or "_" in text:
            return None
        if (mark in text and not is_decimal(mark, self._marks)) or (mark == "," and "." in text):
            return None
        if mark == "," or named or not text.isascii():
            cells = text.replace(",", ".").replace("−", "-").split("\0")[:-1]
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
        text, suffix = split_number(cell, self._marks)
        unit = unit_named(suffix) if suffix else self._unit
        if suffix and unit not in self._scales:
            raise not_a_number(cell)
        if unit is None:
            raise InputError(f"nothing gives the unit of {quote(cell)}", self._unit_fix)
        if self._unit not in (None, unit):
            cause = f"{quote(cell)} is in {unit}, but its column is in {self._unit}"
            raise InputError(cause, f"Convert it to {self._unit}.")
        return text, self._scales[unit], unit.startswith("dB"), False
