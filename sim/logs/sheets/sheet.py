"""Opening a sheet: its format, its header, and its rows in chunks."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import chain, zip_longest
from pathlib import Path

from guard.errors import Assumption, InputError
from guard.files.text import decode, read_blocks
from sim.logs.sheets.cells import fold, heading, is_figure, is_formula, quote, unit_named
from sim.logs.sheets.delimited import readings
from sim.logs.sheets.numbers import decimal_marks
from sim.logs.sheets.source import MAX_COLUMNS, Chunk, Row, Source, place

MAX_BYTES = 4 << 30  # over a hundred million rows of a power-meter log

# How many of the wanted columns a row's cells name. It takes two to make a header.
Score = Callable[[Sequence[str]], int]


class Sheet:
    """A header and the rows below it. `names` are blank if the file has no header."""

    def __init__(self, path: Path, source: Source, head: list[Row], header: Row | None, first_line: int):
        self.path = path
        self.source = source
        self.header_line = header.line if header else first_line
        self.above = [row for row in head if row.line < self.header_line]  # titles and settings
        self.sample = [row for row in head if row.line >= first_line]
        self.names = [cell.strip() for cell in header.cells] if header else [""] * _width(self.sample[0])
        self._first_line = first_line
        self._headers = [_trimmed(header.cells)] if header else []  # joined logs repeat them
        if header and self.sample and _is_units_row(self.sample[0].cells):
            units = self.sample.pop(0)
            self._headers.append(_trimmed(units.cells))
            self.names = [
                f"{name} ({unit_named(unit)})" if unit_named(unit) else name
                for name, unit in zip_longest(self.names, units.cells, fillvalue="")
            ]
            self._first_line = units.line + 1
        self.headings = [heading(name) for name in self.names]
        self.warnings: list[str] = []
        self.guesses: dict[str, InputError] = {}  # by mark, the refusal of the first 1.234 taken as decimal
        self.open_mark = ""  # that was taken as decimal in a time, where it is as likely to group thousands

    def take_as_grouping(self, mark: str) -> None:
        """Before the first row is read."""
        self.marks.add(2 * mark)
        doubt = f"the '{mark}' in figures like 1{mark}250 is taken to group thousands"
        self.warnings.append(Assumption(f"{doubt}. If it is a decimal mark, write a fourth decimal"))

    @cached_property
    def remarks(self) -> list[str]:
        """The titles and settings above the header, and the comments among the first rows."""
        comments = [row for row in self.sample if _is_comment(_trimmed(row.cells))]
        return [" ".join(row.cells) for row in (*self.above, *comments)]

    @cached_property
    def marks(self) -> set[str]:
        """What the cells have proven about points and commas. The columns add to it as they are read."""
        return decimal_marks({cell for row in self.sample for cell in row.cells[:MAX_COLUMNS]})

    def label(self, column: int) -> str:
        return f"column {quote(self.names[column]) if self.names[column] else column + 1}"

    def error(self, cause: str, fix: str, line: int | None = None, column: int | None = None) -> InputError:
        """An error at a line, by default the header's."""
        where = place(self.source, line or self.header_line)
        return InputError(
            cause, fix, self.path, where if column is None else f"{where}, {self.label(column)}"
        )

    def chunks(self) -> Iterator[Chunk]:
        """The rows, without blank ones, comments and repeats of the header. Can be run once."""
        for piece in self.source.body(self._first_line, len(self.names)):
            chunk = piece if isinstance(piece, Chunk) else self._transposed(piece)
            if chunk is not None and chunk.lines and not self._only_data(chunk.columns[0]):
                rows = zip(chunk.lines, zip(*chunk.columns, strict=True), strict=True)
                chunk = self._transposed(self._data([Row(line, list(cells)) for line, cells in rows]))
            elif chunk is None and isinstance(piece, list):
                chunk = self._transposed(self._data(piece))
            if chunk is not None and chunk.lines:
                yield chunk

    def _transposed(self, rows: list[Row]) -> Chunk | None:
        if {len(row.cells) for row in rows} != {len(self.names)}:
            return None
        return Chunk([row.line for row in rows], list(zip(*(row.cells for row in rows), strict=True)))

    def _only_data(self, first_cells: Sequence[str]) -> bool:
        """A quick look at the first column, which spares most chunks a pass row by row."""
        text = "\n".join(["", *first_cells, ""])
        marks = ["\n\n", "\n ", "\n\xa0", "#", "--", "```", *(header[0] for header in self._headers)]
        if "\n " in text and all(map(str.strip, first_cells)):
            marks.remove("\n ")
        return not any(mark in text for mark in marks if mark)

    def _data(self, rows: list[Row]) -> list[Row]:
        width = len(self.names)
        kept = []
        for line, raw in rows:
            cells = _trimmed(raw)
            if is_filler(cells) or cells in self._headers or _is_comment(cells):
                continue
            if len(cells) > width:
                fix = "Name every column, and put quotation marks round a cell that holds the separator"
                fix += ", such as a number with a decimal comma." if self.source.separator == "," else "."
                raise self.error(f"the row has {len(cells)} cells, but the table has {width}", fix, line)
            if len(raw) + MAX_COLUMNS < width:  # padding every such row would take gigabytes
                cause = f"the header has {width:,} cells, but the row only {len(raw)}"
                raise self.error(cause, "Delete the stray cells to the right of the header.", line)
            kept.append(Row(line, cells + [""] * (width - len(cells))))
        return kept


