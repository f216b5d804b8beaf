import json

import openpyxl
import pytest

from guard import load_device
from txguard.cli import run

# 20 dBm into 0 dBi at 20 cm is 100 / (4π × 400) = 0.0199 mW/cm².
TABLE = """\
Mode,Frequency (MHz),Power (dBm),Gain (dBi),Distance (cm),Power density (mW/cm2),Remark
WiFi,2412-2462,20,0,20,0.0199,
[red]BT\x1b[2J,2402-2480,20,0,20,0.0250,
"""


@pytest.fixture
def command(tmp_path):
    (tmp_path / "t.csv").write_text(TABLE)
    return ["import", "table", str(tmp_path / "t.csv"), "--out", str(tmp_path / "d.toml")]


def test_the_summary_shows_columns_and_disagreements(command, capsys):
    assert run(command) == 0
    shown = capsys.readouterr().out
    for text in ("antenna gain", "not read", "1 of 2 recomputed", "line 3, [red]BT", "0.0250", "0.0199"):
        assert text in shown
    assert "\x1b" not in shown
    assert list(load_device(command[-1]).radios) == ["wifi", "bt"]


def test_json_and_options(command, capsys):
    options = ["--json", "--name", "Hub", "--distance", "30", "--rule", "fcc-exemption,ised-mpe-general"]
    assert run(command + options) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["device"], result["rules"]) == ("Hub", ["fcc-exemption", "ised-mpe-general"])
    assert result["modes"]["wifi/WiFi"]["distance_cm"] == 30
    assert [(found["place"], found["expected"]) for found in result["disagreements"]] == [
        ("line 3", "0.0199")
    ]


def test_a_bad_table_leaves_no_file(command, tmp_path, capsys):
    (tmp_path / "t.csv").write_text(TABLE.replace(" (dBm)", ""))
    assert run(command) == 2
    assert "t.csv: line 2, column 'Power'" in capsys.readouterr().err
    assert not (tmp_path / "d.toml").exists()


def test_the_table_is_not_overwritten(command, tmp_path):
    assert run([*command[:-1], command[2]]) == 2
    assert (tmp_path / "t.csv").read_text() == TABLE


def test_options_settle_what_the_table_leaves_open(command, tmp_path, capsys):
    (tmp_path / "t.csv").write_text(
        "Mode,Frequency (MHz),Pegel,Lot,Gain (dBi),Distance (cm)\n"
        "WiFi,2437,20,7,3,20\nBLE,2402,10,7,,\nLoRa,915,TBD,7,,\n"
    )
    options = [
        "--column",
        "Pegel=Power per chain (dBm)",
        "--ignore",
        "Lot",
        "--skip",
        "LoRa",
        "--chains",
        "2",
    ]
    assert run([*command, *options, "--fill-down", "--exclusive", "wifi,bt", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["exclusive"] == [["wifi", "bt"]]
    assert [(round(m["power_dbm"], 2), m["gain_dbi"]) for m in result["modes"].values()] == [
        (23.01, 3),
        (13.01, 3),
    ]
    assert "left out by --skip: 'LoRa 915 TBD 7' on line 4" in " ".join(result["assumptions"])


def test_the_device_keeps_what_the_user_has_not_cleared(command, tmp_path, cli):
    (tmp_path / "t.csv").write_text(TABLE.splitlines()[0] + "\nWiFi,2437,20,0,20,,lot 7\nRev. 2\n")
    for options, status in [([], 1), (["--ignore-notes"], 1), (["--ignore-notes", "--ignore", "Remark"], 0)]:
        assert cli(*command, *options).status == 0
        assert cli("evaluate", command[-1], "--strict").status == status
    cli(*command, "--ignore-notes", "--ignore", "Remark", "--chains", "2", "--chains", "1")
    assert "--chains is given twice" in cli("evaluate", command[-1]).out


FILLED = [
    ["main", "802.11ax 2x2 MIMO", "2412-2462", 20, 1, 2, 3, 3, 20],
    ["main", "802.11ac", "5180-5825", 20, 1, 2, 3, 3, 20],
    ["nRF52840", "BLE", "2402-2480", 9, 1, 1, 0, 0, 20],
]


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
def test_the_filled_in_template_is_conclusive(cli, tmp_path, name):
    assert "Array gain" in cli("import", "table", "--template", "--out", name).out
    if name == "t.csv":
        header = cli("import", "table", "--template").out
        assert (tmp_path / name).read_text() == header
        (tmp_path / name).write_text(header + "".join(",".join(map(str, row)) + "\n" for row in FILLED))
    else:
        book = openpyxl.load_workbook(tmp_path / name)
        for row in FILLED:
            book.active.append(row)
        book.save(tmp_path / name)
    assert "exists already" in cli("import", "table", "--template", name).err
    assert cli("import", "table", name, "--out", "d.toml").status == 0
    found = cli("evaluate", "d.toml", "--json").json
    # Two chains of 21 dBm into 6 dBi, and 10 mW, over 5026.5 cm²
    assert found["rules"]["fcc-mpe-general"]["ratio"] == pytest.approx((2 * 501.19 + 10) / 5026.5, rel=1e-4)
    assert found["conclusive"]


@pytest.mark.parametrize(("arguments", "missing"), [([], "FILE"), (["t.csv"], "--out")])
def test_an_import_needs_a_table_and_a_device_file(cli, arguments, missing):
    assert f"{missing}: is missing" in cli("import", "table", *arguments).err
