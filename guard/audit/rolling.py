"""The rolling sum of one budget. Times count from the start of the log."""

import numpy as np

from guard.audit.bins import MAX_BINS, Bins, higher_row
from guard.audit.brief import allowed_share, worst_intervals
from guard.audit.curve import Curve
from guard.audit.result import Floats, Ints
from guard.budgets import Budget
from guard.device import Device
from guard.units import US_PER_S

_SAME_PEAK = 1e-11  # a plateau is reported at its start, not where float noise is highest


class Rolling:
    def __init__(self, device: Device, budget: Budget, slack_s: float = 0) -> None:
        """With `slack_s`, each window gathers from that much longer, and allows no more."""
        self.budget = budget
        self._slack_us = slack_s * US_PER_S
        shape = len(device.states), len(device.modes)
        # A term is averaged over its window, and under an envelope may be held to that or not.
        kinds = {(term.window_s, term.envelope == budget.envelope): None for term in budget.terms.values()}
        self._kinds = [(window_s * US_PER_S, is_bound) for window_s, is_bound in kinds]
        index_of = {kind: index for index, kind in enumerate(kinds)}
        self._ratio, self._kind = np.zeros(shape), np.full(shape, -1)
        for key, term in budget.terms.items():
            self._ratio[key] = term.ratio
            self._kind[key] = index_of[term.window_s, term.envelope == budget.envelope]
        self._curves: dict[tuple[int, float, bool], Curve] = {}  # by radio and kind
        self._done_us = 0.0
        self.bins = Bins(len(device.radios), higher_row)
        self.peak = self.peak_at_us = 0.0

    @property
    def kept(self) -> int:
        return sum(curve.segments.shape[1] for curve in self._curves.values())

    def add(self, radio: int, start_us: Floats, end_us: Floats, key: tuple[Ints, Ints], use: Floats) -> None:
        """`key` is the state and the mode. `use` is 1 at the mode's full power, or for airtime on the air."""
        ratio, kind = self._ratio[key] * use, self._kind[key]
        for index, (window_us, is_bound) in enumerate(self._kinds):
            own = kind == index
            if own.any():
                curve = self._curves.setdefault((radio, window_us + self._slack_us, is_bound), Curve())
                curve.add(start_us[own], end_us[own], ratio[own] / window_us)

    def evaluate(self, until_us: float) -> None:
        """Everything that starts before `until_us` must have been added."""
        from_us, self._done_us = self._done_us, until_us
        self.bins.reach(until_us)
        # The sum is piecewise linear, and turns down only where a transmission ends or starts to leave.
        # Bin edges are there for the chart.
        times = [self.bins.edges_us(from_us, until_us), np.array([until_us])]
        for (_, window_us, _), curve in self._curves.items():
            curve.integrate(from_us - window_us)
            times += [curve.segments[1], curve.segments[0] + window_us]
        time_us = np.concatenate([t[(t >= from_us) & (t <= until_us)] for t in times])
        total = np.zeros(len(time_us))
        for (_, window_us, _), curve in self._curves.items():
            total += curve.at(time_us) - curve.at(time_us - window_us)

        self._note_peak(time_us, total)
        index = self.bins.index(time_us)
        tops = np.full(MAX_BINS, -np.inf)
        np.maximum.at(tops, index, total)
        top_us = np.full(MAX_BINS, -1.0)
        is_top = total == tops[index]
        top_us[index[is_top]] = time_us[is_top]
        self._chart(top_us[top_us >= 0])
        if self.budget.envelope and self._curves:
            self._evaluate_brief(from_us, until_us)

    def _chart(self, time_us: Floats, start_us: Floats | None = None, share: Floats | float = 1) -> None:
        """Of the window up to each time, or of the interval from `start_us`, which may use only `share`."""
        rows = np.zeros((len(time_us), self.bins.rows.shape[1]))
        for (radio, window_us, is_bound), curve in self._curves.items():
            before = curve.at(time_us - window_us if start_us is None else start_us)
            rows[:, radio] += (curve.at(time_us) - before) / (share if is_bound else 1)
        index = self.bins.index(time_us)
        self.bins.rows[index] = higher_row(self.bins.rows[index], rows)

    def _evaluate_brief(self, from_us: float, until_us: float) -> None:
        envelope, curves, (window_us, _) = self.budget.envelope, self._curves, self._kinds[0]
        assert envelope

        def with_energy(row: int, first_us: float, *more_us: Floats) -> tuple[Floats, Floats, Floats]:
            time_us = np.sort(np.concatenate([*(curve.segments[row] for curve in curves.values()), *more_us]))
            time_us = time_us[(time_us >= first_us) & (time_us <= until_us)]
            bound, free = np.zeros((2, len(time_us)))
            for (_, _, is_bound), curve in curves.items():
                energy = bound if is_bound else free
                energy += curve.at(time_us)
            return time_us, bound, free

        starts = with_energy(0, from_us - window_us)
        ends = with_energy(1, from_us, self.bins.edges_us(from_us, until_us))
        known = self.bins.rows.sum(axis=1)
        worst = worst_intervals(starts, ends, self.bins.index(ends[0]), window_us, envelope, known)
        ratio, start_us, end_us = worst.T
        self._note_peak(end_us, ratio)
        self._chart(end_us, start_us, allowed_share(envelope, window_us, end_us - start_us))

    def _note_peak(self, time_us: Floats, total: Floats) -> None:
        highest = float(total.max(initial=0))
        if highest > self.peak + _SAME_PEAK:
            self.peak_at_us = float(time_us[total >= highest - _SAME_PEAK].min())
        self.peak = max(self.peak, highest)
