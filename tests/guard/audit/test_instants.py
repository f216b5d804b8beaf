"""Gaps, bursts and pulses."""

from pathlib import Path

import numpy as np
import pytest

from guard import Guard
from guard.audit import Audit, audit
from guard.budgets import warnings_of
from guard.evaluation import evaluate
from guard.log import Batch
from tests.guard.rules.support import assumed, radio, under
from tests.support import S, audit_rows, device_from, radio_toml


def timed(keys="min_gap_ms = 2\nmax_burst_ms = 400"):
    radios = radio("lora", 922, 20, keys) + radio("other", 2450, 1)
    return device_from(f"[limits.hour]\nwindow_s = 3600\nduty = 0.1\n{radios}[states.worn]\ndistance_cm = 1")


@pytest.mark.parametrize("cut", [1, 9])
@pytest.mark.parametrize(("gap_us", "broken"), [(2000, False), (1999, True), (0, True)])
def test_a_gap(gap_us, broken, cut):
    log = [(S, 400_000, 0, 0, 0), (1_400_000, 10, 1, 0, 0), (1_400_000 + gap_us, 1000, 0, 0, 0)]
    result = audit(timed(), [Batch.from_rows(log[at : at + cut]) for at in range(0, 3, cut)])
    assert (result.compliant, list(result.rules)) == (not broken, ["hour", *["min_gap_ms"] * broken])
    if broken:
        found = result.rules["min_gap_ms"]
        assert (found.peak, found.peak_at_s) == pytest.approx(
            (402_000 / (400_000 + gap_us), 1.4 + gap_us / S)
        )


@pytest.mark.parametrize(
    ("keys", "duration_us", "compliant"),
    [
        ("min_gap_ms = 2\nmax_burst_ms = 400", 400_000, True),
        ("min_gap_ms = 2\nmax_burst_ms = 400", 400_001, False),
        ("min_gap_ms = 2", 4 * S, True),
        ("max_burst_ms = 400", 4 * S, True),
    ],
)
def test_a_stated_longest_burst_is_a_limit_beside_a_gap(keys, duration_us, compliant):
    assert audit_rows(timed(keys), [(0, duration_us, 0, 0, 0)]).compliant == compliant


@pytest.mark.parametrize(("second_us", "broken"), [(100_000, []), (100_001, ["max_burst_ms"])])
def test_a_burst_split_at_a_change_of_state_is_one(second_us, broken):
    result = audit_rows(timed(), [(0, 300_000, 0, 0, 0), (300_000, second_us, 0, 1, 0)])
    assert list(result.rules) == ["hour", *broken]


@pytest.mark.parametrize(("off", "compliant"), [(2, True), (1, False)])
def test_samples_that_touch_are_one_burst(off, compliant):
    power_mw = np.array([20] * 400 + [1e-9] * off + [20] * 5)
    start_us, zeros = 1000.0 * np.arange(len(power_mw)), np.zeros(len(power_mw), dtype=np.int64)
    running = Audit(timed(), 0)
    running.add_relative(start_us, start_us + 1000, zeros, zeros, power_mw, off_mw=1e-3)
    assert running.finish().compliant == compliant


def pulsed(*ratios, keys=""):
    """Above 2 GHz, ICNIRP's level is the FCC's."""
    radios = (radio_toml(f"r{n}", ratio, keys) for n, ratio in enumerate(ratios))
    return under("icnirp1998-general", *radios, top="distance_cm = 20")


@pytest.mark.parametrize(("ratio", "granted_dbm"), [(1000, 30), (1001, 29.75), (2000, 26.75)])
def test_a_pulse_stays_under_a_thousand_times_the_level(ratio, granted_dbm):
    device = pulsed(ratio, keys="duty_cycle = 0.0001")
    assert audit_rows(device, [(0, 10, 0, 0, 30)]).compliant == evaluate(device).compliant == (ratio == 1000)
    decision = Guard(device).request(0, "r0", 10)
    assert (decision.power_dbm, decision.reason) == (granted_dbm, "" if ratio == 1000 else device.rules[0])


def test_pulses_that_only_together_are_too_strong_are_an_assumption():
    assert not warnings_of(pulsed(500, 500))
    assert "not to coincide" in assumed(warnings_of(pulsed(500, 501)))[0]


@pytest.mark.parametrize(("gap_ms", "conclusive"), [(20, True), (19, False)])
def test_samples_too_far_apart_cannot_show_a_gap(cli, gap_ms, conclusive):
    lora = radio("lora", 922, 20, f"min_gap_ms = {gap_ms}")
    Path("d.toml").write_text(f"[limits.mean]\nwindow_s = 1\nmean_eirp_mw = 100\n{lora}")
    Path("m.csv").write_text("time_ms,power_dbm\n" + "".join(f"{10 * n},10\n" for n in range(200)))
    found = cli("audit", "d.toml", "m.csv", "--samples", "--radio", "lora", "--json").json
    assert (found["compliant"], found["conclusive"]) == (True, conclusive), found["assumptions"]
