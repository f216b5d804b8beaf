"""The figures in the five tables below are those of public exposure filings."""

import tomllib

import openpyxl
import pytest

from guard.errors import InputError
from txguard.powertable import Options, import_table

TURNED = """\
Mode;ВТ;WiFi;WiFi + BT
Conducted power, P [dBm]:;9.90;23.94;24.11
Gain, G[dBi] :;2;2;2
Highest EIRP [dBm]:;11.90;25.94;26.11
MPE limit [mW/cm ²]:;1.0;1.0;1.0
Safety distance [cm]:;1.11;5.59;5.70
"""
_HEADER = "Frequency (MHz);Gain (Numeric);Peak power (dBm);Peak power (mW);S (mW/cm ²);Limit of S (mW/cm ²)\n"
REPEATED = f"""\
{_HEADER}BT 4.1 classic;1.663;1;1.259;0.00042;1
BT 4.1 EDR;1.663;4;2.512;0.00083;4
BT 4.1 BLE;1.663;2;1.585;0.00052;2
WiFi 2.4GHz 802.11b;1.663;14;25.119;0.00831;1
WiFi 2.4GHz 802.11g;1.663;17;50.119;0.01659;1

{_HEADER}WiFi 5.47-5.725GHz z 802.11n20;2.844;15;31.623;0.01789;1
WiFi 5.47-5.725GHz z 802.11ac80;2.844;6;3.981;0.00225;1
"""
TUNE_UP = """\
Mode;;Nominal power (dBm);Tolerance (dB);Tune up max power (dBm)
BT: EDR;;3;+/- 1;4
WiFi 2.4G;b;13;+/- 1;14
;g;16;+/- 1;17
WiFi 5.47-5.72 5GHz;n20;14 dBm;+/- 1;15
;ac80;5 dBm;+/- 1;6
BT: BLE;;1;+/- 1;2
"""
RADIATED = """\
Test mode;Highest e.i.r.p (dBm);Highest e.i.r.p (W);Limit (W)
2.4GHz band Wi-Fi;20.60;0.11481;2.68
BLE;10.34;0.01081;2.68
"""
MEASURED = r"""Mode;Power (dBm);Gain (dBi);e.i.r.p (dBm);$S_{(mW/cm^2)} = PG/4\pi R^2$;Limit (mW/cm ²)
2.4GHz band Wi-Fi;18.1;2.5;20.60;0.023;1.0
BLE;7.84;2.5;10.34;0.002;1.0
"""
TWO_ROWS = """\
Mode;Frequency (MHz);Tune up power;Antenna gain;;ERP;;Distance (m);Pth (mW)
;;(dBm);(dBi);(dBd);(dBm);(mW);;
BT;2402-2480;7.0;4.5;2.35;9.35;8.61;0.20;3060
SRD;2402-2480;4.0;3.5;1.35;5.35;3.43;0.20;3060
2.4GHz Wi-Fi;2412-2462;26.0;6.0;3.85;29.85;966.05;0.20;3060
5GHz Wi-Fi;5180-5240;19.5;5.0;2.85;22.35;171.79;0.20;3060
;5745-5825;20.0;5.0;2.85;22.85;192.75;0.20;3060
"""
PIPES = """\
| Modes | f (MHz) | Gain | | Power including tolerance | | Distance (cm) | S (mW/cm ²) | Limit (mW/cm ²) |
|---|---|---|---|---|---|---|---|---|
| | | (dBi) | (numeric) | (dBm) | (mW) | | | |
| WiFi 2.4G | 2412-2462 | 5.73 | 3.74 | 24 | 251.19 | 30.00 | 0.0831 | 1.0 |
| WiFi 5.2G | 5150-5250 | 4.21 | 2.64 | 15 | 31.62 | 20.00 | 0.0166 | 1.0 |
| WiFi 5.6G | 5470-5725 | 6.45 | 4.42 | 15 | 31.62 | 20.00 | 0.0278 | 1.0 |
| Bluetooth | 2402-2480 | 5.73 | 3.74 | 7 | 5.01 | 20.00 | 0.0037 | 1.0 |
"""
SIMPLE = "Mode;Frequency (MHz);Power (dBm);Gain (dBi);Distance (cm)\n"


