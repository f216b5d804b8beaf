"""Decisions, and the ways in which other limiters have failed their users."""

import math

import numpy as np
import pytest

from guard import Guard, InputError
from tests.support import S, audit_rows, device_from, fcc_device, radio_toml, saturate

WINDOW_US = 1800 * S
SLOT_US = WINDOW_US // 256
FIXED = "max_burst_ms = 1000\nmin_power_dbm = 30\n"


def guard_of(*radios, top=""):
    return Guard(fcc_device(*radios, top=top))


def exhausted(extra=FIXED):
    """At 4 times the limit, the budget lasts 450 s."""
    guard = guard_of(radio_toml("a", 4, extra))
    assert len(saturate(guard, "a", 0, 1000 * S, S, min_power_dbm=30)) == 449
    return guard


def peak(guard, sent, duration_us=S):
    return audit_rows(guard.device, [(start_us, duration_us, 0, 0, dbm) for start_us, dbm in sent]).peak


@pytest.mark.parametrize("ratio", [1.02, 1.5, 4, 100])
@pytest.mark.parametrize("idle", ["", radio_toml("idle", 4, "reserve = 0.1")])
@pytest.mark.parametrize("window_s", [1800, 360])
def test_a_saturating_radio_gets_99_percent_over_five_windows(ratio, idle, window_s):
    guard = guard_of(radio_toml("a", ratio, "max_burst_ms = 200"), idle, top=f"window_s = {window_s}")
    sent = saturate(guard, "a", 0, 5 * window_s * S - 200_000, 200_000)
    assert sum(0.2 * ratio * 10 ** ((dbm - 30) / 10) for _, dbm in sent) >= 0.99 * 5 * window_s
    assert peak(guard, sent, 200_000) <= 1


def test_grant_then_backoff_then_defer():
    guard = exhausted("max_burst_ms = 1000")
    # Just under one second at full power is left, so one step down fits, and then 5.6% of it: 12.5 dB down.
    decisions = [guard.request(n * S, "a", S) for n in range(1000, 1004)]
    assert [(d.verdict, d.power_dbm) for d in decisions[:2]] == [("backoff", 29.75), ("backoff", 17.25)]
    assert (decisions[-1].granted, decisions[-1].verdict, decisions[-1].power_dbm) == (False, "defer", None)
    assert {d.reason for d in decisions} == {"fcc-mpe-general"}


@pytest.mark.parametrize(
    ("asked", "verdict", "power_dbm"),
    [
        ({}, "grant", 30),
        ({"power_dbm": 20.2}, "grant", 20),
        ({"power_dbm": 10}, "grant", 10),
        ({"power_dbm": 35}, "backoff", 30),
        ({"power_dbm": 9.9}, "reject", None),
        ({"min_power_dbm": 30.1}, "reject", None),
        ({"power_dbm": 20, "min_power_dbm": 21}, "reject", None),
        ({"power_dbm": np.float32(20.2), "min_power_dbm": np.int64(3)}, "grant", 20),
        ({"power_dbm": 10**400}, "reject", None),
        ({"power_dbm": "20"}, "reject", None),
        ({"power_dbm": 5000}, "backoff", 30),
        ({"power_dbm": math.nan}, "reject", None),
        ({"min_power_dbm": math.inf}, "reject", None),
        ({"mode": "nonesuch"}, "reject", None),
    ],
)
def test_asked_powers(asked, verdict, power_dbm):
    decision = guard_of(radio_toml("a", 4)).request(0, "a", 1000, **asked)
    assert (decision.verdict, decision.power_dbm) == (verdict, power_dbm)


@pytest.mark.parametrize(
    "duration_us", [-22, 0, 1_000_001, 2**32 - 22, 2**70, math.nan, math.inf, -0.5, None]
)
def test_a_bad_duration_is_rejected_and_changes_nothing(duration_us):
    guard, untouched = exhausted(), exhausted()
    assert guard.request(10**15, "a", duration_us).verdict == "reject"
    assert guard.power_limit(10**15, "a", duration_us) is None
    assert guard.request(1000 * S, "a", S) == untouched.request(1000 * S, "a", S)


def test_unknown_names():
    guard = guard_of(radio_toml("wifi", 4))
    assert guard.request(0, "wfii", 1).reason == "unknown radio 'wfii'. Did you mean 'wifi'?"
    with pytest.raises(InputError, match="unknown state 'worn'"):
        guard.set_state(0, "worn")


def test_numpy_and_float_times_are_made_whole():
    guard = guard_of(radio_toml("a", 4))
    assert guard.request(np.int64(0), "a", np.int32(20_000)).granted
    assert guard.request(20_000.5, "a", 999.75).granted
    assert guard.request(20_001, "a", 1).retry_at_us == 21_001


def test_a_request_that_can_never_fit_is_rejected():
    decision = guard_of(radio_toml("a", 4000, FIXED)).request(0, "a", S)
    assert (decision.verdict, decision.retry_at_us) == ("reject", None)
    assert "fcc-mpe-general" in decision.reason


def test_a_radio_and_its_exclusive_group_send_one_thing_at_a_time():
    guard = guard_of(*(radio_toml(name, 0.1) for name in "abc"), top='exclusive = [["a", "b"]]')
    assert guard.request(100, "a", 5000).granted
    for name in "ab":
        decision = guard.request(200, name, 1)
        assert (decision.retry_at_us, decision.reason) == (5100, "a")
    assert guard.request(200, "c", 1).granted


