"""simulate, audit, evaluate and the listings, as a user runs them."""

import csv
import os
import sys
from pathlib import Path

import pytest

from guard.rules import RULES
from tests.support import fcc_toml, radio_toml

HEADER = "time_s,radio,mode,power_dbm,duration_s\n"


@pytest.fixture
def device(cli):
    Path("d.toml").write_text(fcc_toml(radio_toml("wifi", 4, "max_burst_ms = 1000")))
    return "d.toml"


def test_simulate_summarises_and_its_log_audits_the_same(cli, device):
    shown = cli("simulate", device)
    assert shown.status == 0
    assert all(part in shown.out for part in ("1 h simulated", "400.00%", "█", "Deferred", "Within limits"))

    simulated = cli("simulate", device, "--json", "--log", "log.csv").json
    rule, radio = simulated["rules"]["fcc-mpe-general"], simulated["radios"]["wifi"]
    assert simulated["compliant"]
    assert (rule["peak"], rule["unguarded_peak"]) == pytest.approx((1, 4), abs=0.001)
    assert radio["requests"] >= radio["granted"] == radio["airtime_s"] > 890
    assert radio["backed_off"]
    assert radio["deferred"]
    assert Path("log.csv").read_text().startswith(HEADER + "0.000000,wifi,default,30")

    audited = cli("audit", device, "log.csv", "--json").json["rules"]["fcc-mpe-general"]
    assert (audited["peak"], audited["peak_at_s"]) == pytest.approx((rule["peak"], rule["peak_at_s"]))
    # With no call after a burst, the guard may date it a slot later than it did the first time.
    assert cli("simulate", device, "--traffic", "log.csv", "--json").json["radios"]["wifi"]["deferred"] <= 1


def test_audit_exits_1_over_the_limit(cli, device):
    Path(device).write_text(fcc_toml(radio_toml("wifi", 4)))  # with no max_burst_ms, which would rule it out
    Path("log.csv").write_text(HEADER + "10,wifi,default,30,451\n")
    done = cli("audit", device, "log.csv")
    assert done.status == 1
    assert "OVER THE LIMIT: the peak is 100.23% of fcc-mpe-general, at 461.000 s" in done.out
    assert cli("audit", device, "log.csv", "--distance", 21).status == 0
    assert list(cli("audit", device, "log.csv", "--rule", "ised-mpe-general", "--json").json["rules"]) == [
        "ised-mpe-general"
    ]


