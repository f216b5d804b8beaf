"""Finding the power tables among a file's rows. Every row ends up in a table, or among the text."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from guard.errors import Assumption, InputError, suggest
from guard.files.text import read_text
from sim.logs.sheets.cells import quote
from sim.logs.sheets.doubts import Told
from sim.logs.sheets.sheet import is_filler, open_sources
from sim.logs.sheets.source import MAX_COLUMNS, Row, Source, place
from txguard.powertable import headers, pasted
from txguard.powertable.headers import is_numeric, is_words
from txguard.powertable.headings import NAMES, POWERS, UNREAD, Column, read_headings
from txguard.powertable.names import is_plain_name, part_in, technologies_in

MAX_BYTES = 16 << 20
MAX_ROWS = 20_000  # of a file


class Line(NamedTuple):
    place: str
    cells: list[str]
    section: str = ""  # a line above, such as "WiFi 2.4G", that heads a group of rows

    @property
    def text(self) -> str:
        return " ".join(filter(None, self.cells))


@dataclass
class Table:
    """Rows under a repeat of its header belong to it."""

    place: str
    columns: list[Column]
    lines: list[Line] = field(default_factory=list)

    def cells(self, column: Column) -> list[str]:
        """Those that are filled."""
        return [cell for line in self.lines if (cell := line.cells[column.index])]


@dataclass
class Layout:
    separator: str | None
    tables: list[Table] = field(default_factory=list)
    above: list[Line] = field(default_factory=list)  # the text above the first table
    elsewhere: list[Line] = field(default_factory=list)  # all other text, in any sheet
    doubts: list[str] = field(default_factory=list)

    @property
    def text(self) -> list[Line]:
        return self.above + self.elsewhere


def read_layout(path: Path, sheet: str | None, told: Told) -> Layout:
    with open_sources(path, MAX_BYTES) as sources:
        if sources and sources[0].sheet is not None:
            layout = _of_workbook(sources, sheet, told)
        elif sheet is None:
            layout = _of_text(path, sources, told)
        else:
            raise InputError(f"there is no sheet {quote(sheet)}", "This is not a workbook.")
    if not layout.tables:
        fix = "It needs a header like Mode, Frequency (MHz), Power (dBm), Gain (dBi), with commas or tabs "
        fix += "between the cells, and a row for each mode. Name a column as in --column 'Level=Power'."
        raise InputError("no table of modes and their powers was found", fix)
    return layout


def _of_workbook(sheets: Sequence[Source], name: str | None, told: Told) -> Layout:
    chosen = [sheet for sheet in sheets if name is None or str(sheet.sheet).casefold() == name.casefold()]
    if name is not None and not chosen:
        raise InputError(f"there is no sheet {quote(name)}", suggest(name, [str(s.sheet) for s in sheets]))
    found = [sheet for sheet in chosen if _scan(sheet, sheet.head(), told).tables]
    if len(found) > 1:
        names = ", ".join(quote(str(sheet.sheet)) for sheet in found)
        raise InputError(f"several sheets hold a power table: {names}", "Choose with --sheet.")
    layout = _read(found[0], told) if found else Layout(None)
    for other in (sheet for sheet in sheets if sheet not in found):
        layout.elsewhere += [Line(place(other, line), cells) for line, cells in other.head() if any(cells)]
    return layout


def _of_text(path: Path, readings: Sequence[Source], told: Told) -> Layout:
    """Spaces part the cells only if nothing else does, since they also stand within headings and names."""
    for reading in readings:
        if reading.separator != " " and _scan(reading, reading.head(), told).tables:
            return _read(reading, told)
    spaced = readings[-1]
    lines = read_text(path, MAX_BYTES).split("\n", MAX_ROWS) if path.is_file() else []
    if (layout := _scan(spaced, list(pasted.aligned(lines)), told)).tables:
        return layout
    if (layout := _scan(spaced, list(pasted.flowed(lines)), told)).tables:
        layout.doubts.append(Assumption("Only single spaces part the cells, so their columns are a guess."))
        return layout
    rows = [line.cells for table in _scan(spaced, spaced.head(), told).tables for line in table.lines]
    return _read(spaced, told) if rows and all(map(all, rows)) else layout  # a blank would shift the rest


def _read(source: Source, told: Told) -> Layout:
    rows: list[Row] = []
    for piece in source.body(1, None):
        assert isinstance(piece, list)
        rows += (row for row in piece if any(row.cells))
        if len(rows) > MAX_ROWS:
            break
    layout = _scan(source, rows, told)
    remarks = [*source.remarks, *([] if is_plain_name(source.sheet or "") else [str(source.sheet)])]
    layout.elsewhere += [Line(f"sheet {source.sheet!r}", [remark]) for remark in remarks]
    for formula in map(quote, source.stale):
        layout.doubts.append(Assumption(f"The stored results of formulas like {formula} may be out of date."))
    return layout


def _scan(source: Source, rows: list[Row], told: Told) -> Layout:
    if len(rows) > MAX_ROWS:
        raise InputError(f"the table has more than the limit of {MAX_ROWS:,} rows", "Keep one for each mode.")
    rows = [Row(line, [cell.strip() for cell in cells]) for line, cells in rows if not is_filler(cells)]
    layout = _across(source, rows, told)
    return layout if layout.tables else _down(source, rows, told)


def _across(source: Source, rows: list[Row], told: Told) -> Layout:
    """Tables with their headings across the top."""
    layout = Layout(source.separator)
    tables: dict[object, Table] = {}
    table, section, index = None, "", 0
    while index < len(rows):
        where, cells = place(source, rows[index].line), rows[index].cells
        columns, height = headers.header_at(rows[index : index + 5], told) or ([], 1)
        index += height
        if columns:
            key = tuple((c.index, c.name, c.given_units, c.at_cm) for c in columns if c.heading)
            table = tables.setdefault(key, Table(where, columns))
            section = section if part_in(section) else ""
        elif table and _is_data(table, cells):
            width = len(table.columns)
            table.lines.append(Line(where, cells[:width] + [""] * (width - len(cells)), section))
            layout.elsewhere += _beside(where, cells[width:])
        else:
            line = Line(where, cells)
            # A title stands at the left. Further right, it would say something of the column below.
            (layout.elsewhere if tables or not any(cells[:2]) else layout.above).append(line)
            if line.text in cells and len(line.text.split()) <= 4:
                section = line.text if technologies_in(line.text) or part_in(line.text) else ""
            table = None if table and _heads_another_table(cells, told) else table
    for table in tables.values():
        if table.lines:
            layout.tables.append(table)
        else:
            layout.elsewhere.append(Line(table.place, [column.heading for column in table.columns]))
    return layout


def _down(source: Source, rows: list[Row], told: Told) -> Layout:
    """Tables with their headings down the left and a column for each mode, as a worksheet has for one."""
    layout, taken = Layout(source.separator), set()
    tables: dict[object, Table] = {}
    for run in (run for run in headers.worksheets(rows) if 0 < len(run) <= MAX_COLUMNS):
        labels, *others = map(list, zip_longest(*(row.cells for row in run), fillvalue=""))
        table, beside = Table(place(source, run[0].line), read_headings(labels, told)), []
        for number, cells in enumerate(others, 1):
            if len(run) > 2 and headers.counts_rows(cells):
                continue
            if not is_words(cells) or technologies_in(cells[0]):
                table.lines.append(Line(f"{table.place}, column {number}", cells))
            elif any(cells):
                beside.append(Line(table.place, cells))
        if any(column.role in POWERS and not is_words(table.cells(column)) for column in table.columns):
            tables.setdefault(tuple(labels), Table(table.place, table.columns)).lines += table.lines
            layout.elsewhere += beside
            taken |= {row.line for row in run}
    layout.tables, first = list(tables.values()), min(taken, default=0)
    for line, cells in rows:
        if line not in taken and not headers.is_worksheet_header(cells):
            (layout.above if line < first else layout.elsewhere).append(Line(place(source, line), cells))
    return layout


def _beside(where: str, cells: list[str]) -> list[Line]:
    """Text to the right of a table. A figure there may mean that a decimal comma has shifted the others."""
    if not is_words(cells):
        fix = "Name every column, and put quotation marks round a cell that holds the separator."
        raise InputError("the row has more cells than the header", fix, place=where)
    return [Line(where, cells)] if any(cells) else []


def _heads_another_table(cells: list[str], told: Told) -> bool:
    """Such as that of limits or of antennas, whose rows must not be taken for modes."""
    return is_words(cells) and sum(bool(c.role or c.unit) for c in read_headings(cells, told)) >= 2


def _is_data(table: Table, row: list[str]) -> bool:
    """A row with a mistyped figure counts, so that the figure is refused and the mode is not lost."""
    cells = [(column.role, cell) for column, cell in zip(table.columns, row, strict=False) if cell]
    if any(is_numeric(cell) for role, cell in cells if role not in (*NAMES, *UNREAD)):
        return True
    return len(cells) > 1 and any(role in NAMES and technologies_in(cell[:60]) for role, cell in cells)
