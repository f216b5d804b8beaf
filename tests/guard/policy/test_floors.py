"""Floors, levels and tables. The radios are 4 times the limit at 30 dBm, so 20 dBm takes 40% of it."""

from dataclasses import replace
from itertools import pairwise

import pytest

from guard import Guard, InputError, MemoryStore, load_device
from guard.compile.floors import (
    fit_floors,
    floor_dbm,
    set_aside,
    suggest_floors,
    with_floors,
)
from tests.support import S, audit_rows, device_from, fcc_device, fcc_toml, radio_toml, saturate

WINDOW_S = 1800
FLOOR = "max_burst_ms = 1000\nfloor_dbm = 20\n"


def floored(extra="", *others, top=""):
    return fcc_device(radio_toml("a", 4, FLOOR + extra), *others, top=top)


def rows(sent, mode=0):
    return [(start_us, S, mode, 0, dbm) for start_us, dbm in sent]


def budgets_used(sent):
    return sum(4 * 10 ** ((dbm - 30) / 10) for _, dbm in sent) / WINDOW_S


def test_a_saturated_radio_never_waits_and_uses_the_budget():
    device = floored()
    sent = saturate(Guard(device), "a", 0, 5 * WINDOW_S * S, S)
    assert len(sent) == 5 * WINDOW_S
    assert (min(dbm for _, dbm in sent), sent[0][1]) == (20, 30)
    assert budgets_used(sent) >= 0.99 * 5
    assert audit_rows(device, rows(sent)).compliant


def test_an_unused_floor_is_lent_out():
    device = floored("", radio_toml("b", 4, "max_burst_ms = 1000"))
    sent = saturate(Guard(device), "b", 0, 5 * WINDOW_S * S - S, S)
    assert budgets_used(sent) >= 0.99 * 5


def test_a_request_above_the_floor_still_waits():
    guard = Guard(floored())
    saturate(guard, "a", 0, 600 * S, S)
    assert guard.request(600 * S, "a", S, min_power_dbm=29).cause == "budget"
    assert guard.request(600 * S, "a", S, min_power_dbm=20).granted


@pytest.mark.parametrize(("extra", "expected"), [("", 20), ("levels_dbm = [30, 21.3, 18]", 21.3)])
def test_no_table_goes_under_the_floor(extra, expected):
    decision = Guard(floored(f"backoff = [{{ used = 0, db = 15 }}]\n{extra}")).request(0, "a", S)
    assert (decision.power_dbm, decision.cause) == (expected, "table")


def test_floors_that_cannot_fit_are_refused_with_the_highest_that_would():
    device = fcc_device(radio_toml("a", 4, "floor_dbm = 27"))  # which loads, for evaluate and audit
    # A quarter of the power is 23.98 dBm.
    with pytest.raises(InputError, match=r"radios\.a\.floor_dbm.*highest that fit are 23\.75 dBm for a"):
        Guard(device)
    with pytest.raises(InputError):
        fit_floors(device)
    assert Guard(with_floors(device, {"a": 23.75})).request(0, "a", 1).granted


def test_floors_and_reserves_that_only_this_guard_cannot_keep_are_lowered_with_a_warning():
    """The floor is 40% of the limit. The guard sets its rate in 30 s aside for all of 100 s."""
    text = """rules = ["fcc-sar"]
        [radios.a]
        kind = "wifi"
        power_dbm = 20
        plimit_dbm = 14
        modes = { slow = { band_mhz = 2437 }, quick = { band_mhz = 6135 } }
        """
    with pytest.warns(UserWarning, match=r"floors .* are lowered: 8.75 dBm for a/quick"):
        guard = Guard(device_from(text + "floor_dbm = 10"))
    assert [floor_dbm(mode) for mode in guard.device.modes] == [10, 8.75]  # 30% of the limit is 8.77 dBm
    with pytest.warns(UserWarning, match=r"reserves .* are lowered: 0.29\d for a"):
        Guard(device_from(text + "reserve = 0.4"))


