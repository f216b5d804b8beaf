"""The reader as a whole, through a log of three samples saved in many ways."""

import datetime
import zipfile

import openpyxl
import pytest

from guard.errors import InputError
from sim.logs.samples import read_samples
from sim.logs.sheets import sheet, workbook
from sim.logs.sheets.cells import heading

CLEAN = "time_s,power_dbm\n0,-10\n0.25,0\n1234.5,20.0\n"
EXPECTED = ([0, 250_000, 1_234_500_000], pytest.approx([0.1, 1, 100]))


def read(path):
    chunks = list(read_samples(path))
    return [t for chunk in chunks for t in chunk.time_us], [p for chunk in chunks for p in chunk.power_mw]


def save(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "log.csv"
    path.write_bytes(text.encode(encoding))
    return path


def save_workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "log.xlsx")
    return tmp_path / "log.xlsx"


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.rstrip(),
        CLEAN.upper(),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("-", "−").replace("20", "２０"),
        CLEAN.replace("\n", ",\n\n  \n,,\n"),
        CLEAN.replace("\n", "\n# note, with a comma\n"),
        CLEAN.replace("0.25", "time_s,power_dbm\n0.25"),
        CLEAN.replace("1234.5", '"1,234.5"'),
        "Bench 3, run 2\n\nFrequency,2412,Offset,10\nTime unit,Power unit\n" + CLEAN,
        "note|time_s|power_dbm\n|0|-10\nx|0.25|0\n|1234.5|20\n",
        "sep=;\n" + CLEAN.replace(",", ";"),
        "# " + CLEAN,
        "Time;Power\ns;dBm\n0;-10\n0,250;0\n1.234,5;20\n",
        "Time, ms;Power, mW\n0;0,1\n250;1\n1\xa0234\xa0500;100\n",
        '"Time [µs]","Power\n(W)",note\n"0","1e-4","two\nlines"\n"2.5e5","0,001",\n"1234500000",".1",\n',
        "time,power\n0 s,-10 dBm\n250 ms,1 mW\n1234.5s,0.1W\n",
        "```\n| time_s | power_dbm |\n|---|--:|\n| 0 | -10 |\n| 0.25 | 0 |\n| 1234.5 | 20 |\n```\n",
    ],
)
def test_every_form_gives_the_clean_result(tmp_path, text):
    assert read(save(tmp_path, text)) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(tmp_path, encoding):
    text = "Meßplatz\r\nTime (µs),Power (mW)\r\n0,0.1\r\n250000,1\r\n1234500000,100\r\n"
    assert read(save(tmp_path, text, encoding)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("some words\n", "no header"),
        ('time_s,power_mw\n0,"1,234"\n', "line 2, column 'power_mw': '1,234' is ambiguous"),
        ("time_s;power_mw\n0;0,5\n1;1.234\n", "line 3.*'1.234' is ambiguous"),
        ("time_s,power_mw\n0,1,5\n", "line 2: the row has 3 cells.*decimal comma"),
        ("time_s,power_mw\n0,1,5\n1\n", "line 2: the row has 3 cells"),
        ('time_s,power_mw\n0,"1\n1,2\n', "line 2.*quotation marks"),
        ("time_s,power_mw\n0,1_0\n", "'1_0' is not a number"),
        ("time_s,power_mw\n0,1.2.3\n", "not a number"),
        ("time_s,power_mw\n#N/A,1\n", "not a number"),
        ("time_s,power_mw\n0,3 dBm\n", "in dBm, but its column is in mW"),
        ("time_s,power\nms,mW\n0,1\n", "both as s and as ms"),
        ("0,1\ntime_s,power_mw\n1,1\n", "line 1.*above the header"),
        pytest.param("x" * (2 << 20), "million characters", id="long line"),
    ],
)
def test_what_is_unclear_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, text))


@pytest.mark.parametrize("note", ["plain", '"quoted\nover two lines"'])
def test_line_numbers_hold_over_many_blocks(tmp_path, note):
    rows = "".join(f"{i},1,{note * (i % 2)}{' ' * 40 * (1 - i % 2)}\n" for i in range(40_000))
    text = f"title\n\ntime_s,power_mw,note\n{rows}\n"
    with pytest.raises(InputError, match=f"line {text.count(chr(10)) + 1}, "):
        read(save(tmp_path, text + "oops,1,\n"))


def test_a_file_over_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sheet, "MAX_BYTES", 1024)
    with pytest.raises(InputError, match="larger than the limit of 1 KiB"):
        read(save(tmp_path, CLEAN * 100))


@pytest.mark.parametrize(
    "times",
    [
        [0, 0.25, 1234.5],
        [datetime.datetime(2024, 3, 1, 23, 50) + datetime.timedelta(seconds=s) for s in (0, 0.25, 1234.5)],
        [datetime.timedelta(days=1, seconds=s) for s in (0, 0.25, 1234.5)],
    ],
)
def test_a_workbook(tmp_path, times):
    rows = [["Run 2"], [], ["Time (s)", "Power (dBm)"], *zip(times, [-10, "0", 20], strict=True)]
    assert read(save_workbook(tmp_path, cover=[["Notes"]], data=rows)) == EXPECTED


def test_a_formula_with_no_result_is_not_a_blank(tmp_path):
    with pytest.raises(InputError, match=r"sheet 'a', row 2.*formula '=1\+2' was never calculated"):
        read(save_workbook(tmp_path, a=[["time_s", "power_mw"], [0, "=1+2"]]))


def test_two_sheets_are_ambiguous(tmp_path):
    rows = [["time_s", "power_mw"], [0, 1]]
    with pytest.raises(InputError, match=r"several sheets.*'a', 'b'"):
        read(save_workbook(tmp_path, a=rows, b=rows))


def test_a_damaged_workbook_and_one_that_unpacks_large(tmp_path, monkeypatch):
    path = tmp_path / "book.xlsx"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * (2 << 20))
    with pytest.raises(InputError, match="damaged"):
        read(path)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1 << 10)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 KiB"):
        read(save_workbook(tmp_path, a=[["time_s", "power_mw"], [0, 1]]))


@pytest.mark.parametrize("text", ["time_ms", "Time (ms)", "TIME [msec]", "Time/ms", "time in ms", "TimeMs"])
def test_headings(text):
    assert heading(text) == (("time",), ("ms",))


def test_a_plural_is_no_unit():
    assert heading("Times").units == heading("durations").units == ()
