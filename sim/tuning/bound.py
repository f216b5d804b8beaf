"""The most bytes that any policy could deliver, from a linear programme that knows the future.

Every simulated run is a feasible point, because each simplification only loosens: time is cut into bins,
a window holds only the whole bins inside it, and reserves, deadlines and queue limits are left out.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import pairwise, takewhile
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linprog
from scipy.sparse import coo_array

from guard import Device, Guard
from guard.audit.result import Floats
from guard.budgets import budgets_of
from guard.units import US_PER_S
from sim.link import Rate, rates_of
from sim.scenario import Scenario
from sim.scenario.flow import Flow, Leg, Messages
from sim.tuning.demand import Stretch, arrived_bytes, covered_us, spells_us, stretch_of, timeless
from sim.tuning.model import Ints, SolverError

_BINS_PER_WINDOW = 36
_MAX_BINS = 800
_SIZE_RATIO = 1.02  # between the message sizes at which a rate's efficiency is sampled


class _Programme:
    """Maximises over variables of at least 0, subject to rows of the form sum <= limit."""

    def __init__(self) -> None:
        self._gains: list[float] = []
        self._limits: list[float] = []
        self._entries: list[tuple[Floats, ...]] = []

    def variables(self, gains: Floats) -> Ints:
        self._gains += gains.ravel().tolist()
        return np.arange(len(self._gains) - gains.size, len(self._gains)).reshape(gains.shape)

    def rows(self, limits: Floats) -> Ints:
        self._limits += limits.tolist()
        return np.arange(len(self._limits) - len(limits), len(self._limits))

    def add(self, rows: Ints, variables: Ints, factors: ArrayLike) -> None:
        self._entries.append(tuple(part.ravel() for part in np.broadcast_arrays(rows, variables, factors)))

    def totals(self, count: int) -> tuple[Ints, Ints]:
        """Rows to add each bin's amount to, and variables that rise by at least that from edge to edge."""
        rows, totals = self.rows(np.zeros(count)), self.variables(np.zeros(count + 1))
        self.add(rows, totals[:-1], 1)
        self.add(rows, totals[1:], -1)
        return rows, totals

    def maximum(self) -> float:
        scale = max(self._gains, default=0)
        if not scale:
            return 0.0
        rows, columns, factors = map(np.concatenate, zip(*self._entries, strict=True))
        # The type stubs leave out that linprog takes sparse arrays.
        matrix: Any = coo_array((factors, (rows, columns)), shape=(len(self._limits), len(self._gains)))
        found = linprog(-np.array(self._gains) / scale, A_ub=matrix, b_ub=self._limits, method="highs-ipm")
        if found.fun is None or not found.success:
            raise SolverError(found.message)
        return -float(found.fun) * scale * (1 + 1e-6)  # above the solver's tolerance


def upper_bound(device: Device, scenario: Scenario, weights: Mapping[str, float]) -> float:
    """Of the weighted sum of delivered bytes, for the scenario's seed. Raises SolverError.

    A variable is airtime, in bins.
    """
    budgets = budgets_of(device)
    flows = [flow for flow in scenario.flows if weights.get(flow.radio)]
    horizon_us = scenario.duration_us + max(device.radios[flow.radio].max_burst_us for flow in flows)
    window_us = min([horizon_us, *(budget.windows_s[0] * US_PER_S for budget in budgets)])
    per_window = min(_BINS_PER_WINDOW, _MAX_BINS * window_us / horizon_us)
    bin_us = window_us / int(per_window) if per_window >= 1 else window_us * math.ceil(1 / per_window)
    count = math.ceil(horizon_us / bin_us)
    edges_us = bin_us * np.arange(count + 1.0)

    programme = _Programme()
    spending: dict[tuple[int, float], tuple[Ints, Ints]] = defaultdict(lambda: programme.totals(count))
    groups = [(group, programme.rows(np.ones(count))) for group in device.exclusive]
    for flow in flows:
        queue = None
        if isinstance(flow.demand, Messages):
            so_far = arrived_bytes(flow, scenario.seed, edges_us, scenario.duration_us).cumsum()
            unit_bytes = max(so_far[-1] / count, 1)
            queue, totals = programme.totals(count)
            programme.add(programme.rows(so_far / unit_bytes), totals[1:], 1)
        for leg, own_spells in _spells_by_leg(flow, scenario).items():
            stretch = stretch_of(device, flow, leg)
            ways = np.array(_best_ways(list(_ways(device, flow, stretch))))
            if not len(ways):
                continue
            share, bytes_per_us, time_per_airtime = ways.T
            open_us = _open_us(stretch, own_spells, edges_us, device.radios[flow.radio].max_burst_us)
            bins = np.flatnonzero(open_us)[:, None]
            airtime = programme.variables(
                np.tile(weights[flow.radio] * bytes_per_us * bin_us, (len(bins), 1))
            )
            programme.add(programme.rows(open_us[bins[:, 0]] / bin_us)[:, None], airtime, time_per_airtime)
            if queue is not None:
                programme.add(queue[bins], airtime, bytes_per_us * bin_us / unit_bytes)
            for rows in (rows for group, rows in groups if flow.radio in group):
                programme.add(rows[bins], airtime, 1)
            for index, budget in enumerate(budgets):
                if term := budget.terms.get(stretch.key):
                    rows = spending[index, term.window_s][0]
                    programme.add(rows[bins], airtime, term.ratio * (1 if term.duty else share))
    _limit_windows(programme, spending, count, bin_us)
    return programme.maximum()


