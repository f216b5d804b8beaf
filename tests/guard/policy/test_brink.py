"""Short stories that take a budget to its brink, judged by a rolling sum of their own.

Random traffic seldom finds a hole that needs a mishap, a blast and then every promise at once. So every
opening here meets every mishap and every ending, on one small device under `fcc-sar`.
"""

import math
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pytest

from guard import Guard, MemoryStore
from tests.support import FULL, S, audit_rows, device_from, fcc_device, radio_toml, saturate

BANDS_MHZ = {100: 2450, 30: 6500}  # by window
RATIOS = {"loud": 20, "steady": 10, "rare": 4}  # at 20 dBm


class Firmware(NamedTuple):
    windows_s: tuple[int, ...] = (100,)  # `rare` has only the first
    store: str = "store_writes_per_day = 100"
    groups: str = "aaa"  # of each radio
    floors_dbm: tuple[int | None, ...] = (0, 0, None)  # 20% and 10% of the budget
    reserve: float = 0.1  # of `rare`


@cache
def device_of(firmware):
    lines = ['rules = ["fcc-sar"]', "slots_per_window = 64", firmware.store]
    for radio, group, floor_dbm in zip(RATIOS, firmware.groups, firmware.floors_dbm, strict=True):
        windows_s = firmware.windows_s[:1] if radio == "rare" else firmware.windows_s
        lines += [
            f'[radios.{radio}]\nkind = "srd"\nantenna_group = "{group}"\npower_dbm = 20',
            f"plimit_dbm = {20 - 10 * math.log10(RATIOS[radio])}",
            "" if floor_dbm is None else f"floor_dbm = {floor_dbm}",
            f"reserve = {firmware.reserve if radio == 'rare' else 0}",
            *(f"modes.w{window_s}.band_mhz = {BANDS_MHZ[window_s]}" for window_s in windows_s),
        ]
    return device_from("\n".join(lines))


class MoodyStore(MemoryStore):
    unreadable = ()

    def read(self, bank):
        if bank in self.unreadable:
            raise OSError("not this time")
        return super().read(bank)


class Story:
    def __init__(self, firmware, services, store):
        self.firmware, self.services, self.store = firmware, services, store
        self.now_us, self.floors_hold = 0, True
        self.sent = []  # start_us, end_us, ratio, window_us and radio
        self.boot()

    def peak(self, first):
        """The highest share that a transmission from `first` on ends at, in the groups as they are now."""
        start, end, ratio, window, radio = np.array(self.sent or [(0, 0, 0, S, 0)]).T
        group = np.array(list(self.firmware.groups))[radio.astype(int)]
        at, own = end[first:, None], group[first:, None]
        inside = np.clip(np.minimum(end, at) - np.maximum(start, at - window), 0, None)
        return (ratio * inside / window * (group == own)).sum(axis=1).max(initial=0)

    def send(self, radio, window_s, duration_us, power_dbm):
        at_us = self.now_us - self.boot_us
        if self.services and not self.stalled:
            self.guard.service(at_us)
        ask = self.guard.decide if self.services or self.stalled else self.guard.request
        if granted := ask(at_us, radio, duration_us, f"w{window_s}", power_dbm, power_dbm).granted:
            ratio, index = RATIOS[radio] * 10 ** ((power_dbm - 20) / 10), list(RATIOS).index(radio)
            self.sent.append((self.now_us, self.now_us + duration_us, ratio, window_s * S, index))
        return granted

    def doze(self):
        self.guard.tick(self.now_us - self.boot_us)
        self.now_us += 110 * S

    def wait(self):
        self.doze()
        self.guard.tick(self.now_us - self.boot_us)

    def blast(self, bursts=100):
        """All that can be had, as fast as it can be sent. A lease may take two writes, and so two calls."""
        window_s = self.firmware.windows_s[-1]
        while bursts and any(self.send("loud", window_s, 1000 * window_s, 20) for _ in range(2)):
            self.now_us, bursts = self.now_us + 1000 * window_s, bursts - 1

    def nibble(self):
        self.blast(8)

    def floors(self, reserve=False):
        window_s = self.firmware.windows_s[0]
        for _ in range(50):
            for radio, floor_dbm in zip(RATIOS, self.firmware.floors_dbm, strict=True):
                if floor_dbm is not None:
                    is_due = self.floors_hold and self.now_us >= self.boot_us + 3 * S  # one burst after it
                    assert self.send(radio, window_s, 2 * S, floor_dbm) or not is_due
            if reserve:
                self.send("rare", window_s, round(S * self.firmware.reserve) or 1, 20)  # twice its share
            self.now_us += 2 * S

    def promises(self):
        self.now_us += 3 * S * self.send("rare", self.firmware.windows_s[0], 3 * S, 20)
        self.stalled = False
        self.floors(reserve=True)

    def boot(self, off_time_us=0):
        self.guard, self.boot_us = Guard(device_of(self.firmware), self.store, off_time_us), self.now_us
        self.guard.status(0)  # a guard's time starts with its first call
        self.stalled = False

    def stall(self):
        """`service` does not come for a long time."""
        for _ in range(2):
            self.guard.service(self.now_us - self.boot_us)
        self.now_us += 90 * S
        self.stalled = True

    def lose_the_store(self):
        self.store.broken = True

    def damage(self, *banks):
        self.store.banks = [b"junk" if bank in banks else self.store.banks[bank] for bank in (0, 1)]
        self.boot()

    def fail_to_read(self, *banks):
        self.store.unreadable = banks
        self.boot()
        self.store.unreadable = ()

    def update(self, changes, suspends_floors=False):
        self.firmware, self.floors_hold = self.firmware._replace(**changes), not suspends_floors
        self.boot()


