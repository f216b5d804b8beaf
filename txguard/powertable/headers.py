"""Recognising a header: across the top in one row or several, or down the left."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from functools import lru_cache
from itertools import takewhile, zip_longest
from typing import NamedTuple

from sim.logs.sheets.cells import fold, is_formula, plain
from sim.logs.sheets.source import MAX_COLUMNS, Row
from txguard.powertable.columns import NAMES, POWERS, Column, Headings, split_unit, units_in
from txguard.powertable.names import PER_CHAIN, part_in, technologies_in

MAX_HEIGHT = 4

_NUMERIC = re.compile(
    r"[-+±/( ]*[.,]?\d(?:[-+±/~\d.,e ()*%=]|dB ?[uμ]V/m|dB[midW]?|m?W/c?m\^?2|[muμ]?W|[cm]?m\b|[kMG]Hz)*",
    re.IGNORECASE,
)
_COUNTERS = ("no", "no.", "nr", "nr.", "#")  # headings of a column that numbers the rows
_VALUE_IN_LABEL = re.compile(r"[\s:;=|]-?\d+$")  # what a decimal comma leaves, if it is taken to part cells


class Turned(NamedTuple):
    """A table with its headings down the left, and a column for each mode."""

    columns: list[Column]
    modes: dict[int, list[str]]  # the cells of each, by the number of its column in the file
    rows: list[int]  # the indexes of those that it takes
    has_top: bool  # whether a first row names the modes; a worksheet has none


@lru_cache(maxsize=1 << 14)
def is_numeric(cell: str) -> bool:
    return is_formula(cell) or (len(cell) < 100 and bool(_NUMERIC.fullmatch(plain(cell))))


def is_words(cells: Sequence[str]) -> bool:
    return len(cells) <= MAX_COLUMNS and not any(map(is_numeric, cells))


def is_header(columns: Sequence[Column]) -> bool:
    roles = {column.role for column in columns if len(column.heading) < 150}
    # "Tune-up tolerance (dBm)" heads cells such as 20 ± 1.
    has_power = roles & {*POWERS} or any((c.role, c.unit) == ("tolerance", "dBm") for c in columns)
    return bool(has_power) and bool(roles & {*NAMES, "frequency", "gain"})


def understood(columns: Sequence[Column]) -> int:
    """How many have both a role and a unit that suits it."""
    return sum(column.unit in column.units for column in columns)


def header_at(rows: Sequence[Row], index: int, headings: Headings) -> tuple[list[Column], int] | None:
    """The columns of a header that starts here, and its height in rows."""
    top = rows[index].cells
    if not any(top[1:]) or not is_words(top):
        return None
    below = (row.cells for row in rows[index + 1 : index + MAX_HEIGHT])
    stack = [top, *takewhile(lambda cells: is_words(cells) and not technologies_in(cells[0]), below)]
    while len(stack) > 1 and not _completes(top, stack[-1]):
        stack.pop()
    columns = headings.read(_stacked(stack))
    if len(stack) > 1 and is_header(lower := headings.read(_stacked(stack[1:]))):
        # The top row is a title, unless the headings are the better for it or it stands over some of them.
        gained = understood(columns) - understood(lower)
        if gained < 0 or (gained == 0 and top[0] and not is_header(headings.read(top))):
            return None
    if not is_header(columns) or (len(stack) == 1 and _is_above_header(rows, index, headings)):
        return None
    return columns, len(stack)


def _is_above_header(rows: Sequence[Row], index: int, headings: Headings) -> bool:
    return any(is_words(r.cells) and is_header(headings.read(r.cells)) for r in rows[index + 1 : index + 2])


def _completes(top: Sequence[str], lower: Sequence[str]) -> bool:
    """Whether a row of words is the last of a header: it gives units or chains, or divides a merged cell."""
    divides = any(below and not above for above, below in zip_longest(top, lower))
    return (divides and bool(top[0]) and not lower[0]) or any(map(_ends_a_heading, lower[1:]))


def _ends_a_heading(cell: str) -> bool:
    return bool(units_in(cell) or part_in(cell) or PER_CHAIN.search(fold(cell))) and len(cell) < 150


def _stacked(stack: Sequence[Sequence[str]]) -> list[str]:
    """A merged cell holds its text only at the left, so it also heads the blanks after it."""
    headings: list[str] = []
    over: Sequence[str] = [""] * len(stack)
    for cells in zip_longest(*stack, fillvalue=""):
        first = next((level for level, cell in enumerate(cells) if cell), 0)
        over = [*over[:first], *cells[first:]] if any(cells) else over
        headings.append(" ".join(dict.fromkeys(filter(None, over))) if any(cells) else "")
    return headings


class TurnedTables:
    """Finds those among a file's rows. A unit may be in the label, in the value or in a cell of its own."""

    def __init__(self, rows: Sequence[Row], headings: Headings) -> None:
        self._rows = rows
        self._headings = headings
        # A label that gives a power in one place marks a table in any other too, so that none is lost.
        self._power_labels = {row.cells[0] for row in rows if self._gives_power(row)}
        self._labels = {row.cells[0] for row in rows if row.cells[0] and any(row.cells[1:])}
        self._labels |= self._power_labels
        self._powers = [index for index in range(len(rows)) if self._is_power(index)]

    def at(self, index: int, *, needs_top: bool) -> Turned | None:
        ahead = bisect_left(self._powers, index)
        if ahead == len(self._powers) or self._powers[ahead] >= index + MAX_COLUMNS:
            return None
        top = self._rows[index].cells
        has_top = is_words(top) and self._role(top[0]) in (*NAMES, "")
        is_identity = is_words(top) and self._role(top[0]) == "unused"
        if not any(top[1:]) or is_identity or (needs_top and not has_top):
            return None
        taken = self._run(index, has_top=has_top)
        if not any(map(self._is_power, taken)):
            return None
        names = top[1:] if has_top else []
        if has_top and not self._role(top[0]):  # "Parameter, Value, Unit" names no mode
            names = [re.sub(r"(?i)^(values?|units?|symbol|results?|data)$", "", name) for name in names]
        table = [_with_unit(self._rows[row].cells) for row in taken]
        label = top[0] if has_top and self._role(top[0]) else "Mode"
        across = list(zip_longest([label, *names], *table, fillvalue=""))
        modes = {
            number: list(cells)
            for number, cells in enumerate(across[1:], 2)
            if any(map(is_numeric, cells)) or technologies_in(cells[0])
            if fold(cells[0]) not in _COUNTERS
        }
        columns = self._headings.read(across[0])
        return Turned(columns, modes, [index] * has_top + taken, has_top and any(names))

    def _run(self, start: int, *, has_top: bool) -> list[int]:
        """The labelled rows from here on, up to the next table. A label that comes again starts one."""
        taken: dict[tuple[str, tuple[str, ...]], int] = {}
        for index in range(start, min(start + MAX_COLUMNS, len(self._rows))):
            cells = self._rows[index].cells
            if sum(map(bool, cells)) == 1 and cells[0] not in self._labels:
                if technologies_in("".join(cells)) or part_in("".join(cells)):
                    break
                continue
            label, *values = _with_unit(cells)
            key = split_unit(label)[0], units_in(label) or units_of("".join(values[:1]))
            if index > start or not has_top:
                if not label or is_numeric(label) or key in taken or len(cells) > MAX_COLUMNS:
                    break
                columns = self._headings.read([label, *values]) if is_words(cells) else []
                if understood(columns[1:]) or is_header(columns):
                    break
            taken[key] = index
        return list(taken.values())[has_top:]

    def _is_power(self, index: int) -> bool:
        return self._rows[index].cells[0] in self._power_labels

    def _role(self, label: str) -> str:
        return self._headings.read([label])[0].role if label else ""

    def _gives_power(self, row: Row) -> bool:
        if is_numeric(row.cells[0]) or self._role(row.cells[0]) not in (*POWERS, ""):
            return False
        label, *values = _with_unit(row.cells)
        if self._role(label) not in POWERS or (_VALUE_IN_LABEL.search(row.cells[0]) and not part_in(label)):
            return False
        return any(is_numeric(cell) and (units_in(label) or units_of(cell)) for cell in values)


def units_of(cell: str) -> tuple[str, ...]:
    """Those that follow the figures in a cell."""
    return units_in(re.sub(r"(?<![m^\d])\d+", " ", plain(cell)))


def _with_unit(cells: Sequence[str]) -> list[str]:
    """The row with any cell that holds only a unit moved into its label."""
    units = [cell for cell in cells[1:] if len(cell) < 30 and units_in(cell) and not split_unit(cell)[0]]
    label = " ".join([cells[0], *dict.fromkeys(units)])
    return [label, *("" if cell in units else cell for cell in cells[1:])]
