"""Our reader of workbooks beside openpyxl's, on the kinds of workbook that programs write."""

import random
import re
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.chart import BarChart
from openpyxl.comments import Comment
from openpyxl.utils.datetime import MAC_EPOCH
from openpyxl.xml.constants import REL_NS, SHARED_STRINGS, SHEET_MAIN_NS

from sim.logs.sheets.sheet import open_sources

TEXTS = ["wifi", " a & <b> ", "µs, 電力", "two\nlines", "1.234", "007", "#N/A", "#DIV/0!", " "]
NUMBER_FORMATS = ["General", "0.000", "#,##0", "0.00E+00", '0.0 "dBm"', '0" ms"', "[Red]0.0", "@"]
DATE_FORMATS = ["yyyy-mm-dd hh:mm:ss.000", "m/d/yy h:mm", "d-mmm-yy", "[$-407]dd.mm.yyyy hh:mm"]
TRANSITIONAL = {
    b"schemas.openxmlformats.org/spreadsheetml/2006/main": b"purl.oclc.org/ooxml/spreadsheetml/main",
    b"schemas.openxmlformats.org/officeDocument/2006/": b"purl.oclc.org/ooxml/officeDocument/",
}


def any_cell(rng):
    """A value, and its number format if it has one."""
    moment = datetime(2024, 2, 28) + timedelta(milliseconds=rng.randrange(10**10))
    return rng.choice(
        [
            (None, None),
            (rng.choice(TEXTS), None),
            (CellRichText("Wi", TextBlock(InlineFont(b=True), "Fi"), " 6"), None),
            (rng.random() < 0.5, None),
            (rng.randrange(-(10**15), 10**15), rng.choice(NUMBER_FORMATS)),
            (rng.uniform(-9, 9) * 10 ** rng.randrange(-12, 12), rng.choice(NUMBER_FORMATS)),
            (moment, rng.choice(DATE_FORMATS)),
            (moment.date(), None),
            (moment.time(), rng.choice(["h:mm:ss", "mm:ss.0", "h:mm AM/PM"])),
            (timedelta(milliseconds=rng.randrange(10**9)), "[h]:mm:ss.000"),
        ]
    )


def write(path, rng, dates):
    book = openpyxl.Workbook(iso_dates=dates == "iso")
    if dates == "1904":
        book.epoch = MAC_EPOCH
    for sheet in (book.active, book.create_sheet("Maß & Zahl")):
        for row in rng.sample(range(1, 60), 30):
            for column in rng.sample(range(1, 30), 6):
                value, number_format = any_cell(rng)
                cell = sheet.cell(row, column, value)
                cell.number_format = number_format or cell.number_format
        sheet.merge_cells("B2:D2")
        sheet.row_dimensions[11].hidden = sheet.column_dimensions["E"].hidden = True
        sheet["A1"].comment = Comment("42", "")
    sheet.sheet_state = "hidden"
    book.create_chartsheet().add_chart(BarChart())
    book.save(path)


def shared(parts):
    """openpyxl writes each string into its cell, and Excel into a part of their own."""
    strings = []

    def moved(match):
        strings.append(b"<si>%s</si>" % match[1])
        return b't="s"><v>%d</v>' % (len(strings) - 1)

    parts = each_sheet(parts, rb'(?s)t="inlineStr"><is>(.*?)</is>', moved)
    parts["xl/strings.xml"] = b'<sst xmlns="%s">%s</sst>' % (SHEET_MAIN_NS.encode(), b"".join(strings))
    link = f'<Relationship Id="s" Type="{REL_NS}/sharedStrings" Target="strings.xml"/>'
    for name, entry in {
        "[Content_Types].xml": f'<Override PartName="/xl/strings.xml" ContentType="{SHARED_STRINGS}"/>',
        "xl/_rels/workbook.xml.rels": link,
    }.items():
        parts[name] = parts[name].replace(b"</", entry.encode() + b"</")
    return parts


def strict(parts):
    for old, new in TRANSITIONAL.items():
        parts = {name: text.replace(old, new) for name, text in parts.items()}
    return parts


def prefixed(parts):
    return each_sheet(each_sheet(parts, rb"<(/?)(?=\w+[ />])", rb"<\1x:"), rb"xmlns=", b"xmlns:x=")


def indented(parts):
    return each_sheet(parts, rb">(?=</?(?:row|c|is|r)[ >]|<[vt][ >])", b">\n  ")


def each_sheet(parts, pattern, new):
    return parts | {n: re.sub(pattern, new, text) for n, text in parts.items() if "worksheets/sheet" in n}


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert change(parts) != parts
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in change(parts).items():
            archive.writestr(name, text)


def as_value(text, like):
    if isinstance(like, timedelta):
        hours, minutes, seconds = map(float, text.split(":"))
        return timedelta(hours=hours, minutes=minutes, seconds=seconds)
    if isinstance(like, date | time):
        return type(like).fromisoformat(text)
    return {"True": True, "False": False}[text] if isinstance(like, bool) else type(like)(text)


@pytest.mark.parametrize("change", [None, shared, strict, prefixed, indented])
@pytest.mark.parametrize("dates", ["1900", "1904", "iso"])
def test_every_cell_reads_as_in_openpyxl(tmp_path, dates, change):
    path = tmp_path / "book.xlsx"
    write(path, random.Random(f"{dates} {change and change.__name__}"), dates)
    if change not in (None, strict):
        rewritten(path, change)
    expected = {
        (sheet.title, cell.row, cell.column): cell.value
        for sheet in openpyxl.load_workbook(path).worksheets
        for row in sheet
        for cell in row
        if cell.value not in (None, " ")
    }
    if change is strict:  # only now, as openpyxl cannot read these
        rewritten(path, change)
    with open_sources(path, 1 << 30) as sheets:
        found = {
            (sheet.sheet, row.line, column): text
            for sheet in sheets
            for row in sheet.head()
            for column, text in enumerate(row.cells, 1)
            if text
        }
    assert found.keys() == expected.keys()
    assert {place: as_value(text, expected[place]) for place, text in found.items()} == expected
