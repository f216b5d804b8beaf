"""The bound on writes, a dead store, `decide` and `service`, and updates. The budget is 90 s in 6 minutes."""

import random
from dataclasses import replace

import pytest

from guard import Guard, InputError, MemoryStore, load_device
from guard.compile.wear import store_costs
from tests.guard.policy.test_journal import BURST_US, TimedStore, budgets_used, most_writes, six_minute_device
from tests.support import FULL, S, audit_rows, device_from, radio_toml, saturate

DAY_US = 86_400 * S
SPAN_US = (7 if FULL else 2) * DAY_US
PER_DAY = "store_writes_per_day = 100"
FLOOR = "floor_dbm = 20"  # 40% of the budget


def rows(sent, from_us=0, state=0, mode=0):
    return [(from_us + start_us, BURST_US, mode, state, dbm) for start_us, dbm in sent]


def left_s(guard, radio="wifi", burst_us=BURST_US):
    """For how long it can send at full power."""
    now_us = 0
    while guard.request(now_us, radio, burst_us).verdict == "grant":
        now_us += burst_us
    return now_us / S


def attack(rng):
    """Bursts and silences of every size, so that each lease is too small and then too large."""
    return rng.choice([0] * 60 + [10 * S, 100 * S, 400 * S])


@pytest.mark.parametrize("services", [False, True])
@pytest.mark.parametrize(
    ("pause", "duration_us", "most", "least_used"),
    [
        (lambda rng: 600 * S, 0, 2, 0),
        (lambda rng: 10 * S, 20_000, 4, 0),
        (lambda rng: 900 * S, 20_000, 12, 0),
        (lambda rng: 15 * S, 3 * S, 40, 0.66),
        (lambda rng: 0, 3 * S, 100, 0.97),
        (attack, 3 * S, 100, 0),
    ],
    ids=["idle", "beacons", "reports", "steady", "saturated", "attack"],
)
def test_writes_keep_to_the_daily_bound(pause, duration_us, most, least_used, services):
    device, store, rng, log = six_minute_device(top=PER_DAY), TimedStore(), random.Random(0), []
    device = replace(device, radios={"wifi": replace(device.radios["wifi"], max_burst_us=3 * S)})
    guard = Guard(device, store)
    ask, keep_up = (guard.decide, guard.service) if services else (guard.request, guard.tick)
    while store.now_us < SPAN_US:
        keep_up(store.now_us)
        decision = ask(store.now_us, "wifi", duration_us)
        assert decision.cause != "store" or pause is attack
        if decision.granted:
            log.append((store.now_us, duration_us, 0, 0, decision.power_dbm))
        if pause is attack and rng.random() < 0.1:
            guard.flush(store.now_us)
            store.broken = rng.random() < 0.1
        store.now_us = decision.retry_at_us or store.now_us + duration_us + pause(rng)
    assert not store.times_us or most_writes(store, DAY_US) <= most
    assert budgets_used(log, 4) >= least_used * SPAN_US / (360 * S)
    assert audit_rows(device, log).compliant


def test_a_boot_adds_at_most_two_writes():
    device, store = six_minute_device(top=PER_DAY), MemoryStore()
    for _ in range(500):
        guard = Guard(device, store)
        for now_us in range(0, 20 * S, S):
            guard.request(now_us, "wifi", BURST_US)
            guard.flush(now_us)
    assert 500 < store.writes <= 100 + 2 * 500


def test_the_two_keys_exclude_each_other_and_neither_means_100_a_day():
    with pytest.raises(InputError, match="store_writes is set too"):
        six_minute_device(top=f"{PER_DAY}\nstore_writes = 64")
    assert store_costs(six_minute_device())[:2] == (100, 168)
    assert store_costs(six_minute_device(top="store_writes = 128")).writes_per_day == 128 * 240


def test_a_lost_lease_counts_at_its_own_size():
    for bursts in range(1, 180, 7):
        store, before = MemoryStore(), six_minute_device(top="store_writes = 16")
        first = saturate(Guard(before, store), "wifi", 0, bursts * BURST_US, BURST_US)
        store.banks[store.writes % 2 ^ 1] = b"damaged"
        later = saturate(Guard(six_minute_device(), store), "wifi", 0, 200 * S, BURST_US)
        assert audit_rows(before, rows(first) + rows(later, bursts * BURST_US)).compliant


@pytest.mark.parametrize("banks", [[b"", b""], [b"damaged", b"damaged"]])
def test_floors_flow_with_a_dead_store_and_its_return_gains_nothing(banks):
    device, store, log = six_minute_device(extra=FLOOR), MemoryStore(), []
    store.banks, store.broken = banks, True
    for boot in range(6):
        store.broken = boot < 3
        sent = saturate(Guard(device, store), "wifi", 0, 200 * S, BURST_US)
        assert len(sent) >= 399  # the floor may wait for one burst
        assert not store.broken or {dbm for _, dbm in sent} == {20}
        log += rows(sent, boot * 200 * S)
    assert audit_rows(device, log).compliant


