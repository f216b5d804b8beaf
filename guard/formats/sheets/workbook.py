"""The sheets of an XLSX workbook, as rows of text."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import date, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from guard.errors import InputError
from guard.formats.sheets.source import CHUNK_ROWS, HEAD_ROWS, Chunk, Row
from guard.formats.text import BLOCK_BYTES, format_size

MAX_UNPACKED_BYTES = 512 << 20  # a full sheet of a million rows and eight columns
MAX_SHARED_BYTES = 64 << 20  # strings and styles, which openpyxl holds in memory
MAX_ROWS = 1 << 20  # Excel's own

_UNCALCULATED = re.compile(rb"(?:</f>|<f [^<>]*/>)(?:<v ?/>|<v></v>)?</c>")


class Sheet:
    separator: str | None = None

    def __init__(self, path: Path, values: Any, formulas: Any) -> None:
        self.sheet: str | None = values.title
        self._path = path
        self._values = values
        self._formulas = formulas

    def head(self) -> list[Row]:
        with _reading(self._path):
            return list(islice(self._rows(), HEAD_ROWS))

    def body(self, first_line: int, width: int | None) -> Iterator[Chunk | list[Row]]:
        rows = islice(self._rows(), first_line - 1, None)
        while True:
            with _reading(self._path):
                batch = list(islice(rows, CHUNK_ROWS))
            if not batch:
                return
            yield batch

    def _rows(self) -> Iterator[Row]:
        for line, values in enumerate(self._cell_values(), 1):
            if line > MAX_ROWS:
                raise ValueError("more rows than a sheet can have")
            cells = ["" if value is None else _text(value) for value in values]
            while cells and not cells[-1]:
                cells.pop()
            yield Row(line, cells)

    def _cell_values(self) -> Iterator[Any]:
        self._values.reset_dimensions()  # some writers understate them, which would drop rows
        if self._formulas is None:
            yield from self._values.iter_rows(values_only=True)
            return
        # A formula that was never calculated must not pass for a blank cell.
        self._formulas.reset_dimensions()
        for cells, formulas in zip(self._values.rows, self._formulas.values, strict=True):
            yield [
                formula if cell.value is None and cell.data_type != "str" else cell.value
                for cell, formula in zip(cells, formulas, strict=True)
            ]


@contextmanager
def open_sheets(path: Path, max_bytes: int) -> Iterator[list[Sheet]]:
    import openpyxl  # it parses through defusedxml, which refuses entity bombs

    with ExitStack() as stack:

        def load(*, data_only: bool) -> Any:
            stream = stack.enter_context(path.open("rb"))  # a stream, so that the file's name does not matter
            return openpyxl.load_workbook(stream, read_only=True, data_only=data_only, keep_links=False)

        with _reading(path):
            with zipfile.ZipFile(path) as archive:
                _check_size(path, archive, min(max_bytes, MAX_UNPACKED_BYTES))
                uncalculated = _has_uncalculated(archive)
            formulas = load(data_only=False) if uncalculated else None
            sheets = [
                Sheet(path, sheet, formulas[sheet.title] if formulas else None)
                for sheet in load(data_only=True).worksheets
            ]
        yield sheets


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its ZIP and XML parsers raise
        cause = f"this is not an XLSX workbook, or it is damaged ({type(error).__name__})"
        raise InputError(cause, "Save it again as XLSX or CSV.", path) from error


def _check_size(path: Path, archive: zipfile.ZipFile, max_bytes: int) -> None:
    """zipfile never unpacks more than an entry declares, so the declared sizes can be trusted."""
    parts = archive.infolist()
    shared = [part for part in parts if not re.match(r"xl/(worksheets|media)/", part.filename)]
    for counted, limit in ((parts, max_bytes), (shared, MAX_SHARED_BYTES)):
        if sum(part.file_size for part in counted) > limit:
            cause = f"the workbook unpacks to more than the limit of {format_size(limit)}"
            raise InputError(cause, "Save the sheet as CSV.", path)


def _has_uncalculated(archive: zipfile.ZipFile) -> bool:
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            with archive.open(name) as part:
                tail = b""
                while block := part.read(BLOCK_BYTES):
                    if _UNCALCULATED.search(tail + block):
                        return True
                    tail = block[-200:]
    return False


def _text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta) and value >= timedelta(0):
        minutes, seconds = divmod(value.days * 86_400 + value.seconds, 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}.{value.microseconds:06}"
    return str(value)
