"""Text in which only spaces part the cells."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby, takewhile

from sim.logs.sheets.cells import plain
from sim.logs.sheets.source import Row
from txguard.powertable.headers import is_numeric
from txguard.powertable.units import units_in

_CELL = re.compile(r"\S+(?: \S+)*")
_LABELLED = re.compile(r"([^:]*): ?(.+)|(.*?[^\s=]) ?[= ] ?([-+]?[\d.,]+ ?\(?[a-zA-Zμ/]*\^?2?\)?)")
_NUMBERED = re.compile(r"(?i)\b(band|ch|channel|ant|antenna|chain|mcs|sf)$")  # a name that its figure ends
_WORKSHEET_WIDTH = 3  # a label, a value and a unit
_MAX_LINE_CHARS = 1000


def aligned(lines: Sequence[str]) -> Iterator[Row]:
    """Two spaces or more part the cells. The fullest line of a paragraph shows where its columns are."""
    for _, paragraph in groupby(enumerate(lines, 1), key=lambda item: not item[1].strip()):
        split = {number: _cells(line) for number, line in paragraph}
        columns = max(split.values(), key=len)
        for number, cells in split.items():
            if len(cells) == 1 and len(columns) <= _WORKSHEET_WIDTH:
                yield Row(number, _labelled(cells[0][0]))
            elif len(cells) == len(columns):
                yield Row(number, [cell[0] for cell in cells])
            else:
                yield Row(number, _placed(cells, columns))


def flowed(lines: Sequence[str]) -> Iterator[Row]:
    """Single spaces: a heading ends with its unit in brackets, and a row has a figure for each heading."""
    held: list[Row] = []
    headings: list[str] = []
    for number, line in enumerate(lines, 1):
        words = re.sub(r"(?<=\d) ?(±|\+/-|~|-(?= )) ?(?=\d)", r"\1", plain(line[:_MAX_LINE_CHARS])).split()
        if sum(map(is_numeric, words[-3:])) < 2:
            held.append(Row(number, [line]))
            continue
        pieces = re.split(r"(?<=[)\]])", " ".join(row.cells[0] for row in held[-40:]))[:-1]
        if found := [" ".join(piece.split()[-8:]) for piece in pieces if units_in(piece)]:
            headings, held = found, [Row(held[0].line, ["Mode", *found])]
        while not is_numeric(words[-1]):
            words.pop()  # a verdict
        count = len(list(takewhile(is_numeric, reversed(words))))
        count -= bool(_NUMBERED.search(" ".join(words[:-count])))
        fits = count == len(headings) > 0
        yield from [*held, Row(number, [" ".join(words[:-count]), *words[-count:]] if fits else [line])]
        held = []
    yield from held


def _cells(line: str) -> list[re.Match[str]]:
    pattern = _CELL if len(line) <= _MAX_LINE_CHARS else re.compile(r"\S.*")
    return list(pattern.finditer(line.replace("\xa0", " ").expandtabs()))


def _placed(cells: Sequence[re.Match[str]], columns: Sequence[re.Match[str]]) -> list[str]:
    """Each cell goes to the first column that it reaches into, or else to the nearest."""
    texts = [""] * len(columns)
    for cell in cells:
        gaps = [max(-1, other.start() - cell.end(), cell.start() - other.end()) for other in columns]
        index = gaps.index(min(gaps))
        texts[index] = f"{texts[index]} {cell[0]}".strip()
    return texts


def _labelled(text: str) -> list[str]:
    """A line of a worksheet, such as "Antenna gain: 2 (dBi)"."""
    found = _LABELLED.fullmatch(text) if len(text) < 150 else None
    if not found:
        return [text]
    label, value = (part for part in found.groups() if part is not None)
    return [label, re.sub(r"\(([^\d()]+2?)\)$", r"\1", value)]
