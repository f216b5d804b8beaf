"""Models of five published limiters. They are not the firmware itself, and keep nothing across a reset.

Each gets one copy of its algorithm for each budget, and the true cost of every request.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from functools import cached_property
from typing import ClassVar

from guard import Decision, Device
from guard.audit import audit
from guard.budgets import budgets_of
from guard.log import Batch
from guard.units import US_PER_S, from_db, to_db
from sim.worstcase.closed_form import cap_db, unguarded_rows

_NEVER = Decision(False, "reject", None, None, "too long for the budget")

_Rates = list[tuple[int, float]]  # index of a budget, and the share of it that each µs costs


class Baseline(ABC):
    """An attack's target."""

    name: ClassVar[str]
    seen_in: ClassVar[str]
    holds_airtime: ClassVar[bool] = True

    def __init__(self, device: Device) -> None:
        self._device = device
        self._budgets = [b for b in budgets_of(device) if self.holds_airtime or not b.is_airtime]
        self._windows_us = [round(budget.windows_s[-1] * US_PER_S) for budget in self._budgets]
        self._state = 0
        self._down_db = 0.0  # the cap on all radios, below their full power
        self._offers: dict[tuple[object, ...], tuple[Decision, _Rates]] = {}
        self.reset(0)

    @abstractmethod
    def reset(self, now_us: int, cut_after_bytes: int | None = None) -> None: ...

    def request(
        self, now_us: int, radio: str, duration_us: int, mode: str | None, power_dbm: float | None, _: object
    ) -> Decision:
        """None of them knows a minimum power."""
        return self._offer(radio, mode, power_dbm)[0]

    def set_state(self, now_us: int, state: str) -> None:
        self._state = list(self._device.states).index(state)

    def _offer(self, radio: str, name: str | None, asked_dbm: float | None) -> tuple[Decision, _Rates]:
        key = radio, name, asked_dbm, self._state, self._down_db
        if key not in self._offers:
            own = self._device.radios[radio]
            mode = own.modes[name] if name else own.first_mode
            index = self._device.modes.index(mode)
            asked_db = 0 if asked_dbm is None else mode.power_dbm - asked_dbm
            down_db = max(asked_db, self._down_db, cap_db(self._device, self._state, index))
            rates = [
                (i, term.ratio * (1 if term.duty else from_db(-down_db)) / (term.window_s * US_PER_S))
                for i, budget in enumerate(self._budgets)
                if (term := budget.terms.get((self._state, index)))
            ]
            self._offers[key] = Decision(True, "grant", mode.power_dbm - down_db, None, ""), rates
        return self._offers[key]


class _Counter(Baseline):
    """Counts what is spent, and defers."""

    @abstractmethod
    def _ready_at_us(self, budget: int, now_us: int, cost: float) -> int: ...

    def reset(self, now_us: int, cut_after_bytes: int | None = None) -> None:
        self._used = [0.0] * len(self._budgets)
        self._since_us = [now_us] * len(self._budgets)

    def request(
        self, now_us: int, radio: str, duration_us: int, mode: str | None, power_dbm: float | None, _: object
    ) -> Decision:
        grant, rates = self._offer(radio, mode, power_dbm)
        for budget, rate in rates:
            if rate * duration_us > 1:
                return _NEVER
            if (at_us := self._ready_at_us(budget, now_us, rate * duration_us)) > now_us:
                return Decision(False, "defer", None, at_us, self._budgets[budget].rule, "budget")
        for budget, rate in rates:
            self._used[budget] += rate * duration_us
        return grant


class FixedWindow(_Counter):
    name, seen_in = "fixed-window", "LoRaMac-node"

    def _ready_at_us(self, budget: int, now_us: int, cost: float) -> int:
        if now_us >= self._since_us[budget] + self._windows_us[budget]:
            self._used[budget], self._since_us[budget] = 0, now_us
        return now_us if self._used[budget] + cost <= 1 else self._since_us[budget] + self._windows_us[budget]


