"""Finding the power tables among a file's rows, however their headers are laid out."""

import re
from dataclasses import dataclass, field, replace
from itertools import takewhile, zip_longest
from pathlib import Path
from typing import NamedTuple

from guard.errors import InputError, suggest
from guard.formats.sheets.cells import plain, quote
from guard.formats.sheets.sheet import is_filler, open_sources
from guard.formats.sheets.source import Row, Source, place
from txguard.powertable.columns import NAMES, POWERS, Column, read_heading, split_unit
from txguard.powertable.names import kinds_in

MAX_BYTES = 16 << 20
MAX_ROWS = 20_000  # the largest device has 8,192 modes
MAX_COLUMNS = 256

_NUMERIC = re.compile(r"[-+±/( ]*[.,]?\d[-+±/~\d.,e ]*(dB[mid]?|m?W|[cm]?m|[MG]Hz)?[*)]*", re.IGNORECASE)


class Line(NamedTuple):
    place: str
    cells: list[str]
    section: str = ""  # a line above, such as "WiFi 2.4G", that heads a group of rows
    starts_over: bool = False  # under a header, where there is no cell above to continue


class Skipped(NamedTuple):
    place: str
    text: str
    reason: str


@dataclass
class Block:
    """One table. Rows under a repeat of its header belong to it."""

    place: str
    columns: list[Column]
    lines: list[Line] = field(default_factory=list)


class Layout(NamedTuple):
    blocks: list[Block]
    skipped: list[Skipped]
    separator: str | None


def read_layout(path: Path, sheet: str | None) -> Layout:
    with open_sources(path, MAX_BYTES) as sources:
        source = _choose_source(path, list(sources), sheet)
        rows: list[Row] = []
        for piece in source.body(1, None):
            assert isinstance(piece, list)
            rows += _tidy(piece)
            if len(rows) > MAX_ROWS:
                cause = f"the table has more than the limit of {MAX_ROWS:,} rows"
                raise InputError(cause, "Keep one row for each mode.", path)
        return _scan(source, rows)


def is_numeric(cell: str) -> bool:
    return len(cell) < 100 and bool(_NUMERIC.fullmatch(plain(cell)))


def _choose_source(path: Path, sources: list[Source], sheet: str | None) -> Source:
    if sheet is not None:
        names = [source.sheet for source in sources if source.sheet is not None]
        sources = [source for source in sources if (source.sheet or "").casefold() == sheet.casefold()]
        if not sources:
            fix = suggest(sheet, names) if names else "Leave --sheet out: this is not a workbook."
            raise InputError(f"there is no sheet {quote(sheet)}", fix, path)
    found = [source for source in sources if _scan(source, _tidy(source.head())).blocks]
    if not found:
        fix = (
            "It needs a header like Mode, Frequency (MHz), Power (dBm), Gain (dBi), and a row for each mode."
        )
        raise InputError("no table of modes and their powers was found", fix, path)
    if len(found) > 1 and found[0].sheet is not None:
        sheets = ", ".join(quote(source.sheet or "") for source in found)
        raise InputError(f"several sheets hold a power table: {sheets}", "Choose with --sheet.", path)
    return found[0]


def _tidy(rows: list[Row]) -> list[Row]:
    return [Row(line, [cell.strip() for cell in cells]) for line, cells in rows if not is_filler(cells)]


def _scan(source: Source, rows: list[Row]) -> Layout:
    blocks: list[Block] = []
    skipped: list[Skipped] = []
    block, section, starts_over = None, "", False
    index = 0
    while index < len(rows):
        row, where = rows[index], place(source, rows[index].line)
        filled = [cell for cell in row.cells if cell]
        if header := _header_at(rows, index):
            columns, height = header
            block = next((known for known in blocks if _headings(known.columns) == _headings(columns)), None)
            if block is None:
                blocks.append(block := Block(where, columns))
            section, starts_over = "", True
            index += height
            continue
        if turned := _turned_at(source, rows, index):
            blocks.append(turned)
            block = None
            index += len(turned.columns)
            continue
        if _is_other_header(row):
            block = None
        if block and _is_data(block, row):
            cells = row.cells + [""] * (len(block.columns) - len(row.cells))
            block.lines.append(Line(where, cells, section, starts_over))
            starts_over = False
        else:
            reason = "holds no figures" if block else "is outside the table"
            if block and len(filled) == 1 and len(filled[0].split()) <= 4 and filled[0][-1] != ".":
                section = filled[0] if kinds_in(filled[0]) else ""
                reason = "is taken as a title for the rows below" if section else reason
            skipped.append(Skipped(where, " ".join(filled), reason))
        index += 1
    return Layout([_settle_names(block) for block in blocks if block.lines], skipped, source.separator)


