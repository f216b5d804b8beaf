"""What the rules allow at full power, with no limiter's rounding in it."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from guard import Device
from guard.budgets import Budget, cap_step
from guard.combinations import worst_combination
from guard.log import Row
from guard.rules import LIMIT
from guard.units import STEP_DB, US_PER_S


class Load(NamedTuple):
    """Modes that send together at full power, seen from one budget."""

    budget: Budget
    state: int
    modes: tuple[int, ...]  # indices into Device.modes

    @classmethod
    def of(cls, budget: Budget, state: int, modes: Iterable[int]) -> "Load":
        """Those of the modes that the budget counts."""
        return cls(budget, state, tuple(mode for mode in modes if (state, mode) in budget.terms))

    @property
    def ratio(self) -> float:
        return sum(self.budget.terms[self.state, mode].ratio for mode in self.modes)

    @property
    def max_duty(self) -> float:
        return 1.0 if self.ratio <= LIMIT else 1 / self.ratio

    @property
    def full_power_s(self) -> float:
        """How long it may send without pause, from an unused budget. Infinite if for ever."""
        if self.ratio <= LIMIT:
            return math.inf
        if envelope := self.budget.envelope:
            # ratio * p = floor + (1 - floor) * sqrt(p) is a quadratic in sqrt(p).
            slope = 1 - envelope.floor
            root = (slope + math.sqrt(slope**2 + 4 * self.ratio * envelope.floor)) / (2 * self.ratio)
            return root**2 * self.budget.windows_s[0]
        # Each mode's part grows until its own window is full. The sum is concave, so it is the least of
        # the lines that make it up, and reaches 1 when the last of them does.
        terms = [self.budget.terms[self.state, mode] for mode in self.modes]
        return max(
            (1 - sum(term.ratio for term in terms if term.window_s < window_s))
            / sum(term.ratio / term.window_s for term in terms if term.window_s >= window_s)
            for window_s in {term.window_s for term in terms}
        )


def heaviest_load(device: Device, budget: Budget) -> Load:
    """The set with the lowest sustainable duty, in the worst state."""
    return _worst(device, budget, {key: term.ratio for key, term in budget.terms.items()})


def quickest_load(device: Device, budget: Budget) -> Load:
    """The set that spends the budget soonest. It differs from the heaviest only where windows do."""
    load = heaviest_load(device, budget)
    while (after_s := load.full_power_s) < math.inf:
        spent = {key: t.ratio * min(after_s / t.window_s, 1) for key, t in budget.terms.items()}
        rival = _worst(device, budget, spent)
        if rival.full_power_s >= after_s:
            break
        load = rival
    return load


def worst_sequence(device: Device, budget: Budget) -> list[tuple[float, Load]]:
    """Seconds and loads, in order, that take the budget highest if nothing limits them.

    A mode with a long window goes first: it still counts while one with a short window takes its place.
    """
    sequence = []
    for from_s, window_s in pairwise([0.0, *budget.windows_s]):
        rates = {key: t.ratio / t.window_s for key, t in budget.terms.items() if t.window_s >= window_s}
        sequence.append((window_s - from_s, _worst(device, budget, rates)))
    return sequence[::-1]


def unguarded_rows(device: Device, budgets: Sequence[Budget], caps: Iterable[Budget] = ()) -> list[Row]:
    """A log that holds the worst sequence of each budget, and each mode that has a cap on its power."""
    pause_us = round(max((budget.windows_s[-1] for budget in budgets), default=0) * US_PER_S)
    rows: list[Row] = []
    now_us = 0

    def add(duration_us: int, state: int, modes: Iterable[int]) -> int:
        rows.extend((now_us, duration_us, mode, state, device.modes[mode].power_dbm) for mode in modes)
        return duration_us

    for budget in budgets:
        for duration_s, load in worst_sequence(device, budget):
            now_us += add(round(duration_s * US_PER_S), load.state, load.modes)
        now_us += pause_us
    for cap in caps:
        for state, mode in cap.terms:
            now_us += add(1, state, [mode]) + pause_us
    return rows


def cap_db(device: Device, state: int, mode: int) -> float:
    """How far below its full power the rules' caps hold a mode, in whole steps."""
    return STEP_DB * cap_step(device, (state, mode))


def _worst(device: Device, budget: Budget, weights: dict[tuple[int, int], float]) -> Load:
    def worst_in(state: int) -> tuple[float, tuple[int, ...]]:
        return worst_combination(device, [weights.get((state, mode), 0) for mode in range(len(device.modes))])

    state = max(range(len(device.states)), key=lambda state: worst_in(state)[0])
    return Load(budget, state, worst_in(state)[1])
