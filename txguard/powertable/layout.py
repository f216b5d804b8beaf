"""Finding the power tables among a file's rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import NamedTuple

from guard.budgets import brief_list
from guard.errors import InputError, suggest
from guard.files.text import read_text
from sim.logs.sheets.cells import quote
from sim.logs.sheets.sheet import is_filler, open_sources
from sim.logs.sheets.source import Row, Source, place
from txguard.powertable import pasted
from txguard.powertable.columns import NAMES, POWER_UNITS, POWERS, UNREAD, Column, Headings, units_in
from txguard.powertable.headers import TurnedTables, header_at, is_numeric, is_words, units_of
from txguard.powertable.names import part_in, technologies_in
from txguard.powertable.result import Skipped

MAX_BYTES = 16 << 20
MAX_ROWS = 20_000  # the largest device has 8,192 modes
_WORKSHEET_WIDTH = 6


class Line(NamedTuple):
    place: str
    cells: list[str]
    # A line above, such as "WiFi 2.4G", that heads a group of rows. Of such a line itself, its own text.
    section: str = ""
    starts_over: bool = False  # under a header, where there is no cell above to continue


@dataclass
class Block:
    """One table. Rows under a repeat of its header belong to it."""

    place: str
    columns: list[Column]
    lines: list[Line] = field(default_factory=list)
    is_worksheet: bool = False

    def cells(self, column: Column) -> list[str]:
        """Those that are filled."""
        return [cell for line in self.lines if (cell := line.cells[column.index])]


@dataclass
class Layout:
    separator: str | None
    in_workbook: bool
    blocks: list[Block] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    outside: list[Line] = field(default_factory=list)  # the rows of no table, in any sheet


def read_layout(path: Path, sheet: str | None, headings: Headings) -> Layout:
    with open_sources(path, MAX_BYTES) as opened:
        if opened and opened[0].sheet is not None:
            sheets = _sheets(path, opened, sheet)
            source = _choose_sheet(path, sheets, headings)
        elif sheet is not None:
            raise InputError(
                f"there is no sheet {quote(sheet)}", "Leave --sheet out: this is not a workbook.", path
            )
        else:
            sheets, source = [], _choose_reading(path, opened, headings)
        rows: list[Row] = []
        for piece in source.body(1, None):
            assert isinstance(piece, list)
            rows += _tidy(piece)
            _check_length(path, len(rows))
        layout = _scan(source, rows, headings)
        for other in (other for other in sheets if other is not source):
            layout.outside += [Line(place(other, line), cells) for line, cells in _tidy(other.head())]
    headings.check_used([column for block in layout.blocks for column in block.columns])
    return layout


def _check_length(path: Path, rows: int) -> None:
    if rows > MAX_ROWS:
        cause = f"the table has more than the limit of {MAX_ROWS:,} rows"
        raise InputError(cause, "Keep one row for each mode.", path)


def _sheets(path: Path, sheets: Sequence[Source], name: str | None) -> list[Source]:
    chosen = [s for s in sheets if name is None or (s.sheet or "").casefold() == name.casefold()]
    if name is not None and not chosen:
        raise InputError(
            f"there is no sheet {quote(name)}", suggest(name, [s.sheet or "" for s in sheets]), path
        )
    return chosen


def _choose_sheet(path: Path, sheets: Sequence[Source], headings: Headings) -> Source:
    found = [sheet for sheet in sheets if _blocks(sheet, headings)]
    if not found:
        raise _no_table(path, sheets, headings)
    if len(found) > 1:
        names = ", ".join(quote(sheet.sheet or "") for sheet in found)
        raise InputError(f"several sheets hold a power table: {names}", "Choose with --sheet.", path)
    return found[0]


def _choose_reading(path: Path, readings: Sequence[Source], headings: Headings) -> Source:
    """Spaces part the cells only if nothing else does, since they also stand within headings and names."""
    parted = [reading for reading in readings if reading.separator != " "]
    if found := next((reading for reading in parted if _blocks(reading, headings)), None):
        return found
    if _nearest_header(parted, headings):
        raise _no_table(path, parted, headings)
    if found := next((r for r in _by_spaces(path, readings, headings) if _blocks(r, headings)), None):
        return found
    raise _no_table(path, readings, headings)


def _by_spaces(path: Path, readings: Sequence[Source], headings: Headings) -> Iterator[Source]:
    if path.is_file():
        lines = read_text(path, MAX_BYTES).split("\n", 2 * MAX_ROWS)
        _check_length(path, len(lines) // 2 + 1)
        yield pasted.aligned(lines, headings)
    yield from (reading for reading in readings if reading.separator == " " and _is_even(reading, headings))
    if path.is_file():
        try:
            yield pasted.flowed(lines, headings)
        except InputError as error:
            raise InputError(error.cause, error.fix, path, error.place) from None


def _is_even(reading: Source, headings: Headings) -> bool:
    """Split at every space, rows line up only if no cell is blank, and no cell or heading has two words."""

    def fits(column: Column, cell: str) -> bool:
        has_unit = column.role and (column.unit or not column.units or units_of(cell))
        return bool(cell and (has_unit or not is_numeric(cell)))

    return all(
        len(line.cells) == len(block.columns) and all(map(fits, block.columns, line.cells))
        for block in _blocks(reading, headings)
        for line in block.lines
    )


def _blocks(source: Source, headings: Headings) -> list[Block]:
    return _scan(source, _tidy(source.head()), headings).blocks


def _nearest_header(sources: Sequence[Source], headings: Headings) -> tuple[str, list[Column]] | None:
    """A row that names several columns and stands over figures, but is no power table's header."""
    for source in sources:
        rows = _tidy(source.head())
        for row, below in pairwise(rows):
            if is_words(row.cells) and len(below.cells) == len(row.cells) and not is_words(below.cells):
                columns = headings.read(row.cells)
                if sum(column.role not in UNREAD for column in columns) >= 2:
                    return place(source, row.line), columns
    return None


