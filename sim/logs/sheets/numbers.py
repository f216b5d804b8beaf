"""Numbers as people write them: either decimal mark, grouped thousands, a unit alongside."""

import re
from collections.abc import Iterable
from itertools import filterfalse

from guard.errors import Assumption, InputError
from sim.logs.sheets.cells import is_formula, plain, quote
from sim.logs.sheets.source import Source

_NUMBER = re.compile(r"([-+]?) ?([.,]?\d(?:[\d.,]|[ '’](?=\d{3}))*)([eE][-+]?\d+)? ?([^\d.,+-].*)?", re.ASCII)
_SPECIAL = re.compile(r"([-+]?(?:nan|inf|infinity|∞)) ?(dbm|m?w)?", re.IGNORECASE)
_SIMPLE = re.compile(r"\d*([.,]?)\d*")
_GROUPED = re.compile(r"[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234
_ADDRESS = re.compile(r"[12]?\d?\d(\.[12]\d\d){3}")  # 192.168.100.200 proves nothing


class DecimalMark:
    """What 1.234 and 1,234 mean in one file. Its first rows settle that; a later row can cast doubt."""

    def __init__(self, source: Source) -> None:
        self.settled: set[str] = set()  # "." or "," as a decimal mark, and doubled where it groups
        self._source = source
        self._proven: set[str] = set()
        self._has_ungrouped = False
        self._open: dict[str, tuple[str, str]] = {}  # by column, its unit and its first figure like 1.234

    def settle(self, cells: set[str]) -> None:
        """From the cells of the first rows."""
        self._proven = decimal_marks(cells) | ({"."} if self._source.has_decimals else set())
        self._has_ungrouped = any(cell.isdigit() and len(cell) > 3 for cell in cells)
        self.settled = self.settled or set(self._proven or ({","} if self._source.separator == ";" else ()))

    def watch(self, label: str, unit: str, cells: Iterable[str]) -> None:
        """Take in a column's cells, for `doubts`."""
        cells = list(filterfalse(str.isdigit, dict.fromkeys(cells)))
        self._proven |= decimal_marks(cells)
        if not (self.settled or self._open):
            self.settled = set(self._proven)
        if not unit.startswith("dB") and (cell := next(filter(open_mark, cells), None)):
            self._open.setdefault(label, (unit, cell))

    @property
    def may_group(self) -> bool:
        """Whether nothing is proven, and a figure that is in doubt has a unit that is often grouped."""
        units = {unit for unit, _ in self._open.values()}
        is_open = not (self._proven or self._has_ungrouped)
        return bool(is_open and units & {"ms", "us", "ns"} and self.doubts())

    def doubts(self) -> list[Assumption]:
        found = []
        for label, (unit, cell) in self._open.items():
            mark, other = ".," if open_mark(cell) == "." else ",."
            for_decimal, for_grouping = self._proven & {mark, 2 * other}, self._proven & {2 * mark, other}
            is_usual = self._source.separator == ("," if mark == "." else ";") and unit not in ("us", "ns")
            said = f"in {label}, the '{mark}' of {quote(cell)} is taken"
            if mark in self.settled or is_decimal(mark, self.settled):
                if for_grouping or not (for_decimal or is_usual):
                    found.append(f"{said} as a decimal mark that groups no thousands")
            elif for_decimal or not for_grouping:
                found.append(f"{said} to group thousands")
        return [Assumption(f"{said}. A fourth decimal settles it") for said in found]


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells use where they can only be decimal, and doubled where they only group."""
    marks = set()
    for cell in filterfalse(str.isdigit, cells):
        match = _NUMBER.fullmatch(plain(cell))
        if match and (match[3] or not _EITHER_WAY.fullmatch(match[2])):
            marks.add(mark := _decimal_mark(match[2]))
            if mark == "" and not _ADDRESS.fullmatch(match[2]):
                marks |= {2 * grouping for grouping in ".," if grouping in match[2]}
    return {mark for mark in marks if mark}


def open_mark(cell: str) -> str | None:
    """The mark of a number like 1,234 or 1.234, which cannot say by itself what it means."""
    match = _NUMBER.fullmatch(plain(cell))
    return match[2][-4] if match and not match[3] and _EITHER_WAY.fullmatch(match[2]) else None


def split_number(cell: str, marks: set[str]) -> tuple[str, str]:
    """The number as `float` takes it, and the text after it. `marks` settle what 1,234 and 1.234 mean.

    Raises an InputError that has no place yet.
    """
    text = plain(cell)
    match = _NUMBER.fullmatch(text)
    if not match and (special := _SPECIAL.fullmatch(text)):
        return special[1].replace("∞", "inf"), special[2] or ""
    if not match or (mark := _decimal_mark(match[2])) is None:
        raise not_a_number(cell)
    sign, digits, exponent, suffix = match.groups("")
    if not exponent and _EITHER_WAY.fullmatch(digits) and not is_decimal(mark, marks):
        if mark in marks or 2 * mark not in marks:
            cause = f"{quote(cell)} is ambiguous: its '{mark}' may be a decimal mark or may group thousands"
            fix = "Use no thousands separators, and one decimal mark; or write a fourth decimal."
            raise InputError(cause, fix)
        mark = ""
    whole, _, fraction = digits.partition(mark) if mark else (digits, "", "")
    if not whole.isdigit():
        whole = re.sub(r"\D", "", whole)
    return f"{sign}{whole}{'.' * bool(mark)}{fraction}{exponent}", suffix


def is_decimal(mark: str, marks: set[str]) -> bool:
    """A point is decimal unless the sheet writes commas; a comma only if the sheet writes nothing else."""
    if 2 * mark in marks:
        return False
    if mark == ".":
        return "." in marks or "," not in marks
    return "." not in marks and ("," in marks or ".." in marks)


def not_a_number(cell: str) -> InputError:
    if is_formula(cell):
        fix = "Open the file in a spreadsheet program, recalculate all of it and save it, or enter the value."
        return InputError(f"the formula {quote(cell)} was never calculated", fix)
    return InputError(f"{quote(cell)} is not a number", "Write it like 12.5, -3 or 1e-3.")


def _decimal_mark(digits: str) -> str | None:
    """Empty for a whole number, None for a malformed one."""
    if simple := _SIMPLE.fullmatch(digits):
        return simple[1]
    grouped = _GROUPED.fullmatch(digits)
    return (grouped[2] or "") if grouped else None
