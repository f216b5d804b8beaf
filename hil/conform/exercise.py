"""Seeded calls that visit all of the guard: full budgets, slot edges, bad clocks, resets and bad stores."""

import struct
import zlib
from random import Random

from guard.compiler import compile_device
from guard.core.constants import FULL, FULL_POWER, NO_POWER
from guard.core.record import FORMAT_1_BINS as BINS
from guard.core.record import record_bytes
from guard.steps import at_most_cdbm, full_cdbm
from guard.units import STEP_DB, US_PER_S
from hil.conform.calls import Recorder
from hil.conform.edges import spend_all, wait_for_edge_us

_DAY_US = 86_400 * US_PER_S


def exercise(recorder: Recorder, requests: int, seed: int = 0, on_counter: bool = False) -> None:
    """Make that many requests, and other calls between them.

    `on_counter` suits a clock widened from 32 bits: it starts near 0, and jumps by hours and not years.
    """
    _Exercise(recorder, requests, Random(seed), on_counter).run()


class _Exercise:
    def __init__(self, recorder: Recorder, requests: int, rng: Random, on_counter: bool) -> None:
        self.guard, self.left, self.rng, self.on_counter = recorder, requests, rng, on_counter
        self.device = recorder.device
        self.constants = compile_device(self.device)
        self.size = record_bytes(len(self.constants.budgets))
        self.windows_us = [plan.longest_hold_us for plan in self.constants.budgets] or [US_PER_S]
        self.now_us = 0

    def run(self) -> None:
        for bank in (0, 1):
            self.guard.write(bank, b"")
        self.boot()
        moves = {
            self.send: 60,
            self.pause: 12,
            self.ask: 12,
            self.send_to_an_edge: 8,
            self.change_state: 3,
            self.keep_time: 4,
            self.fail: 2,
            self.boot: 1.5,
            self.boot_with_history: 1,
            self.boot_at_the_limit: 3,
            self.boot_on_a_row: 3,
            self.boot_damaged: 3,
        }
        choices, weights = list(moves), list(moves.values())
        while self.left > 0:
            self.rng.choices(choices, weights)[0]()

    def send(self, patience: float = 0.7) -> None:
        """A run of like requests. It follows most retry times, and tries some of them 1 µs early."""
        rng, request = self.rng, self.guard.request
        mode, duration_us, max_cdbm = self.pick()
        full = full_cdbm(self.device.modes[mode])
        min_cdbm = rng.choice([NO_POWER] * 4 + [full, full - 300, full - rng.randint(-30, 2500)])
        patient = rng.random() < patience
        for _ in range(min(rng.choice([1, 1, 2, 5, 40]), self.left)):
            self.left -= 1
            decision = request(self.now_us, mode, duration_us, max_cdbm, min_cdbm)
            if decision.granted:
                self.now_us += rng.choice([duration_us] * 12 + [duration_us - 1, 0])
            elif decision.retry_at_us is not None and patient:
                self.now_us = decision.retry_at_us - (rng.random() < 0.3)
            else:
                break

    def send_at(self, mode: int, step: int, duration_us: int) -> bool:
        """One request, at that power or not at all, and the time until it has ended."""
        if self.left <= 0:
            return False
        self.left -= 1
        own = self.device.modes[mode]
        power_cdbm = at_most_cdbm(own, own.power_dbm - step * STEP_DB)
        granted = self.guard.request(self.now_us, mode, duration_us, power_cdbm, power_cdbm).granted
        self.now_us += duration_us
        self.guard.tick(self.now_us)
        return granted

    def send_to_an_edge(self) -> None:
        """Its cost is due just before a slot turns, or just as it does. The record then shows which."""
        mode = self.rng.randrange(len(self.device.modes))
        self.guard.tick(self.now_us)
        core = self.guard.core
        lane = core.lanes[mode]
        if lane.charges:
            duration_us = core.radios[lane.radio].constants.max_burst_us
            charge = self.rng.randrange(len(lane.charges))
            self.now_us += wait_for_edge_us(core, mode, duration_us, charge) - self.rng.randrange(2)
            self.left -= 1
            self.guard.request(self.now_us, mode, duration_us)
            self.guard.flush(self.now_us)

    def spend_all(self) -> None:
        mode = self.rng.randrange(len(self.device.modes))
        self.guard.tick(self.now_us)
        for step, duration_us in spend_all(self.guard.core, mode, self.rng.randrange(2)):
            if not self.send_at(mode, step, duration_us):
                break

    def pick(self) -> tuple[int, int, int]:
        """A mode, a duration and a highest power."""
        rng = self.rng
        mode = rng.randrange(len(self.device.modes))
        own = self.device.modes[mode]
        longest_us = self.device.radios[own.radio].max_burst_us
        duration_us = rng.choice([longest_us, longest_us, rng.randint(1, longest_us)])
        max_cdbm = rng.choice([FULL_POWER, FULL_POWER, full_cdbm(own) - rng.randint(-60, 400)])
        if rng.random() < 0.04:
            duration_us = rng.choice([0, 1, longest_us + 1, 2**31, 2**32 - 1])
        if rng.random() < 0.04:
            max_cdbm = rng.choice([NO_POWER, FULL_POWER - 1, full_cdbm(own) - rng.randint(0, 2500)])
        return mode, duration_us, max_cdbm

    def pause(self) -> None:
        rng = self.rng
        window_us = rng.choice(self.windows_us)
        if rng.random() < 0.04:
            far_us = _DAY_US // 8 if self.on_counter else 365 * _DAY_US
            self.now_us += rng.choice([window_us, rng.randrange(window_us), far_us])
        else:
            back_us = -rng.randrange(min(window_us // 100, 60 * US_PER_S) + 1)
            self.now_us += rng.choice(
                [-1, 1, back_us, *(rng.randrange(window_us // n + 1) for n in (40, 300))]
            )

    def ask(self) -> None:
        mode, duration_us, max_cdbm = self.pick()
        if self.rng.random() < 0.5:
            self.guard.limit(self.now_us, mode, duration_us)
        else:
            rule = self.rng.randrange(len(self.device.rules))
            self.guard.reserve(self.now_us, mode, duration_us, max_cdbm, rule)

    def change_state(self) -> None:
        self.guard.state(self.now_us, self.rng.randrange(len(self.device.states)))

    def keep_time(self) -> None:
        (self.guard.tick if self.rng.random() < 0.7 else self.guard.flush)(self.now_us)
        if self.rng.random() < 0.5:  # the least step back, for the least request
            self.left -= 1
            self.guard.request(self.now_us - 1, self.rng.randrange(len(self.device.modes)), 1)

    def fail(self) -> None:
        rng = self.rng
        self.guard.fail(
            rng.randrange(16), rng.choice([0, self.size - 1, self.size, rng.randrange(self.size)])
        )

    def boot(self) -> None:
        rng = self.rng
        off_time_us = rng.choice(
            [0] * 8 + [rng.randrange(max(self.windows_us) // n + 1) for n in (1, 30, 900)]
        )
        self.guard.boot(rng.random() < 0.95, 2**41 if rng.random() < 0.02 else off_time_us)
        self.start_clock()

    def start_clock(self) -> None:
        rng = self.rng
        if self.on_counter:
            self.now_us = rng.choice([0, -US_PER_S, rng.randrange(-(2**31), 2**31)])
        else:
            self.now_us = rng.choice([0, -(10**9), 2**32 - US_PER_S, rng.randrange(-(2**59), 2**59)])

    def boot_from(self, budgets: list[tuple[int, list[int]]]) -> None:
        clock_us = self.rng.randrange(2**40)
        for bank in (0, 1):
            self.guard.write(bank, _record(7 + bank, self.constants.store.fingerprint, clock_us, budgets))
        self.guard.boot()
        self.start_clock()

    def boot_at_the_limit(self) -> None:
        """A made-up history leaves room for a few bursts, even on a device that could never spend so much."""
        rng, budgets = self.rng, []
        for plan in self.constants.budgets:
            spare = rng.randrange(2 + rng.choice([1, 8]) * plan.dearest)
            level, bins = max(plan.ceilings[-1] - spare, 0), rng.choice([BINS, BINS, rng.randrange(BINS)])
            # The oldest part leaves in small amounts, so that the limit is met again after each wait.
            levels = [max(level - index // 2, 0) if index < bins else 0 for index in range(BINS)]
            budgets.append((min(plan.slot_us * (len(plan.ceilings) // 50 + 1), 2**32 - 1), levels))
        self.boot_from(budgets)
        for _ in range(16):
            self.spend_all()
            self.send(patience=0.3)
        self.send(patience=1)

    def boot_with_history(self) -> None:
        rng = self.rng
        sequence, clock_us = (rng.choice([0, 1, rng.randrange(top)]) for top in (2**40, 2**50))
        record = self.record(
            sequence, self.constants.store.fingerprint, clock_us, len(self.constants.budgets)
        )
        before = self.record(sequence + rng.choice([-1] * 6 + [-2, 0, 1]), 0, 0, len(self.constants.budgets))
        bank = rng.randrange(2)
        self.guard.write(bank, record)
        self.guard.write(1 - bank, before)
        self.boot()

    def boot_on_a_row(self) -> None:
        """Just at the level where a back-off row begins, or just under it."""
        rng = self.rng
        mode = rng.randrange(len(self.device.modes))
        if rows := self.constants.radios[self.constants.lanes[0][mode].radio].tables[0][1:]:
            levels = [rng.choice(rows).rise - rng.randrange(2)] * BINS
            self.boot_from([(min(plan.slot_us, 2**32 - 1), levels) for plan in self.constants.budgets])
            self.guard.limit(self.now_us, mode, 1)

    def boot_damaged(self) -> None:
        rng, budgets, fingerprint = self.rng, len(self.constants.budgets), self.constants.store.fingerprint
        for bank in rng.choice([[0], [1], [0, 1], [0, 1]]):
            content = self.guard.banks[bank][: self.size]
            flipped = bytearray(content or b"\0")
            flipped[rng.randrange(len(flipped))] ^= 1 << rng.randrange(8)
            newer = 2**41 + rng.randrange(3)
            kinds = [
                b"",
                bytes(flipped),
                content[: rng.randrange(self.size)],
                content + b"\xff" * 9,
                self.record(newer, fingerprint ^ 1 << rng.randrange(64), 0, budgets),
                self.record(newer, rng.choice([0, fingerprint]), 0, max(budgets + rng.choice([-1, 1]), 0)),
                self.record(*rng.choice([(2**62, fingerprint, 0), (newer, fingerprint, 2**62)]), budgets),
                self.record(newer, fingerprint, 0, budgets, version=3),
            ]
            self.guard.write(bank, rng.choice(kinds))
        self.boot()

    def record(self, sequence: int, fingerprint: int, clock_us: int, budgets: int, version: int = 1) -> bytes:
        rng, stored = self.rng, []
        for index in range(budgets):
            bin_us = min(self.windows_us[index % len(self.windows_us)] // 52, 2**32 - 1)
            edges = [edge for radio in self.constants.radios for row in radio.tables[0] for edge in row[:2]]
            level = rng.choice([FULL, FULL - rng.randrange(1500), rng.choice(edges), rng.randrange(FULL)])
            levels = []
            for _ in range(BINS):
                levels.append(level)
                level = max(level - rng.choice([0, 1, rng.randrange(FULL // 16)]), 0)
            if rng.random() < 0.05:  # sound, though no guard would write it
                bin_us, levels[rng.randrange(BINS)] = rng.choice([0, 1, 2**32 - 1]), 2**16 - 1
            stored.append((bin_us, levels))
        return _record(max(sequence, 0), fingerprint, clock_us, stored, version)


def _record(
    sequence: int, fingerprint: int, clock_us: int, budgets: list[tuple[int, list[int]]], version: int = 1
) -> bytes:
    record = struct.pack("<4sHHQQQ", b"TXGD", version, len(budgets), sequence, fingerprint, clock_us)
    record += b"".join(struct.pack(f"<I{BINS}H", bin_us, *levels) for bin_us, levels in budgets)
    return record + struct.pack("<I", zlib.crc32(record))
