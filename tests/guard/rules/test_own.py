"""Limits that a device file states itself."""

from pathlib import Path

import pytest

from guard import Guard, InputError, load_device
from guard.budgets import warnings_of
from guard.evaluation import evaluate
from tests.guard.rules.support import evaluated, radio
from tests.support import S, audit_rows, device_from, saturate

LORA = radio("lora", 868.3, 25, "max_burst_ms = 1000")


def limited(keys, *radios, top=""):
    return device_from(f"{top}\n[limits.mine]\n{keys}\n" + "".join(radios or [LORA]))


@pytest.mark.parametrize(
    ("window_s", "allowed_s"), [(1, 0.1), (20, 0.4), (3600, 360), (86_400, 8.64), (86_400, 1)]
)
def test_a_duty_is_held_and_audited_over_any_window(window_s, allowed_s):
    device = limited(f"window_s = {window_s}\nduty = {allowed_s / window_s!r}")
    allowed_us = round(allowed_s * S)
    assert audit_rows(device, [(0, allowed_us, 0, 0, 40)]).compliant  # at any power
    assert not audit_rows(device, [(0, allowed_us + 1, 0, 0, -40)]).compliant
    assert evaluated(device).ratio == pytest.approx(window_s / allowed_s)
    burst_us = allowed_us // 400
    log = [
        (at, burst_us, 0, 0, dbm)
        for at, dbm in saturate(Guard(device), "lora", 0, 2 * window_s * S, burst_us)
    ]
    assert 0.99 < audit_rows(device, log).rules["mine"].peak <= 1


def test_a_second_a_day_can_be_exported_as_c(cli):
    Path("d.toml").write_text(f"[limits.day]\nwindow_s = 86400\nduty = {1 / 86_400!r}\n{LORA}")
    assert cli("export", "d.toml", "--format", "c", "--out", "c").status == 0


def test_a_mean_eirp_counts_gain_tolerance_and_cable():
    wifi = radio("wifi", 2437, 100, "tolerance_db = 1\ncable_loss_db = 4", gain_dbi=3)
    device = limited("window_s = 1\nmean_eirp_mw = 10", wifi)
    assert audit_rows(device, [(0, 100_000, 0, 0, 20)]).compliant
    assert not audit_rows(device, [(0, 100_001, 0, 0, 20)]).compliant
    log = [(at, 1000, 0, 0, dbm) for at, dbm in saturate(Guard(device), "wifi", 0, 3 * S, 1000)]
    assert 0.99 < audit_rows(device, log).peak <= 1


@pytest.mark.parametrize(("keys", "peak"), [("", 1.5), ('radios = ["lora"]', 0.5)])
def test_it_sums_the_radios_that_it_names_or_all(keys, peak):
    device = limited(f"window_s = 100\nduty = 0.1\n{keys}", LORA, radio("other", 2450, 1))
    assert audit_rows(device, [(0, 5 * S, 0, 0, 0), (0, 10 * S, 1, 0, 0)]).peak == pytest.approx(peak)


def test_a_deferral_names_it_and_the_devices_window_leaves_it_alone():
    guard = Guard(limited("window_s = 100\nduty = 0.015", top="window_s = 2"))
    assert guard.request(0, "lora", S).granted
    assert guard.request(S, "lora", S).reason == "mine"


def test_it_holds_under_any_rules(tmp_path):
    path = tmp_path / "d.toml"
    path.write_text(f'rules = ["etsi-srd"]\n[limits.mine]\nwindow_s = 10\nduty = 0.1\n{LORA}')
    assert (load_device(path).rules, load_device(path).given_rules) == (("etsi-srd", "mine"), None)
    assert load_device(path, rules=["en62479"]).rules == ("en62479", "mine")
    assert load_device(path, rules=["mine"]).given_rules == ("mine",)