def figures(result):
    return {m.key: (m.band_mhz, m.power_dbm, m.tolerance_db, m.gain_dbi) for m in result.device.modes}


def slips(result):
    return [(found.name, found.printed, found.expected) for found in result.disagreements]


def test_a_turned_table_and_its_sum(load):
    options = {"distance_cm": 20, "bands": ["wifi=2412-2462"]}
    result = load(TURNED, **options)
    assert figures(result) == {"bt/BT": ((2402, 2480), 9.9, 0, 2), "wifi/WiFi": ((2412, 2462), 23.94, 0, 2)}
    assert [row.text for row in result.skipped] == ["WiFi + BT 24.11 2 26.11 1.0 5.70"]
    assert (result.checked, slips(result)) == (9, [])
    assert slips(load(TURNED.replace("5.70", "5.71"), **options)) == [("WiFi + BT", "5.71", "5.70")]


def test_misprinted_limits_and_a_misprinted_density(load):
    result = load(REPEATED)
    assert slips(result) == [
        ("BT 4.1 EDR", "4", "1"),
        ("BT 4.1 BLE", "2", "1"),
        ("WiFi 2.4GHz 802.11g", "0.01659", "0.01658"),
    ]
    assert len(result.device.modes) == 7
    assert {mode.distance_cm for mode in result.device.modes} == {20}
    band_mhz, power_dbm, _, gain_dbi = figures(result)["wifi-5g/WiFi 5.47-5.725GHz 802.11n20"]
    assert (band_mhz, power_dbm) == ((5470, 5725), 15)
    assert 2.844 <= 10 ** (gain_dbi / 10) < 2.8441
    assert any("20 cm, is inferred" in note for note in result.notes)


def test_a_tune_up_table(load):
    result = load(TUNE_UP, gain_dbi=2, distance_cm=20)
    assert figures(result)["wifi-2g4/WiFi 2.4G g"] == ((2412, 2472), 16, 1, 2)
    assert figures(result)["wifi-5g/WiFi 5.47-5.725GHz ac80"] == ((5470, 5725), 5, 1, 2)
    assert "bt/BT: BLE" in figures(result)
    assert (result.checked, slips(result)) == (6, [])


def test_of_figures_that_differ_the_higher_is_taken(load):
    result = load(TUNE_UP.replace("3;+/- 1;4", "3;+/- 1;6"), gain_dbi=2, distance_cm=20)
    assert slips(result) == [("BT: EDR", "6", "4")]
    assert figures(result)["bt/BT: EDR"][1:3] == (5, 1)
    result = load("Mode;Power (dBm);Power (mW);Gain (dBi)\nBT;10.0;100;0\n", distance_cm=20)
    assert (slips(result), figures(result)["bt/BT"][1]) == ([("BT", "100", "10")], 20)


def test_a_thinner_table_adds_only_other_technologies(load):
    result = load(REPEATED + "\n" + TUNE_UP + "Zigbee 2.4G;;18;+/- 1;19\n", gain_dbi=3)
    assert (len(result.device.modes), len(result.skipped)) == (8, 6)
    assert figures(result)["zigbee/Zigbee 2.4G"][1:] == (18, 1, 3)
    assert "taken to repeat a fuller table: 'BT: EDR" in " ".join(result.device.warnings)
    assert len(load(REPEATED + TUNE_UP, table=2, gain_dbi=0, distance_cm=20).device.modes) == 6


def test_limits_choose_the_rules(load):
    result = load(MEASURED + RADIATED)
    assert result.device.rules == ("fcc-mpe-general", "ised-exemption")
    assert figures(result) == {
        "wifi/2.4GHz band Wi-Fi": ((2412, 2472), 18.1, 0, 2.5),
        "bt/BLE": ((2402, 2480), 7.84, 0, 2.5),
    }
    assert slips(result) == []
    asked = load(MEASURED, rules=["icnirp2020-general"])
    assert asked.device.rules == ("icnirp2020-general",)


