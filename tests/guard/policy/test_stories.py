"""Ways over the limit, and into silence. Each is judged by a rolling sum of its own."""

from pathlib import Path

import numpy as np
import pytest

from guard import Guard, MemoryStore
from guard.compile.boot import boot_warnings
from tests.support import S, device_from

SAR = 'rules = ["fcc-sar"]\n'
BODY = "[states.body]\nplimit_dbm = 14\n"
MODES = {"5g": 5500, "2g4": 2437}


def wifi(name="wifi", band_mhz=2437, plimit_dbm=14, burst_ms=100, extra=""):
    keys = f"power_dbm = 24\nplimit_dbm = {plimit_dbm}\nmax_burst_ms = {burst_ms}\n{extra}\n"
    return f'[radios.{name}]\nkind = "wifi"\nband_mhz = {band_mhz}\n{keys}'


def modes(*names):
    return "".join(f"[radios.wifi.modes.{name}]\nband_mhz = {MODES[name]}\n" for name in names)


class Air:
    """What was really sent. By default 14 dBm is the limit, over 100 s."""

    def __init__(self):
        self.sent = []

    def note(self, start_us, duration_us, power_dbm, limit_dbm=14, window_s=100):
        self.sent.append((start_us / S, duration_us / S, 10 ** ((power_dbm - limit_dbm) / 10), window_s))

    def blast(self, guard, now_us, end_us, radio="wifi", duration_us=100_000, judged=(), **asked):
        while now_us + duration_us <= end_us:
            decision = guard.request(now_us, radio, duration_us, **asked)
            if decision.granted:
                self.note(now_us, duration_us, decision.power_dbm, *judged)
            now_us = now_us + duration_us if decision.granted else min(decision.retry_at_us, now_us + S)

    def peak(self):
        start, length, ratio, window = np.array(self.sent).T
        times = np.concatenate([start, start + length, start + window, start + length + window])
        order, slope = np.argsort(times, kind="stable"), ratio / window
        slopes = np.cumsum(np.concatenate([slope, -slope, -slope, slope])[order])
        return np.cumsum(slopes[:-1] * np.diff(times[order])).max()


@pytest.fixture
def air():
    return Air()


def updated(air, before, after, until_us, **asked):
    """A guard for the file `after`, on the store that `before` has left after a blast."""
    store = MemoryStore()
    guard = Guard(device_from(before), store)
    air.blast(guard, 0, until_us, **asked)
    assert guard.flush(until_us)
    return Guard(device_from(after), store)


def test_a_floor_that_outlives_a_reset(air):
    modem = 'kind = "srd"\nband_mhz = 915\npower_dbm = 20\nplimit_dbm = 14\nfloor_dbm = 11\n'
    device, store = device_from(f"{SAR}{wifi()}[radios.modem]\n{modem}"), MemoryStore()
    guard = Guard(device, store)
    for now_us in range(0, 110 * S, 3 * S):
        air.note(now_us, 3 * S, guard.request(now_us, "modem", 3 * S, power_dbm=11).power_dbm)
        if 6 * S <= now_us < 85 * S:
            guard = Guard(device, store)
            for later_us in range(now_us, now_us + 3 * S, 100_000):
                guard.tick(later_us)
        else:
            air.blast(guard, now_us, now_us + 3 * S)
    assert 0.85 < air.peak() <= 1


def test_an_update_that_drops_the_long_window(air):
    guard = updated(air, SAR + wifi() + modes("5g", "2g4"), SAR + wifi() + modes("5g"), 11 * S, mode="2g4")
    air.blast(guard, 11 * S, 200 * S, judged=(14, 60))
    assert air.sent[-1][0] > 100
    assert 0.99 < air.peak() <= 1


def test_an_update_that_swaps_two_groups(air):
    def text(first, second):
        radios = wifi(extra=f'antenna_group = "{first}"') + wifi("bt", extra=f'antenna_group = "{second}"')
        return f'rules = ["ised-sar"]\nwindow_s = 100\n{radios}'

    air.blast(updated(air, text("top", "foot"), text("foot", "top"), 11 * S), 11 * S, 500 * S)
    assert air.sent[-1][0] > 100
    assert 0.99 < air.peak() <= 1


def test_an_update_that_lengthens_a_window(air):
    def device(window_s):
        return device_from(
            f"[limits.mean]\nwindow_s = {window_s}\nmean_eirp_mw = 10\n{wifi(extra='gain_dbi = 0')}"
        )

    store = MemoryStore()
    guard = Guard(device(60), store)
    air.blast(guard, 0, 430 * S, judged=(10, 600))
    assert guard.flush(492 * S)
    air.blast(Guard(device(600), store), 492 * S, 1200 * S, judged=(10, 600))
    assert 0.99 < air.peak() <= 1


def test_an_update_that_deepens_a_reserve(air):
    before, after = (
        SAR + wifi() + wifi("g6", 6500, burst_ms=ms, extra="reserve = 0.15") for ms in (20, 1000)
    )
    guard = updated(air, before, after, 10 * S)
    guard.tick(10 * S)
    air.blast(guard, 65 * S, 250 * S, "g6", 20_000, (14, 30), min_power_dbm=24)
    assert air.sent[-1][0] > 100
    assert air.peak() <= 1