def test_with_steady_s_a_crumb_of_room_is_no_spike():
    def jumps_a_minute(device):
        guard, powers_dbm = Guard(device), []
        for now_us in range(0, 300 * S, 20_000):
            powers_dbm.append(guard.request(now_us, "wifi", 5000).power_dbm)
            powers_dbm.append(guard.request(now_us + 5000, "wifi", 15_000).power_dbm)
        return sum(abs(after - before) > 3 for before, after in pairwise(powers_dbm)) / 5

    device = load_device("wearable")
    assert jumps_a_minute(device) <= 2
    unsteady = {name: replace(radio, steady_us=0) for name, radio in device.radios.items()}
    assert jumps_a_minute(replace(device, radios=unsteady)) > 60


def test_steady_s_defers_nothing():
    guard = Guard(fcc_device(radio_toml("a", 4, "max_burst_ms = 1000\nsteady_s = 600")))
    assert guard.request(0, "a", S).power_dbm == 28.75  # 600 s may take three times the limit: 28.75 dBm
    assert len(saturate(guard, "a", S, 900 * S, S, min_power_dbm=30)) == 449


def test_another_distance_lowers_the_dearest_floor_with_a_warning():
    text = fcc_toml(radio_toml("a", 4, FLOOR), radio_toml("b", 0.001, FLOOR))
    assert fit_floors(device := device_from(text)) is device
    lowered = fit_floors(device_from(text, distance_cm=10))  # 16 times the limit: 17.96 dBm
    assert [floor_dbm(mode) for mode in lowered.modes] == [17.75, 20]
    assert "--distance" in lowered.warnings[-1]
    assert "17.75 dBm for a" in lowered.warnings[-1]


def test_a_floor_that_no_power_allows_is_dropped():
    lowered = fit_floors(fcc_device(radio_toml("a", 400, FLOOR)), "the sweep")
    assert lowered.modes[0].floor_dbm is None
    assert "none for a" in lowered.warnings[-1]


def test_an_exclusive_group_sets_aside_one_floor():
    radios = [radio_toml(name, 4, FLOOR) for name in "ab"]
    assert set_aside(fcc_device(*radios)) == pytest.approx(0.8, abs=1e-3)
    assert set_aside(fcc_device(*radios, top='exclusive = [["a", "b"]]')) == pytest.approx(0.4, abs=1e-3)


def test_suggested_floors_leave_half_of_the_budget():
    assert suggest_floors(fcc_device(radio_toml("a", 4))) == {"a": 20}  # 21 dBm would take 50.4%
    gateway = load_device("gateway")
    assert 0.35 < set_aside(with_floors(gateway, suggest_floors(gateway))) <= 0.5


def test_airtime_with_no_grant_pauses_the_floor_until_it_is_made_up_for():
    guard = Guard(floored())
    saturate(guard, "a", 0, 600 * S, S)
    guard.charge(600 * S, "a", 10 * S)  # ten times the floor's price, so it takes 100 s, less any room
    decision = guard.request(600 * S, "a", S, min_power_dbm=20)
    assert decision.cause == "budget"
    assert 690 * S < decision.retry_at_us <= 700.1 * S
    assert guard.request(decision.retry_at_us, "a", S, min_power_dbm=20).granted


def test_a_pause_outlasts_a_reset():
    device, store = floored(), MemoryStore()
    guard = Guard(device, store)
    saturate(guard, "a", 0, 600 * S, S)
    guard.charge(600 * S, "a", 10 * S)
    assert 90 * S < Guard(device, store).request(0, "a", S, min_power_dbm=20).retry_at_us < 101 * S


def test_a_pause_that_is_over_does_not_come_back_with_a_reset():
    device, store = floored(), MemoryStore()
    guard = Guard(device, store)
    saturate(guard, "a", 0, 10_000 * S, S)  # by now its lease is the whole budget, and it writes no more
    guard.charge(10_000 * S, "a", S)
    saturate(guard, "a", 10_000 * S, 14_000 * S, S)
    assert Guard(device, store).request(0, "a", S).retry_at_us <= S  # one burst, as after any reset


