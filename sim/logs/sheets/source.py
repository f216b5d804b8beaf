"""What delimited text and workbooks have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

HEAD_ROWS = 500  # the header is looked for this far down
CHUNK_ROWS = 16_384
MAX_COLUMNS = 256  # of a workbook; text may be wider, if its rows are
STORED_ZERO = " (stored as 0)"  # ends a formula whose result is what scripts store in place of one

_CHUNK_CELLS = 1 << 20


class Row(NamedTuple):
    line: int
    cells: list[str]


class Chunk(NamedTuple):
    """One or more consecutive rows, by column."""

    lines: Sequence[int]
    columns: Sequence[Sequence[str]]

    def rows(self) -> list[Row]:
        return [Row(line, cells) for line, *cells in zip(self.lines, *self.columns, strict=True)]


class Source(ABC):
    """One way to see a file as rows: a sheet of a workbook, or text under one separator."""

    sheet: str | None = None
    separator: str | None = None
    merges: Sequence[tuple[int, ...]] = ()  # the first row and column of each range, and the last; from 1
    stale: Sequence[str] = ()  # the first formula that was read by a result which may be out of date
    remarks: Sequence[str] = ()  # text that is in no cell: comments, text boxes and words in number formats
    has_decimals = False  # whether a cell so far was stored as a number with a fraction

    @abstractmethod
    def head(self) -> list[Row]:
        """The first rows, blank ones included."""

    @abstractmethod
    def body(self, first_line: int, width: int | None) -> Iterator[Chunk | list[Row]]:
        """The rows from a line on; as a Chunk only where each has `width` cells. May use up the file."""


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