def test_a_boot_that_can_read_neither_bank_hides_no_later_record(air):
    class Unreadable(MemoryStore):
        def read(self, bank):
            raise OSError("brown-out")

    device = device_from(f"{SAR}store_writes_per_day = 10\n{wifi()}")
    for until_us in range(S, 9 * S, S):
        store, flaky, air.sent = MemoryStore(), Unreadable(), []
        air.blast(Guard(device, store), 0, until_us)
        flaky.banks = store.banks
        Guard(device, flaky)
        air.blast(Guard(device, store), until_us, 90 * S)
        assert air.peak() <= 1


def test_boot_spent_holds_with_a_blank_store(air):
    device = device_from(f"{SAR}boot_spent = true\n{wifi()}")
    for start_us in range(0, 100 * S, 20 * S):
        air.blast(Guard(device, MemoryStore()), start_us, start_us + 20 * S)
    assert not air.sent
    air.blast(Guard(device, MemoryStore()), 100 * S, 220 * S)
    assert 0.99 < air.peak() <= 1


def test_more_power_that_is_reported_ahead_is_priced_anew(air):
    guard = Guard(device_from(SAR + wifi(plimit_dbm=20, burst_ms=3000) + BODY))
    assert guard.request(0, "wifi", 3 * S, power_dbm=10).granted
    assert guard.settle(0, "wifi", 3 * S, power_dbm=24)
    assert guard.set_state(0, "body") == ()
    air.note(0, 3 * S, 24)
    air.blast(guard, 3 * S, 90 * S)
    assert 0.99 < air.peak() <= 1


def test_a_report_that_arrives_after_the_next_grant(air):
    guard, now_us, unreported_us = Guard(device_from(SAR + wifi())), 0, 0
    for booked_us, used_us in [(2000, 1000), (100_000, 100_000)] * 1000:
        if (decision := guard.request(now_us, "wifi", booked_us)).granted:
            air.note(now_us, used_us, decision.power_dbm)
            if unreported_us:
                guard.settle(now_us + 50, "wifi", unreported_us)
            unreported_us = used_us if used_us < booked_us else 0
        now_us += booked_us + 100
    assert 0.98 < air.peak() <= 1


def test_a_state_that_is_not_set_again_after_a_reset(air):
    text = wifi(plimit_dbm=20) + BODY
    assert 'Set boot_state = "body"' in boot_warnings(device_from(SAR + text))[0]
    device, store = device_from(f'{SAR}boot_state = "body"\n{text}'), MemoryStore()
    assert not boot_warnings(device)
    air.blast(Guard(device, store), 0, S)
    air.blast(Guard(device, store), S, 200 * S)
    assert 0.99 < air.peak() <= 1


def test_settling_does_not_shorten_the_gap_after_an_overrun():
    guard = Guard(device_from(SAR + wifi(burst_ms=1000, plimit_dbm=30, extra="min_gap_ms = 10000")))
    assert guard.request(0, "wifi", S).granted
    guard.charge(4 * S, "wifi", 3 * S)
    assert guard.settle(4 * S, "wifi", S)
    assert guard.request(4 * S, "wifi", S).retry_at_us >= 14 * S


def test_a_lowered_floor_pauses_nothing(air):
    text = f"{SAR}{wifi()}{modes('5g')}floor_dbm = 9\n{modes('2g4')}floor_dbm = "
    assert updated(air, text + "9", text + "6", 11 * S, mode="2g4").request(0, "wifi", 1000, "5g").granted


@pytest.mark.parametrize("promise", ["", "reserve = 0.1"])
@pytest.mark.parametrize("until_s", [1, 4, 7, 300])
def test_a_flush_leaves_a_write_for_a_device_that_goes_on(air, promise, until_s):
    guard = Guard(device_from(f"{SAR}store_writes_per_day = 10\n{wifi(extra=promise)}"), MemoryStore())
    air.blast(guard, 0, until_s * S)
    assert guard.flush(until_s * S)
    for later_s in range(1, 10):
        guard.flush((until_s + later_s) * S)
    assert guard.request((until_s + 101) * S, "wifi", 100_000).verdict == "grant"


@pytest.mark.parametrize(
    ("name", "keys", "floor", "sent_s", "power_dbm"),
    [
        # 1 s of grants, and then a charge of 20 s, which only one of the two banks knows of.
        ("charged", "", "", 21, 20),
        # Rolled back with a floor of 10 dBm, it replaced one bank. The other is of format 3, and stale.
        ("rolled-back", "store_writes_per_day = 100", "floor_dbm = 0", 90, 10),
    ],
)
def test_a_boot_believes_the_newest_record_of_format_2(name, keys, floor, sent_s, power_dbm):
    """The second release left these banks."""
    radio = 'kind = "wifi"\nband_mhz = [2412, 2462]\npower_dbm = 20\nmin_power_dbm = -10\nplimit_dbm = 14'
    device = device_from(f"{SAR}{keys}\n[radios.w]\n{radio}\nmax_burst_ms = 100\n{floor}")
    content = (Path(__file__).parents[1] / "fixtures" / f"{name}.state").read_bytes()
    store, air = MemoryStore(), Air()
    store.banks = [content[:168], content[168:]]
    air.note(0, sent_s * S, power_dbm)
    air.blast(Guard(device, store), sent_s * S, (sent_s + 120) * S, "w")
    assert len(air.sent) > 1
    assert air.peak() <= 1
