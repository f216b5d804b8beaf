"""Workbooks written as XML, since no one library writes all that others do."""

import tracemalloc
import zipfile

import pytest

from guard.errors import InputError
from sim.logs.sheets.sheet import open_sources

LINK = '<Relationship Id="{0}" Type="http://x/{0}" Target="{1}"/>'


def save(tmp_path, rows, settings="", strings="", styles="", prolog=""):
    links = {"worksheet": "/xl/s.xml", "sharedStrings": "strings.xml", "styles": "styles.xml"}
    parts = {
        "_rels/.rels": f"<Relationships>{LINK.format('officeDocument', 'xl/workbook.xml')}</Relationships>",
        "xl/_rels/workbook.xml.rels": f"<R>{''.join(LINK.format(*link) for link in links.items())}</R>",
        "xl/workbook.xml": f'<book><sheets><sheet name="a" r:id="worksheet"/></sheets>{settings}</book>',
        "xl/s.xml": f"{prolog}<worksheet><sheetData>{rows}</sheetData></worksheet>",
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
        '<row r="7"><c s="1"><v>1.5</v></c><c s="2"><v>1.5</v></c>'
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
        (7, ["1904-01-02T12:00:00", "36:00:00.000000", "2024-03-01T10:00:00"]),
    ]


@pytest.mark.parametrize(
    ("settings", "shown"),
    [
        ("", "7"),
        ('<calcPr calcMode="manual"/>', "7"),
        ('<calcPr fullCalcOnLoad="1"/>', "=3+4"),
        ('<calcPr calcCompleted="false"/>', "=3+4"),
        ('<calcPr calcMode="manual" calcOnSave="0"/>', "=3+4"),
    ],
)
def test_a_stored_result_counts_only_if_it_was_calculated(tmp_path, settings, shown):
    rows = '<row><c><f>3+4</f><v>7</v></c><c><f t="shared" si="0"/></c></row>'
    assert read(save(tmp_path, rows, settings)) == [(1, [shown, "=..."])]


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
