"""Whatever the import did not understand is quoted in the verdict, until the user says what it is."""

import csv
import io
import random
import string

import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.comments import Comment

import txguard
from guard.errors import InputError
from sim.logs.sheets.doubts import is_plain_title
from tests.support import FULL
from txguard.powertable import Options, import_table

HEADER = "Mode;Frequency (MHz);Power (dBm);Gain (dBi);Distance (cm)\n"
WIFI = f"{HEADER}WiFi;2437;29;6;20\n"
ONE = 0.6291  # 35 dBm at 20 cm: 3162 mW over 5027 cm², against 1 mW/cm²


def beside(headings, cells):
    return f"{HEADER[:-1]};{headings}\nWiFi;2437;29;6;20;{cells}\n"


def judged(device, **options):
    found = txguard.evaluate(device, **options).to_dict()
    ratio = max(rule["ratio"] for rule in found["rules"].values())
    return pytest.approx(ratio, rel=1e-3), " ".join(found["assumptions"])


@pytest.mark.parametrize(
    ("text", "quoted"),
    [
        (beside("Qty", "3"), "'Qty' (holding '3')"),
        (beside("No.", "4"), "'No.' (holding '4')"),
        (beside("", "6"), "'6' (holding '6')"),
        (beside("PA gain (dB)", "6"), "'PA gain (dB)'"),
        (beside("Power reduction (dBm)", "3"), "'Power reduction (dBm)'"),
        (beside("Tolerance (%)", "50"), "'Tolerance (%)'"),
        (beside("Remark", "boosted"), "'boosted'"),
        (beside("Result", "FAIL"), "'FAIL'"),
        (beside("SAR (W/kg)", "1.9"), "'SAR (W/kg)'"),
        (beside("Limit on site (mW/cm2)", "1"), "'Limit on site (mW/cm2)'"),
        (beside("Limit (mW/cm2)", "0.1"), "'Limit (mW/cm2)'"),
        (beside("Power density (mW/cm2)", "1.26"), "is 1.26, but"),
        (beside("Power density (mW/cm2)", "see annex"), "'see annex'"),
        (beside("Second radio (dBm)", "29"), "'Second radio (dBm)'"),
        (beside("Power (dBm)", "29"), "two figures under one heading"),
        (beside("Antenna", "A").replace("Power", "Power per chain"), "--chains"),
        (beside("Antenna", "2"), "'Antenna'"),
        (beside("Antenna", "2 x dipole"), "'2 x dipole'"),
        (beside("Model", "two of X1"), "'two of X1'"),
        (beside("Cable loss (dB)", "-2"), "negative loss"),
        (beside("Powers are per port", ""), "'Powers are per port'"),
        (WIFI.replace("Power", "Typical power"), "'Typical power (dBm)' is not understood"),
        (WIFI.replace("Power", "Chain 0 power"), "--chains"),
        (WIFI.replace("Gain", "Average gain"), "'Average gain (dBi)' is not understood"),
        (WIFI.replace("Distance", "Test distance"), "'Test distance (cm)' is not understood"),
        (WIFI.replace("29", "29¹"), "'29¹'"),
        *((WIFI.replace("WiFi", name), name) for name in ("WiFi (2 radios)", "WiFi x2", "WiFi, each port")),
        *((WIFI.replace("WiFi", name), name) for name in ("WiFi before PA", "WiFi (typical)")),
        (f"Product: 4x4 router\n{WIFI}", "Product: 4x4 router"),
        (WIFI.replace("WiFi", "11ax NSS4"), "--chains"),
        (WIFI.replace("WiFi", "WiFi/BT"), "taken for one radio"),
        (WIFI.replace("2437", "2412-2462 / 5180-5825"), "taken for one radio"),
        (WIFI.replace("Power", "Power per chain"), "--chains"),
        (WIFI.replace("Power", "Min power"), "'Min power (dBm)' is not understood"),
        (beside("Tune-up power (dBm)", "2"), "'Tune-up power (dBm)' is far below"),
        (f"{HEADER}WiFi J1;2437;29;6;20\nWiFi J2;2437;29;6;20\n", "one band at a time"),
        (f"Radio;{HEADER}2.4 GHz;WiFi;2437;29;6;20\n2.4 GHz;Zigbee;2405;29;6;20\n", "one band at a time"),
        (f"{WIFI[:-1]};;boosted\n", "'boosted'"),
        (f"Tolerance: 2 dB\n{WIFI}", "'Tolerance: 2 dB'"),
        (f"{WIFI}The product contains two identical radio modules.\n", "two identical"),
        (f"{WIFI}All powers are radiated.\n", "radiated"),
        (f"{WIFI}Radar;;not yet known;;\n", "'Radar not yet known'"),
        (f"{WIFI}\nMode;Tolerance (dB)\nAll;2\n", "'All 2'"),
        (f"{WIFI}BLE;2402;-40;0;20\nWiFi + BLE;;32;6;20\n", "'WiFi + BLE 32 6 20'"),
        (f"{WIFI}WiFi backhaul;2437;29;6;20\n", "one band at a time"),
        (f"{HEADER}BLE A;2402;29;6;20\nBLE B;2480;29;6;20\n", "one band at a time"),
        ("Power;29;dBm\nBoost;3;dB\nGain;6;dBi\nf;2437;MHz\nR;20;cm\n", "'Boost dB' (holding '3')"),
        ("Power;29;dBm;each port\nGain;6;dBi\nf;2437;MHz\nR;20;cm\n", "'each port'"),
        ("Mode Frequency (MHz) Power (dBm) Gain (dBi) R (cm)\nWiFi b 2437 29 6 20\n", "single spaces"),
    ],
)
def test_what_was_not_understood_is_quoted(load, text, quoted):
    ratio, assumed = judged(load(text).device)
    assert ratio == ONE
    assert quoted in assumed


