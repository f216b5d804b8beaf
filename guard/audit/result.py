"""What an audit found."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from guard.rules import LIMIT
from guard.rules.base import INSTANT, TIMING_RULES

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


@dataclass(frozen=True)
class BudgetResult:
    rule: str
    label: str
    windows_s: tuple[float, ...]
    peak: float
    peak_at_s: float
    by_radio: Floats  # [bin, radio]: each radio's part at the instant of the bin's highest total

    @property
    def total(self) -> Floats:
        return np.asarray(self.by_radio.sum(axis=1))


class ByRule(dict[str, BudgetResult]):
    """A rule on timing is listed only if it is broken. So that audits compare, it otherwise reads as 0."""

    def __missing__(self, rule: str) -> BudgetResult:
        if rule not in TIMING_RULES:
            raise KeyError(rule)
        return BudgetResult(rule, rule, (INSTANT,), 0, 0, np.zeros_like(next(iter(self.values())).by_radio))


@dataclass(frozen=True)
class AuditResult:
    """Exact peaks, and for charts at most 1024 equal bins of time that keep them."""

    rules: dict[str, BudgetResult]  # each rule's worst budget, and `min_gap_ms` or `max_burst_ms` if broken
    budgets: list[BudgetResult]
    start_s: float
    end_s: float
    bin_s: float
    peak_power_mw: Floats  # [bin, radio], nominal
    mean_power_mw: Floats  # [bin, radio], nominal, over all of the bin
    transmissions: dict[str, int]  # by radio
    airtime_s: dict[str, float]
    advice: tuple[str, ...] = ()  # sentences on other ways to declare a mode that is over a limit
    first_segments: tuple[Floats, ...] = ()  # by radio: start_us, end_us from `start_s`, and power_mw

    @property
    def peak(self) -> float:
        return max(result.peak for result in self.rules.values())

    @property
    def compliant(self) -> bool:
        return self.peak <= LIMIT

    @property
    def bin_starts_s(self) -> Floats:
        return self.start_s + self.bin_s * np.arange(len(self.peak_power_mw), dtype=np.float64)