def test_an_overlap_is_an_error_for_audit_and_a_queue_for_simulate(cli, device):
    Path("log.csv").write_text(HEADER + "0,wifi,default,30,1\n0.5,wifi,default,30,1\n")
    done = cli("audit", device, "log.csv")
    assert (done.status, done.out) == (2, "")
    assert "log.csv: line 3" in done.err
    assert cli("simulate", device, "--traffic", "log.csv", "--json").json["duration_s"] == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["simulate", "gatewy"], "Did you mean 'gateway'"),
        (["simulate", "d.toml", "--duration", "90"], "--duration: '90' is not a duration"),
        (["simulate", "d.toml", "--reset-every", "0s"], "--reset-every: '0s' is out of range"),
        (["simulate", "d.toml", "--log", "no/log.csv"], "cannot be written"),
        (["simulate", "d.toml", "--log", "d.toml"], "already reads or writes"),
        (["simulate", "d.toml", "--traffic", "bad.csv", "--log", "log.csv"], "bad.csv: line 3"),
        (["simulate", "gateway", "--distance", "0.1"], "the reserves cannot fit"),
        (["evaluate", "d.toml", "--rule", "fcc-sar"], "needs plimit_dbm"),
        (["audit", "d.toml", "bad.csv", "--unit", "mW"], "Add --samples"),
        (["audit", "gateway", "bad.csv", "--samples"], "Add --radio"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(cli, device, arguments, message):
    Path("bad.csv").write_text(HEADER + "0,wifi,default,30,1\n2,wifi,default,nan,1\n")
    done = cli(*arguments, "--json")
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert sorted(os.listdir()) == ["bad.csv", "d.toml"]


def test_resets_and_static_back_off(cli, device):
    assert cli("simulate", device, "--reset-every", "10min", "--json").json["store"]["resets"] == 5
    static = cli("simulate", device, "--backoff", "static", "--json").json
    assert (static["static_backoff_db"], static["radios"]["wifi"]["deferred"]) == (6.25, 0)


def test_a_meter_log(cli, device):
    def audit(times_s, *options):
        Path("meter.csv").write_text("Time (s);Power (dBm)\n" + "".join(f"{t};10,0\n" for t in times_s))
        return cli("audit", device, "meter.csv", "--samples", "--offset-db", 10, *options)

    assert audit(range(1800), "--json").json["rules"]["fcc-mpe-general"]["peak"] == pytest.approx(0.4)
    assert audit(range(1800)).status == 0
    short, gapped = audit(range(1000)), audit([*range(1000), *range(1400, 2000)])
    assert (short.status, gapped.status) == (1, 1)
    assert "NOT PROVEN" in short.out
    assert "shorter than the 30 min window" in short.out
    assert "6.667 min at 1000.000 s" in gapped.out


def test_evaluate(cli):
    result = cli("evaluate", "wifi-bt-srd-hub", "--json").json
    rule = result["rules"]["fcc-exemption"]
    assert (result["compliant"], result["warnings"], rule["worst_case"]) == (
        True,
        [],
        ["wifi/2g4", "bt/classic"],
    )
    expected = {"eirp_mw": 1584.89, "erp_mw": 966.05, "value": 966.05, "limit": 3060, "ratio": 0.3157}
    mode = rule["modes"]["wifi/2g4"]
    assert {key: mode[key] for key in expected} == pytest.approx(expected, rel=1e-4)
    assert (mode["unit"], mode["safe_distance_cm"] < rule["safe_distance_cm"] < 20) == ("mW", True)

    close = cli("evaluate", "wifi-bt-srd-hub", "--distance", 5, "--rule", "fcc-exemption")
    assert close.status == 1
    assert "does not mean unsafe" in close.out
    assert "A duty cycle of 22.43%, or a back-off of 6.5 dB" in close.out


def test_listings(cli):
    assert list(cli("rules", "--json").json["rules"]) == list(RULES)
    assert "EN 300 220 itself was not read" in cli("rules").out
    assert "wifi-bt-srd-hub" in cli("devices").out
    Path("mine.toml").write_text(cli("devices", "gateway").out)
    assert cli("evaluate", "mine.toml", "--json").json == cli("evaluate", "gateway", "--json").json


def test_names_stay_text_in_the_terminal_and_the_log(cli):
    name = r'"=[red]x[/red]:smile:\u001b[2J"'
    Path("d.toml").write_text(fcc_toml(radio_toml(name, 4, "max_burst_ms = 1000"), top=f"name = {name}"))
    for arguments in (
        ["simulate", "d.toml", "--log", "log.csv"],
        ["audit", "d.toml", "log.csv"],
        ["evaluate", "d.toml"],
    ):
        out = cli(*arguments).out
        assert "\x1b" not in out
        assert out.count(r"=[red]x[/red]:smile:\x1b[2J") >= 2
    assert list(csv.reader(Path("log.csv").read_text().splitlines()))[1][1].startswith("'=")


def test_progress_is_shown_on_a_terminal_only(cli, device, monkeypatch):
    assert cli("simulate", device).err == ""
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(type(sys.stderr), "isatty", lambda self: True, raising=False)
    done = cli("simulate", device, "--json")
    assert "unguarded" in done.err
    assert done.json["compliant"]


@pytest.mark.parametrize(
    "command",
    [["tune", "--traffic", "saturated", "--out", "out.toml", "--rounds", "0", "--jobs", "1"], ["hil"]],
    ids=lambda command: command[0],
)
def test_distance_and_rule_override_the_file(cli, command):
    def peak(distance_cm):
        overrides = "--distance", distance_cm, "--rule", "icnirp1998-general"
        found = cli(command[0], "devkit", *command[1:], "--duration", "3s", *overrides, "--json").json
        return found["peaks"]["full_power"] if "peaks" in found else found["rules"][overrides[3]]["peak"]

    assert peak(20) == pytest.approx(4 * peak(40))  # the inverse square


def test_no_summary_in_the_help_is_cut_short(cli):
    assert "...\n" not in (cli("--help").out + cli("import", "--help").out).replace("[ARGS]...", "")


TWO = fcc_toml(
    radio_toml("a", 1, "modes = { low = { power_dbm = 20 }, high = {} }"),
    radio_toml("b", 1),
    "[states.near]\ndistance_cm = 10\n",
    top='exclusive = [["a", "b"]]',
)


@pytest.mark.parametrize(
    ("log", "options", "status", "words"),
    [
        ("time_s,radio,Pout (dBm),duration_s\n0,b,33,1", [], 0, "'Pout (dBm)'"),
        ("time_s,radio,Signal (dBm),duration_s\n0,b,-70,1", [], 0, "'Signal (dBm)'"),
        ("time_s,radio,band,duration_s\n0,a,high,1", [], 0, "'band'"),
        ("time_s,radio,duration_s\n0,a,1", [], 0, "rows count as a/low"),
        ("time_s,radio,duration_s\n0,a,2\n1,b,2", [], 0, "overlap at 1.000000 s"),
        ("time_s,radio,duration_s\n0,b,600", [], 0, "covers 10 min of a 30 min window"),
        ("Time (s),Power density (mW/cm2)\n0,1\n1,1", ["--samples", "--radio", "b"], 2, "not a conducted"),
        ("t_s,Reflected (dBm),Forward (dBm)\n0,1,9\n1,1,9", ["--samples", "--radio", "b"], 1, "'Forward"),
        ("t_s,p_dbm\n0,1\n1,1", ["--samples", "--radio", "b"], 1, "only b was measured"),
    ],
)
def test_an_audit_says_what_it_assumed(cli, log, options, status, words):
    Path("d.toml").write_text(TWO)
    Path("log.csv").write_text(log)
    done = cli("audit", "d.toml", "log.csv", *options)
    assert done.status == status
    assert words in done.out + done.err


def test_a_simulation_says_what_it_left_out(cli):
    Path("d.toml").write_text(TWO)
    Path("s.toml").write_text('[radios.a]\ntraffic = "file"\nsize_bytes = 1\nat_s = 90\npath_loss_db = 80')
    saturated = cli("simulate", "d.toml", "--duration", "1s").out
    assert "not near" in saturated
    assert "1 s of a 30 min window" in saturated
    assert "change or file" in cli("simulate", "d.toml", "--traffic", "s.toml", "--duration", "1s").out


def test_a_cap_under_the_minimum_power_is_named_and_exported(cli):
    """25 mW ERP is 16.13 dBm EIRP."""
    srd = 'rules = ["etsi-srd"]\n[radios.r]\nkind = "srd"\nband_mhz = 868.3\ngain_dbi = 0\npower_dbm = '
    Path("d.toml").write_text(f"{srd}40")
    assert "min_power_dbm is 20 dBm, but etsi-srd allows at most 16 dBm" in cli("simulate", "d.toml").out
    assert cli("evaluate", "d.toml").out.endswith("It needs a guard.\n")
    Path("d.toml").write_text(f"{srd}20")
    rows = cli("export", "d.toml", "--format", "csv", "--out", "t.csv", "--json").json["modes"]["r/default"]
    assert rows[0]["power_dbm"] == 16
