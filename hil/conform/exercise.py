"""Seeded calls that visit all of the guard: full budgets, exact ties, bad clocks, resets and bad stores."""

from collections.abc import Callable
from random import Random

from guard import Decision
from guard.compiler import compile_device
from guard.core.constants import FULL_POWER, NO_POWER, Charge
from guard.core.record import record_bytes
from guard.units import US_PER_S
from hil.conform import edges
from hil.conform.calls import Recorder
from hil.conform.records import Forger

_DAY_US = 86_400 * US_PER_S


def exercise(recorder: Recorder, requests: int, seed: int = 0, on_counter: bool = False) -> None:
    """Call `request` that often, and make the other calls between.

    `on_counter` suits a clock widened from 32 bits: it starts near 0, and jumps by hours and not years.
    """
    _Exercise(recorder, requests, Random(seed), on_counter).run()


class _Exercise:
    def __init__(self, recorder: Recorder, requests: int, rng: Random, on_counter: bool) -> None:
        self.guard, self.left, self.rng, self.on_counter = recorder, requests, rng, on_counter
        self.device = recorder.device
        self.constants = compile_device(self.device)
        self.forger = Forger(self.constants, rng)
        self.size = record_bytes(len(self.constants.budgets))
        self.windows_us = [plan.longest_hold_us for plan in self.constants.budgets] or [US_PER_S]
        self.longest_run = max(requests // 200, 30)  # faults and ties are slow, so more requests add few
        self.now_us = 0
        self.serviced = False  # whether this boot's firmware is one that uses decide and service

    def run(self) -> None:
        self.boot_from([b"", b""])
        moves: dict[Callable[[], object], float] = {
            self.send: 40,
            self.contend: 6,
            self.pause: 10,
            self.meet_a_deadline: 25,
            self.tie: 30,
            self.tie_a_level: 8,
            self.send_to_an_edge: 6,
            self.ask: 10,
            self.settle: 4,
            self.charge: 2,
            self.change_state: 5,
            self.keep_time: 6,
            self.fail: 2,
            self.boot: 2,
            self.boot_blank: 1,
            self.boot_with_history: 3,
            self.boot_at_the_limit: 2,
            self.boot_damaged: 2,
        }
        choices, weights = list(moves), list(moves.values())
        while self.left > 0:
            self.rng.choices(choices, weights)[0]()

    # Single calls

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

    def charge(self) -> None:
        mode, duration_us, power_cdbm = self.pick()
        if self.rng.random() < 0.2:
            duration_us = self.rng.randrange(min(self.rng.choice(self.windows_us), 2**31))
        self.guard.charge(self.now_us, mode, duration_us, power_cdbm)

    def ask(self) -> None:
        mode, duration_us, max_cdbm = self.pick()
        if self.rng.random() < 0.5:
            self.guard.limit(self.now_us, mode, duration_us)
        else:
            rule = self.rng.randrange(len(self.device.rules))
            self.guard.reserve(self.now_us, mode, duration_us, max_cdbm, rule)

    def fail(self) -> None:
        rng = self.rng
        mask = rng.choice([rng.randrange(16), rng.randrange(16), 2**32 - 1])
        self.guard.fail(mask, rng.choice([0, self.size - 1, self.size, rng.randrange(self.size)]))

    # Traffic

    def send(self, patience: float = 0.7) -> None:
        """A run of like requests. It follows most retry times, and tries some of them 1 µs early."""
        rng = self.rng
        mode, duration_us, max_cdbm = self.pick()
        min_cdbm = rng.choice([NO_POWER, self.power(mode)])
        patient, settles = rng.random() < patience, rng.random() < 0.3
        for _ in range(rng.choice([1, 1, 2, 5, self.longest_run])):
            decision = self.request(mode, duration_us, max_cdbm, min_cdbm)
            if self.left <= 0:
                break
            if decision.granted and settles:
                self.now_us += rng.choice([0, duration_us, rng.randrange(2 * duration_us)])
                self.settle(self.guard.core.lanes[mode].radio)
            elif decision.granted:
                self.now_us += rng.choice([duration_us] * 12 + [duration_us - 1, 0])
            elif decision.retry_at_us is not None and patient:
                self.now_us = decision.retry_at_us - (rng.random() < 0.3)
            else:
                break

    def contend(self) -> None:
        """Several radios that each keep to their retry times, and now and then give up."""
        rng = self.rng
        asks = [self.pick() for _ in range(rng.randint(2, 5))]
        least = [rng.choice([NO_POWER, self.power(mode)]) for mode, _, _ in asks]
        wakes_us = dict.fromkeys(range(len(asks)), self.now_us)
        for _ in range(24):
            index = min(wakes_us, key=lambda index: (wakes_us[index], rng.random()))
            self.now_us = max(self.now_us, wakes_us[index])
            decision = self.request(*asks[index], least[index])
            wakes_us[index] = decision.retry_at_us or self.now_us + min(asks[index][1], US_PER_S)
            if rng.random() < 0.05:
                self.guard.withdraw(self.guard.core.lanes[asks[index][0]].radio)

    def change_state(self) -> None:
        """Most often in the middle of a transmission."""
        rng, radios = self.rng, self.guard.core.radios
        mode, duration_us, max_cdbm = self.pick()
        if self.request(mode, duration_us, max_cdbm).granted:
            self.now_us += rng.choice([0, duration_us - 1, duration_us, rng.randrange(duration_us)])
        for _ in range(rng.choice([1, 1, 2])):
            stop = self.guard.state(self.now_us, rng.randrange(len(self.device.states)))
            for radio in radios:
                if stop >> radio.index & 1 and rng.random() < 0.8:
                    self.settle(radio.index)

    # Time

    def pause(self) -> None:
        rng = self.rng
        window_us = rng.choice(self.windows_us)
        if rng.random() < 0.08:
            far_us = _DAY_US // 8 if self.on_counter else 365 * _DAY_US
            self.now_us += rng.choice([window_us, rng.randrange(window_us), far_us])
        else:
            back_us = -rng.randrange(min(window_us // 100, 60 * US_PER_S) + 1)
            self.now_us += rng.choice(
                [-1, 1, back_us, *(rng.randrange(window_us // n + 1) for n in (40, 300))]
            )

    def catch_up(self) -> None:
        """To the latest time that the guard has seen, which it then has."""
        core = self.guard.core
        if core.started:
            self.now_us = max(self.now_us, core.now_us - core.offset_us)
        (self.guard.service if self.serviced else self.guard.tick)(self.now_us)

    def keep_time(self) -> None:
        if self.rng.random() < 0.4:
            self.guard.flush(self.now_us)
        for _ in range(self.rng.choice([0, 1, 4]) * self.serviced):
            self.now_us = self.guard.service(self.now_us) - (self.rng.random() < 0.3)
        self.catch_up()
        if self.rng.random() < 0.5:  # the least step back, for the least request
            self.now_us -= 1
            self.request(self.rng.randrange(len(self.device.modes)), 1, FULL_POWER)

    def meet_a_deadline(self) -> None:
        """A call at just the time when something ends or falls due, or a microsecond beside it."""
        rng, core = self.rng, self.guard.core
        if core.started and (waits_us := edges.deadlines_us(core)):
            # The later ones empty the ledgers, and so are rarer.
            wait_us = min(rng.choice(waits_us), rng.choice(waits_us))
            self.now_us = core.now_us - core.offset_us + wait_us + rng.choice([-1, 0, 0, 1])
            rng.choice([self.send, self.send, self.catch_up, self.catch_up, self.settle, self.ask])()

    def send_to_an_edge(self) -> None:
        """Its cost is due just before a slot turns, or just as it does. The record then shows which."""
        self.catch_up()
        mode, core = self.rng.randrange(len(self.device.modes)), self.guard.core
        if charges := core.lanes[mode].charges:
            duration_us = self.constants.radios[core.lanes[mode].radio].max_burst_us
            wait_us = edges.wait_for_edge_us(core, self.rng.choice(charges), duration_us)
            self.now_us += wait_us - self.rng.randrange(2)
            self.request(mode, duration_us, FULL_POWER)
            self.guard.flush(self.now_us)

    # Ties

    def spend(self, mode: int, charge: Charge, margin: int) -> None:
        """All of a margin, or the least bit more or less."""
        lane = self.guard.core.lanes[mode]
        for part in edges.costing(lane, charge, margin + self.rng.choice([-1, 0, 0, 1, 1]), self.rng) or ():
            self.guard.charge(self.now_us, mode, part.duration_us, lane.power_cdbm - part.drop)

    def tie(self) -> None:
        """A request whose cost just meets the room, a reserve, a lease, or what a retry time frees."""
        rng, core = self.rng, self.guard.core
        mode = rng.randrange(len(self.device.modes))
        lane = core.lanes[mode]
        if not lane.charges:
            return
        if core.started:
            radio = core.radios[lane.radio]
            silent_at_us = max(core.radios[index].air_until_us for index in radio.constants.silences)
            self.now_us = max(self.now_us, silent_at_us - core.offset_us)
        self.catch_up()
        own = self.constants.radios[lane.radio]
        drop = lane.drops[min(rng.choice([lane.top_step, rng.randrange(len(lane.drops))]), lane.bottom_step)]
        duration_us = rng.randint(1, own.max_burst_us)
        margin_of = rng.choice(
            [edges.room_margin, edges.reserve_margin, edges.retry_margin, edges.lease_margin]
        )

        def margin(charge: Charge) -> int:
            return margin_of(core.ledgers[charge.budget], lane.radio, charge.price(drop) * duration_us)

        charge = min(lane.charges, key=lambda charge: margin(charge) / (charge.price(drop) or 1))
        if margin_of is edges.retry_margin:
            charge = rng.choice(lane.charges)
            # It has to be deferred first.
            self.spend(mode, charge, core.ledgers[charge.budget].room - charge.price(drop) * duration_us // 2)
        self.spend(mode, charge, margin(charge))
        self.now_us += own.gap_us
        power_cdbm = lane.power_cdbm - drop
        self.guard.reserve(
            self.now_us, mode, duration_us, power_cdbm, self.constants.budgets[charge.budget].rule
        )
        self.request(mode, duration_us, power_cdbm, rng.choice([power_cdbm, power_cdbm, NO_POWER]))
        if margin_of is not edges.lease_margin and rng.random() < 0.3:
            self.now_us += max(self.windows_us)  # so that not all that follows meets a full budget

    def tie_a_level(self) -> None:
        """What is held just meets the edge of a back-off row, of a stored level, or of the lease."""
        rng, core = self.rng, self.guard.core
        self.catch_up()
        mode = rng.randrange(len(self.device.modes))
        lane = core.lanes[mode]
        if not lane.charges:
            return
        charge = rng.choice(lane.charges)
        ledger = core.ledgers[charge.budget]
        margins = [
            edges.level_margin(ledger, ledger.level(ledger.held) + 2) + 1,
            edges.lease_margin(ledger, lane.radio, 0),
            edges.renewal_margin(core, ledger),
        ]
        for row in core.radios[lane.radio].rows[1:]:
            margins += edges.level_margin(ledger, row.rise), edges.level_margin(ledger, row.fall, 1)
        self.spend(mode, charge, rng.choice(margins))
        self.guard.limit(self.now_us, mode, 1)
        self.request(mode, 1, FULL_POWER, self.power(mode))
        rng.choice([self.catch_up, self.keep_time])()

    # Resets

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

    def boot_blank(self) -> None:
        self.boot_from([b"", b""])

    def boot_with_history(self) -> None:
        self.boot_from(self.forger.any_history())
        self.ask()
        self.send()
        self.guard.flush(self.now_us)

    def boot_at_the_limit(self) -> None:
        self.boot_from(self.forger.at_the_limit())
        for _ in range(4):
            self.send(patience=0.3)
        self.contend()
        self.send(patience=1)

    def boot_damaged(self) -> None:
        banks = [content[: self.size] for content in self.guard.banks]
        for bank in self.rng.choice([[0], [1], [0, 1], [0, 1]]):
            banks[bank] = self.forger.damaged(banks[bank])
        self.boot_from(banks)