def test_radiated_power_alone(load):
    assert figures(load(RADIATED, distance_cm=20))["bt/BLE"][1:] == (10.34, 0, 0)
    assert figures(load(RADIATED, distance_cm=20, gain_dbi=2.5))["bt/BLE"][1:] == (7.84, 0, 2.5)


@pytest.mark.parametrize("text", [TWO_ROWS, TWO_ROWS.replace(".", ","), TWO_ROWS.replace(";", "\t").upper()])
def test_a_header_of_two_rows(load, text):
    result = load(text)
    assert result.device.rules == ("fcc-exemption",)
    assert list(result.device.radios) == ["bt", "srd", "wifi-2g4", "wifi-5g"]
    last = result.device.modes[-1]
    assert (last.name.upper(), last.power_dbm, last.gain_dbi) == ("5GHZ WI-FI 5745-5825", 20, 5)
    assert (last.distance_cm, result.checked, slips(result)) == (20, 20, [])


def test_a_row_at_another_distance(load):
    result = load(PIPES)
    assert slips(result) == [("WiFi 2.4G", "30.00", "20.00")]
    assert "0.187" in result.disagreements[0].message
    assert [mode.distance_cm for mode in result.device.modes] == [30, 20, 20, 20]
    assert {mode.distance_cm for mode in load(PIPES, distance_cm=10).device.modes} == {10}


def test_other_units_and_continued_cells(load):
    text = "Radio,Mode,Freq (GHz),Power (mW),Gain (dBd),R (mm)\nmain,a,2.4 to 2.5,100,0,250\n,b,,1000,,\n"
    result = load(text)
    assert figures(result) == {"main/a": ((2400, 2500), 20, 0, 2.15), "main/b": ((2400, 2500), 30, 0, 2.15)}
    assert [column.continued for column in result.columns] == [1, 0, 1, 0, 1, 0]
    assert result.device.modes[1].distance_cm == 25


@pytest.mark.parametrize("cell", ["13 ± 1.5", "13+/-1.5", "13 dBm (±1.5 dB)", "13±1,5dBm"])
def test_a_tolerance_beside_the_power(load, cell):
    assert figures(load(f"{SIMPLE}BT;2402;{cell};0;20\n"))["bt/BT"][1:3] == (13, 1.5)


def test_every_row_is_accounted_for(load):
    rows = "WiFi 5G\nn20;5180;9;0;20\nn20;5180;8;0;20\nLoRa SF7;868;N/A;0;20\nTotal;;;;20\nSee the manual.\n"
    result = load(f"Power table\n{SIMPLE}{rows}", skip=["lora sf7"])
    assert list(figures(result)) == ["wifi/WiFi 5G n20 5180", "wifi/WiFi 5G n20 5180 (2)"]
    assert sorted(row.place for row in result.skipped) == [f"line {n}" for n in (1, 3, 6, 7, 8)]


def test_a_guessed_code_page_is_mentioned(tmp_path):
    (tmp_path / "t.csv").write_bytes(f"{SIMPLE}BT Büro;2402;1;0;20\nTotal;;1;0;20\n".encode("cp1252"))
    result = import_table(tmp_path / "t.csv", Options())
    assert list(figures(result)) == ["bt/BT Büro"]
    assert any("cp1252" in note for note in result.notes)


def test_names_stay_text(load):
    result = load(SIMPLE + '"a""]\nrules = [""x""] # \x1b[2J";2402;1;0;20\n', name='n"\n')
    assert tomllib.loads(result.text)["rules"] == ["fcc-mpe-general"]
    assert (result.device.name, result.device.modes[0].name) == ('n"\n', 'a"] rules = ["x"] # [2J')