@pytest.mark.parametrize(("keys", "count"), [("duty = 0.1", 0), ("mean_eirp_mw = 1", 1)])
def test_only_a_limit_on_power_needs_a_gain(keys, count):
    device = limited(f"window_s = 1\n{keys}", LORA.replace("gain_dbi = 2.15", ""))
    assert len(warnings_of(device)) == count


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[limits.a]\nwindow_s = 0.99\nduty = 0.1", "limits.a.window_s"),
        ("[limits.a]\nwindow_s = 86401\nduty = 0.1", "limits.a.window_s"),
        ("[limits.a]\nwindow_s = 1\nduty = 10", "0.01 for 1%"),
        ("[limits.a]\nwindow_s = 1\nduty = 0", "above 0"),
        ("[limits.a]\nwindow_s = 1", "neither duty nor"),
        ("[limits.a]\nwindow_s = 1\nduty = 0.1\nmean_eirp_mw = 1", "both duty and"),
        ("[limits.a]\nwindow_s = 1\nduty = 0.1\nradios = ['LoRa']", "Did you mean 'lora'"),
        ("[limits.a]\nwindow_s = 1\nduty = 0.1\nradios = []", "limits.a.radios"),
        ("[limits.etsi-srd]\nwindow_s = 1\nduty = 0.1", "cannot name a limit"),
        ("", "rules: is missing"),
        ("rules = []", "rules: is empty"),
    ],
)
def test_errors(text, message):
    with pytest.raises(InputError, match=message):
        device_from(f"{text}\n{LORA}")


@pytest.mark.parametrize(
    "command",
    [
        "evaluate",
        "simulate --duration 30s",
        "audit log.csv",
        "worst-case",
        "sweep --vary limits.fair-use.duty=0.1,0.2 --duration 30s --jobs 1 --out out.csv",
        "export --format json --out out.json",
    ],
    ids=lambda command: command.split()[0],
)
def test_every_command_takes_a_device_with_only_its_own_limits(cli, command):
    Path("d.toml").write_text(f"[limits.fair-use]\nwindow_s = 10\nduty = 0.2\n{LORA}")
    Path("log.csv").write_text("time_s,radio,duration_s\n0,lora,1\n20,lora,1\n")
    name, *rest = command.split()
    done = cli(name, "d.toml", *rest, "--json")
    assert done.status == (name == "evaluate"), done.err
    assert "fair-use" in (Path("out.json").read_text() if name == "export" else done.out)


@pytest.mark.parametrize("average", ["", "window_s = 3600\nduty = 0.1"])
def test_a_cap_on_power_is_kept_and_audited(average):
    device = limited(f"{average}\nmax_eirp_mw = 10")  # 10 dBm of EIRP, through 2.15 dBi
    assert 7.6 < Guard(device).request(0, "lora", 1000).power_dbm <= 7.85
    assert audit_rows(device, [(0, 1000, 0, 0, 7.85)]).compliant
    over = audit_rows(device, [(0, 1000, 0, 0, 10.85)]).rules["mine"]
    assert (over.label, over.peak) == ("mine (peak), EIRP cap", pytest.approx(10**0.3))


@pytest.mark.parametrize("average", ["", "window_s = 3600\nduty = 0.1"])
def test_a_longest_burst_is_kept_and_audited(average):
    device = limited(f"{average}\nmax_burst_ms = 400\nradios = ['lora']", LORA, radio("other", 2450, 1))
    guard = Guard(device)
    assert guard.request(0, "lora", 400_001).verdict == "reject"
    assert guard.request(0, "lora", 400_000).granted
    assert guard.request(0, "other", 500_000).granted
    assert audit_rows(device, [(0, 400_000, 0, 0, 0), (0, 500_000, 1, 0, 0)]).compliant
    assert audit_rows(device, [(0, 1_000_000, 0, 0, 0)]).rules["mine"].peak == pytest.approx(2.5)


def test_a_period_cannot_be_longer_than_a_limits_burst():
    with pytest.raises(InputError, match="period_ms: a grant lasts a whole period"):
        limited("max_burst_ms = 400", LORA + "period_ms = 500\n")


def test_a_longest_burst_alone_is_a_rule_that_covers_its_radios(cli):
    Path("d.toml").write_text(f"[limits.dwell]\nmax_burst_ms = 400\n{LORA}")
    Path("log.csv").write_text("time_s,duration_s\n0,0.4\n")
    assert cli("audit", "d.toml", "log.csv", "--strict").status == 0
    assert "max_burst_ms of dwell" in cli("evaluate", "d.toml", "--json").json["assumptions"][0]


def test_a_power_over_the_cap_is_told_beside_a_duty():
    warnings = evaluate(limited("window_s = 3600\nduty = 0.1\nmax_eirp_mw = 10")).warnings
    assert "an EIRP of 41.01 mW is over the 10 mW" in warnings[0]  # 25 mW of ERP, and 2.15 dB