@contextmanager
def open_sources(path: Path, max_bytes: int) -> Iterator[Sequence[Source]]:
    """The sheets of a workbook, or text under each likely separator. The content decides, not the name."""
    blocks = read_blocks(path, max_bytes)
    try:
        start = next(blocks, b"")
        if start.startswith(b"PK\x03\x04"):
            from sim.logs.sheets.workbook import open_sheets  # slow to load

            with open_sheets(path, max_bytes) as sheets:
                yield sheets
        elif start.startswith(b"\xd0\xcf\x11\xe0"):
            cause = "this is an old XLS workbook, or one with a password"
            raise InputError(cause, "Save it as XLSX with no password, or as CSV.", path)
        else:
            yield readings(path, decode(chain([start], blocks), path))
    finally:
        blocks.close()


@contextmanager
def open_sheet(path: Path, score: Score, fix: str, *, any_header: bool = False) -> Iterator[Sheet]:
    """The sheet whose header `score` recognises; with `any_header`, failing that, the first rows of figures.

    `fix` says what a header should look like.
    """
    with open_sources(path, MAX_BYTES) as sources:
        heads = [(source, [row for row in source.head() if not is_filler(row.cells)]) for source in sources]
        found = [sheet for source, head in heads if (sheet := _by_header(path, source, head, score))]
        if not found and any_header:
            found = [sheet for source, head in heads if (sheet := _by_figures(path, source, head))]
        if not found:
            if not any(head for _, head in heads):
                raise InputError("the file is empty", fix, path)
            source, head = next((source, head) for source, head in heads if head)
            line, cells = next((row for row in head if score(row.cells)), head[0])
            cause = "no header names the columns that are needed"
            if known := [cell for cell in cells if score([cell])]:
                cause += f": of this row's names, only {quote(known[0])} is known"
            raise InputError(cause, fix, path, place(source, line))
        if len(found) > 1 and found[0].source.sheet is not None:
            sheets = ", ".join(quote(sheet.source.sheet or "") for sheet in found)
            raise InputError(f"several sheets hold such a table: {sheets}", "Save one of them as CSV.", path)
        for source, head in heads:
            if source.sheet is not None and source is not found[0].source:
                _check_unread(found[0], source, head)
        yield found[0]


def is_filler(cells: Sequence[str]) -> bool:
    """A blank row, or the rule or code fence of a Markdown table."""
    text = "".join(cells).strip()
    return not text or text.startswith("```") or ("---" in text and not text.strip("-:+ "))


