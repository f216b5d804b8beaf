"""Text copied from a PDF, where only spaces part the cells and a heading may take several lines."""

import re
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

from guard.errors import InputError
from sim.logs.sheets.cells import plain
from sim.logs.sheets.sheet import is_filler
from sim.logs.sheets.source import HEAD_ROWS, MAX_COLUMNS, Chunk, Row, Source
from txguard.powertable.columns import NAMES, Headings, units_in
from txguard.powertable.headers import MAX_HEIGHT, is_header, is_numeric, is_words, understood

FIX = "Put commas or tabs between the cells, and each heading in one cell."

_LABELLED = re.compile(r"(.*?[^\s:=])(?: ?[:=] ?| )([-+]?\d[^a-zA-Z]*(?:[a-zA-Zμ/]+[^a-zA-Z]*){0,2})")
_NUMBERED = re.compile(
    r"(?i)band|ch|channel|ant|antenna|chain|mcs|sf"
)  # the figure after it is part of a name
_MAX_HEADER_LINES = 40
_MAX_LINE_CHARS = 1000


class _Cell(NamedTuple):
    start: int
    end: int
    text: str


class Pasted(Source):
    """A `Source` whose rows were worked out from the lines."""

    sheet: str | None = None
    separator: str | None = None

    def __init__(self, rows: list[Row]) -> None:
        self._rows = rows

    def head(self) -> list[Row]:
        return self._rows[:HEAD_ROWS]

    def body(self, first_line: int, width: int | None) -> Iterator[Chunk | list[Row]]:
        yield [row for row in self._rows if row.line >= first_line]


def aligned(lines: Sequence[str], headings: Headings) -> Pasted:
    """Cells are parted by two spaces or more, and belong to the column that they stand in."""
    split = [(number, _cells(line)) for number, line in enumerate(lines, 1) if not is_filler([line])]
    rows: list[Row] = []
    spans: list[_Cell] = []
    index = 0
    while index < len(split):
        number, cells = split[index]
        following = [cells for _, cells in split[index : index + MAX_HEIGHT + 20]]
        header = list(takewhile(_may_head, following[:MAX_HEIGHT]))
        if header:
            data = takewhile(lambda cells: not _may_head(cells), following[len(header) :])
            own = _spans([*header, *data])
            stacked = zip(*(_placed(line, own, spread=True) for line in header), strict=True)
            names = [" ".join(filter(None, words)) for words in stacked]
            if is_header(headings.read(names)):
                rows.append(Row(number, names))
                spans, index = own, index + len(header)
                continue
        if spans and len(cells) > 1:
            rows.append(Row(number, _placed(cells, spans, spread=False)))
        else:
            rows.append(Row(number, _labelled([cell.text for cell in cells], in_table=bool(spans))))
        index += 1
    return Pasted(rows)


def flowed(lines: Sequence[str], headings: Headings) -> Pasted:
    """Single spaces only: a heading ends with its unit in brackets, and a row with a figure for each."""
    rows: list[Row] = []
    names: list[str] = []
    held: list[Row] = []
    for number, line in enumerate(lines, 1):
        words = re.sub(r"(?<=\d) ?(±|\+/-|~|-(?= )) ?(?=\d)", r"\1", plain(line[:_MAX_LINE_CHARS])).split()
        if sum(map(is_numeric, words[-3:])) < 2:
            held += [Row(number, [" ".join(words)])] * bool(words)
            continue
        if found := _flowed_header([row.cells[0] for row in held[-_MAX_HEADER_LINES:]], headings):
            names, height = found
            held[-height:] = [Row(held[-height].line, names)]
        rows += [*held, Row(number, _flowed_row(words, len(names) - 1, number) if names else [line])]
        held = []
    return Pasted(rows + held)


def _cells(line: str) -> list[_Cell]:
    text = line[:_MAX_LINE_CHARS].replace("\xa0", " ").expandtabs()
    return [_Cell(*found.span(), found[0]) for found in re.finditer(r"\S+(?: \S+)*", text)][:MAX_COLUMNS]


def _may_head(cells: Sequence[_Cell]) -> bool:
    """A title starts at the margin, or is long; a line of a header has several cells or a short one."""
    texts = [cell.text for cell in cells]
    short = (cells[0].start > 0 and len(texts[0].split()) <= 2) or texts[0].startswith("(")
    return is_words(texts) and (len(cells) > 1 or short) and not texts[0].endswith(":")


def _spans(lines: Sequence[Sequence[_Cell]]) -> list[_Cell]:
    """Where each column lies, going by the lines that have a cell in every one."""
    width = max(map(len, lines))
    full = zip(*(line for line in lines if len(line) == width), strict=True)
    return [_Cell(min(c.start for c in cells), max(c.end for c in cells), "") for cells in full]


def _placed(cells: Sequence[_Cell], spans: Sequence[_Cell], *, spread: bool) -> list[str]:
    """With `spread`, a cell heads every column that it reaches into."""
    if len(cells) == len(spans):
        return [cell.text for cell in cells]
    texts = [""] * len(spans)
    for cell in cells:
        shared = [min(cell.end, span.end) - max(cell.start, span.start) for span in spans]
        reached = [index for index, count in enumerate(shared) if spread and count > 0]
        for index in reached or [shared.index(max(shared))]:
            texts[index] = f"{texts[index]} {cell.text}".strip()
    return texts


def _labelled(cells: list[str], *, in_table: bool) -> list[str]:
    """A line of a worksheet, such as "Antenna gain: 2 dBi" or "Mode: BLE"."""
    if len(cells) > 1 or in_table or len(cells[0]) > 150:
        return cells
    text = re.sub(r"\(([^\d()]+2?)\)$", r"\1", plain(cells[0]))
    label, colon, value = text.partition(":")
    if colon:
        return [label.strip(), value.strip()]
    found = _LABELLED.fullmatch(text)
    return list(found.groups()) if found and is_numeric(found[2]) else cells


def _flowed_header(lines: Sequence[str], headings: Headings) -> tuple[list[str], int] | None:
    """The headings that the last lines hold, after one for the name, and how many lines they take."""
    start = next((index for index, line in enumerate(lines) if units_in(line) and "(" in line), None)
    if start is None:
        return None
    # The first heading may begin on the lines above its unit.
    while start and len(lines[start - 1].split()) <= 2 and not re.search(r"[\d:]", lines[start - 1]):
        start -= 1
    names = [""]
    for piece in re.split(r"(?<=[)\]])", " ".join(lines[start:]))[:-1]:
        names[-1] += piece
        names += [""] * bool(units_in(piece))
    first, _, rest = names[0].strip().partition(" ")
    if headings.read([first])[0].role in NAMES and headings.read([rest])[0].role:
        names[0] = rest
    names = ["Mode", *(name.strip() for name in names[:-1])]
    columns = headings.read(names)
    return (
        (names, len(lines) - start) if is_header(columns) and understood(columns) == len(names) - 1 else None
    )


def _flowed_row(words: list[str], count: int, line: int) -> list[str]:
    while not is_numeric(words[-1]):
        words = words[:-1]  # a verdict
    figures = len(list(takewhile(is_numeric, reversed(words))))
    figures -= figures < len(words) and bool(_NUMBERED.fullmatch(words[-figures - 1]))
    if figures != count:
        cause = f"only spaces part the cells, and {figures} figures stand under {count} headings with a unit"
        raise InputError(cause, FIX, place=f"line {line}")
    return [" ".join(words[:-count]), *words[-count:]]