@pytest.mark.parametrize(
    "text",
    [
        WIFI,
        f"RF exposure, 2026-03-04\nFCC ID: 2AB-X1\n\n{WIFI}",
        beside("No.;Remark;Result;MCS", "1;;Pass;7"),
        beside("Leistung (mW)", "794.3"),
        f"Product: Acme WiFi Hub\n{WIFI}",
        f"Table 3: MPE calculation\n{WIFI}".replace("WiFi", "Wi-Fi 6E"),
        "Mode;f (MHz);Power;;G (dBi);R (cm)\nMode;f (MHz);dBm;mW;G (dBi);R (cm)\nWiFi;2437;29;794;6;20\n",
        beside("Calculated MPE (mW/cm2);MPE/Limit;Radiated (dBm)", "0.629;0.63;35"),
        f"{HEADER}IEEE 802.11b DSSS;2412;29;6;20\n802.11n-HT40 MCS7;2422;29;6;20\n",
        WIFI.replace("Power", "Max. conducted output power").replace("Gain", "Peak Ant. gain"),
        "Power: 29.00 (dBm)\nPower: 794.33 (mW)\nGain: 6 (dBi)\nR: 20 (cm)\nf: 2440 (MHz)\n",
    ],
)
def test_what_was_understood_is_conclusive(load, text):
    assert judged(load(text).device) == (ONE, "")


@pytest.mark.parametrize(
    ("text", "options", "times", "left"),
    [
        (beside("Tx/Rx chains", "4"), {}, 4, "'Tx/Rx chains' is not understood"),
        (beside("Qty;Array gain (dB)", "4;0"), {"columns": ["Qty=Chains"]}, 4, ""),
        (beside("Lot", "4"), {"ignore": ["Lot"]}, 1, ""),
        (beside("Lot", "4"), {"ignore_notes": True}, 1, "'Lot'"),
        (f"{WIFI}Rev. 2\n", {"ignore_notes": True}, 1, ""),
        (f"{WIFI}\nMode;f (MHz);Pegel\nLoRa;915;30\n", {"ignore_notes": True}, 1, "'LoRa 915 30'"),
        (beside("Max power (dBm)", "32"), {"ignore": ["Max power"]}, 1, "'Max power (dBm)' gives conducted"),
        (beside("Max power (mW)", "794"), {"ignore": ["Max power"]}, 1, ""),
        (WIFI.replace("dBm", "dBm/3kHz"), {"columns": ["Power=Power (dBm)"]}, 1, "another unit"),
        (WIFI.replace("Power", "Power per port"), {"columns": ["3=Power"]}, 1, "not what it says"),
        (WIFI, {"columns": ["Power=EIRP"]}, 10**-0.6, "not what it says"),
        (beside("Module", "4x4"), {}, 4, "array gain"),
        (beside("Chains", "1").replace("WiFi", "WiFi 4x4"), {}, 4, "array gain"),
    ],
)
def test_options_clear_only_what_they_explain(load, text, options, times, left):
    ratio, assumed = judged(load(text, **options).device)
    assert ratio == times * ONE
    assert left in assumed if left else not assumed


def test_a_doubt_counts_only_where_it_could_change_the_verdict(load):
    device = load(f"{HEADER}LTE Band 2;1850-1910;24;3;20\nLTE Band 12;699-716;24;1;20\n").device
    # 501 mW against 1 mW/cm², and 316 mW against 0.466: 0.0997 + 0.135 at 20 cm
    assert judged(device) == (0.135, "")
    ratio, assumed = judged(device, distance=9)
    assert ratio == 0.135 * (20 / 9) ** 2
    assert "one band at a time" in assumed