def _check_unread(sheet: Sheet, other: Source, head: list[Row]) -> None:
    """A log that outgrew its sheet goes on in another, often with no header."""
    data = [row for row in head if _is_data(row)]
    if not data:
        return
    shapes = {tuple(_shape(row)) for row in sheet.sample if _is_data(row)}
    names = {name for row in sheet.sample for name in _names(row)}
    alike = [row for row in data if tuple(_shape(row)) in shapes]
    has_header = any(row.line < data[0].line and _width(row) >= _width(data[0]) for row in head)
    if (alike and not has_header) or any(_names(row) & names for row in alike):
        cause = f"this looks like more of the rows on sheet {quote(sheet.source.sheet or '')}"
        fix = "Put all rows under one header, in a CSV file if they are too many; or delete this sheet."
        raise InputError(cause, fix, sheet.path, place(other, alike[0].line))
    doubt = f"sheet {quote(other.sheet or '')} holds figures too, which are taken to be no part of the log"
    sheet.warnings.append(Assumption(doubt))


def _names(row: Row) -> set[tuple[int, str]]:
    """The cells that are not figures, with their columns."""
    cells = zip(_trimmed(row.cells), _shape(row), strict=True)
    return {(column, cell) for column, (cell, figure) in enumerate(cells) if cell and not figure}


def _by_header(path: Path, source: Source, head: list[Row], score: Score) -> Sheet | None:
    header, best = None, 2
    for row in head:
        if not _is_data(row):
            only_units = all(unit_named(cell) for cell in row.cells if cell.strip())
            if not only_units and (points := score(row.cells)) >= best:
                header, best = row, points
        elif header:
            break
    if header is None:
        return None
    sheet = Sheet(path, source, head, header, header.line + 1 + "".join(header.cells).count("\n"))
    for row in head[: head.index(header)]:
        if sheet.sample and _is_data(row) and _shape(row) == _shape(sheet.sample[0]):
            raise sheet.error("this row of data is above the header", "Move the header to the top.", row.line)
    return sheet


def _by_figures(path: Path, source: Source, head: list[Row]) -> Sheet | None:
    data = [row for row in head if _is_data(row)]
    if not data:
        return None
    # Rows of settings hold numbers too, but seldom in the same cells as the readings do.
    shape = _shape(data[-1])
    first = next(index for index, row in enumerate(head) if _shape(row) == shape)
    while first and is_figure(head[first - 1].cells[0]):
        first -= 1  # a reading with a cell missing
    above = head[:first]
    if len(above) > 1 and _is_units_row(above[-1].cells) and _width(above[-2]) >= len(shape):
        above.pop()
    if above and _width(above[-1]) >= len(shape) and not any(_shape(above[-1])):
        return Sheet(path, source, head, above[-1], above[-1].line + 1)
    sheet = Sheet(path, source, head, None, head[first].line)
    return sheet if len(sheet.names) > 1 else Sheet(path, source, head, None, data[0].line)


def _trimmed(cells: Sequence[str]) -> list[str]:
    trimmed = [cell.strip() for cell in cells]
    while trimmed and not trimmed[-1]:
        trimmed.pop()
    return trimmed


def _width(row: Row) -> int:
    return len(_trimmed(row.cells))


def _shape(row: Row) -> list[bool]:
    return [is_figure(cell) or is_formula(cell) for cell in _trimmed(row.cells)]


def _is_data(row: Row) -> bool:
    return sum(_shape(row)) >= 2


def _is_comment(cells: list[str]) -> bool:
    """Not every "#" starts one: "#N/A" and "#1" begin rows of data."""
    return cells[0].startswith("# ") or (cells[0].startswith("#") and len(cells) == 1)


def _is_units_row(cells: Sequence[str]) -> bool:
    marked = any(unit_named(cell) or re.fullmatch(r"-|\(.+\)|\[.+\]", fold(cell)) for cell in cells)
    return marked and not any(re.search(r"\d", fold(cell)) for cell in cells)
