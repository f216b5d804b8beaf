"""The sheets of an XLSX workbook, as rows of text. A formula with no result to use appears as "=..."."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from zipfile import ZipFile

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format
from openpyxl.utils import column_index_from_string, coordinate_to_tuple, get_column_letter
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from guard.errors import InputError
from sim.logs.sheets.cells import quote
from sim.logs.sheets.doubts import whole_name
from sim.logs.sheets.package import MAX_CELL_CHARS, Element, Package
from sim.logs.sheets.source import HEAD_ROWS, MAX_COLUMNS, STORED_ZERO, Chunk, Row, Source, batches, place

MAX_UNPACKED_BYTES = 512 << 20  # a full sheet of a million rows and eight columns
MAX_SHARED_BYTES = 64 << 20  # strings and styles, which are held in memory
MAX_SHEETS = 256
MAX_ROWS = 1 << 20  # Excel's own

_MAX_INDEX_BYTES = 4 << 20  # of the parts that only list the others
_TRUE, _FALSE = ("1", "true"), ("0", "false")
_ELAPSED_DAYS = 1000  # a smaller number that is shown as a time is no date in 1900
_NOTES, _MAX_REMARKS = ("comments", "drawing"), 20  # a drawing holds a sheet's text boxes
_LITERAL = re.compile(r'"[^"]*"|(?:\\.)+')  # ECMA-376 Part 1, 18.8.31
_MERGE = re.compile(rb"""mergeCell\s+ref=["'](\w+):(\w+)""")
_ESCAPE = re.compile(r"_x(00[0-9A-Fa-f]{2})_")  # ECMA-376 Part 1, 22.9.2.19
_SUPERSCRIPT = str.maketrans("0123456789()", "⁰¹²³⁴⁵⁶⁷⁸⁹⁽⁾")


class Worksheet(Source):
    def __init__(self, book: "_Book", name: str, part: str) -> None:
        self.sheet = name
        self._book = book
        self._part = part
        corners = (map(bytes.decode, found.groups()) for found in book.package.find(part, _MERGE))
        self.merges = [(*coordinate_to_tuple(first), *coordinate_to_tuple(last)) for first, last in corners]
        self.remarks = book.remarks(part)
        self._headings: dict[int, str] = {}  # by column, its texts near the top

    def head(self) -> list[Row]:
        """A stray cell far to the right is passed over here, as this may not be the sheet that is wanted."""
        return list(islice(self._rows(1, refuse_stray=False), HEAD_ROWS))

    def body(self, first_line: int, width: int | None) -> Iterator[Chunk | list[Row]]:
        return batches(self._rows(first_line, refuse_stray=True))

    def _rows(self, first_line: int, *, refuse_stray: bool) -> Iterator[Row]:
        """Of a run of rows that the file leaves out, only the first is given."""
        next_line = first_line
        with _reading(self._book.path):
            for line, texts in self._merged_down():
                if line < first_line:
                    continue
                if line > next_line:
                    yield Row(next_line, [])
                next_line = line + 1
                width = max(texts, default=0)
                if width > MAX_COLUMNS and refuse_stray:
                    stray = f"{quote(texts[width])} stands in column {get_column_letter(width)}"
                    cause = f"{stray}, beyond the limit of {MAX_COLUMNS} columns"
                    fix = "Delete the stray cells to the right of the table."
                    raise InputError(cause, fix, self._book.path, place(self, line))
                if width > MAX_COLUMNS:
                    width = max((column for column in texts if column <= MAX_COLUMNS), default=0)
                yield Row(line, [texts.get(column, "") for column in range(1, width + 1)])

    def _merged_down(self) -> Iterator[tuple[int, dict[int, str]]]:
        """A merged cell counts in each of its rows that holds anything, in its first column."""
        last_lines = {(line, column): last for line, column, last, _ in self.merges}
        carried: dict[int, tuple[str, int]] = {}  # by column, the text and its last line
        for line, texts in self._filled_cells():
            if last_lines and texts:
                carried = {column: each for column, each in carried.items() if line <= each[1]}
                for column in (column for column in texts if (line, column) in last_lines):
                    carried[column] = texts[column], last_lines[line, column]
                texts = {column: text for column, (text, _) in carried.items()} | texts
            yield line, texts

    def _filled_cells(self) -> Iterator[tuple[int, dict[int, str]]]:
        """Each row's number, and its filled cells by column. Both count from 1."""
        line = column = 0
        texts: dict[int, str] = {}
        for element, value, formula in _contents(self._book.package.elements(self._part), ("c", "row")):
            if element.name == "c":
                letters = element.attributes.get("r", "").rstrip("0123456789")
                column = column_index_from_string(letters) if letters else column + 1
                if (text := self._text(value, formula, element.attributes)).strip():
                    texts[column] = text
                    if self._book.wordings:
                        self._check_format(column, text, element.attributes)
            else:
                previous, line = line, int(float(element.attributes.get("r", line + 1)))
                if not previous < line <= MAX_ROWS:
                    raise ValueError("the rows are out of order, or more than a sheet can have")
                yield line, texts
                column, texts = 0, {}

    def _check_format(self, column: int, text: str, attributes: dict[str, str]) -> None:
        """A number format may show 2 as "2 W". Such words are a remark, unless they stand above the cell."""
        above = self._headings.get(column, "")
        if attributes.get("t", "n") != "n":
            self._headings[column] = f"{above} {whole_name(text)} "[:MAX_CELL_CHARS]
        elif (words := self._book.wordings.get(attributes.get("s", "0"))) and f" {words} " not in above:
            self._headings[column] = f"{above} {words} "  # once is enough
            self.remarks = [*self.remarks[:_MAX_REMARKS], f"{text} {words}"]

    def _text(self, value: str, formula: str, attributes: dict[str, str]) -> str:
        kind = attributes.get("t", "n")
        if formula and not value and not (kind == "str" and self._book.is_calculated):
            return formula
        if formula and not self._book.is_calculated:
            if not value.strip("0."):
                return formula + STORED_ZERO
            self.stale = self.stale or [formula]
        self.has_decimals |= kind == "n" and "." in value
        return value and self._book.shown(value, kind, attributes.get("s", "0"))


