import csv
import json
import os
import re
import subprocess
from pathlib import Path

import pytest

from tests.support import fcc_toml, radio_toml, require_tool

HOSTILE = '=1,"*/ $(touch x) `touch x`\n#error ??/'
needs_sh = pytest.mark.skipif(os.name != "posix", reason="runs a shell script")


def write_device(*radios, top=""):
    Path("d.toml").write_text(fcc_toml(*radios, top=top))


def write_hostile():
    """Two radios at ten times the limit each, so 16.99 dBm; their names differ only in punctuation."""
    names = [json.dumps(HOSTILE), json.dumps(HOSTILE + "\\")]
    write_device(*(radio_toml(name, 10) for name in names), top=f"name = {names[1]}")


def run_script(*phys):
    Path("iw").write_text('#!/bin/sh\necho "$@"\n')
    Path("iw").chmod(0o755)
    path = f"{Path.cwd()}{os.pathsep}{os.environ['PATH']}"
    return subprocess.run(["sh", "caps", *phys], env={"PATH": path}, capture_output=True, text=True)


def test_tables_round_down_and_mark_a_row_that_waits(cli):
    write_device(radio_toml("wifi", 2, "backoff = [{ used = 0.5, db = 1.1 }, { used = 0.9, db = 21 }]"))
    assert cli("export", "d.toml", "--format", "csv", "--out", "t.csv").status == 0
    assert Path("t.csv").read_text().splitlines() == [
        "radio,mode,used,leave_below,db,power_dbm",
        "wifi,default,0.0,0.0,0.0,30.0",
        "wifi,default,0.5,0.48,1.25,28.75",
        "wifi,default,0.9,0.88,21.0,",
    ]
    assert cli("export", "d.toml", "--format", "json", "--out", "t.json", "--json").json["out"] == "t.json"
    radio = json.loads(Path("t.json").read_text())["radios"]["wifi"]
    assert [row["db"] for row in radio["backoff"]] == [0, 1.25, 21]
    assert radio["modes"]["default"]["row_powers_dbm"] == [30, 28.75, None]


def test_names_stay_text_in_csv(cli):
    write_hostile()
    cli("export", "d.toml", "--format", "csv", "--out", "t.csv")
    with open("t.csv", newline="") as stream:
        assert [row["radio"] for row in csv.DictReader(stream)] == [f"'{HOSTILE}", f"'{HOSTILE}\\"]


@needs_sh
@pytest.mark.parametrize(("name", "ranges"), [("iw-rtw89", 10), ("iw-mt76", 11)])
def test_the_script_caps_every_range_of_every_phy(cli, name, ranges):
    write_hostile()
    assert cli("export", "d.toml", "--format", name, "--out", "caps").status == 0
    specs = " ".join(f"{index}:66" for index in range(ranges))
    assert run_script("a", "b").stdout.splitlines() == [f"phy {phy} set sar_specs 0 {specs}" for phy in "ab"]
    assert (run_script().returncode, run_script("a").stdout) == (2, "")
    assert not Path("x").exists()


@needs_sh
def test_one_radio_is_phy0_by_default(cli):
    cli("export", "wifi-ble-node", "--format", "iw-mt76", "--out", "caps")
    assert run_script().stdout.startswith("phy phy0 set sar_specs 0 0:72 ")  # its 18.1 dBm complies


def test_names_stay_comments_in_c_and_devicetree(cli):
    def preprocess(name, *flags):
        assert cli("export", "d.toml", "--format", name, "--out", "caps").status == 0
        command = [require_tool("gcc"), "-E", "-P", "-std=c99", "-Wall", "-Werror", *flags, "caps"]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    write_hostile()
    assert preprocess("esp-idf", "-xc").strip() == ""
    assert (
        re.findall(r"#define TXGUARD_MAX_TX_POWER_\w+ (\d+)", preprocess("esp-idf", "-xc", "-dM"))
        == ["66"] * 2
    )
    rates = ["2g-dsss"] + [f"{band}-mcs{n}" for band in ("2g", "5g-low", "5g-mid", "5g-high") for n in (0, 7)]
    body = "".join(f"wifi-max-tx-pwr-{rate}=<16>;" for rate in rates)
    overlay = "".join(preprocess("nrf7002", "-xassembler-with-cpp").split())
    assert re.fullmatch(rf"(&nrf70_\w+\{{{body}\}};){{2}}", overlay)
    assert "5g" not in preprocess("nrf70", "-xassembler-with-cpp")


@pytest.mark.parametrize(("name", "assumed"), [("esp-idf", ""), ("iw-mt76", "MT7921"), ("nrf70", "nRF7001")])
def test_caps_have_a_verdict_that_says_what_it_rests_on(cli, name, assumed):
    write_device(radio_toml("wifi", 20))
    export = "export", "d.toml", "--format", name, "--out", "caps", "--json"
    found = cli(*export).json
    assert (found["compliant"], found["conclusive"]) == (True, not assumed)
    assert assumed in " ".join(found["assumptions"])
    assert cli(*export, "--strict").status == bool(assumed)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--format", "esp-idf"], "does not cover 5180-5825 MHz"),
        (["--format", "esp-idf", "--radio", "wifi2g4"], "no cap can comply: wifi5g, wifi6g, bt, srd"),
        (["--format", "nrf70", "--radio", "wifi5"], "Did you mean 'wifi5g'?"),
        (["--format", "iw-mt67"], "Did you mean 'iw-mt76'?"),
        (["--format", "csv", "--chains", "2"], "--chains: applies only"),
    ],
)
def test_a_refusal_writes_nothing(cli, arguments, message):
    done = cli("export", "gateway", "--out", "caps", *arguments)
    assert (done.status, done.out, os.listdir()) == (2, "", [])
    assert message in done.err


def test_tables_are_exported_at_a_distance_where_the_reserves_cannot_fit(cli):
    assert cli("export", "gateway", "--format", "csv", "--distance", 0.3, "--out", "t.csv").status == 0
