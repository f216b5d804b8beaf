"""What delimited text and workbooks have in common."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

HEAD_ROWS = 500  # the header is looked for this far down
CHUNK_ROWS = 16_384
MAX_COLUMNS = 256  # of a workbook; text may be wider, if its rows are

_CHUNK_CELLS = 1 << 20


class Row(NamedTuple):
    line: int
    cells: list[str]


class Chunk(NamedTuple):
    """Consecutive rows, by column."""

    lines: Sequence[int]
    columns: Sequence[Sequence[str]]


class Source(Protocol):
    """One way to see a file as rows: a sheet of a workbook, or text under one separator."""

    sheet: str | None
    separator: str | None

    def head(self) -> list[Row]:
        """The first rows, blank ones included."""

    def body(self, first_line: int, width: int | None) -> Iterator[Chunk | list[Row]]:
        """The rows from a line on; as a Chunk only where each has `width` cells. May use up the file."""


@runtime_checkable
class Typed(Protocol):
    """A source that stores numbers apart from text."""

    def is_all_typed(self) -> bool:
        """Whether each cell like 1.234 so far was stored as a number, so that its point is decimal."""


def batches(rows: Iterable[Row]) -> Iterator[list[Row]]:
    """Lists of a bounded size, however wide the rows are."""
    batch: list[Row] = []
    cells = 0
    for row in rows:
        batch.append(row)
        cells += len(row.cells)
        if len(batch) == CHUNK_ROWS or cells > _CHUNK_CELLS:
            yield batch
            batch, cells = [], 0
    if batch:
        yield batch


def place(source: Source, line: int) -> str:
    return f"line {line}" if source.sheet is None else f"sheet {source.sheet!r}, row {line}"
