"""The budget across resets, power cuts, damage and bad clocks. Every audit here is over true time."""

import contextlib
import random
import struct
import zlib
from bisect import bisect_left
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given

from guard import FileStore, Guard, InputError, MemoryStore, PowerCut, load_device
from sim.simulation import audited_run
from sim.traffic.saturated import Saturated
from tests.strategies import devices, randoms, requests, row
from tests.support import S, audit_rows, device_from, fcc_device, radio_toml, saturate

FIXTURES = Path(__file__).parent.parent / "fixtures"
BURST_US = 500_000


def six_minute_device(ratio=4, extra="", others="", top=""):
    """Five times the ratio of the general limit is that ratio of the occupational one, over 6 minutes."""
    radio = radio_toml("wifi", 5 * ratio, f"max_burst_ms = 500\n{extra}")
    return device_from(f'rules = ["fcc-mpe-occupational"]\ndistance_cm = 20\n{top}\n{radio}{others}')


def boot(device, store, start_us, length_us, log, radios=("wifi",), duration_us=BURST_US, off_time_us=0):
    """One boot of saturated traffic, asking at least once a second. Returns the true time of its end."""
    origin_us = random.Random(start_us).randrange(2**40)
    now_us = start_us
    with contextlib.suppress(PowerCut):
        guard = Guard(device, store, off_time_us)
        while now_us + duration_us <= start_us + length_us:
            decisions = [guard.request(origin_us + now_us - start_us, radio, duration_us) for radio in radios]
            for radio, decision in zip(radios, decisions, strict=True):
                if decision.granted:
                    log.append((now_us, duration_us, list(device.radios).index(radio), 0, decision.power_dbm))
            now_us += duration_us if any(d.granted for d in decisions) else min(S, length_us)
        return start_us + length_us
    return now_us


def budgets_used(log, ratio):
    return sum(duration_us * ratio * 10 ** ((dbm - 30) / 10) for _, duration_us, _, _, dbm in log) / (360 * S)


def cut_run(device, cut_after_bytes):
    store, log = MemoryStore(), []
    store.cut_after_bytes = cut_after_bytes
    cut_at_us = boot(device, store, 0, 450 * S, log)
    boot(device, store, cut_at_us, 400 * S, log)
    return audit_rows(device, log).peak, store


def test_a_power_cut_at_every_write_and_at_every_byte_of_some():
    device = six_minute_device(top="store_writes = 48")
    store = MemoryStore()
    boot(device, store, 0, 450 * S, [])
    size = len(store.banks[0])
    assert store.writes > 30
    cuts = {write * size + into for write in range(store.writes) for into in (1, size)}
    cuts |= {write * size + into for write in (0, 1, 20) for into in range(size)}
    for cut in sorted(cuts):
        peak, _ = cut_run(device, cut)
        assert 0.8 < peak <= 1 or (0 < cut < size and peak <= 1), cut


@given(devices(), randoms)
def test_resets_damage_and_traffic_mixed(device, rng):
    store, log, true_us, guard = MemoryStore(), [], 0, None
    off_time_us = 0
    for pause_us, state, asked in requests(device, rng, 400):
        true_us += pause_us
        try:
            if guard is None:
                guard, offset_us, current = Guard(device, store, off_time_us), rng.randrange(2**40), None
            if state != current:
                guard.set_state(true_us + offset_us, current := state)
            decision = guard.request(true_us + offset_us, *asked)
            if decision.granted:
                log.append(row(device, true_us, state, asked, decision.power_dbm))
            elif decision.retry_at_us and rng.random() < 0.5:
                true_us = decision.retry_at_us - offset_us
            store.broken = rng.random() < 0.02
            if rng.random() < 0.03:
                store.cut_after_bytes = rng.randrange(600)
            if rng.random() < 0.01:
                guard.flush(true_us + offset_us)
            if rng.random() > 0.04:
                continue
        except PowerCut:
            pass
        guard, off_us = None, rng.choice([0, 0, rng.randrange(100 * S)])
        true_us, off_time_us = true_us + off_us, rng.choice([0, off_us])
        for bank in rng.choice([[], [], [], [0], [1], [0, 1]]):
            if content := bytearray(store.banks[bank]):
                content[rng.randrange(len(content))] ^= rng.randrange(1, 256)
                store.banks[bank] = bytes(content[: rng.choice([None, rng.randint(1, len(content))])])
    assert audit_rows(device, log).peak <= 1 + 1e-9


def test_losing_the_newest_record_at_every_boot_gains_nothing():
    device, store, log = six_minute_device(), MemoryStore(), []
    for start_us in range(0, 800 * S, 2 * S):
        boot(device, store, start_us, 2 * S, log)
        sequences = [struct.unpack_from("<Q", bank, 8)[0] if len(bank) > 16 else -1 for bank in store.banks]
        if min(sequences) >= 0:
            store.banks[sequences.index(max(sequences))] = b"damaged"
    assert 0 < audit_rows(device, log).peak <= 1