def _spells_by_leg(flow: Flow, scenario: Scenario) -> dict[Leg, Floats]:
    """The parts of the flow's spells that fall in each kind of leg. Shadowing returns to each many times."""
    spells, found = spells_us(flow, scenario.seed, scenario.duration_us), defaultdict(list)
    for leg in takewhile(lambda leg: leg.start_us < scenario.duration_us, flow.faded_legs(scenario.seed)):
        parts = spells.clip(leg.start_us, leg.end_us)
        found[timeless(leg)].append(parts[parts[:, 1] > parts[:, 0]])
    return {leg: np.concatenate(parts) for leg, parts in found.items()}


def _limit_windows(
    programme: _Programme, spending: Mapping[tuple[int, float], tuple[Ints, Ints]], count: int, bin_us: float
) -> None:
    sums: dict[int, Ints] = defaultdict(lambda: programme.rows(np.ones(count)))
    ends = np.arange(1, count + 1)
    for (budget, window_s), (_, totals) in spending.items():
        window_bins = window_s * US_PER_S / bin_us
        inside = int(window_bins + 1e-9)
        # A bin longer than the window is covered by so many windows.
        rows = sums[budget] if inside else programme.rows(np.full(count, np.ceil(1 / window_bins - 1e-9)))
        programme.add(rows, totals[ends], 1 / window_bins)
        programme.add(rows, totals[np.maximum(ends - max(inside, 1), 0)], -1 / window_bins)


def _open_us(stretch: Stretch, spells: Floats, edges_us: Floats, max_burst_us: int) -> Floats:
    """The time that each bin has for bursts and their silences.

    A burst that begins in a spell may end after it, and the silence of a bin's last may fall outside.
    """
    spells = spells + np.array([0, max_burst_us])
    pieces = np.searchsorted(spells[:, 0], edges_us[1:]) - np.searchsorted(
        spells[:, 1], edges_us[:-1], "right"
    )
    gap_us = max(setting.gap_us for setting in stretch.link.settings.values())
    return np.asarray((covered_us(spells, edges_us) + pieces * gap_us) * (pieces > 0))


def _ways(device: Device, flow: Flow, stretch: Stretch) -> Iterator[tuple[float, float, float]]:
    """The share of full power, the bytes per microsecond of airtime, and the time that this airtime takes."""
    link, settings = stretch.link, stretch.settings()
    if not settings:
        return
    is_whole = _whole_bursts_fit(device, flow, stretch)
    if is_whole and not isinstance(flow.demand, Messages):
        for dbm, setting in settings.items():
            yield stretch.share(dbm), setting.good_bytes / link.burst_us, 1 + setting.gap_us / link.burst_us
        return
    # Any size may be sent, and a short run may lose nothing, so each rate counts at its best.
    rates = rates_of(*stretch.leg.phy)
    lowest = {rate: [dbm for dbm in link.powers_dbm if link.reaches(rate, dbm)][-1:] for rate in rates}
    acknowledged_bytes = max(rate.packet_bytes for rate in rates if lowest[rate])
    for rate in rates:
        for dbm in lowest[rate]:
            bytes_per_us = acknowledged_bytes / rate.ack_us if flow.inbound else _most_bytes_per_us(rate)
            silence = (rate.access_us + rate.ack_us) / rate.packet_us(rate.packet_bytes)
            yield stretch.share(dbm), bytes_per_us, 1 + silence * (is_whole and not flow.inbound)


@cache
def _most_bytes_per_us(rate: Rate) -> float:
    """From one sampled size to the next, airtime is at least that of the smaller."""
    count = 2 + int(math.log(rate.packet_bytes, _SIZE_RATIO))
    sizes = np.unique(np.geomspace(1, rate.packet_bytes, count).round().astype(int)).tolist()
    return float(
        max((larger - 1) / rate.packet_us(size) for size, larger in pairwise([*sizes, sizes[-1] + 1]))
    )


def _whole_bursts_fit(device: Device, flow: Flow, stretch: Stretch) -> bool:
    """If not, the radio shortens them, and the link's settings no longer hold."""
    guard, link = Guard(device.with_backoff({})), stretch.link
    guard.set_state(0, stretch.leg.state)
    asked = guard.request(0, flow.radio, link.burst_us, link.mode.name, None, link.min_power_dbm)
    return asked.verdict != "reject"


def _best_ways(ways: list[tuple[float, float, float]]) -> list[tuple[float, float, float]]:
    """Those that no other beats in exposure, airtime and time for each byte alike."""
    costs = np.array([(share / rate, 1 / rate, time / rate) for share, rate, time in ways])
    beaten = [((costs <= own).all(axis=1) & (costs < own).any(axis=1)).any() for own in costs]
    return [way for way, is_beaten in zip(ways, beaten, strict=True) if not is_beaten]
