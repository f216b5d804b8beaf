"""Opening a sheet: its format, its header, and its rows in chunks."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, zip_longest
from pathlib import Path

from guard.errors import Assumption, InputError
from guard.files.text import decode, read_blocks
from sim.logs.sheets.cells import fold, heading, is_figure, is_formula, quote, unit_named, without_footnote
from sim.logs.sheets.delimited import readings
from sim.logs.sheets.doubts import Told, is_label, is_plain_title
from sim.logs.sheets.header import Score, by_figures, by_names, is_units_row, no_header, shape, trimmed
from sim.logs.sheets.numbers import DecimalMark
from sim.logs.sheets.source import HEAD_ROWS, MAX_COLUMNS, Chunk, Row, Source, place

MAX_BYTES = 4 << 30  # over a hundred million rows of a power-meter log

_ASSUMED, _BETWEEN_ASSUMED = "assumed: ", " | "
_MAX_KEPT = 20  # of the notes and of the assumptions in a file
_NO_FIGURE = re.compile(r"\n(?![0-9]| *[-+−]?[.,]?\d)")
# A cell that is no number, level, date or address
_TEXT = re.compile(r"^(?![-+−\d.,:/ ()]*(?:dBm?|T[\d:.+Z-]+)?$|(?:0x)?[\da-f:-]+$|nan$|n/?a$).+", re.I | re.M)


class Sheet:
    """A header and the rows below it. `names` are as written, and blank if the file has no header.

    `headings` are as the user has told: renamed, and blank if ignored.
    """

    def __init__(self, path: Path, source: Source, head: list[Row], header: Row | None, first_line: int):
        self.path = path
        self.source = source
        self.header_line = header.line if header else first_line
        self.above = [row for row in head if row.line < self.header_line]  # titles and settings
        self.sample = [row for row in head if row.line >= first_line]
        self.names = [cell.strip() for cell in header.cells] if header else [""] * len(shape(self.sample[0]))
        self.mark = DecimalMark(source)
        self.warnings: list[str] = []
        self._first_line = first_line
        self._headers = [trimmed(header.cells)] if header else []  # joined logs repeat them
        self._notes: list[str] = []
        self._filled: dict[int, str] = {}  # by column, its first cell that holds something
        self._texts: dict[int, str] = {}  # and its first that is no number
        if header and self.sample and is_units_row(self.sample[0].cells):
            self._take_units(self.sample.pop(0))

    def read_headings(self, told: Told) -> None:
        """For `open_sheet`, once it has chosen this sheet."""
        self._told, names = told, told.headings(self.names)
        told.check_used(self.names)
        self.ignored = {index for index, name in enumerate(names) if name is None}
        self.headings = [heading(without_footnote(name or "")) for name in names]
        for index, (name, new) in enumerate(zip(self.names, self.headings, strict=True)):
            old = heading(name)
            if fold(name).startswith(_ASSUMED):
                self.warnings += map(Assumption, name[len(_ASSUMED) :].split(_BETWEEN_ASSUMED)[:_MAX_KEPT])
                self.ignored.add(index)
            elif old.units and new.units and old.units != new.units:
                self.warnings.append(Assumption(f"{self.label(index)} is taken to be in {new.units[0]}"))
            elif without_footnote(name) != name or (new.name == "power" and "per" in old.words):
                self.note(name)  # it says more than its new name does

    def note(self, text: str) -> None:
        """Keep text that was not read, for `doubts`."""
        if len(self._notes) < _MAX_KEPT and text not in self._notes:
            self._notes.append(text)

    def doubts(self, read: Collection[int], numeric: Collection[int] = ()) -> list[str]:
        """After the last row, all that is in doubt. The `numeric` columns may hold numbers, unread."""
        others = sorted(set(range(len(self.names))) - {*read, *self.ignored})
        cells = {index: cell for index, cell in self._filled.items() if index not in numeric} | self._texts
        unread = [(self.names[index] or str(index + 1), cells[index]) for index in others if index in cells]
        above = [self._text(row.cells) for row in self.above]
        empty = [self.names[index] for index in others if index not in self._filled and index not in numeric]
        above += [name for name in empty if not is_label(name)]
        stale = "the workbook asks to be recalculated, and formulas like {} are read by their stored results"
        return [
            *self.warnings,
            *(Assumption(stale.format(quote(formula))) for formula in self.source.stale),
            *self.mark.doubts(),
            *self._told.unread(unread),
            *self._told.notes(above, [*self._notes, *self.source.remarks]),
        ]

    def label(self, column: int) -> str:
        return f"column {quote(self.names[column]) if self.names[column] else column + 1}"

    def error(self, cause: str, fix: str, line: int | None = None, column: int | None = None) -> InputError:
        """An error at a line, by default the header's."""
        where = place(self.source, line or self.header_line)
        where += "" if column is None else f", {self.label(column)}"
        return InputError(cause, fix, self.path, where)

    def chunks(self) -> Iterator[Chunk]:
        """The rows, without blank ones, lines of text and repeats of the header. Can be run once."""
        for piece in self.source.body(self._first_line, len(self.names)):
            chunk = piece if isinstance(piece, Chunk) else self._transposed(piece)
            if not (chunk and _only_data(chunk)):
                chunk = self._transposed(self._data(piece.rows() if isinstance(piece, Chunk) else piece))
            if chunk:
                self._look_over(chunk)
                yield chunk

    def _text(self, cells: Sequence[str]) -> str:
        return (", " if self.source.separator == "," else " ").join(filter(None, cells))

    def _take_units(self, units: Row) -> None:
        self._headers.append(trimmed(units.cells))
        self._first_line = units.line + 1
        pairs = list(zip_longest(self.names, map(str.strip, units.cells), fillvalue=""))
        self.names = [f"{name} ({unit_named(cell)})" if unit_named(cell) else name for name, cell in pairs]
        for name, cell in pairs:
            if cell != name and cell.strip("-–()[]") and not unit_named(cell):
                self.note(cell)

    def _look_over(self, chunk: Chunk) -> None:
        if not self._filled:
            self.mark.settle({cell for cells in chunk.columns for cell in cells[:HEAD_ROWS]})
        for index, cells in enumerate(chunk.columns):
            if index not in self._texts and (text := "\n".join(cells)).strip():
                self._filled.setdefault(index, next(filter(str.strip, cells)))
                if text.encode().translate(None, b"0123456789.-\n") and (found := _TEXT.search(text)):
                    self._texts[index] = found[0]

    def _transposed(self, rows: list[Row]) -> Chunk | None:
        """None if there is no row, or one of another width than the header."""
        if {len(row.cells) for row in rows} != {len(self.names)}:
            return None
        return Chunk([row.line for row in rows], list(zip(*(row.cells for row in rows), strict=True)))

    def _data(self, rows: list[Row]) -> list[Row]:
        width = len(self.names)
        kept = []
        for line, raw in rows:
            cells = trimmed(raw)
            if is_filler(cells) or cells in self._headers:
                continue
            if _is_text(cells):
                self.note(self._text(cells))
                continue
            if any(map(is_figure, cells[width:])):
                fix = "Name every column, and put quotation marks round a cell that holds the separator"
                fix += ", such as a number with a decimal comma." if self.source.separator == "," else "."
                raise self.error(f"the row has {len(cells)} cells, but the table has {width}", fix, line)
            if len(raw) + MAX_COLUMNS < width:  # padding every such row would take gigabytes
                cause = f"the header has {width:,} cells, but the row only {len(raw)}"
                raise self.error(cause, "Delete the stray cells to the right of the header.", line)
            if len(cells) > width:
                self.note(self._text(cells[width:]))
            kept.append(Row(line, cells[:width] + [""] * (width - len(cells))))
        return kept