TWO_WINDOWS = """
rules = ["fcc-sar"]
[radios.wifi]
kind = "wifi"
power_dbm = 20
plimit_dbm = 10
max_burst_ms = 500
modes = { slow = { band_mhz = 2437, floor_dbm = 9 }, quick = { band_mhz = 6135 } }
"""


def test_floors_that_no_record_shows_still_count_beside_a_shorter_window():
    device, store = device_from(TWO_WINDOWS), MemoryStore()
    store.broken = True
    log = rows(saturate(Guard(device, store), "wifi", 0, 100 * S, BURST_US))
    store.broken = False
    log += rows(saturate(Guard(device, store), "wifi", 0, 200 * S, BURST_US, mode="quick"), 100 * S, mode=1)
    assert 0.95 < audit_rows(device, log).peak <= 1


def test_with_no_flash_each_boot_lives_on_its_floors_for_a_window():
    device = six_minute_device(extra=FLOOR, top="boot_spent = true")
    sent = saturate(Guard(device), "wifi", 0, 400 * S, BURST_US)
    assert len(sent) == 799  # the floor waits for one burst
    assert {dbm for start_us, dbm in sent if start_us < 360 * S} == {20}
    assert max(dbm for _, dbm in sent) == 30
    assert Guard(device, off_time_us=365 * S).request(0, "wifi", BURST_US).verdict == "grant"


def test_decide_never_writes_and_a_late_service_only_makes_it_stricter():
    device, store = six_minute_device(), MemoryStore()
    guard = Guard(device, store)
    granted = sum(guard.decide(now_s * S, "wifi", BURST_US).granted for now_s in range(1000))
    assert (store.writes, 0 < granted < 10) == (2, True)  # those of the boot
    guard.service(1000 * S)
    assert guard.decide(1000 * S, "wifi", BURST_US).verdict == "grant"


@pytest.mark.parametrize("top", ["", "window_s = 1"])
def test_an_idle_node_is_woken_twice_an_hour_however_short_its_windows(top):
    guard, due_us, wakes = Guard(six_minute_device(top=top), MemoryStore()), 0, 0
    while due_us < 3600 * S:
        due_us, wakes = guard.service(due_us), wakes + 1
    assert wakes <= 2 + 3


def test_what_is_decided_during_a_write_is_covered_by_both_records():
    class Interrupted(MemoryStore):
        def write(self, bank, record):
            if guard and (decision := guard.decide(now_us, "wifi", BURST_US)).granted:
                sent.append((now_us, decision.power_dbm))
            snapshots.append((list(self.banks), len(sent)))
            super().write(bank, record)
            snapshots.append((list(self.banks), len(sent)))

    device, sent, snapshots, guard = six_minute_device(), [], [], None
    guard = Guard(device, Interrupted())
    for now_us in range(0, 60 * S, BURST_US):
        guard.service(now_us)
        if (decision := guard.decide(now_us, "wifi", BURST_US)).granted:
            sent.append((now_us, decision.power_dbm))
    assert len(sent) == 120
    for banks, count in snapshots:
        store = MemoryStore()
        store.banks = banks
        assert left_s(Guard(device, store)) <= 90 - count / 2


def half_spent(device):
    store = MemoryStore()
    guard = Guard(device, store)
    saturate(guard, "wifi", 0, 45 * S, BURST_US)
    assert guard.flush(45 * S)
    return store


def test_a_spent_share_stays_spent_whatever_the_gains_and_names():
    store = half_spent(six_minute_device())
    text = 'rules = ["fcc-mpe-occupational"]\ndistance_cm = 20\n'
    guard = Guard(device_from(text + radio_toml("other", 5 * 8, "max_burst_ms = 500")), store)
    assert guard.store_warning is None
    assert 22 <= left_s(guard, "other") <= 22.5  # half of 45 s


def test_a_new_budget_counts_as_all_spent():
    before, after = six_minute_device(), six_minute_device(top="window_s = 60")
    guard = Guard(after, half_spent(before))
    assert "other budgets" in guard.store_warning
    assert 60 * S < guard.request(0, "wifi", BURST_US).retry_at_us < 62 * S


def grouped(*groups):
    keys = 'kind = "wifi"\nband_mhz = 2437\npower_dbm = 30\nplimit_dbm = 20\nmax_burst_ms = 500\n'
    radios = (f'[radios.r{n}]\n{keys}antenna_group = "{group}"\n' for n, group in enumerate(groups))
    return device_from('rules = ["fcc-sar"]\n' + "".join(radios))


