"""Settling, gaps, changes of state and turns. At 4 times the limit, the budget is 450 s at full power."""

import pytest

from guard import Guard, InputError, MemoryStore, Status
from tests.support import S, audit_rows, device_from, fcc_device, radio_toml, saturate

FIXED = "max_burst_ms = 100_000\nmin_power_dbm = 30\n"


def guard_of(extra="", *others, top="", **options):
    return Guard(fcc_device(radio_toml("a", 4, FIXED + extra), *others, top=top), **options)


def left_s(guard, now_s):
    return len(saturate(guard, "a", now_s * S, (now_s + 500) * S, S))


@pytest.mark.parametrize(
    ("airtime_s", "power_dbm", "spent_s"),
    [(0, None, 0), (10, None, 10), (100, None, 100), (130, None, 130), (10, 40, 100)],
)
def test_settling_keeps_what_was_sent(airtime_s, power_dbm, spent_s):
    guard = guard_of()
    assert guard.request(0, "a", 100 * S).granted
    assert guard.settle(130 * S, "a", airtime_s * S, power_dbm)
    assert not guard.settle(130 * S, "a", 0)
    assert 449 - spent_s - 1 <= left_s(guard, 130) <= 449 - spent_s


def test_more_airtime_than_has_passed_gives_nothing_back():
    guard = guard_of()
    guard.request(0, "a", 100 * S)
    assert guard.settle(S, "a", 3 * S)
    assert guard.request(S, "a", 1).retry_at_us == 100 * S
    assert left_s(guard, 100) == 349


@pytest.mark.parametrize("origin_us", [0, 2**63 + 5])
def test_a_settle_that_names_another_grant_changes_nothing(origin_us):
    guard = guard_of()
    guard.request(origin_us, "a", S)
    guard.request(origin_us + S, "a", 100 * S)
    assert not guard.settle(origin_us + 2 * S, "a", 10, granted_at_us=origin_us)
    assert guard.request(origin_us + 2 * S, "a", 1).retry_at_us == origin_us + 101 * S
    assert guard.settle(origin_us + 2 * S, "a", 10, granted_at_us=origin_us + S)
    assert guard.request(origin_us + 2 * S, "a", 1).granted
    with pytest.raises(InputError, match="granted_at_us"):
        guard.settle(origin_us + 3 * S, "a", 1, granted_at_us="now")


def test_settling_at_a_lower_power_keeps_less():
    guard = Guard(fcc_device(radio_toml("a", 4, "max_burst_ms = 100_000")))
    guard.request(0, "a", 100 * S)
    guard.settle(100 * S, "a", 100 * S, 20)
    assert len(saturate(guard, "a", 100 * S, 600 * S, S, min_power_dbm=30)) == 439


def test_settling_frees_the_radio_and_its_group():
    guard = guard_of("", radio_toml("b", 0.1), top='exclusive = [["a", "b"]]')
    guard.request(0, "a", 100 * S)
    assert not guard.request(S, "b", 1).granted
    guard.settle(3 * S, "a", 2 * S)
    assert guard.request(3 * S, "b", 1).granted


def test_only_the_last_grant_can_be_settled():
    guard = guard_of()
    assert not guard.settle(0, "a", 0)
    guard.request(0, "a", 100 * S)
    guard.request(100 * S, "a", S)
    guard.settle(101 * S, "a", 0)
    assert left_s(guard, 101) == 349


@pytest.mark.parametrize("arguments", [("b", 0), ("a", -22), ("a", None), ("a", 1, float("nan"))])
def test_a_wrong_settlement_is_an_error_and_gives_nothing_back(arguments):
    guard = guard_of()
    guard.request(0, "a", 100 * S)
    with pytest.raises(InputError):
        guard.settle(0, *arguments)
    assert left_s(guard, 100) == 349