MISHAPS = [
    ("boot",),
    ("stall",),
    ("lose_the_store",),
    *((kind, *banks) for kind in ("damage", "fail_to_read") for banks in ([0], [1], [0, 1])),
    ("update", {"store": "store_writes = 128"}),
    ("update", {"reserve": 0.3}, True),
    ("update", {"reserve": 0}),
    ("update", {"floors_dbm": (None, None, None)}),
    ("update", {"floors_dbm": (0, 3, None)}, True),
    ("update", {"floors_dbm": (0, 2, None), "reserve": 0.15}, True),
    ("update", {"groups": "bab"}, True),
    ("update", {"groups": "bba"}, True),
    ("update", {"groups": "aaa", "floors_dbm": (0, None, None), "reserve": 0}, True),
]
OPENINGS = [["floors"], ["nibble"], ["nibble", "wait"], ["blast"], ["blast", "promises"]]
ENDINGS = [
    ["blast", "promises"],
    ["boot", "blast", "promises"],
    ["doze", "nibble", "nibble", "boot", "blast", "promises"],
]
FIRMWARES = [Firmware(), Firmware((100, 30), groups="aba"), Firmware(store="store_writes = 16", groups="aba")]
if FULL:
    stores = ["", "store_writes = 16", "store_writes = 128", "store_writes_per_day = 100"]
    FIRMWARES = [Firmware(*keys) for keys in product([(100,), (100, 30)], stores, ["aaa", "aba"])]


@pytest.mark.parametrize("services", [False, True] if FULL else [False])
@pytest.mark.parametrize("firmware", FIRMWARES)
def test_no_story_ends_over_the_limit_or_refuses_a_floor(firmware, services):
    highest = 0
    for (mishap, *details), opening, ending in product(MISHAPS, OPENINGS, ENDINGS):
        story = Story(firmware, services, MoodyStore())
        for act in opening:
            getattr(story, act)()
        first = len(story.sent)
        getattr(story, mishap)(*details)
        for act in ending:
            getattr(story, act)()
        highest = max(highest, story.peak(first))
        assert highest <= 1, (opening, mishap, details, ending)
    if len(firmware.windows_s) > 1 and 0.55 < highest <= 0.7:
        pytest.xfail(f"{highest:.2f} misses 0.7, as a floor in a short window is set aside for the longest")
    assert highest > 0.7  # the stories do come near the limit


@pytest.mark.parametrize("reserve", [0.05, 0.2])
@pytest.mark.parametrize("floors_dbm", [(None, None, None), (0, 0, None)])
def test_a_late_service_does_not_refill_a_reserve_that_was_spent_meanwhile(floors_dbm, reserve):
    story = Story(Firmware(floors_dbm=floors_dbm, reserve=reserve), True, None)  # no lease holds it back
    story.stall()
    story.blast()
    story.promises()
    assert 0.9 < story.peak(0) <= 1


@pytest.mark.parametrize("rounds", [1, 2])  # so that either bank is the newer
def test_old_records_that_can_be_read_again_hide_nothing_that_was_sent_since(rounds):
    story = Story(Firmware(floors_dbm=(None, None, None), reserve=0), False, MoodyStore())
    for _ in range(rounds):
        story.blast(1)
        story.wait()
    story.fail_to_read(0, 1)
    story.doze()
    story.blast(20)
    story.boot()
    story.blast()
    assert 0.39 < story.peak(0) <= 1