def test_a_limit_for_workers_is_not_taken_in_silence(load):
    assert "occupational" in judged(load(beside("Limit (mW/cm2)", "5")).device)[1]
    assert not judged(load(beside("Limit (mW/cm2)", "5"), rules=["fcc-mpe-occupational"]).device)[1]


def test_channels_whose_gain_is_worked_back_are_one_radio(load):
    rows = "903,30.0,33.0,20\n915,29.7,32.7,20\n927,28.9,31.9,20\n"
    ratio, _ = judged(load(f"Frequency (MHz),Power (dBm),EIRP (dBm),Distance (cm)\n{rows}").device)
    assert ratio == 1995.3 / 5026.5 / (903 / 1500)


def test_a_workbook_s_comments_formats_and_sheet_name_are_text(tmp_path):
    book = openpyxl.Workbook()
    for row in (HEADER.strip().split(";"), ["WiFi", 2437, 29, 6, 20]):
        book.active.append(row)
    book.active["D2"].number_format = '0.0" dBi"'
    book.save(tmp_path / "t.xlsx")
    assert judged(import_table(tmp_path / "t.xlsx", Options()).device) == (ONE, "")
    book.active["C2"].number_format = '0" dBm each"'
    book.active["C1"].comment = Comment("before the amplifier", "lab")
    book.active.title = "Per chain"
    book.save(tmp_path / "t.xlsx")
    assumed = judged(import_table(tmp_path / "t.xlsx", Options()).device)[1]
    assert "'before the amplifier', '29 dbm each', 'Per chain'" in assumed


def test_a_workbook_with_a_merged_gain_a_footnote_and_another_sheet(tmp_path):
    book = openpyxl.Workbook()
    for row in (HEADER.strip().split(";"), ["WiFi", 2437, 29, 6, 20], ["Zigbee", 2405, 29, None]):
        book.active.append(row)
    book.active.merge_cells("D2:D3")
    book.active["E3"] = CellRichText("20", TextBlock(InlineFont(vertAlign="superscript"), "1"))
    book.create_sheet("Notes").append(["Measured behind a pad"])
    book.save(tmp_path / "t.xlsx")
    ratio, assumed = judged(import_table(tmp_path / "t.xlsx", Options()).device)
    assert ratio == 2 * ONE
    assert "'Measured behind a pad', '20¹'" in assumed


WORDS = """
    pad in line per port two modules each antenna chain power gain limit total note see booster dB dBm mW MHz
    cm of the is not max tune-up result pass mode radio WiFi BLE x2 4x4 3 10 0.5 -6 + % (dB) (dBm) Гейн 増幅
"""
PASSING = [
    [HEADER.strip().split(";"), ["WiFi", "2412-2462", "20", "3", "20"], ["BLE", "2402-2480", "8", "3", "20"]],
    [["Frequency", "2437", "MHz"], ["Power", "20", "dBm"], ["Gain", "3", "dBi"], ["Distance", "20", "cm"]],
]


def arbitrary(rng):
    """Words that a table might hold, with at least one that none does."""
    letters = rng.choice([string.ascii_letters, string.ascii_letters + string.digits + string.punctuation])
    words = ["qj" + "".join(rng.choices(letters, k=rng.randint(0, 8))), *rng.sample(WORDS.split(), 4)]
    return " ".join(rng.sample(words[: (count := rng.randint(1, 5))], count))


def with_arbitrary_text(rows, rng):
    """The rows, and whether what was added may count as a title."""
    at = rng.randint(0, len(rows))
    if rng.random() < 0.5:
        line = [""] * rng.choice([0, 0, 1, 3]) + [arbitrary(rng) for _ in range(rng.choice([1, 1, 2, 6]))]
        return [*rows[:at], line, *rows[at:]], at == 0 and is_plain_title(" ".join(line))
    at = rng.randint(0, len(rows[0]))
    cells = [arbitrary(rng), *(rng.choice([arbitrary(rng), *WORDS.split()[-12:]]) for _ in rows[1:])]
    return [[*row[:at], cell, *row[at:]] for row, cell in zip(rows, cells, strict=True)], False


def test_arbitrary_text_never_leaves_a_verdict_conclusive(load):
    def as_text(rows, separator):
        stream = io.StringIO()
        csv.writer(stream, delimiter=separator).writerows(rows)
        return stream.getvalue()

    assert not any(load(as_text(rows, ",")).device.warnings for rows in PASSING)
    seeds, marked = range(1000 if FULL else 200), 0
    for seed in seeds:
        rng = random.Random(seed)
        rows, is_title = with_arbitrary_text(rng.choice(PASSING), rng)
        try:
            device = load(text := as_text(rows, rng.choice(",;\t"))).device
        except InputError:
            continue
        assert judged(device)[1] or is_title, f"seed {seed}\n{text}"
        marked += 1
    assert marked > len(seeds) / 2  # the others are refused
