import json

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
    assert "'LoRa', on line 4, is left out by --skip" in result["assumptions"]