def _headings(columns: list[Column]) -> list[tuple[int, str, str | None]]:
    return [(column.index, column.quantity, column.unit) for column in columns if column.heading]


def _is_words(row: Row) -> bool:
    return len(row.cells) <= MAX_COLUMNS and not any(map(is_numeric, row.cells))


def _columns(headings: list[str]) -> list[Column]:
    return [read_heading(index, heading) for index, heading in enumerate(headings)]


def _is_header(columns: list[Column]) -> bool:
    roles = {column.role for column in columns if len(column.heading) < 150}
    # "Tune-up tolerance (dBm)" heads cells such as 20 ± 1.
    has_power = roles & {*POWERS} or any((c.role, c.unit) == ("tolerance", "dBm") for c in columns)
    return bool(has_power) and bool(roles & {*NAMES, "frequency", "gain"})


def _header_at(rows: list[Row], index: int) -> tuple[list[Column], int] | None:
    """The columns of a header that starts here, and its height in rows."""
    top, below = rows[index], rows[index + 1 : index + 2]
    if sum(map(bool, top.cells)) < 2 or not _is_words(top):
        return None
    if below and _is_words(below[0]):
        if _is_header(_columns(below[0].cells)):
            return None
        if any(split_unit(cell)[1] for cell in below[0].cells[1:]):
            headings, over = [], ""
            for upper, lower in zip_longest(top.cells, below[0].cells, fillvalue=""):
                over = upper or over  # a merged cell holds its text only at the left
                headings.append(f"{over} {lower}" if lower else upper)
            if _is_header(columns := _columns(headings)):
                return columns, 2
    return (columns, 1) if _is_header(columns := _columns(top.cells)) else None


def _turned_at(source: Source, rows: list[Row], index: int) -> Block | None:
    """A table with a column for each mode, and its headings down the left."""
    top = rows[index]
    if not any(top.cells[1:]) or any(map(is_numeric, top.cells)):
        return None
    if top.cells[0] and read_heading(0, top.cells[0]).role not in (*NAMES, ""):
        return None
    body = takewhile(lambda row: row.cells[0] and any(row.cells[1:]), rows[index + 1 : index + MAX_COLUMNS])
    table = [top, *takewhile(lambda row: not _is_header(_columns(row.cells[1:])), body)]
    columns = _columns([row.cells[0] for row in table])
    powers = [
        row for row, column in zip(table, columns, strict=True) if column.role in POWERS and column.unit
    ]
    if not any(is_numeric(cell) for row in powers for cell in row.cells[1:]):
        return None
    columns[0] = replace(columns[0], role="name")
    where = place(source, top.line)
    across = list(zip_longest(*(row.cells for row in table), fillvalue=""))
    lines = [Line(f"{where}, column {n}", list(cells)) for n, cells in enumerate(across[1:], 2) if any(cells)]
    return Block(where, columns, lines)


def _is_other_header(row: Row) -> bool:
    """Such as that of the table of limits, whose rows must not be taken for modes."""
    return _is_words(row) and sum(bool(column.role and column.unit) for column in _columns(row.cells)) >= 2


def _is_data(block: Block, row: Row) -> bool:
    """A row with a mistyped figure counts, so that the figure is refused and the mode is not lost."""
    cells = list(zip(block.columns, row.cells, strict=False))
    figures = [cell for column, cell in cells if cell and column.role not in (*NAMES, "")]
    powers = [cell for column, cell in cells if cell and column.role in POWERS]
    return any(map(is_numeric, figures)) or any(len(cell.split()) == 1 for cell in powers)


def _settle_names(block: Block) -> Block:
    """Names also stand under "Frequency", and under the blank half of a merged heading."""
    named = any(column.role in NAMES for column in block.columns)
    for column in block.columns:
        cells = [cell for line in block.lines if (cell := line.cells[column.index])]
        wordy = sum(bool(re.search(r"[^\W\d]{2}|^\D", re.sub(r"(?i)[kmg]hz|to", "", cell))) for cell in cells)
        after_name = column.index and block.columns[column.index - 1].role in NAMES
        unheaded = not column.role and ((after_name and not column.heading) or not named)
        if (column.role == "frequency" or unheaded) and 2 * wordy > len(cells):
            block.columns[column.index] = replace(column, role="name", unit=None)
            named = True
    return block
