from pathlib import Path

import pytest

from guard.files.bundled import bundled_names
from sim.worstcase import study
from sim.worstcase.baselines import FixedWindow
from tests.support import FULL, fcc_toml, radio_toml

BURST = "max_burst_ms = 4000"
RULE = "fcc-mpe-general"

slow = pytest.mark.skipif(not FULL, reason="slow: set TXGUARD_REQUIRE_TOOLS=1 to run it")


def device(ratio, extra=""):
    Path("d.toml").write_text(fcc_toml(radio_toml("a", ratio, f"{BURST}\n{extra}")))
    return "d.toml"


def test_figures_and_a_trace_that_replays(cli):
    done = cli("worst-case", device(4), "--json", "--log", "worst.csv", "--seed", 3)
    rule = done.json["rules"][RULE]
    assert (done.status, done.json["compliant"]) == (0, True)
    assert [rule[key] for key in ("unguarded_peak", "max_duty", "full_power_s")] == pytest.approx(
        [4, 0.25, 450]
    )
    assert 0.99 <= rule["peak"] == max(case["peak"] for case in done.json["cases"].values()) <= 1
    assert cli("audit", "d.toml", "worst.csv", "--json").json["rules"][RULE]["peak"] == pytest.approx(
        rule["peak"]
    )
    replay = cli("simulate", "d.toml", "--traffic", "worst.csv", "--json").json
    assert 0.99 <= replay["rules"][RULE]["peak"] <= 1


def test_baselines_go_over_and_the_exit_status_stays(cli):
    done = cli("worst-case", device(1), "--distance", 10, "--compare", "--json", "--report", "page.html")
    peaks = {name: standing["peak"] for name, standing in done.json["compare"].items()}
    assert done.status == 0
    assert min(peaks["fixed-window"], peaks["token-bucket"]) > 1.5 > 1 >= peaks["txguard"]
    assert done.json["compare"]["fixed-window"]["longest_starved_s"] == pytest.approx(1350, abs=4)
    assert "models of published algorithms" in Path("page.html").read_text()


def test_a_limiter_that_fails_is_reported(cli, monkeypatch):
    monkeypatch.setattr(FixedWindow, "floors_refused", 0, raising=False)
    monkeypatch.setattr(study, "GuardTarget", lambda device, stored: FixedWindow(device))
    done = cli("worst-case", device(4))
    assert done.status == 1
    assert "OVER THE LIMIT" in done.out


def test_floors_that_an_option_leaves_no_room_for_are_lowered(cli):
    name = device(4, "floor_dbm = 23")  # 80% of the budget at 20 cm
    for command in ("worst-case", "simulate"):
        done = cli(command, name, "--distance", 10, "--json")
        assert done.status == 0
        assert any("--distance" in warning and "lowered" in warning for warning in done.json["warnings"])
    assert cli("simulate", device(4, "floor_dbm = 25")).status == 2


def test_a_limit_over_a_day_and_a_gap_are_attacked_quickly(cli):
    Path("d.toml").write_text(
        '[radios.a]\nkind = "srd"\nband_mhz = 920\npower_dbm = 10\ngain_dbi = 0\nmin_power_dbm = 10\n'
        "max_burst_ms = 20\nmin_gap_ms = 2\n[limits.daily]\nwindow_s = 86400\nduty = 0.02\n"
    )
    found = cli("worst-case", "d.toml", "--json").json
    assert 0.99 < found["rules"]["daily"]["peak"] <= 1
    assert found["cases"]["gaps"]["requests"] > 100
    assert found["compliant"]
    assert max(case["requests"] for case in found["cases"].values()) < 50_000


def test_a_cap_with_no_budget_is_reached(cli):
    radio = 'kind = "srd"\nband_mhz = 869.85\nsrd_option = "low-power"\npower_dbm = 3\ngain_dbi = 2.15'
    Path("d.toml").write_text(f'rules = ["etsi-srd"]\n[radios.a]\n{radio}')
    assert cli("worst-case", "d.toml", "--json").json["peak"] == pytest.approx(10**0.3 / 5, rel=1e-3)


def test_a_device_that_needs_no_guard(cli):
    name = device(0.5, "backoff = [{ used = 0, db = 3 }]")
    rule = cli("worst-case", name, "--json").json["rules"][RULE]
    assert (rule["max_duty"], rule["full_power_s"]) == (1, None)
    assert "even with no guard: the device can reach 50.00%" in cli("worst-case", name).out


def test_tables_do_not_hide_the_limit(cli):
    found = cli("worst-case", device(4, "backoff = [{ used = 0, db = 10 }]"), "--json").json
    assert found["cases"]["saturation"]["peak"] == pytest.approx(0.4)
    assert 0.99 <= found["cases"]["without-tables"]["peak"] == found["rules"][RULE]["peak"] <= 1


def test_a_rule_that_concerns_no_mode(cli):
    done = cli(
        "worst-case", device(4), "--rule", "etsi-srd", "--compare", "--log", "a.csv", "--report", "a.html"
    )
    assert done.status == 1
    assert "does not apply" in done.out


def test_an_attack_that_is_cut_short_says_so(cli, monkeypatch):
    monkeypatch.setattr(study, "MAX_REQUESTS", 10)
    assert "saturation was stopped after 10 requests" in cli("worst-case", device(4)).out


def test_the_trace_may_not_replace_the_device(cli):
    done = cli("worst-case", device(4), "--log", "d.toml")
    assert (done.status, done.out) == (2, "")


@slow
@pytest.mark.parametrize(
    "arguments",
    [
        *bundled_names("devices"),
        "gateway --distance 5",
        "gateway --distance 5 --rule icnirp2020-general",
        "wifi-bt-srd-hub --distance 5",
        "devkit --rule etsi-srd",
    ],
)
def test_bundled_devices_reach_their_limit_and_never_pass_it(cli, arguments):
    rules = cli("worst-case", *arguments.split(), "--json").json["rules"].values()
    peak, unguarded = (max(rule[key] for rule in rules) for key in ("peak", "unguarded_peak"))
    assert 0.99 * min(unguarded, 1) <= peak <= 1 + 1e-9


@slow
def test_the_documented_comparison_is_current(cli):
    printed = " ".join(cli("worst-case", "gateway", "--compare").out.split())
    text = (Path(__file__).parents[4] / "docs" / "benchmarks.md").read_text(encoding="utf-8")
    table = text[text.index("| txguard |") :].partition("\n\n")[0]
    assert " ".join(table.replace("|", " ").split()) in printed
