"""The sheets of an XLSX workbook, as rows of text. A formula with no result to trust appears as "=..."."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta
from itertools import islice
from pathlib import Path
from zipfile import ZipFile

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils import column_index_from_string, get_column_letter
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel, from_ISO8601

from guard.errors import InputError
from sim.logs.sheets.cells import quote
from sim.logs.sheets.numbers import open_mark
from sim.logs.sheets.package import MAX_CELL_CHARS, Element, Package
from sim.logs.sheets.source import HEAD_ROWS, MAX_COLUMNS, Chunk, Row, batches, place

MAX_UNPACKED_BYTES = 512 << 20  # a full sheet of a million rows and eight columns
MAX_SHARED_BYTES = 64 << 20  # strings and styles, which are held in memory
MAX_SHEETS = 256
MAX_ROWS = 1 << 20  # Excel's own

_MAX_INDEX_BYTES = 4 << 20  # of the parts that only list the others
_TRUE, _FALSE = ("1", "true"), ("0", "false")


class Sheet:
    separator: str | None = None

    def __init__(self, book: "_Book", name: str, part: str) -> None:
        self.sheet: str | None = name
        self._book = book
        self._part = part

    def is_all_typed(self) -> bool:
        return self._part not in self._book.with_open_marks

    def head(self) -> list[Row]:
        """A stray cell far to the right is passed over here, as this may not be the sheet that is wanted."""
        return list(islice(self._rows(1, refuse_stray=False), HEAD_ROWS))

    def body(self, first_line: int, width: int | None) -> Iterator[Chunk | list[Row]]:
        return batches(self._rows(first_line, refuse_stray=True))

    def _rows(self, first_line: int, *, refuse_stray: bool) -> Iterator[Row]:
        """Of a run of rows that the file leaves out, only the first is given."""
        next_line = first_line
        with _reading(self._book.path):
            for line, texts in self._book.rows(self._part):
                if line < first_line:
                    continue
                if line > next_line:
                    yield Row(next_line, [])
                next_line = line + 1
                width = max(texts, default=0)
                if width > MAX_COLUMNS and refuse_stray:
                    cause = (
                        f"{quote(texts[width])} stands in column {get_column_letter(width)}, "
                        f"beyond the limit of {MAX_COLUMNS} columns"
                    )
                    fix = "Delete the stray cells to the right of the table."
                    raise InputError(cause, fix, self._book.path, place(self, line))
                if width > MAX_COLUMNS:
                    width = max((column for column in texts if column <= MAX_COLUMNS), default=0)
                yield Row(line, [texts.get(column, "") for column in range(1, width + 1)])


@contextmanager
def open_sheets(path: Path, max_bytes: int) -> Iterator[list[Sheet]]:
    with _reading(path):
        archive = ZipFile(path)
    with archive:
        with _reading(path):
            book = _Book(path, Package(path, archive), min(max_bytes, MAX_UNPACKED_BYTES))
        yield [Sheet(book, name, part) for name, part in book.sheets]


class _Book:
    """What the sheets share (ECMA-376 Part 1, clause 18): strings, date formats, and how they were saved."""

    def __init__(self, path: Path, package: Package, max_bytes: int) -> None:
        self.path = path
        self.sheets: list[tuple[str, str]] = []  # name and part
        self.with_open_marks: set[str] = set()  # the parts in which a text like 1.234 was met
        self._package = package
        self._epoch = WINDOWS_EPOCH
        self._calculated = True
        self._strings: list[str] = []
        self._is_duration: dict[str, bool] = {}  # by the number of each style that shows a date or time

        main = dict(package.links("", _MAX_INDEX_BYTES).values())["officeDocument"]
        links = package.links(main, _MAX_INDEX_BYTES)
        shared = {kind: part for kind, part in links.values() if kind in ("sharedStrings", "styles")}
        package.check_size([main, *shared.values()], min(max_bytes, MAX_SHARED_BYTES))
        for name, _, attributes, _ in package.elements(main):
            if name == "sheet":
                link = links[next(value for key, value in attributes.items() if key.endswith(":id"))]
                if link.kind == "worksheet":
                    self.sheets.append((attributes["name"], link.part))
            elif name == "workbookPr" and attributes.get("date1904") in _TRUE:
                self._epoch = MAC_EPOCH
            elif name == "calcPr":
                self._calculated = _was_calculated(attributes)
        if len(self.sheets) > MAX_SHEETS:
            cause = f"the workbook has more than the limit of {MAX_SHEETS} sheets"
            raise InputError(cause, "Save the sheet as CSV.", path)
        package.check_size([*shared.values(), *(part for _, part in self.sheets)], max_bytes)
        if "sharedStrings" in shared:
            self._read_strings(shared["sharedStrings"])
        if "styles" in shared:
            self._read_styles(shared["styles"])

    def rows(self, part: str) -> Iterator[tuple[int, dict[int, str]]]:
        """Each row's number, and its filled cells by column. Both count from 1."""
        line = column = 0
        texts: dict[int, str] = {}
        value, formula = "", None
        for element in self._package.elements(part):
            name, parent, attributes, text = element
            if name == "v" or _is_text(element):
                value = _shortened(value + text)
            elif name == "f" and parent == "c":
                formula = _shortened(text) or "..."  # a copy of another cell's has no text of its own
            elif name == "c":
                letters = attributes.get("r", "").rstrip("0123456789")
                column = column_index_from_string(letters) if letters else column + 1
                has_result = self._calculated and (value or attributes.get("t") == "str")
                if formula and not has_result:
                    texts[column] = f"={formula}"
                elif value and (shown := self._shown(value, attributes)).strip():
                    texts[column] = shown
                    if shown[-4:-3] == "." and attributes.get("t", "n") != "n" and open_mark(shown):
                        self.with_open_marks.add(part)
                value, formula = "", None
            elif name == "row":
                previous, line = line, int(float(attributes.get("r", line + 1)))
                if not previous < line <= MAX_ROWS:
                    raise ValueError("the rows are out of order, or more than a sheet can have")
                yield line, texts
                column, texts = 0, {}

    def _shown(self, value: str, attributes: dict[str, str]) -> str:
        kind = attributes.get("t", "n")
        if kind == "n":
            number = int(value) if value.lstrip("-").isdigit() else float(value)
            if (is_duration := self._is_duration.get(attributes.get("s", "0"))) is None:
                return str(number)
            try:
                return _time_text(from_excel(number, self._epoch, timedelta=is_duration))
            except (OverflowError, ValueError):
                return "#VALUE!"
        if kind == "s":
            return self._strings[int(value)]
        if kind == "b":
            return str(value in _TRUE)
        return _time_text(from_ISO8601(value)) if kind == "d" else value

    def _read_strings(self, part: str) -> None:
        text = ""
        for element in self._package.elements(part):
            if _is_text(element):
                text = _shortened(text + element.text)
            elif element.name == "si":
                self._strings.append(text.replace("_x005F_", "_"))
                text = ""

    def _read_styles(self, part: str) -> None:
        codes = {str(number): code for number, code in BUILTIN_FORMATS.items()}
        times = {number: is_timedelta_format(code) for number, code in codes.items() if is_date_format(code)}
        style = 0
        for name, parent, attributes, _ in self._package.elements(part):
            number = attributes.get("numFmtId", "0")
            if (parent, name) == ("numFmts", "numFmt"):
                times.pop(number, None)
                if is_date_format(code := attributes["formatCode"][:255]):
                    times[number] = is_timedelta_format(code)
            elif (parent, name) == ("cellXfs", "xf"):
                if number in times:
                    self._is_duration[str(style)] = times[number]
                style += 1


def _was_calculated(settings: dict[str, str]) -> bool:
    """A program that cannot calculate stores 0 or a stale result, and leaves it to the next one."""
    return not (
        settings.get("fullCalcOnLoad") in _TRUE
        or settings.get("calcCompleted") in _FALSE
        or (settings.get("calcMode") == "manual" and settings.get("calcOnSave") in _FALSE)
    )


def _is_text(element: Element) -> bool:
    return element.name == "t" and element.parent != "rPh"  # which is a guide to pronunciation


def _shortened(text: str) -> str:
    return text if len(text) <= MAX_CELL_CHARS else f"{text[:MAX_CELL_CHARS]}..."


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # the ZIP and XML parsers raise many kinds, and so does a missing part
        cause = f"this is not an XLSX workbook, or it is damaged ({type(error).__name__})"
        raise InputError(cause, "Save it again as XLSX or CSV.", path) from error


def _time_text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta) and value >= timedelta(0):
        minutes, seconds = divmod(value.days * 86_400 + value.seconds, 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}.{value.microseconds:06}"
    return str(value)