def assumed_heading(assumptions: Sequence[str]) -> str:
    """How a file that txguard writes passes its assumptions on to whatever reads it."""
    return _ASSUMED + _BETWEEN_ASSUMED.join(assumptions)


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
def open_sheet(
    path: Path, score: Score, fix: str, *, any_header: bool = False, told: Told | None = None
) -> Iterator[Sheet]:
    """The sheet whose header `score` recognises; with `any_header`, failing that, the first rows of figures.

    `fix` says what a header should look like.
    """
    given = told or Told(has_options=False)

    def score_as_told(cells: Sequence[str]) -> int:
        return score([without_footnote(name or "") for name in given.headings(cells)])

    with open_sources(path, MAX_BYTES) as sources:
        heads = [(source, [row for row in source.head() if not is_filler(row.cells)]) for source in sources]
        starts = [by_names(path, source, head, score_as_told) for source, head in heads]
        if any_header and not any(starts):
            starts = [by_figures(head) for _, head in heads]
        found = [Sheet(path, *each, *start) for each, start in zip(heads, starts, strict=True) if start]
        if not found:
            raise no_header(path, heads, score_as_told, fix)
        if len(found) > 1 and found[0].source.sheet is not None:
            sheets = ", ".join(quote(sheet.source.sheet or "") for sheet in found)
            raise InputError(f"several sheets hold such a table: {sheets}", "Save one of them as CSV.", path)
        for source, head in heads:
            if source.sheet is not None and source is not found[0].source:
                _note_other_sheet(found[0], source, head)
        found[0].read_headings(given)
        yield found[0]


def is_filler(cells: Sequence[str]) -> bool:
    """A blank row, or the rule or code fence of a Markdown table."""
    text = "".join(cells).strip()
    return text in ("", "```", "```csv", "```text") or ("---" in text and not text.strip("-:+ "))


def _note_other_sheet(sheet: Sheet, other: Source, head: list[Row]) -> None:
    """Another sheet is text beside the table, unless the log outgrew its own sheet and goes on there."""
    if head and any(shape(head[0])) and shape(head[0]) in map(shape, sheet.sample):
        cause = f"this looks like more of the rows on sheet {quote(sheet.source.sheet or '')}"
        fix = "Put all rows under one header, in a CSV file if they are too many; or delete this sheet."
        raise InputError(cause, fix, sheet.path, place(other, head[0].line))
    for text in (" ".join(filter(None, row.cells)) for row in head):
        if not is_plain_title(text):
            sheet.note(f"{other.sheet}: {text}")


def _is_text(cells: list[str]) -> bool:
    """A comment, a row with no figure, or a sentence. Not every "#" starts a comment: see "#N/A" and "#1"."""
    if cells[0].startswith("# ") or not any(is_figure(cell) or is_formula(cell) for cell in cells):
        return True
    return sum(map(bool, cells)) == 1 and bool(re.search(r" [^\W\d]+ ", fold("".join(cells))))


def _only_data(chunk: Chunk) -> bool:
    """A quick look at the first column and the last with figures, which spares most chunks a pass by rows."""
    figures = [cells for cells in chunk.columns if is_figure(cells[0]) and is_figure(cells[-1])]
    if len(figures) < 2 or "#" in "".join(chunk.columns[0]):
        return False
    return not _NO_FIGURE.search("\n" + "\n".join(figures[-1]))