@contextmanager
def open_sheets(path: Path, max_bytes: int) -> Iterator[list[Worksheet]]:
    with _reading(path):
        archive = ZipFile(path)
    with archive:
        with _reading(path):
            book = _Book(path, Package(path, archive), min(max_bytes, MAX_UNPACKED_BYTES))
            sheets = [Worksheet(book, name, part) for name, part in book.sheets]
        yield sheets


class _Book:
    """What the sheets share (ECMA-376 Part 1, clause 18): strings, date formats, and how they were saved."""

    def __init__(self, path: Path, package: Package, max_bytes: int) -> None:
        self.path = path
        self.sheets: list[tuple[str, str]] = []  # name and part
        self.package = package
        self._epoch = WINDOWS_EPOCH
        self.is_calculated = True
        self._strings: list[str] = []
        self._times: set[str] = set()  # the numbers of the styles that show a date or time
        self._percentages: set[str] = set()
        self.wordings: dict[str, str] = {}  # by style, the words that it shows beside a number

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
                self.is_calculated = _was_calculated(attributes)
        if len(self.sheets) > MAX_SHEETS:
            cause = f"the workbook has more than the limit of {MAX_SHEETS} sheets"
            raise InputError(cause, "Save the sheet as CSV.", path)
        self._notes = {part: self._notes_of(part) for _, part in self.sheets}
        parts = [part for _, part in self.sheets] + [note for own in self._notes.values() for note in own]
        package.check_size([*shared.values(), *parts], max_bytes)
        if "sharedStrings" in shared:
            items = _contents(package.elements(shared["sharedStrings"]), ("si",))
            self._strings = [text for _, text, _ in items]
        if "styles" in shared:
            self._read_styles(shared["styles"])

    def remarks(self, sheet_part: str) -> list[str]:
        """The texts of a sheet's first comments and text boxes."""
        elements = chain.from_iterable(map(self.package.elements, self._notes[sheet_part]))
        texts = (text for _, text, _ in _contents(elements, ("comment", "p")))
        return list(islice(filter(str.strip, texts), _MAX_REMARKS))

    def shown(self, value: str, kind: str, style: str) -> str:
        if kind == "n":
            number = int(value) if value.lstrip("-").isdigit() else float(value)
            if style in self._percentages:
                return f"{100 * number:.12g}%"
            return self._time_text(number) if style in self._times else str(number)
        if kind == "s":
            return self._strings[int(value)]
        return str(value in _TRUE) if kind == "b" else value

    def _notes_of(self, sheet_part: str) -> list[str]:
        links = self.package.links(sheet_part, _MAX_INDEX_BYTES).values()
        return [link.part for link in links if link.kind in _NOTES]

    def _time_text(self, days: float) -> str:
        if 0 <= days < _ELAPSED_DAYS:
            minutes, time_us = divmod(round(days * 86_400e6), 60_000_000)
            return f"{minutes // 60:02}:{minutes % 60:02}:{time_us / 1e6:09.6f}"
        try:
            return str(from_excel(days, self._epoch).isoformat())
        except (OverflowError, ValueError):
            return "#VALUE!"

    def _read_styles(self, part: str) -> None:
        codes = {str(number): code for number, code in BUILTIN_FORMATS.items()}
        style = 0
        for name, parent, attributes, _ in self.package.elements(part):
            number = attributes.get("numFmtId", "0")
            if (parent, name) == ("numFmts", "numFmt"):
                codes[number] = attributes["formatCode"][:255]
            elif (parent, name) == ("cellXfs", "xf"):
                if is_date_format(code := codes.get(number, "")):
                    self._times.add(str(style))
                elif code.endswith("0%"):
                    self._percentages.add(str(style))
                elif words := whole_name(" ".join(_LITERAL.findall(code)).replace("\\", "")):
                    self.wordings[str(style)] = words
                style += 1


def _contents(elements: Iterator[Element], names: tuple[str, ...]) -> Iterator[tuple[Element, str, str]]:
    """Each element with one of these names, with the text and the formula that it holds."""
    value, formula, is_raised = "", "", False
    for element in elements:
        name, parent, attributes, text = element
        if name == "v" or (name == "t" and parent != "rPh"):  # which is a guide to pronunciation
            value = _shortened(value + (text.translate(_SUPERSCRIPT) if is_raised else text))
            is_raised = False
        elif name in names:
            yield element, _ESCAPE.sub(lambda code: chr(int(code[1], 16)), value), formula
            value, formula = "", ""
        elif name == "vertAlign":
            is_raised = attributes.get("val") == "superscript"
        elif name == "f" and parent == "c":
            formula = f"={_shortened(text) or '...'}"  # a copy of another cell's has no text of its own


def _was_calculated(settings: dict[str, str]) -> bool:
    """A program that cannot calculate stores 0 or a stale result, and leaves it to the next one."""
    return not (
        settings.get("fullCalcOnLoad") in _TRUE
        or settings.get("calcCompleted") in _FALSE
        or (settings.get("calcMode") == "manual" and settings.get("calcOnSave") in _FALSE)
    )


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