class TokenBucket(_Counter):
    """One window deep, and full at boot."""

    name, seen_in = "token-bucket", "MeshCore"

    def _ready_at_us(self, budget: int, now_us: int, cost: float) -> int:
        window_us = self._windows_us[budget]
        used = max(self._used[budget] - (now_us - self._since_us[budget]) / window_us, 0)
        self._used[budget], self._since_us[budget] = used, now_us
        return now_us + math.ceil((used + cost - 1) * window_us)


class SixtyBuckets(_Counter):
    """Refuses only once it is over. The newest bucket takes the place of the oldest as it opens."""

    name, seen_in = "sixty-buckets", "Meshtastic"

    def reset(self, now_us: int, cut_after_bytes: int | None = None) -> None:
        super().reset(now_us)
        self._opened = [deque([0.0] * 60, maxlen=60) for _ in self._budgets]  # all spent before each bucket

    def _ready_at_us(self, budget: int, now_us: int, cost: float) -> int:
        bucket_us, opened = self._windows_us[budget] // 60, self._opened[budget]
        if turns := (now_us - self._since_us[budget]) // bucket_us:
            opened.extend([self._used[budget]] * min(turns, 60))
            self._since_us[budget] += turns * bucket_us
        return now_us if self._used[budget] - opened[0] <= 1 else self._since_us[budget] + bucket_us


class StaticCap(Baseline):
    """All radios lowered alike, until nothing that they can do is over the limit."""

    name, seen_in = "static-cap", "most modules"
    holds_airtime = False

    @cached_property
    def _sustainable_db(self) -> float:
        """Negative if full power is under the limit."""
        result = audit(self._device, [Batch.from_rows(unguarded_rows(self._device, self._budgets))])
        return to_db(max((result.rules[budget.rule].peak for budget in self._budgets), default=1))

    def reset(self, now_us: int, cut_after_bytes: int | None = None) -> None:
        self._down_db = self._sustainable_db


class Thresholds(StaticCap):
    """Every 2 s, moves the cap by the fullest budget's mean and the busiest radio's duty over 12 s."""

    name, seen_in = "thresholds", "Linux rtw89"
    _TICK_US = 2 * US_PER_S

    def reset(self, now_us: int, cut_after_bytes: int | None = None) -> None:
        super().reset(now_us)
        self._tick_at_us = now_us + self._TICK_US
        sizes = [max(window_us // self._TICK_US, 1) for window_us in self._windows_us]
        self._costs = [deque([0.8 / size] * (size - 1) + [0], maxlen=size) for size in sizes]
        self._airtime_us = {radio: deque([0.0], maxlen=6) for radio in self._device.radios}

    def request(
        self, now_us: int, radio: str, duration_us: int, mode: str | None, power_dbm: float | None, _: object
    ) -> Decision:
        if now_us >= self._tick_at_us:
            ticks = (now_us - self._tick_at_us) // self._TICK_US + 1
            self._tick_at_us += ticks * self._TICK_US
            for _ in range(min(ticks, max([6, *map(len, self._costs)]) + 1)):
                self._tick()
        grant, rates = self._offer(radio, mode, power_dbm)
        self._airtime_us[radio][-1] += duration_us
        for budget, rate in rates:
            self._costs[budget][-1] += rate * duration_us
        return grant

    def _tick(self) -> None:
        mean = max(map(sum, self._costs), default=0)
        if max(map(sum, self._airtime_us.values())) >= 0.7 * 6 * self._TICK_US:
            self._down_db = self._sustainable_db
        elif mean >= from_db(-1):
            self._down_db = self._sustainable_db + 3
        elif mean < from_db(-2):
            self._down_db = self._sustainable_db - 4
        for history in (*self._costs, *self._airtime_us.values()):
            history.append(0)


BASELINES: tuple[type[Baseline], ...] = (StaticCap, FixedWindow, TokenBucket, SixtyBuckets, Thresholds)