def _no_table(path: Path, sources: Sequence[Source], headings: Headings) -> InputError:
    cause = "no table of modes and their powers was found"
    if near := _nearest_header([source for source in sources if source.separator != " "], headings):
        where, columns = near
        if not any(column.role in POWERS for column in columns):
            other = next((column for column in columns if not column.role), columns[-1])
            unit = next((unit for unit in units_in(other.heading) if unit in POWER_UNITS), "dBm")
            cause += f": none of {brief_list([quote(column.label) for column in columns])} is read as a power"
            return InputError(cause, f"Name it, as in {other.as_option(f'Power ({unit})')}.", path, where)
    spaced = [row.cells for source in sources if source.separator == " " for row in source.head()]
    has_figures = any(sum(map(is_numeric, cells)) > 2 for cells in spaced)
    if has_figures and any(len(units_in(" ".join(cells))) > 1 for cells in spaced):
        return InputError(
            f"{cause}: spaces alone do not show which heading each figure is under", pasted.FIX, path
        )
    fix = "It needs a header like Mode, Frequency (MHz), Power (dBm), Gain (dBi), and a row for each mode."
    return InputError(cause, fix, path)


def _tidy(rows: list[Row]) -> list[Row]:
    return [Row(line, [cell.strip() for cell in cells]) for line, cells in rows if not is_filler(cells)]


def _without_margin(rows: list[Row]) -> list[Row]:
    """Without the blank columns at the left of a sheet, in which only titles may stand."""
    filled = ([index for index, cell in enumerate(row.cells) if cell] for row in rows)
    margin = min((indexes[0] for indexes in filled if len(indexes) > 1), default=0)
    return [Row(n, ["".join(cells)] if any(cells[:margin]) else cells[margin:]) for n, cells in rows]


def _labels_first(rows: list[Row], headings: Headings) -> list[Row]:
    """A worksheet's rows, if their labels stand further right. A column that counts the rows is left out."""
    columns = list(zip_longest(*(row.cells[:_WORKSHEET_WIDTH] for row in rows), fillvalue=""))

    def has_labels(cells: Sequence[str]) -> bool:
        roles = {headings.read([cell])[0].role for cell in cells if cell and not is_numeric(cell)}
        return bool(roles & {*POWERS}) and len(roles - {*NAMES, *UNREAD}) >= 2

    def counts(cells: Sequence[str]) -> bool:
        figures = [cell.removesuffix(".0").rstrip(".") for cell in cells if is_numeric(cell)]
        return len(figures) > 2 and figures == [str(n + 1) for n in range(len(figures))]

    labels = next((index for index, cells in enumerate(columns) if has_labels(cells)), 0)
    if not labels:
        return []
    taken = {labels, *(index for index in range(labels) if counts(columns[index]))}
    return [
        Row(line, [label, *(c for i, c in enumerate(cells) if i not in taken)] if label else cells)
        for (line, cells), label in zip(rows, columns[labels], strict=True)
    ]


def _scan(source: Source, rows: list[Row], headings: Headings) -> Layout:
    rows = _without_margin(rows)
    layout = _Scan(source, rows, headings).run()
    if not layout.blocks and (moved := _labels_first(rows, headings)):
        return _Scan(source, moved, headings).run()
    return layout