def test_a_pause_that_is_over_is_taken_out_of_the_store_even_with_few_writes():
    device, store = floored(top="store_writes_per_day = 8"), MemoryStore()
    guard = Guard(device, store)
    guard.charge(0, "a", 300 * S)
    saturate(guard, "a", 0, 1000 * S, S)
    assert Guard(device, store).request(0, "a", S).retry_at_us <= S


def test_many_small_overdrafts_leave_a_write_for_a_large_one():
    device, store = floored(), MemoryStore()
    guard = Guard(device, store)
    guard.charge(0, "a", 270 * S)  # all that is shared
    for _ in range(100):
        guard.charge(0, "a", 10_000)
    guard.charge(0, "a", 50 * S)  # which the floor's share makes up for in 500 s
    assert Guard(device, store).request(0, "a", S).retry_at_us > 500 * S


def test_an_update_that_lowers_a_gain_does_not_lengthen_a_pause():
    store = MemoryStore()
    guard = Guard(floored(), store)
    saturate(guard, "a", 0, 4000 * S, S)
    guard.charge(4000 * S, "a", 10 * S)
    assert Guard(fcc_device(radio_toml("a", 3.9, FLOOR)), store).request(0, "a", S).retry_at_us < 101 * S


def test_only_levels_are_granted_and_charged():
    device = fcc_device(radio_toml("a", 4, "max_burst_ms = 1000\nlevels_dbm = [30, 26.2, 20]"))
    decision = Guard(device).request(0, "a", S, power_dbm=29)
    assert (decision.verdict, decision.power_dbm, decision.cause) == ("backoff", 26.2, "level")
    assert Guard(device).request(0, "a", S, power_dbm=26.2).verdict == "grant"
    sent = saturate(Guard(device), "a", 0, WINDOW_S * S, S, power_dbm=29, min_power_dbm=26)
    assert len(sent) == int(WINDOW_S / (4 * 10**-0.38))


@pytest.mark.parametrize("asked_dbm", [29.99, 29.9, 29.7501, 29.749])
def test_a_grant_is_safe_at_the_power_that_was_asked_for(asked_dbm):
    guard, sent = Guard(fcc_device(radio_toml("a", 4, "max_burst_ms = 200"))), []
    while guard.request(len(sent) * 200_000, "a", 200_000, None, asked_dbm).verdict == "grant":
        sent.append((len(sent) * 200_000, 200_000, 0, 0, asked_dbm))
    assert 0.99 < audit_rows(guard.device, sent).peak <= 1


def test_a_power_just_over_the_modes_is_no_plain_grant():
    assert Guard(floored()).request(0, "a", S, power_dbm=30.001).verdict == "backoff"


@pytest.mark.parametrize(("yields", "expected"), [("false", None), ("true", 27)])
def test_a_table_may_yield_to_a_requests_minimum(yields, expected):
    table = f"backoff = [{{ used = 0, db = 6 }}]\nbackoff_yields = {yields}"
    guard = Guard(fcc_device(radio_toml("a", 4, table)))
    assert guard.request(0, "a", 10).power_dbm == 24
    assert guard.request(10, "a", 10, min_power_dbm=27).power_dbm == expected


def test_a_state_has_its_own_table_and_floor():
    state = "[states.worn]\nfloor_dbm = 18\nbackoff = { a = [{ used = 0, db = 15 }] }"
    guard = Guard(floored("", state))
    assert guard.request(0, "a", 10).power_dbm == 30
    guard.set_state(10, "worn")
    assert guard.request(10, "a", 10).power_dbm == 18


def test_a_reserve_that_leaves_the_guard_too_little_room_is_lowered():
    lowered = fit_floors(fcc_device(radio_toml("a", 4, "reserve = 0.999")))
    assert 0.9 < lowered.radios["a"].reserve < 0.999
    assert "the reserves leave the guard too little room" in lowered.warnings[-1]