@pytest.mark.parametrize(
    ("groups", "expected_s"), [(("top", "foot"), 6), (("foot", "top"), 0), (("both", "both"), 0)]
)
def test_antenna_groups_keep_their_history_and_swapped_or_merged_ones_count_as_all_spent(groups, expected_s):
    store = MemoryStore()
    guard = Guard(grouped("top", "foot"), store)  # each has 10 s
    saturate(guard, "r1", 0, 2 * S, BURST_US)
    saturate(guard, "r0", 2 * S, 6 * S, BURST_US)
    guard.flush(6 * S)
    assert expected_s - 0.5 <= left_s(Guard(grouped(*groups), store), "r0") <= expected_s


@pytest.mark.parametrize("promise", [FLOOR, "reserve = 0.4"])
def test_a_raised_promise_needs_no_quiet_window(promise):
    before, after, store = six_minute_device(), six_minute_device(extra=promise), MemoryStore()
    log = rows(saturate(Guard(before, store), "wifi", 0, 90 * S, BURST_US))
    later = saturate(Guard(after, store), "wifi", 0, 1000 * S, BURST_US)
    assert audit_rows(before, log + rows(later, 90 * S)).compliant
    assert later[0][0] < 365 * S


def test_a_raised_reserve_pauses_the_claims_until_it_is_made_up_for():
    def device(reserve):
        keys = f"reserve = {reserve}\nmax_burst_ms = 500\nmin_power_dbm = 30"
        return six_minute_device(extra=FLOOR, others=radio_toml("bt", 5, keys))  # bt is just at the limit

    store = MemoryStore()
    saturate(Guard(device(0.1), store), "wifi", 0, 200 * S, BURST_US)
    Guard(device(0.3), store)  # the pause outlasts a reset
    guard = Guard(device(0.3), store)
    # A fifth of the budget is missing, and the claims take 70% of it in 360 s.
    from_us = guard.request(0, "wifi", BURST_US).retry_at_us
    assert from_us < 105 * S
    sent_s = []
    for now_us in range(from_us, 600 * S, BURST_US):
        assert guard.request(now_us, "wifi", BURST_US).granted
        sent_s.append(guard.request(now_us, "bt", BURST_US).granted / 2)
    assert sum(sent_s[:200]) >= 24  # a burst is earned in 1.67 s, and asked for at the next half second


def test_a_radio_that_moves_to_a_group_with_other_windows_finds_it_all_spent():
    def device(group):
        keys = 'kind = "wifi"\npower_dbm = 30\nplimit_dbm = 20\nmax_burst_ms = 500\n'
        radios = [(2437, group), (2437, "top"), (5500, "top"), (2437, "foot")]
        tables = (
            f'[radios.r{n}]\n{keys}band_mhz = {band_mhz}\nantenna_group = "{own}"\n'
            for n, (band_mhz, own) in enumerate(radios)
        )
        return device_from('rules = ["fcc-sar"]\n' + "".join(tables))

    store = MemoryStore()
    guard = Guard(device("top"), store)
    saturate(guard, "r0", 0, 4 * S, BURST_US)
    guard.flush(4 * S)
    assert left_s(Guard(device("foot"), store), "r0") == 0


def test_a_lowered_floor_counts_what_the_old_one_may_have_sent_unrecorded():
    before, after = six_minute_device(extra=FLOOR), six_minute_device()
    store = half_spent(before)
    store.broken = True
    log = rows(saturate(Guard(before, store), "wifi", 0, 1000 * S, BURST_US))
    store.broken = False
    later = saturate(Guard(after, store), "wifi", 0, 500 * S, BURST_US)
    assert audit_rows(before, log + rows(later, 1000 * S)).compliant


def test_a_lower_gain_leaves_the_floors_flowing_even_with_all_spent_and_a_dead_store():
    store = MemoryStore()
    saturate(Guard(six_minute_device(4, FLOOR), store), "wifi", 0, 200 * S, BURST_US)
    store.broken = True
    assert len(saturate(Guard(six_minute_device(3.9, FLOOR), store), "wifi", 0, 400 * S, BURST_US)) == 799


def test_a_smaller_ring_wastes_one_slot():
    device = six_minute_device(top="slots_per_window = 64")
    sent = rows(saturate(Guard(device), "wifi", 0, 36_000 * S, BURST_US))
    assert 0.98 < budgets_used(sent, 4) / 100 < 0.995
    assert audit_rows(device, sent).compliant


def test_the_bundled_gateway_writes_next_to_nothing_for_beacons():
    device, store = load_device("gateway"), MemoryStore()
    guard = Guard(device, store)
    for now_us in range(0, 3600 * S, 1_024_000):
        for radio in ("wifi2g4", "wifi5g", "wifi6g"):
            assert guard.request(now_us, radio, 4000).verdict == "grant"
    assert store.writes <= 8