class _Scan:
    """Goes down the rows, and gives each to a table or says why not."""

    def __init__(self, source: Source, rows: list[Row], headings: Headings) -> None:
        self.source = source
        self.rows = rows
        self.widths = {row.line: sum(map(bool, row.cells)) for row in rows}  # in filled cells
        self.headings = headings
        self.turned = TurnedTables(self.rows, headings)
        self.layout = Layout(source.separator, source.sheet is not None)
        self.by_headings: dict[tuple[object, ...], Block] = {}
        self.block: Block | None = None
        self.title = ""  # of the row just above
        self.section = ""
        self.starts_over = False
        self.last_line = 0  # of data

    def run(self) -> Layout:
        index = 0
        while index < len(self.rows):
            index += self._header(index) or self._turned(index) or self._row(self.rows[index])
        self.layout.blocks = [block for block in self.layout.blocks if block.lines]
        return self.layout

    def _header(self, index: int) -> int:
        header = header_at(self.rows, index, self.headings)
        if header is None:
            return 0
        columns, height = header
        self.block = self._block(Block(place(self.source, self.rows[index].line), columns))
        self.section = self._take_title(of_names=False)
        self.starts_over = True
        return height

    def _turned(self, index: int) -> int:
        turned = self.turned.at(index, needs_top=self.block is not None)
        if turned is None:
            return 0
        where, section = place(self.source, self.rows[index].line), self._take_title(of_names=True)
        block = self._block(Block(where, turned.columns, is_worksheet=not turned.has_top))
        for order, (number, cells) in enumerate(turned.modes.items()):
            block.lines.append(Line(f"{where}, column {number}", cells, section, starts_over=not order))
        self.block = None
        for between in range(index, turned.rows[-1]):
            if between not in turned.rows:
                self._row(self.rows[between])
        return turned.rows[-1] + 1 - index

    def _block(self, new: Block) -> Block:
        """The table with these headings, which may have begun further up."""
        block = self.by_headings.setdefault(_headings(new.columns), new)
        self.layout.blocks += [new] * (block is new)
        return block

    def _take_title(self, *, of_names: bool) -> str:
        """The title over a table, where its rows need it. It is then no stray row."""
        title, self.title = self.title, ""
        if title:
            self.layout.outside[-1] = self.layout.outside[-1]._replace(section="")
        return title if of_names or part_in(title) else ""

    def _heads_another_table(self, row: Row) -> bool:
        """Such as that of limits or of antennas, whose rows must not be taken for modes."""
        if not is_words(row.cells):
            return False
        columns = [column for column in self.headings.read(row.cells) if column.heading]
        if sum(bool(column.unit) for column in columns) >= 2:
            return True
        # With fewer units, it must stand apart, fit the row below, and have no frequencies as modes do.
        roles = {column.role for column in columns} - {*NAMES, *UNREAD}
        is_apart = row.line > self.last_line + 1 and not any(map(technologies_in, row.cells))
        fits = len(columns) == self.widths.get(row.line + 1, 0) > 1
        return is_apart and fits and bool(roles) and "frequency" not in roles and not self.starts_over

    def _row(self, row: Row) -> int:
        where, filled = place(self.source, row.line), [cell for cell in row.cells if cell]
        if self._heads_another_table(row):
            self.block = None
        if self.block and _is_data(self.block, row):
            cells = row.cells + [""] * (len(self.block.columns) - len(row.cells))
            self.block.lines.append(Line(where, cells, self.section, self.starts_over))
            self.title, self.starts_over, self.last_line = "", False, row.line
            return 1
        reason = "holds no figures" if self.block else "is outside the table"
        is_short = len(filled) == 1 and len(filled[0].split()) <= 4 and filled[0][-1] != "."
        self.title = filled[0] if is_short and (technologies_in(filled[0]) or part_in(filled[0])) else ""
        if self.block and is_short:
            self.section = self.title
            reason = "is taken as a title for the rows below" if self.title else reason
        self.layout.skipped.append(Skipped(where, " ".join(filled), reason))
        is_name = is_short and bool(self.block) and (bool(self.title) or row.line == self.last_line + 1)
        self.layout.outside.append(Line(where, row.cells, filled[0] if is_name else ""))
        return 1


def _headings(columns: list[Column]) -> tuple[object, ...]:
    return tuple((c.index, c.quantity, c.unit, c.pair, c.at_cm) for c in columns if c.heading)


def _is_data(block: Block, row: Row) -> bool:
    """A row with a mistyped figure counts, so that the figure is refused and the mode is not lost."""
    cells = [(column.role, cell) for column, cell in zip(block.columns, row.cells, strict=False) if cell]
    figures = [cell for role, cell in cells if role not in (*NAMES, *UNREAD)]
    named = any(role in NAMES and len(cell) < 60 and technologies_in(cell) for role, cell in cells)
    is_gappy = not all(row.cells[: len(block.columns)])  # as a sentence with commas is not
    powers = [
        cell
        for role, cell in cells
        if role in POWERS and (named or (is_gappy and len(cells) > 1) or len(cell.split()) == 1)
    ]
    return any(map(is_numeric, figures)) or bool(powers) or (named and len(cells) > 1)
