"""Seeded calls that visit all of the guard: full budgets, exact ties, bad clocks, resets and bad stores."""

from collections.abc import Callable
from functools import partial
from random import Random

from guard.kernel.gate import FULL_POWER, NO_POWER
from guard.kernel.record import record_bytes
from guard.units import US_PER_S
from hil.conform import ties
from hil.conform.caller import Caller
from hil.conform.calls import Recorder
from hil.conform.records import Forger

_DAY_US = 86_400 * US_PER_S


def exercise(recorder: Recorder, requests: int, seed: int = 0, on_link: bool = False) -> None:
    """Call `request` that often, and make the other calls between.

    `on_link` adds the calls that only a board takes, and suits its 32-bit clock, which cannot jump by years.
    """
    _Exercise(recorder, requests, Random(seed), on_link).run()


class _Exercise(Caller):
    def __init__(self, recorder: Recorder, requests: int, rng: Random, on_link: bool) -> None:
        super().__init__(recorder, requests, rng, on_link)
        self.forger = Forger(self.constants, rng)
        self.size = record_bytes(len(self.constants.budgets))
        self.longest_run = max(requests // 200, 30)  # faults and ties are slow, so more requests add few

    def run(self) -> None:
        self.boot_from([b"", b""])
        moves: dict[Callable[[], object], float] = {
            self.send: 40,
            self.contend: 6,
            self.pause: 10,
            self.meet_a_deadline: 25,
            partial(ties.tie, self): 40,
            self.ask: 10,
            self.settle: 4,
            self.charge: 2,
            self.change_state: 5,
            self.keep_time: 6,
            self.fail: 2,
            self.boot: 2,
            partial(self.boot_from, [b"", b""]): 1,
            self.boot_with_history: 3,
            self.boot_at_the_limit: 5,
            self.boot_damaged: 2,
        }
        choices, weights = list(moves), list(moves.values())
        while self.left > 0:
            self.rng.choices(choices, weights)[0]()

    # Single calls

    def charge(self) -> None:
        mode, duration_us, power_cdbm = self.pick()
        if self.rng.random() < 0.2:
            duration_us = self.rng.randrange(min(self.rng.choice(self.windows_us), 2**31))
        self.guard.call("charge", self.now_us, mode, duration_us, power_cdbm)

    def ask(self) -> None:
        mode, duration_us, max_cdbm = self.pick()
        if self.on_link and self.rng.random() < 0.3:
            self.guard.status(self.now_us)
        elif self.rng.random() < 0.5:
            self.guard.call("limit", self.now_us, mode, duration_us)
        else:
            rule = self.rng.randrange(len(self.device.rules))
            self.guard.call("reserve", self.now_us, mode, duration_us, max_cdbm, rule)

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
                self.guard.call("withdraw", self.guard.core.lanes[asks[index][0]].radio)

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
            far_us = _DAY_US // 8 if self.on_link else 365 * _DAY_US
            self.now_us += rng.choice([window_us, rng.randrange(window_us), far_us])
        else:
            back_us = -rng.randrange(min(window_us // 100, 60 * US_PER_S) + 1)
            self.now_us += rng.choice(
                [-1, 1, back_us, *(rng.randrange(window_us // n + 1) for n in (40, 300))]
            )

    def keep_time(self) -> None:
        if self.rng.random() < 0.4:
            self.guard.call("flush", self.now_us)
        for _ in range(self.rng.choice([0, 1, 4]) * self.serviced):
            self.now_us = self.guard.call("service", self.now_us) - (self.rng.random() < 0.3)
        self.catch_up()
        if self.rng.random() < 0.5:  # the least step back, for the least request
            self.now_us -= 1
            self.request(self.rng.randrange(len(self.device.modes)), 1, FULL_POWER)

    def meet_a_deadline(self) -> None:
        """Calls at just the times when something ends or falls due, or a microsecond beside them."""
        rng, core = self.rng, self.guard.core
        for _ in range(rng.choice([1, 1, 1, 6])):
            if core.gate.has_clock and (waits_us := ties.waits_us(core)):
                # The later ones empty the ledgers, and so are rarer.
                wait_us = min(rng.choice(waits_us), rng.choice(waits_us))
                self.now_us = core.on_callers_clock(core.now_us) + wait_us + rng.choice([-1, 0, 0, 1])
                rng.choice([self.send, self.catch_up, self.catch_up, self.settle, self.ask])()

    # Resets

    def boot_with_history(self) -> None:
        self.boot_from(self.forger.any_history())
        self.ask()
        self.send()
        self.guard.call("flush", self.now_us)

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