def test_a_reset_every_50_ms_gains_nothing_reserves_included():
    device = six_minute_device(others=radio_toml("bt", 20, "reserve = 0.2", "bt"), top="window_s = 20")
    store, log = MemoryStore(), []
    for start_us in range(0, 60 * S, 50_000):
        boot(device, store, start_us, 50_000, log, ("wifi", "bt"), 10_000)
    assert 0 < audit_rows(device, log).peak <= 1


@pytest.mark.parametrize("ratio", [1.2, 4, 30])
@pytest.mark.parametrize(("boot_s", "least"), [(45, 0.70), (3600, 0.97)])
def test_what_resets_cost(ratio, boot_s, least):
    device, store, log = six_minute_device(ratio), MemoryStore(), []
    for start_us in range(0, 3600 * S, boot_s * S):
        boot(device, store, start_us, boot_s * S, log)
    assert audit_rows(device, log).peak <= 1
    assert budgets_used(log, ratio) / 10 >= least


@pytest.mark.parametrize("boot_s", [3, 10])
def test_a_fast_boot_loop_regains_its_budget(boot_s):
    device, store, log = six_minute_device(), MemoryStore(), []
    for start_us in range(0, 3600 * S, boot_s * S):
        boot(device, store, start_us, boot_s * S, log)
    assert audit_rows(device, log).peak <= 1
    assert budgets_used([sent for sent in log if sent[0] > 1800 * S], 4) > 1


class TimedStore(MemoryStore):
    def __init__(self):
        super().__init__()
        self.now_us, self.times_us = 0, []

    def write(self, bank, record):
        self.times_us.append(self.now_us)
        super().write(bank, record)


def most_writes(store, window_us):
    times_us = store.times_us
    return max(bisect_left(times_us, start_us + window_us + 1) - i for i, start_us in enumerate(times_us))


GROUPS = 'rules = ["fcc-sar"]\n' + "".join(
    f'[radios.r{n}]\nkind = "wifi"\nband_mhz = 2437\npower_dbm = 30\nplimit_dbm = 15\n'
    f'antenna_group = "g{n}"\n'
    for n in range(3)
)


@pytest.mark.parametrize(("device", "window_s"), [(load_device("gateway"), 360), (device_from(GROUPS), 100)])
def test_at_most_128_writes_per_shortest_window(device, window_s):
    store = TimedStore()
    guard = Guard(replace(device, states_store_writes=True), store)
    for store.now_us in range(0, 2 * window_s * S, 20_000):
        for index, radio in enumerate(device.radios):
            if store.now_us > index * window_s * S // 8:  # one after another, so that they share no writes
                guard.request(store.now_us, radio, 20_000)
    assert 20 < most_writes(store, window_s * S) <= 128


def test_no_writes_once_idle_and_empty():
    store = MemoryStore()
    guard = Guard(six_minute_device(), store)
    for now_s in range(100):
        guard.tick(now_s * S)
    assert store.writes == 2  # one for each bank
    assert guard.request(100 * S, "wifi", 1000).granted
    for now_s in range(101, 480):
        guard.tick(now_s * S)
    writes = store.writes
    for now_s in range(480, 2000):
        guard.tick(now_s * S)
    assert store.writes == writes
    for _ in range(10):
        Guard(guard.device, store, off_time_us=100 * S).tick(0)
    assert store.writes <= writes + 1


def spent(device, store=None):
    store = store or MemoryStore()
    saturate(Guard(device, store), "wifi", 0, 100 * S, BURST_US)
    return store


def wait_s(device, store, **options):
    decision = Guard(device, store, **options).request(123, "wifi", BURST_US, min_power_dbm=30)
    return 0 if decision.granted else (decision.retry_at_us - 123) / S


def test_time_off_counts_only_when_vouched_for():
    device = six_minute_device()  # the budget lasts 90 s, so the first of it is back 270 s after the last
    assert 270 <= wait_s(device, spent(device)) <= 290
    assert 70 <= wait_s(device, spent(device), off_time_us=200 * S) <= 90
    assert wait_s(device, spent(device), off_time_us=10**18) == 0
    with pytest.raises(InputError, match="off_time_us"):
        Guard(device, MemoryStore(), -1)


def test_a_sleeper_that_wakes_for_a_moment_recovers():
    device = six_minute_device()
    store = spent(device)
    assert [wait_s(device, store, off_time_us=60 * S) == 0 for _ in range(5)] == [False] * 4 + [True]


def test_flush_gives_the_lease_back():
    device, store = six_minute_device(), MemoryStore()
    for _ in range(100):  # 100 leases are more than the budget
        guard = Guard(device, store)
        assert guard.request(0, "wifi", 1000).verdict == "grant"
        assert guard.flush(1000)


WITH_BT = {"others": radio_toml("bt", 0.2, "reserve = 0.1", "bt")}


