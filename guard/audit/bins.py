"""Values over time in fixed memory, for charts."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from guard.audit.result import Floats

MAX_BINS = 1024


class Bins:
    """Rows by equal bins of time from 0. The bins double in width whenever time outgrows them."""

    def __init__(self, columns: int, merge: Callable[[Floats, Floats], Floats]) -> None:
        self.width_us = 1.0
        self.rows = np.zeros((MAX_BINS, columns))
        self._merge = merge

    def reach(self, time_us: float) -> None:
        while time_us > MAX_BINS * self.width_us:
            merged = self._merge(self.rows[::2], self.rows[1::2])
            self.rows = np.concatenate([merged, np.zeros_like(merged)])
            self.width_us *= 2

    def index(self, time_us: Floats) -> NDArray[np.intp]:
        """A bin includes its right edge."""
        return np.asarray(np.maximum(np.ceil(time_us / self.width_us) - 1, 0), dtype=np.intp)

    def edges_us(self, from_us: float, to_us: float) -> Floats:
        """The edges from the last one at or before `from_us` to the first at or after `to_us`."""
        return np.arange(from_us // self.width_us, -(-to_us // self.width_us) + 1) * self.width_us

    def raise_to(self, column: int, start_us: Floats, end_us: Floats, values: Floats) -> None:
        """Keep in each bin the highest value of any segment that reaches into it."""
        self.reach(end_us.max())
        tops = self.rows[:, column]
        first, last = (start_us // self.width_us).astype(np.intp), self.index(end_us)
        np.maximum.at(tops, first, values)
        for long in np.flatnonzero(last > first):
            spanned = tops[first[long] : last[long] + 1]
            np.maximum(spanned, values[long], out=spanned)

    def until(self, end_us: float) -> Floats:
        self.reach(end_us)
        return self.rows[: max(int(-(-end_us // self.width_us)), 1)]


def higher_row(left: Floats, right: Floats) -> Floats:
    return np.where((left.sum(axis=1) >= right.sum(axis=1))[:, None], left, right)