def test_a_workbook_with_merged_cells_and_two_sheets(tmp_path):
    book = openpyxl.Workbook()
    for name in ("rev A", "rev B"):
        sheet = book.create_sheet(name)
        for line in TWO_ROWS.splitlines():
            sheet.append([float(c) if c.replace(".", "").isdigit() else c or None for c in line.split(";")])
        for cells in ("A1:A2", "D1:E1", "A6:A7"):
            sheet.merge_cells(cells)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match=r"'rev A', 'rev B'.*--sheet"):
        import_table(tmp_path / "t.xlsx", Options())
    result = import_table(tmp_path / "t.xlsx", Options(sheet="REV B"))
    assert (len(result.device.modes), slips(result)) == (5, [])
    assert "taken for no modes: 'BT 2402-2480" in " ".join(result.device.warnings)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a;b\n1;2\n", {}, "no table"),
        (SIMPLE, {}, "no table.*a row for each mode"),
        (
            "Mode;Power (dBm)\nWiFi;3\n",
            {},
            "no band for 'WiFi'; no antenna gain.*--band.*--gain-dbi.*--distance",
        ),
        (SIMPLE.replace(" (dBm)", "") + "BT;2402;1;0;20\n", {}, "line 2, column 'Power'.*unit.*dBm"),
        (SIMPLE.replace(" (dBi)", "") + "BT;2402;1;0;20\n", {}, "'Gain'.*unit.*dBi, dBd, numeric"),
        (SIMPLE.replace(" (cm)", "") + "BT;2402;1;0;20\n", {}, "'Distance'.*unit"),
        (SIMPLE.replace(" (MHz)", "") + "BT;2402;1;0;20\n", {}, "'Frequency'.*unit"),
        (SIMPLE + "BT;2402;1O;0;20\n", {}, "line 2.*'1O' is not a number"),
        (SIMPLE + "BT;2402;1;0;20\nBLE;;TBD;;\n", {}, "line 3.*'TBD' is not a number"),
        (SIMPLE + "BT;2402;nan;0;20\n", {}, "not a number"),
        (SIMPLE + "BT;2402;5 mW;0;20\n", {}, "in mW, but its column is in dBm"),
        (SIMPLE + "BT;2402;1000;0;20\n", {}, "out of range"),
        (SIMPLE + "BT;2402;1;0;-1\n", {}, "out of range"),
        (SIMPLE + "BT;2480-2402;1;0;20\n", {}, "not a band"),
        (SIMPLE + "BT;2402;1;0;20;5\n", {}, "more cells"),
        (SIMPLE + "BT;2402000;1;0;20\n", {}, "outside fcc-mpe-general"),
        (PIPES, {"rules": ["fcc"]}, "--rule"),
        (PIPES, {"bands": ["x"]}, "--band"),
        (PIPES, {"gain_dbi": float("nan")}, "--gain-dbi"),
        (PIPES, {"sheet": "a"}, "not a workbook"),
        (PIPES, {"table": 2}, "no table 2"),
    ],
)
def test_a_bad_table_is_named(load, text, options, message):
    with pytest.raises(InputError, match=message):
        load(text, **options)


@pytest.mark.parametrize(
    ("columns", "rows", "eirp_dbm"),
    [
        ("Power (dBm);Tune-up margin (dB)", ["WiFi;30;2"], 38),
        ("Power (dBm/MHz);Bandwidth (MHz)", ["WiFi;12;100"], 38),
        ("Conducted power (dBm);Tune-up limit (dBm)", ["WiFi;29.4;32"], 38),
        ("Power (dBm);Beamforming gain (dB)", ["WiFi;29;3"], 38),
        ("Power (dBm);Array gain (dB);Directional gain (dBi)", ["WiFi;29;3;9"], 38),
        ("Power (dBm);+/- (dB)", ["WiFi;30;2"], 38),
        ("Power (dBm);Tune-up (dB)", ["WiFi;30;2"], 38),
        ("Tune-up tolerance (dBm)", ["WiFi;30±2"], 38),
        ("Conducted power (dBm);EIRP (dBm)", ["WiFi A;20;26", "WiFi B;;38"], 38),
    ],
)
def test_nothing_that_raises_the_power_is_lost(tmp_path, columns, rows, eirp_dbm):
    lines = [f"Mode;{columns};Gain (dBi)", *(f"{row};6" for row in rows)]
    (tmp_path / "t.csv").write_text("\n".join(lines), encoding="utf-8")
    device = import_table(tmp_path / "t.csv", Options(distance_cm=20, bands=["2412"])).device
    assert max(m.power_dbm + m.tolerance_db + m.gain_dbi for m in device.modes) == pytest.approx(eirp_dbm)