@pytest.mark.parametrize(
    ("banks", "why"),
    [
        (lambda good: [b"\xff" * 300, b""], "damaged"),
        (lambda good: [bytes(300), bytes(300)], "damaged"),
        (lambda good: [bank[:-1] for bank in good], "damaged"),
    ],
)
def test_an_unusable_store_leaves_only_the_reserves_share_for_a_window(banks, why):
    device, store = six_minute_device(**WITH_BT), MemoryStore()
    store.banks = banks(spent(device).banks)
    guard = Guard(device, store)
    assert why in guard.store_warning
    assert why in guard.request(0, "wifi", 1000).reason
    assert guard.request(3 * S, "bt", 20_000).verdict == "grant"
    lent = saturate(guard, "wifi", 3 * S, 360 * S, BURST_US, min_power_dbm=30)
    assert 8 <= len(lent) * BURST_US / S <= 9  # the unused tenth of 90 s
    assert guard.request(380 * S, "wifi", 1000).verdict == "grant"


def test_a_record_of_a_later_format_is_not_trusted():
    device = six_minute_device()
    store = spent(device)
    bodies = [bank[:4] + b"\x04" + bank[5:-4] for bank in store.banks]
    store.banks = [body + struct.pack("<I", zlib.crc32(body)) for body in bodies]
    assert wait_s(device, store) > 360


def test_changing_a_table_or_a_name_keeps_the_history():
    store = spent(six_minute_device())
    changed = six_minute_device(extra="backoff = [{ used = 1, db = 0 }]", top='name = "other"')
    assert Guard(changed, store).store_warning is None
    assert 270 <= wait_s(changed, store) <= 290


def test_a_torn_write_leaves_the_last_record_usable():
    device, store = six_minute_device(), MemoryStore()
    store.cut_after_bytes = 1000
    boot(device, store, 0, 100 * S, [])
    guard = Guard(device, store)
    assert "torn" in guard.store_warning
    assert guard.request(0, "wifi", BURST_US).verdict == "grant"


def test_a_broken_store_grants_only_the_lease_in_hand():
    store = MemoryStore()
    guard = Guard(six_minute_device(), store)
    assert guard.request(0, "wifi", BURST_US).granted
    store.broken = True
    decisions = [guard.request(now_s * S, "wifi", BURST_US) for now_s in range(1, 100)]
    assert sum(decision.verdict == "grant" for decision in decisions) in (2, 3)  # 1/52 of 90 s
    assert (decisions[-1].verdict, decisions[-1].reason) == (
        "defer",
        "the store cannot be written: the store is broken",
    )
    store.broken = False
    assert guard.request(100 * S, "wifi", BURST_US).granted


@pytest.mark.parametrize(("clock_ppm", "within"), [(50_000, True), (100, False)])
def test_a_fast_clock_keeps_the_true_window(clock_ppm, within):
    device = six_minute_device(top=f"clock_ppm = {clock_ppm}")
    guard, log = Guard(device), []
    for true_us in range(0, 1000 * S, 110_000):
        decision = guard.request(true_us * 105 // 100, "wifi", 100_000)
        if decision.granted:
            log.append((true_us, 100_000, 0, 0, decision.power_dbm))
    assert audit_rows(device, log).compliant == within


def test_a_file_store_resumes_and_survives_damage(tmp_path):
    device, path = six_minute_device(), tmp_path / "guard.state"
    assert Guard(device, FileStore(path)).store_warning is None
    spent(device, FileStore(path))
    good = path.read_bytes()
    assert 270 <= wait_s(device, FileStore(path)) <= 290
    for damaged in (good[:1], good[: len(good) // 2], good[:-1], b"x" + good[1:], good[:-1] + b"x"):
        path.write_bytes(damaged)
        assert wait_s(device, FileStore(path)) >= 270
    assert not list(tmp_path.glob("*.part"))


def test_a_file_store_that_cannot_be_used_grants_nothing(tmp_path):
    device = six_minute_device()
    assert (
        "cannot be written"
        in Guard(device, FileStore(tmp_path / "no" / "state")).request(0, "wifi", 1).reason
    )
    assert "damaged" in Guard(device, FileStore(tmp_path)).request(0, "wifi", 1).reason


def test_a_store_changes_nothing_without_resets():
    device = fcc_device(radio_toml("wifi", 3, "max_burst_ms = 1000"))
    runs = [
        audited_run(device, Guard(device, store), Saturated(device), 3600 * S)
        for store in (None, MemoryStore())
    ]
    assert runs[0].outcome == runs[1].outcome


def test_format_1_still_opens(tmp_path):
    """Stored after 45 s at four times the limit: half of the 6-minute budget. Never remake it."""
    path = tmp_path / "guard.state"
    path.write_bytes((FIXTURES / "format-1.state").read_bytes())
    guard = Guard(load_device(FIXTURES / "format-1.toml"), FileStore(path))
    assert guard.store_warning is None
    sent = saturate(guard, "wifi", 0, 300 * S, BURST_US, min_power_dbm=30)
    assert 44 <= len(sent) * BURST_US / S <= 45