def test_time_off_hides_no_floor_that_was_still_on_the_air_after_the_last_call():
    story = Story(Firmware(reserve=0), False, MoodyStore())
    story.blast(20)
    story.guard.flush(story.now_us)
    for _ in range(25):
        story.guard.tick(story.now_us - story.boot_us)  # which stores the time
        assert story.send("loud", 100, 3 * S, 0)
        assert story.send("steady", 100, 3 * S, 0)
        story.now_us += 3 * S
        story.boot(off_time_us=3 * S)
    story.blast()
    story.floors()
    assert 0.69 < story.peak(0) <= 1


def test_a_second_record_that_is_wiped_at_every_boot_gains_nothing():
    story = Story(Firmware(floors_dbm=(None, None, None), reserve=0), False, MoodyStore())
    story.blast(1)
    for _ in range(80):
        story.store.banks[1] = b""
        story.boot()
        story.blast(1)
    assert 0 < story.peak(0) <= 1


@pytest.mark.parametrize("lost_bank", [0, 1])
@pytest.mark.parametrize("radios", ["a", "abcdefgh"])
def test_a_lost_record_hides_nothing_that_a_change_of_state_made_dearer(radios, lost_bank):
    """When worn, a radio takes a hundredth of the budget a second. Otherwise it takes a hundredth of that."""
    lines = ['rules = ["fcc-sar"]']
    for radio in radios:
        lines += [
            f'[radios.{radio}]\nkind = "srd"\nband_mhz = 2450\npower_dbm = 20\nmin_power_dbm = 20',
            "plimit_dbm = 40\nperiod_ms = 10_000",
        ]
    lines += ["[states.worn.plimit_dbm]", *(f"{radio} = 20" for radio in radios)]
    device, store = device_from("\n".join(lines)), MemoryStore()
    guard = Guard(device, store)
    assert all(guard.request(0, radio, 10 * S).granted for radio in radios)
    stopped = guard.set_state(0, "worn")
    assert len(radios) > 1 or not stopped
    sent_s = 10 * (len(radios) - len(stopped))

    store.banks[lost_bank] = b"junk"
    guard = Guard(device, store)
    guard.set_state(0, "worn")
    for now_s in range(90):  # all within one window
        sent_s += sum(guard.request(now_s * S, radio, S).granted for radio in radios)
    assert 50 < sent_s <= 100


@pytest.mark.parametrize("stored", [False, True])
def test_a_reserve_stays_bounded_however_long_floors_run_with_no_service(stored):
    story = Story(Firmware(store="store_writes = 16"), True, MoodyStore() if stored else None)
    story.stall()
    for _ in range(14):  # 30% of the budget each, so over four budgets in all
        story.floors()
    first = len(story.sent)
    for _ in range(100):
        story.send("rare", 100, S, 20)
        story.now_us += S
    assert 0.3 < story.peak(first) <= 1


@pytest.mark.parametrize("wait_s", [50, 110])
def test_a_late_settle_does_not_refill_a_reserve_that_a_charge_has_spent(wait_s):
    story = Story(Firmware(floors_dbm=(None, None, None), reserve=0.3), False, None)
    assert story.guard.request(0, "rare", 3 * S).granted  # of which nothing is sent
    story.now_us = wait_s * S
    story.blast()
    story.sent.append((story.now_us, story.now_us + 3 * S, RATIOS["rare"], 100 * S, 2))
    story.now_us += 3 * S
    story.guard.charge(story.now_us, "rare", 3 * S)
    assert story.guard.settle(story.now_us, "rare", 0)
    for _ in range(1000):
        story.send("rare", 100, S // 10, 20)
        story.now_us += S // 10
    assert 0.9 < story.peak(0) <= 1


def test_more_power_that_is_settled_ahead_is_held_from_the_end_of_the_burst():
    device = fcc_device(radio_toml("slow", 20, "max_burst_ms = 60000"), radio_toml("fast", 1000))
    guard = Guard(device)
    assert guard.request(0, "slow", 60 * S, power_dbm=10).granted
    assert guard.settle(0, "slow", 60 * S, power_dbm=30)  # two thirds of the budget, until 1860 s
    sent = saturate(guard, "fast", 1790 * S, 1900 * S, 20_000, min_power_dbm=30)
    rows = [(0, 60 * S, 0, 0, 30), *((start_us, 20_000, 1, 0, dbm) for start_us, dbm in sent)]
    assert 0.98 < audit_rows(device, rows).peak <= 1
