"""A truthful caller and a policy that answers at random, on a gate, beside a log of what was really sent."""

import math
import random
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from guard.kernel.gate import ANY_GRANT, FULL_POWER, NO_POWER, Wish
from guard.kernel.record import is_record


@dataclass
class Burst:
    mode: int
    drop: int
    granted_at_us: int  # on the caller's clock
    start_us: int
    end_us: int
    logged_us: int


def peak(rows):
    """The highest rolling sum. It is piecewise linear, so it peaks where a slope changes."""
    start, end, ratio, window = np.array(rows, np.longdouble).T
    times = np.concatenate([start, end, start + window, end + window])
    order, slope = np.argsort(times, kind="stable"), ratio / window
    slopes = np.cumsum(np.concatenate([slope, -slope, -slope, slope])[order])
    return float(np.cumsum(slopes[:-1] * np.diff(times[order])).max())


class World:
    """`boot` makes a gate. A liar also sends with no grant, and makes calls that mean nothing."""

    def __init__(self, seed, boot, firmwares, is_liar=False):
        self.random, self.boot, self.firmwares, self.is_liar = random.Random(seed), boot, firmwares, is_liar
        self.firmware = firmwares[0]
        self.span_us = max(limit.slots * limit.slot_us for f in firmwares for limit in f.tables.limits)
        self.now_us = self.updated_us = self.called_us = 0
        self.banks, self.stale = [b"", b""], set()
        self.bursts, self.sent, self.seen = {}, defaultdict(list), Counter()
        self.is_cut = self.is_calm = False
        self.gate = None
        self.reset()

    def run(self, calls):
        """Calm spells let spending reach the limit, and rough ones put it to the test."""
        while self.seen["calls"] < calls:
            self.is_calm = self.random.random() < 0.4 or not self.seen["grants"]
            steps = {self.ask: 50, self.wait: 30, self.settle: 12, self.tidy: 15, self.write: 2}
            steps |= {self.change_state: 0.1 if self.is_calm else 2, self.lie: 2 * self.is_liar}
            if not self.is_calm:
                steps |= {self.reset: 1, self.update: 0.1, self.write: 6}
            for step in self.random.choices(
                list(steps), steps.values(), k=min(calls // 15, 2000 if self.is_calm else 500)
            ):
                step()
        self.log(math.inf)
        return max(map(peak, self.sent.values()), default=0)

    def call(self, name, *arguments):
        self.seen["calls"] += 1
        return getattr(self.gate, name)(*arguments)

    def log(self, until_us):
        for burst in self.bursts.values():
            end_us = min(burst.end_us, until_us)
            if end_us > burst.logged_us:
                for name, ratio, window_us, is_airtime in self.firmware.terms[self.state, burst.mode]:
                    share = 1 if is_airtime else 10 ** (-burst.drop / 1000)
                    self.sent[name].append((burst.logged_us, end_us, ratio * share, window_us))
                burst.logged_us = end_us

    def wait(self):
        burst_us = max(timing.max_burst_us for timing in self.firmware.tables.timings)
        spans_us = burst_us // 10, burst_us, self.span_us // 20, 2 * self.span_us
        self.now_us += self.random.randint(0, self.random.choices(spans_us, [300, 600, 5, 1])[0])
        self.tick()

    def tick(self):
        self.called_us = self.now_us
        self.call("clock", self.now_us + self.origin_us)

    def ask(self):
        pick, tables = self.random, self.firmware.tables
        mode = pick.randrange(len(tables.states[0]))
        asked = tables.states[self.state][mode]
        duration_us = int(tables.timings[asked.radio].max_burst_us * pick.choice([1, 1, pick.random(), 1.01]))
        for drop in sorted(pick.choice([0, pick.randint(-30, 600), pick.randint(0, 3000)]) for _ in range(3)):
            if (power_cdbm := self.call("grant", mode, duration_us, drop)) != NO_POWER:
                break
        else:
            return
        assert power_cdbm == asked.power_cdbm - drop <= asked.power_cdbm - asked.least_drop
        if last := self.bursts.get(asked.radio):
            gap_us = tables.timings[asked.radio].gap_us if last.end_us > last.start_us else 0
            assert self.is_liar or self.now_us >= last.end_us + gap_us
        self.log(self.now_us)
        sends_all = pick.random() < (0.97 if self.is_calm else 0.5)
        end_us = self.now_us + (duration_us if sends_all else pick.randint(0, duration_us))
        drop += 0 if sends_all else pick.choice([0, 130])
        self.bursts[asked.radio] = Burst(
            mode, drop, self.now_us + self.origin_us, self.now_us, end_us, self.now_us
        )
        self.seen["grants"] += 1

    def settle(self):
        """Often ahead of the burst's end, which is the truth too."""
        radio = self.random.randrange(len(self.firmware.tables.timings))
        if burst := self.bursts.get(radio):
            power_cdbm = self.firmware.tables.states[self.state][burst.mode].power_cdbm - burst.drop
            grant = self.random.choice([ANY_GRANT, burst.granted_at_us])
            told = self.random.choice([FULL_POWER, NO_POWER, power_cdbm])
            self.call("settle", radio, burst.granted_at_us - 1, 0, told)
            self.call("settle", radio, grant, burst.end_us - burst.start_us, told)

    def tidy(self):
        self.call(self.random.choice(["turn", "turn", "turn", "expire", "go_on"]), self.random.randrange(4))

    def change_state(self):
        self.log(self.now_us)
        self.state = self.random.randrange(len(self.firmware.tables.states))
        self.call("set_state", self.state)
        for radio, burst in self.bursts.items():
            if self.random.random() < 0.2 or not self.call("go_on", radio):
                burst.end_us = min(burst.end_us, self.now_us)

    def write(self):
        pick = self.random
        leases = [65535] if self.is_calm else [0, pick.randrange(3000), pick.randrange(30_000), 65535]
        wishes = [
            Wish(pick.choice(leases), pick.randrange(4), pick.randrange(99))
            for _ in self.firmware.tables.limits
        ]
        self.call("write", pick.randrange(2), wishes, pick.randrange(4), pick.randrange(1 << 62))
        if self.is_cut:
            self.reset()

    def store(self, bank, content):
        fate = self.random.choices(
            ["lands", "fails", "lands unseen", "tears"], [300 if self.is_calm else 15, 1, 1, 1]
        )[0]
        if self.random.random() < 0.2:  # as from an interrupt
            self.wait()
            self.ask()
        if fate.startswith("lands"):
            self.banks[bank] = content
            self.stale.discard(bank)
        elif fate == "tears" and self.may_lose_banks():
            self.banks[bank] = content[: self.random.randrange(1, len(content))]
        self.is_cut = fate != "lands" and not self.is_calm and self.random.random() < 0.5
        return fate == "lands"

    def may_lose_banks(self):
        """A bank that cannot be read cannot show an update."""
        return not self.stale and self.now_us >= self.updated_us

    def reset(self, firmware=None):
        """What is on the air goes on. The time off may be vouched for, or lost."""
        pick = self.random
        self.log(math.inf)
        self.firmware = firmware or self.firmware
        self.now_us += pick.choice([0, 0, pick.randrange(self.span_us // 8)])
        contents = list(self.banks)
        for bank in range(2):
            if self.gate and pick.random() < 0.15 and self.may_lose_banks():
                contents[bank] = b"\xff" * 40 if pick.random() < 0.5 else contents[bank][:-1] or b"?"
                self.banks[bank] = pick.choice([self.banks[bank], contents[bank]])
                self.seen["damage"] += 1
        off_time_us = pick.choice([0, self.now_us - self.called_us])
        self.gate = self.boot(self.firmware.tables, contents, self.store, off_time_us)
        self.bursts, self.state, self.is_cut = {}, self.firmware.tables.boot_state, False
        self.origin_us = pick.randrange(-(1 << 60), 1 << 60)
        self.seen["resets"] += 1
        self.tick()

    def update(self):
        if all(map(is_record, self.banks)):
            self.stale, self.updated_us = {0, 1}, self.now_us + 3 * self.span_us
            self.seen["updates"] += 1
            self.reset(self.random.choice(self.firmwares))

    def lie(self):
        pick = self.random
        index, airtime_us = pick.randrange(5), pick.choice([-1, 0, 1, 1000, 30_000, pick.randrange(1 << 31)])
        power_cdbm = pick.choice([FULL_POWER, FULL_POWER, NO_POWER, 32766, pick.randint(-3000, 4000)])
        call = pick.choice(
            [
                ("charge", index, min(airtime_us, pick.choice([1000, 1000, airtime_us])), power_cdbm),
                ("settle", index, ANY_GRANT, airtime_us, power_cdbm),
                ("clock", pick.choice([self.now_us + self.origin_us - 1, 1 << 62, -(1 << 63)])),
                ("set_state", 99),
                ("grant", 99, 1, 0),
            ]
        )
        self.call(*call)
