"""Workbooks written as XML, since no one library writes all that others do."""

import tracemalloc
import zipfile

import pytest

from guard.errors import InputError
from sim.logs.sheets.sheet import open_sources

LINK = '<Relationship Id="{0}" Type="http://x/{0}" Target="{1}"/>'


def save(tmp_path, rows, settings="", strings="", styles="", prolog="", after=""):
    links = {"worksheet": "/xl/s.xml", "sharedStrings": "strings.xml", "styles": "styles.xml"}
    parts = {
        "_rels/.rels": f"<Relationships>{LINK.format('officeDocument', 'xl/workbook.xml')}</Relationships>",
        "xl/_rels/workbook.xml.rels": f"<R>{''.join(LINK.format(*link) for link in links.items())}</R>",
        "xl/workbook.xml": f'<book><sheets><sheet name="a" r:id="worksheet"/></sheets>{settings}</book>',
        "xl/s.xml": f"{prolog}<worksheet><sheetData>{rows}</sheetData>{after}</worksheet>",
        "xl/strings.xml": f"<sst>{strings}</sst>",
        "xl/styles.xml": f"<styleSheet>{styles}</styleSheet>",
    }
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return tmp_path / "book.xlsx"


def read(path):
    with open_sources(path, 1 << 30) as [sheet]:
        return [tuple(row) for batch in sheet.body(1, None) for row in batch if row.cells]


def test_every_kind_of_cell(tmp_path):
    rows = (
        '<row><c t="s"><v>0</v></c><x:c t="inlineStr"><x:is><x:t>a &amp; b</x:t></x:is></x:c>'
        '<c r="D1"><v>0.10000000000000001</v></c><c t="b"><v>1</v></c><c t="e"><v>#N/A</v></c></row>'
        '<row r="7"><c s="1"><v>1461.5</v></c><c s="2"><v>1.5</v></c>'
        '<c t="d"><v>2024-03-01T10:00:00</v></c></row>'
    )
    strings = "<si><r><t>Wi</t></r><r><t>Fi</t></r><rPh><t>waifai</t></rPh></si>"
    styles = (
        '<numFmts><numFmt numFmtId="164" formatCode="[h]:mm:ss"/></numFmts>'
        '<cellStyleXfs><xf numFmtId="22"/></cellStyleXfs>'
        '<cellXfs><xf/><xf numFmtId="22"/><xf numFmtId="164"/></cellXfs>'
    )
    assert read(save(tmp_path, rows, '<workbookPr date1904="1"/>', strings, styles)) == [
        (1, ["WiFi", "a & b", "", "0.1", "True", "#N/A"]),
        (7, ["1908-01-01T12:00:00", "36:00:00.000000", "2024-03-01T10:00:00"]),
    ]


@pytest.mark.parametrize(
    ("settings", "is_calculated"),
    [
        ("", True),
        ('<calcPr calcMode="manual"/>', True),
        ('<calcPr fullCalcOnLoad="1"/>', False),
        ('<calcPr calcCompleted="false"/>', False),
        ('<calcPr calcMode="manual" calcOnSave="0"/>', False),
    ],
)
def test_a_result_that_was_not_calculated_is_stale_and_a_zero_is_none(tmp_path, settings, is_calculated):
    rows = '<row><c><f>3+4</f><v>70</v></c><c><f>29+1</f><v>0</v></c><c><f t="shared" si="0"/></c></row>'
    with open_sources(save(tmp_path, rows, settings), 1 << 30) as [sheet]:
        assert sheet.head()[0].cells == ["70", "0" if is_calculated else "=29+1 (stored as 0)", "=..."]
        assert list(sheet.stale) == ([] if is_calculated else ["=3+4"])


def test_footnotes_escapes_percentages_and_times_past_a_day(tmp_path):
    raised = '<r><rPr><vertAlign val="superscript"/></rPr><t>1</t></r>'
    strings = f"<si><r><t>20</t></r>{raised}<r><t> 5</t></r></si><si><t>a_x000D_\nb_x005F_x000D_</t></si>"
    rows = '<row><c t="s"><v>0</v></c><c t="s"><v>1</v></c><c s="1"><v>0.07</v></c>'
    rows += '<c s="2"><v>1.041666666666667</v></c><c s="2"><v>2.893518518518519E-09</v></c></row>'
    styles = '<cellXfs><xf/><xf numFmtId="9"/><xf numFmtId="21"/></cellXfs>'
    [(_, cells)] = read(save(tmp_path, rows, strings=strings, styles=styles))
    assert cells == ["20¹ 5", "a\r\nb_x000D_", "7%", "25:00:00.000000", "00:00:00.000250"]


def test_a_merged_cell_counts_in_each_of_its_rows(tmp_path):
    rows = "<row><c><v>1</v></c><c><v>6</v></c></row><row><c><v>2</v></c></row><row><c><v>3</v></c></row>"
    path = save(tmp_path, rows, after='<mergeCells><mergeCell ref="B1:C2"/></mergeCells>')
    assert read(path) == [(1, ["1", "6"]), (2, ["2", "6"]), (3, ["3"])]


def test_a_stray_cell_is_named_and_an_empty_one_costs_nothing(tmp_path):
    with pytest.raises(InputError, match="sheet 'a', row 1: 'x' stands in column XFD"):
        read(save(tmp_path, '<row><c><v>1</v></c><c r="XFD1" t="str"><v>x</v></c></row>'))
    path = save(tmp_path, '<row><c><v>1</v></c><c r="XFD1" s="1"/></row>' * 2000)
    tracemalloc.start()
    rows = read(path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rows == [(line, ["1"]) for line in range(1, 2001)]
    assert peak_bytes < 10e6  # padded rows would take 260 MB


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"rows": "<row>" + "<c/>" * 2_000_000 + "</row>"}, "far more than one of its size"),
        ({"rows": "", "styles": "<xf/>" * 2_000_000}, "far more than one of its size"),
        ({"rows": "<a>" * 100 + "</a>" * 100}, "damaged"),
        ({"rows": f'<row r="{"1" * 3_000_000}"/>'}, "damaged"),
        ({"rows": '<row r="2"/><row r="1"/>'}, "damaged"),
        ({"rows": "", "prolog": '<!DOCTYPE a [<!ENTITY b "c">]>'}, "damaged"),
    ],
)
def test_hungry_and_damaged_workbooks_are_refused(tmp_path, parts, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, **parts))