def test_the_table_steps_down_and_comes_back_only_past_its_hysteresis():
    table = "backoff = [{ used = 0.5, db = 1 }, { used = 0.8, db = 2.9 }]\nhysteresis = 0.1"
    guard = guard_of(radio_toml("a", 18, f"max_burst_ms = 1000\n{table}"))  # 1% of the budget a second
    powers = [dbm for _, dbm in saturate(guard, "a", 0, 90 * S, S)]
    assert powers == [30] * 50 + [29] * 38 + [27] * 2  # 30% / 0.794% is 37.8 s
    # 81.2% is held. Each slot of 7.03 s gives back 7%, so 74.2% keeps the row and 67.2% leaves it.
    assert [guard.power_limit(WINDOW_US + S + n * SLOT_US, "a", S) for n in (0, 1, 2)] == [27, 27, 29]


def test_one_row_at_zero_is_a_static_cap():
    guard = guard_of(radio_toml("a", 0.1, "backoff = [{ used = 0, db = 6 }]"))
    decision = guard.request(0, "a", 1)
    assert (decision.verdict, decision.power_dbm, decision.reason) == ("backoff", 24, "back-off table")
    assert guard.request(5, "a", 1, min_power_dbm=25).verdict == "reject"


def test_a_state_changes_prices_and_keeps_history():
    guard = guard_of(radio_toml("a", 2, FIXED), "[states.worn]\ndistance_cm = 10")
    assert len(saturate(guard, "a", 0, 450 * S, S)) == 450  # half of the budget
    guard.set_state(450 * S, "worn")
    assert len(saturate(guard, "a", 450 * S, 1000 * S, S)) == 112  # the other half, at 8 times the limit


@pytest.mark.parametrize("first_us", [0, WINDOW_US - 450 * S, WINDOW_US - 1, 5 * SLOT_US - 1])
def test_no_second_burst_across_a_window_edge_and_no_full_bucket_at_boot(first_us):
    guard = guard_of(radio_toml("a", 4, FIXED))
    guard.tick(0)
    sent = saturate(guard, "a", first_us, first_us + 3 * WINDOW_US, S)
    assert sum(start_us < first_us + WINDOW_US for start_us, _ in sent) <= 450
    assert peak(guard, sent) <= 1


def test_the_packet_that_would_cross_the_limit_is_refused_whole():
    guard = guard_of(radio_toml("a", 4, "max_burst_ms = 200_000\nmin_power_dbm = 30"))
    assert [guard.request(n * 200 * S, "a", 200 * S).granted for n in range(3)] == [True, True, False]
    assert guard.request(400 * S, "a", 49 * S).granted


@pytest.mark.parametrize("phase_us", [0, 1, SLOT_US // 2, SLOT_US - 1, 100 * SLOT_US + 7, 257 * SLOT_US])
def test_the_ring_covers_a_whole_window_at_every_phase(phase_us):
    guard = guard_of(radio_toml("a", 1700, FIXED), top="clock_ppm = 0")
    guard.tick(0)
    assert guard.request(phase_us, "a", S).granted
    wait_us = guard.request(phase_us + S, "a", S).retry_at_us - (phase_us + S)
    assert WINDOW_US <= wait_us <= WINDOW_US + SLOT_US


def test_a_long_sleep_clears_every_slot():
    guard, year_us = exhausted(), 365 * 86_400 * S
    assert len(saturate(guard, "a", year_us, year_us + 1000 * S, S)) == 449


@pytest.mark.parametrize("wrap_us", [2**32, 2**32 * 1000, 2**63])
def test_times_pass_where_fixed_width_timers_wrap(wrap_us):
    def run(origin_us):
        sent = saturate(guard_of(radio_toml("a", 4, FIXED)), "a", origin_us, origin_us + 2 * WINDOW_US, S)
        return [start_us - origin_us for start_us, _ in sent]

    assert run(wrap_us - 100 * S) == run(0)


def test_a_clock_that_steps_back_frees_nothing():
    guard = exhausted()
    retry_at_us = guard.request(1000 * S, "a", S).retry_at_us
    for now_us in [0, 1000 * S, -(2**32), 1000 * S] * 10:
        assert guard.request(now_us, "a", S).retry_at_us == retry_at_us
    idle = guard_of(radio_toml("a", 4))
    idle.tick(500)
    decision = idle.request(400, "a", 1)
    assert (decision.retry_at_us, decision.reason) == (500, "the clock stepped back")


def test_every_retry_of_a_transmission_is_charged():
    guard = guard_of(radio_toml("a", 700, FIXED))
    assert [guard.request(n * S, "a", S).granted for n in range(3)] == [True, True, False]


def test_density_uses_eirp_and_gain_is_in_decibels():
    """33 dBm + 1 dB + 6 dBi is 10 W, which at 20 cm is 1.989 mW/cm²: the budget lasts 904.8 s."""
    radio = '[radios.a]\nkind = "srd"\nband_mhz = 2437\npower_dbm = 33\ntolerance_db = 1\ngain_dbi = 6'
    guard = Guard(device_from(f'rules = ["fcc-mpe-general"]\ndistance_cm = 20\n{radio}'))
    assert len(saturate(guard, "a", 0, WINDOW_US, S, min_power_dbm=33)) == 904
