"""Recognising a header: across the top in one row or several, or down the left."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import takewhile, zip_longest

from sim.logs.sheets.cells import is_formula, plain, without_footnote
from sim.logs.sheets.doubts import Told
from sim.logs.sheets.source import MAX_COLUMNS, Row
from txguard.powertable.headings import NAMES, POWERS, Column, is_named, read_headings
from txguard.powertable.names import technologies_in
from txguard.powertable.units import split_units, units_after_figures, units_in

_MAX_HEIGHT = 4
_NUMERIC = re.compile(
    r"[-+±/( ]*[.,]?\d(?:[-+±/~\d.,e ()*%=]|dB ?[uμ]V/m|dB[midW]?|m?W/c?m\^?2|[muμ]?W|[cm]?m\b|[kMG]Hz)*",
    re.IGNORECASE,
)
_VALUE_IN_LABEL = re.compile(r"[:;=|] ?-?\d+$")  # what a decimal comma leaves, if it is taken to part cells
_WORKSHEET_HEADINGS = "number, item, parameter, quantity, symbol, value, unit"


@lru_cache(maxsize=1 << 14)
def is_numeric(cell: str) -> bool:
    return is_formula(cell) or (len(cell) < 100 and bool(_NUMERIC.fullmatch(plain(without_footnote(cell)))))


def is_words(cells: Sequence[str]) -> bool:
    return len(cells) <= MAX_COLUMNS and not any(map(is_numeric, cells))


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether the cells count up from 0 or 1."""
    numbers = [cell.removesuffix(".0").rstrip(".") for cell in cells]
    return any(numbers == [str(start + n) for n in range(len(cells))] for start in (0, 1))


def is_header(columns: Sequence[Column]) -> bool:
    roles = {column.role for column in columns}
    # "Tune-up tolerance (dBm)" heads cells such as 20 ± 1.
    has_power = roles & {*POWERS} or any((c.role, c.unit) == ("tolerance", "dBm") for c in columns)
    return bool(has_power) and bool(roles & {*NAMES, "frequency", "gain"})


def header_at(rows: Sequence[Row], told: Told) -> tuple[list[Column], int] | None:
    """The columns of a header that these rows start with, and its height."""
    below = (row.cells for row in rows[1:_MAX_HEIGHT])
    stack = [rows[0].cells, *takewhile(lambda row: is_words(row) and not technologies_in(row[0]), below)]
    if not any(stack[0][1:]) or not is_words(stack[0]):
        return None
    (columns, height), (lower, _) = _best_header(stack, told), _best_header(stack[1:], told)
    # The top row is a title, unless the headings are the better for it or it stands over only some of them.
    starts_row = any(stack[0][: next((column.index for column in lower if column.heading), 0) + 1])
    is_merged = height > 1 and any(cell and cell == under for cell, under in zip(*stack[:2], strict=False))
    is_title = is_header(lower) and not is_merged and _with_unit(lower) + starts_row > _with_unit(columns)
    return (columns, height) if is_header(columns) and not is_title else None


def worksheets(rows: Sequence[Row]) -> Iterator[list[Row]]:
    """Runs of rows that each start with a label. A label that comes again, or a passage of text, ends one."""
    run: dict[object, Row] = {}
    others = 0
    for line, cells in rows:
        if not (labelled := _label_first(cells)):
            others += 1
            continue
        key = split_units(labelled[0]), units_after_figures(" ".join(labelled[1:]))
        if run and (others > 1 or key in run):
            yield list(run.values())
            run = {}
        run[key], others = Row(line, labelled), 0
    yield list(run.values())


def is_worksheet_header(cells: Sequence[str]) -> bool:
    return all(is_named(_WORKSHEET_HEADINGS, cell) for cell in cells if cell)


def _label_first(cells: list[str]) -> list[str]:
    """A row's first words with its unit, and then its other cells in their places. Empty if it has none."""
    units = [cell for cell in cells[1:] if len(cell) < 30 and units_in(cell) and not split_units(cell)[0]]
    label = next((cell for cell in cells if cell and cell not in units and not is_numeric(cell)), "")
    if not label or sum(map(bool, cells)) < 2 or _VALUE_IN_LABEL.search(label) or is_worksheet_header(cells):
        return []
    rest = ["" if cell in units else cell for cell in cells]
    rest[cells.index(label)] = ""
    return [" ".join([label, *dict.fromkeys(units)]), *rest]


def _best_header(stack: Sequence[list[str]], told: Told) -> tuple[list[Column], int]:
    """Of as many rows as make the most headings understood."""

    def merit(header: tuple[list[Column], int]) -> tuple[int, ...]:
        columns, height = header
        return _with_unit(columns), sum(bool(c.role) and not c.doubt for c in columns), height

    heights = range(1, len(stack) + 1)
    return max(((read_headings(_stacked(stack[:n]), told), n) for n in heights), key=merit, default=([], 0))


def _with_unit(columns: Sequence[Column]) -> int:
    return sum(column.unit in column.units for column in columns)


def _stacked(stack: Sequence[Sequence[str]]) -> list[str]:
    """A merged cell holds its text only at the left, so it also heads the blanks after it."""
    headings: list[str] = []
    over: Sequence[str] = [""] * len(stack)
    for cells in zip_longest(*stack, fillvalue=""):
        first = next((level for level, cell in enumerate(cells) if cell), 0)
        over = [*over[:first], *cells[first:]] if any(cells) else over
        headings.append(" ".join(dict.fromkeys(filter(None, over))) if any(cells) else "")
    return headings
