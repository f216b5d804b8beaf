"""A firmware's side of the seeded calls: its clock, its habits, and single calls with random arguments."""

from random import Random

from guard import Decision
from guard.compile.compiler import compile_device
from guard.core.constants import FULL_POWER, NO_POWER
from guard.units import US_PER_S
from hil.conform.calls import Recorder


class Caller:
    def __init__(self, recorder: Recorder, requests: int, rng: Random, on_counter: bool) -> None:
        self.guard, self.left, self.rng, self.on_counter = recorder, requests, rng, on_counter
        self.device = recorder.device
        self.constants = compile_device(self.device)
        self.windows_us = [plan.longest_hold_us for plan in self.constants.budgets] or [US_PER_S]
        self.now_us = 0
        self.serviced = False  # whether this boot uses decide and service

    def request(self, mode: int, duration_us: int, max_cdbm: int, min_cdbm: int = NO_POWER) -> Decision:
        if self.left <= 0 or self.rng.random() < (0.6 if self.serviced else 0.03):
            decision = self.guard.decide(self.now_us, mode, duration_us, max_cdbm, min_cdbm)
            if self.serviced and self.rng.random() < 0.3:
                self.guard.service(self.now_us)
            return decision
        self.left -= 1
        return self.guard.request(self.now_us, mode, duration_us, max_cdbm, min_cdbm)

    def pick(self) -> tuple[int, int, int]:
        """A mode, a duration and a highest power."""
        rng = self.rng
        mode = rng.randrange(len(self.device.modes))
        lane = self.guard.core.lanes[mode]
        longest_us = self.constants.radios[lane.radio].max_burst_us
        duration_us = rng.choice([longest_us, longest_us, rng.randint(1, longest_us)])
        max_cdbm = rng.choice([FULL_POWER, FULL_POWER, self.power(mode)])
        if rng.random() < 0.04:
            duration_us = rng.choice([0, 1, longest_us + 1, 2**31, 2**32 - 1])
        if rng.random() < 0.04:
            max_cdbm = rng.choice([NO_POWER, FULL_POWER - 1])
        return mode, duration_us, max_cdbm

    def power(self, mode: int) -> int:
        """Most often a step that has a meaning, or a hundredth of a dB beside it."""
        rng, lane = self.rng, self.guard.core.lanes[mode]
        step = rng.choice(
            [0, lane.top_step, lane.floor_step, lane.bottom_step, rng.randrange(len(lane.drops))]
        )
        drop = lane.drops[min(step, lane.bottom_step)] + rng.choice([0, 0, 0, -1, 1, rng.randint(-60, 400)])
        return lane.power_cdbm - drop

    def settle(self, radio: int | None = None) -> None:
        """For less or more than was granted, early or late, or with nothing open."""
        rng, radios = self.rng, self.guard.core.radios
        own = rng.choice(radios) if radio is None else radios[radio]
        granted_us = rng.choice([own.duration_us, own.allowed_us])
        airtime_us = rng.choice(
            [0, granted_us, granted_us - 1, *(rng.randint(0, granted_us) for _ in range(4))]
        )
        power_cdbm = FULL_POWER
        if rng.random() < 0.2:
            airtime_us = rng.choice([-1, granted_us + 1, 2 * granted_us, airtime_us, airtime_us])
            power_cdbm = rng.choice([FULL_POWER, self.power(own.mode)])
        self.guard.settle(self.now_us, own.index, min(airtime_us, 2**31 - 1), power_cdbm)

    def catch_up(self) -> None:
        """To the latest time that the guard has seen, which it then has."""
        core = self.guard.core
        if core.started:
            self.now_us = max(self.now_us, core.now_us - core.offset_us)
        (self.guard.service if self.serviced else self.guard.tick)(self.now_us)

    def boot(self) -> None:
        rng = self.rng
        off_time_us = rng.choice(
            [0] * 8 + [rng.randrange(max(self.windows_us) // n + 1) for n in (1, 30, 900)]
        )
        self.guard.boot(rng.random() < 0.95, 2**41 if rng.random() < 0.02 else off_time_us)
        self.serviced = rng.random() < 0.5
        if rng.random() < 0.6:
            self.guard.turns(rng.random() < 0.9)
        if self.on_counter:
            self.now_us = rng.choice([0, -US_PER_S, rng.randrange(-(2**31), 2**31)])
        else:
            self.now_us = rng.choice([0, -(10**9), 2**32 - US_PER_S, rng.randrange(-(2**59), 2**59)])

    def boot_from(self, banks: list[bytes]) -> None:
        for bank, content in enumerate(banks):
            self.guard.write(bank, content)
        self.boot()
