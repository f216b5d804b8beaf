"""Finding the header among the first rows of a sheet."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from guard.errors import InputError
from sim.logs.sheets.cells import fold, is_figure, is_formula, quote, unit_named
from sim.logs.sheets.source import Row, Source, place

# How many of the wanted columns a row's cells name. It takes two to make a header.
Score = Callable[[Sequence[str]], int]
Start = tuple[Row | None, int]  # the header if there is one, and the first line below it


def by_names(path: Path, source: Source, head: list[Row], score: Score) -> Start | None:
    """The row above the first data that names the most columns."""
    header, best = None, 2
    for row in head:
        if not is_data(row):
            only_units = all(unit_named(cell) for cell in row.cells if cell.strip())
            if not only_units and (points := score(row.cells)) >= best:
                header, best = row, points
        elif header:
            if lines := [above.line for above in head[: head.index(header)] if shape(above) == shape(row)]:
                fix = "Move the header to the top."
                raise InputError("this row of data is above the header", fix, path, place(source, lines[0]))
            break
    return header and (header, header.line + 1 + "".join(header.cells).count("\n"))


def by_figures(head: list[Row]) -> Start | None:
    """Where the figures begin, for a header that is unknown or missing."""
    data = [row for row in head if is_data(row)]
    if not data:
        return None
    # Rows of settings hold numbers too, but seldom in the same cells as the readings do.
    usual = shape(data[-1])
    first = next(index for index, row in enumerate(head) if shape(row) == usual)
    while first and is_figure(head[first - 1].cells[0]):
        first -= 1  # a reading with a cell missing
    above = head[:first]
    if len(above) > 1 and is_units_row(above[-1].cells) and len(shape(above[-2])) >= len(usual):
        above.pop()
    if above and len(shape(above[-1])) >= len(usual) and not any(shape(above[-1])):
        return above[-1], above[-1].line + 1
    return None, (head[first] if len(shape(head[first])) > 1 else data[0]).line


def no_header(path: Path, heads: list[tuple[Source, list[Row]]], score: Score, fix: str) -> InputError:
    if not any(head for _, head in heads):
        return InputError("the file is empty", fix, path)
    source, head = next((source, head) for source, head in heads if head)
    line, cells = next((row for row in head if score(row.cells)), head[0])
    cause = "no header names the columns that are needed"
    if known := [cell for cell in cells if score([cell])]:
        cause += f": of this row's names, only {quote(known[0])} is known"
    return InputError(cause, fix, path, place(source, line))


def trimmed(cells: Sequence[str]) -> list[str]:
    trimmed = [cell.strip() for cell in cells]
    while trimmed and not trimmed[-1]:
        trimmed.pop()
    return trimmed


def shape(row: Row) -> list[bool]:
    """Which of its cells are figures."""
    return [is_figure(cell) or is_formula(cell) for cell in trimmed(row.cells)]


def is_data(row: Row) -> bool:
    return sum(shape(row)) >= 2


def is_units_row(cells: Sequence[str]) -> bool:
    marked = any(unit_named(cell) or re.fullmatch(r"-|\(.+\)|\[.+\]", fold(cell)) for cell in cells)
    return marked and not any(re.search(r"\d", fold(cell)) for cell in cells)