def test_a_reserve_gets_back_what_it_did_not_send():
    guard = guard_of("", radio_toml("b", 4, "reserve = 0.0001\nmax_burst_ms = 700\nmin_power_dbm = 30"))
    saturate(guard, "a", 0, 450 * S, S // 10)
    for now_us in range(450 * S, 451 * S, 100_000):
        assert guard.request(now_us, "b", 700_000).granted
        guard.settle(now_us, "b", 0)


def test_the_gap_follows_what_was_really_sent():
    guard = guard_of("min_gap_ms = 50", top="clock_ppm = 0")
    guard.request(0, "a", S)
    assert (guard.request(S, "a", 1).retry_at_us, guard.request(S, "a", 1).cause) == (1_050_000, "gap")
    guard.request(2 * S, "a", S)
    guard.settle(2_100_000, "a", 100_000)
    assert guard.request(2_100_000, "a", 1).retry_at_us == 2_150_000


WORN = "[states.worn]\ndistance_cm = 10"  # four times as dear


def test_a_change_of_state_prices_the_rest_of_a_burst_anew():
    guard = guard_of("", WORN)
    guard.request(0, "a", 100 * S)
    assert guard.set_state(40 * S, "worn") == ()
    assert guard.set_state(100 * S, None) == ()
    assert left_s(guard, 100) == 449 - 40 - 4 * 60


def test_a_burst_that_was_settled_ahead_of_its_end_is_priced_anew_too():
    guard = guard_of("", WORN)
    guard.request(0, "a", 100 * S)
    guard.settle(0, "a", 70 * S)
    assert guard.set_state(40 * S, "worn") == ()
    assert guard.set_state(100 * S, None) == ()
    assert left_s(guard, 100) == 449 - 40 - 4 * 60  # as nothing was given back


def test_a_burst_that_no_longer_fits_must_stop():
    guard = guard_of("", radio_toml("b", 0.001, FIXED), WORN)
    for now_s in (0, 100, 200):
        guard.request(now_s * S, "a", 100 * S)
    guard.request(200 * S, "b", 100 * S)
    assert guard.set_state(210 * S, "worn") == ("a",)
    guard.settle(210 * S, "a", 10 * S)
    guard.set_state(210 * S, None)
    assert left_s(guard, 210) == 449 - 210


def test_a_guard_boots_in_the_boot_state():
    assert left_s(guard_of("", WORN, top='boot_state = "worn"'), 0) == 449 // 4


def test_status_gives_each_share_and_the_stores_health_and_never_writes():
    store = MemoryStore()
    device = guard_of(top="window_s = 900").device
    assert Guard(guard_of().device).status(0) == Status({"fcc-mpe-general": 0}, "none", 0, None)
    guard = Guard(device, store)
    guard.request(0, "a", 90 * S)
    writes, status = store.writes, guard.status(100 * S)
    assert status.used == pytest.approx(
        {"fcc-mpe-general": 0.2, "fcc-mpe-general (over 15 min)": 0.4}, abs=1e-4
    )
    assert (status.store, status.writes_left, store.writes) == ("working", 52 - writes, writes)
    store.broken = True
    assert not guard.flush(100 * S)
    assert guard.status(100 * S).store == "failing"


def test_at_a_first_power_on_the_floors_share_does_not_count_as_in_use():
    guard = Guard(fcc_device(radio_toml("a", 4, "floor_dbm = 20")), MemoryStore())
    assert guard.status(0).used["fcc-mpe-general"] < 0.001


def exchange(take_turns, floor=""):
    """Small requests without pause beside large ones. Returns how many of each were sent in an hour."""
    small = radio_toml("small", 4, f"max_burst_ms = 100\n{floor}")
    guard = guard_of("", small, top="window_s = 100", take_turns=take_turns)
    due_us, sent = {"small": 0, "a": 50 * S}, {"small": [], "a": []}
    while (now_us := min(due_us.values())) < 1000 * S:
        radio = min(due_us, key=lambda radio: (due_us[radio], radio))
        duration_us = 3 * S if radio == "a" else 100_000
        decision = guard.request(now_us, radio, duration_us)
        if decision.granted:
            sent[radio].append((now_us, duration_us, int(radio == "small"), 0, decision.power_dbm))
        due_us[radio] = decision.retry_at_us or now_us + (60 * S if radio == "a" else duration_us)
    assert audit_rows(guard.device, sent["a"] + sent["small"]).compliant
    return len(sent["small"]), len(sent["a"])


def test_with_turns_small_requests_do_not_starve_a_large_one():
    assert exchange(False, "floor_dbm = 15")[1] < 5
    assert exchange(True)[1] >= 8
    small, large = exchange(True, "floor_dbm = 15")
    assert (small, large >= 8) == (10_000, True)


def waiting():
    guard = guard_of("", radio_toml("b", 0.1), take_turns=True)
    saturate(guard, "a", 0, 400 * S, 100 * S)
    assert guard.request(400 * S, "b", 1).granted
    return guard, guard.request(401 * S, "a", 100 * S).retry_at_us


def test_a_radio_waits_behind_one_whose_turn_it_is_until_that_withdraws():
    guard, retry_at_us = waiting()
    decision = guard.request(402 * S, "b", 1)
    assert (decision.cause, decision.reason, decision.retry_at_us) == ("turn", "a", retry_at_us)
    guard.withdraw("a")
    assert guard.request(402 * S, "b", 1).granted


def test_a_radio_that_never_comes_back_costs_a_second_and_few_requests():
    guard, due_us = waiting()
    now_us, asked = due_us, 0
    while not (decision := guard.request(now_us, "b", 1)).granted:
        now_us, asked = max(decision.retry_at_us, now_us + 1), asked + 1
    assert S < now_us - due_us < 1.3 * S
    assert asked < 100


def test_a_limit_with_only_caps_needs_no_budget_and_still_keeps_its_gap_across_a_reset():
    radio = '[radios.a]\nkind = "srd"\nband_mhz = 920\npower_dbm = 20\ngain_dbi = 3\nmin_gap_ms = 10000\n'
    device, store = device_from(f"[limits.cap]\nmax_eirp_mw = 20\nmax_burst_ms = 400\n{radio}"), MemoryStore()
    guard = Guard(device, store)
    assert guard.request(0, "a", 400_001).cause == "duration"
    decision = guard.request(0, "a", 400_000)
    assert (decision.power_dbm, decision.cause) == (10, "cap")  # 20 mW is 13.01 dBm
    assert guard.flush(S)
    assert guard.status(S).used == {}
    assert Guard(device, store).request(0, "a", 1000).retry_at_us > 10 * S
    assert store.writes == 2
