"""Text with commas, semicolons, tabs, Markdown pipes or spaces between its cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

from guard.errors import InputError
from sim.logs.sheets.source import HEAD_ROWS, Chunk, Row, Source, batches

MAX_LINE_CHARS = 1 << 20

_SEPARATORS = "\t;|,"  # a tie goes to the earlier, since commas also stand inside numbers and headings
_OUTER_PIPES = re.compile(r"^ *\||\| *$", re.MULTILINE)
_LAST_PIPES = re.compile(r"\| *$", re.MULTILINE)
# In text that is not Markdown, a pipe that opens a row follows a blank cell.
_MARKDOWN = re.compile(r"\A(?:[^|\n]*+\n)*+ *+\||^[ |:]*+---[-: ]*+\|", re.MULTILINE)
_OUTER_SPACES = re.compile(r"^ +|(?<! ) ++$", re.MULTILINE)
_SPACES = re.compile(r"(?<![# ]) ++(?![(\[])")  # "Time (s)" is one cell


class Delimited(Source):
    def __init__(self, path: Path, start: str, rest: Iterator[str], separator: str) -> None:
        self.separator = separator
        self._path = path
        self._start = start
        self._rest = rest
        self._delimiter = "\t" if separator == " " else separator
        self._edge_pipes = _OUTER_PIPES if separator == "|" and _MARKDOWN.search(start) else _LAST_PIPES

    def head(self) -> list[Row]:
        text = self._tidy("\n".join(self._start.split("\n", HEAD_ROWS)[:HEAD_ROWS]))
        rows: list[Row] = []
        with suppress(InputError):  # if this is the right separator, the body reports it
            for row in self._rows([text + "\n"], 1, strict=False):
                rows.append(row)
        return rows

    def body(self, first_line: int, width: int | None) -> Iterator[Chunk | list[Row]]:
        start = "".join(self._start.split("\n", first_line - 1)[first_line - 1 :])
        texts = map(self._tidy, chain([start], self._rest))
        line = first_line
        for text in filter(None, texts):
            if '"' in text or width is None:
                # A quoted cell may span blocks, so one parser takes all that is left.
                yield from batches(self._rows(chain([text], texts), line, strict=True))
                return
            count = text.count("\n")
            # Each line end becomes a cell of its own, which shows whether all rows are equally wide.
            cells = text.replace("\n", f"{self._delimiter}\n{self._delimiter}").split(self._delimiter)
            if len(cells) == count * (width + 1) + 1 and cells[width :: width + 1].count("\n") == count:
                yield Chunk(range(line, line + count), [cells[i : -1 : width + 1] for i in range(width)])
            else:
                yield from batches(self._rows([text], line, strict=True))
            line += count

    def _tidy(self, text: str) -> str:
        if self.separator == "|":
            return self._edge_pipes.sub("", text)
        if self.separator == " ":
            return _SPACES.sub("\t", _OUTER_SPACES.sub("", text))
        return text

    def _rows(self, texts: Iterable[str], first_line: int, *, strict: bool) -> Iterator[Row]:
        lines = (f"{line}\n" for text in texts for line in text.split("\n")[:-1])
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=strict)
        line = first_line
        try:
            for cells in reader:
                yield Row(line, cells)
                line = first_line + reader.line_num
        except csv.Error as error:
            cause = f"a cell is too long, or its quotation marks do not pair up ({error})"
            fix = 'Enclose the whole cell in "...", and double any " inside it.'
            raise InputError(cause, fix, self._path, f"line {line}") from None


def readings(path: Path, pieces: Iterator[str]) -> list[Delimited]:
    """The text under each separator that it holds, the likeliest first. Only one body can be streamed."""
    texts = _whole_lines(path, pieces)
    start = next(texts, "")
    while start.count("\n") < HEAD_ROWS and len(start) < MAX_LINE_CHARS and (more := next(texts, "")):
        start += more
    if declared := re.match(r'"?sep=(.)"?\n', start, re.IGNORECASE):
        return [Delimited(path, start[declared.end() - 1 :], texts, declared[1])]
    found = [Delimited(path, start, texts, separator) for separator in _SEPARATORS if separator in start]
    return [*sorted(found, key=_regular_rows, reverse=True), Delimited(path, start, texts, " ")]


def _regular_rows(reading: Delimited) -> int:
    widths = Counter(len(row.cells) for row in reading.head() if len(row.cells) > 1)
    return max(widths.values(), default=0)


def _whole_lines(path: Path, pieces: Iterator[str]) -> Iterator[str]:
    held = ""
    for piece in pieces:
        text, end, held = (held + piece).rpartition("\n")
        if len(held) > MAX_LINE_CHARS:
            raise InputError("a line is over a million characters long", "Put each row on a line.", path)
        if end:
            yield text + end
    if held := held.rstrip("\x1a"):  # the end-of-file mark of DOS, which some instruments still write
        yield held + "\n"
