"""A firmware's side of the seeded calls: its clock, its habits, and single calls with random arguments."""

from random import Random

from guard import Decision
from guard.kernel.gate import FULL_POWER, NO_POWER
from guard.units import US_PER_S
from hil.conform.calls import Recorder


class Caller:
    def __init__(self, recorder: Recorder, requests: int, rng: Random, on_link: bool) -> None:
        self.guard, self.left, self.rng, self.on_link = recorder, requests, rng, on_link
        self.device, self.constants = recorder.device, recorder.constants
        self.windows_us = [limit.slots * limit.slot_us for limit in self.constants.gate.limits] or [US_PER_S]
        self.now_us = 0
        self.serviced = False  # whether this boot uses decide and service

    def request(self, mode: int, duration_us: int, max_cdbm: int, min_cdbm: int = NO_POWER) -> Decision:
        if self.left <= 0 or self.rng.random() < (0.6 if self.serviced else 0.03):
            decision = self.guard.ask("decide", self.now_us, mode, duration_us, max_cdbm, min_cdbm)
            if self.serviced and self.rng.random() < 0.3:
                self.guard.call("service", self.now_us)
            return decision
        self.left -= 1
        return self.guard.ask("request", self.now_us, mode, duration_us, max_cdbm, min_cdbm)

    def pick(self) -> tuple[int, int, int]:
        """A mode, a duration and a highest power."""
        rng = self.rng
        mode = rng.randrange(len(self.device.modes))
        lane = self.guard.core.lanes[mode]
        longest_us = self.constants.gate.timings[lane.radio].max_burst_us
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
        """For less or more than was granted, early or late, for another grant, or with nothing open."""
        rng, core = self.rng, self.guard.core
        radio = rng.randrange(len(core.radios)) if radio is None else radio
        grant = core.gate.grants[radio]
        granted_us = max(rng.choice([grant.end_us, grant.paid_until_us]) - grant.start_us, 0)
        airtime_us = rng.choice(
            [0, granted_us, granted_us - 1, *(rng.randint(0, granted_us) for _ in range(4))]
        )
        power_cdbm = FULL_POWER
        if rng.random() < 0.2:
            airtime_us = rng.choice([-1, granted_us + 1, 2 * granted_us, airtime_us, airtime_us])
            power_cdbm = rng.choice([FULL_POWER, self.power(grant.mode)])
        granted_at_us = core.on_callers_clock(grant.start_us) + rng.choice([0, 0, 0, -1])
        named = [granted_at_us] if self.on_link and rng.random() < 0.5 else []
        name = "settle_grant" if named else "settle"
        self.guard.call(name, self.now_us, radio, min(airtime_us, 2**31 - 1), power_cdbm, *named)

    def catch_up(self) -> None:
        """To the latest time that the guard has seen, which it then has."""
        core = self.guard.core
        if core.gate.has_clock:
            self.now_us = max(self.now_us, core.on_callers_clock(core.now_us))
        self.guard.call("service" if self.serviced else "tick", self.now_us)

    def boot(self) -> None:
        rng = self.rng
        off_time_us = rng.choice(
            [0] * 8 + [rng.randrange(max(self.windows_us) // n + 1) for n in (1, 30, 900)]
        )
        self.guard.boot(rng.random() < 0.95, 2**41 if rng.random() < 0.02 else off_time_us)
        self.serviced = rng.random() < 0.5
        if rng.random() < 0.6:
            self.guard.call("turns", int(rng.random() < 0.9))
        if self.on_link:
            self.now_us = rng.choice([0, -US_PER_S, rng.randrange(-(2**31), 2**31)])
        else:
            self.now_us = rng.choice([0, -(10**9), 2**32 - US_PER_S, rng.randrange(-(2**59), 2**59)])

    def boot_from(self, banks: list[bytes]) -> None:
        for bank, content in enumerate(banks):
            self.guard.write(bank, content)
        self.boot()
