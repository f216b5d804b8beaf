"""Power and rolling exposure at every 100 ms, from transmissions or from a meter's samples alike."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guard import Device
from guard.audit.result import Floats
from guard.budgets import Budget
from guard.log import Batch
from guard.units import US_PER_S, from_db

STEP_US = 100_000


class Spans(NamedTuple):
    """Stretches of constant nominal power of one radio. They are in order, and never overlap."""

    start_us: Floats
    end_us: Floats
    mode: NDArray[np.int64]
    state: NDArray[np.int64]
    power_mw: Floats

    def total(self, weights: Floats, times_us: Floats) -> Floats:
        """The sum of each span's weight for every microsecond of it that lies before each time."""
        if not len(weights):
            return np.zeros(len(times_us))
        after = np.cumsum(weights * (self.end_us - self.start_us))
        edges_us = np.column_stack([self.start_us, self.end_us]).ravel()
        totals = np.column_stack([np.append(0, after[:-1]), after]).ravel()
        return np.asarray(np.interp(times_us, edges_us, totals))

    def mean(self, weights: Floats, times_us: Floats, over_us: float | Floats = STEP_US) -> Floats:
        """Over the time that leads up to each instant."""
        return ((self.total(weights, times_us) - self.total(weights, times_us - over_us)) / over_us).clip(0)

    def latest(self, times_us: Floats) -> NDArray[np.intp]:
        """The span that began last at each time, or else the first."""
        return (np.searchsorted(self.start_us, times_us, side="right") - 1).clip(0)


def spans_of(device: Device, log: Batch, radio: str) -> Spans:
    own = np.array([mode.radio == radio for mode in device.modes])[log.mode]
    start_us = log.start_us[own].astype(np.float64)
    power_mw = 10 ** (log.power_dbm[own] / 10)
    return Spans(start_us, start_us + log.duration_us[own], log.mode[own], log.state[own], power_mw)


def rolling(
    device: Device, budget: Budget, radios: Mapping[str, Spans], times_us: Floats
) -> dict[str, Floats]:
    """Each radio's share of the budget."""
    per_mw, windows_us = term_tables(device, budget)
    shares = {}
    for radio, spans in radios.items():
        ratios, own_us = per_mw[spans.state, spans.mode] * spans.power_mw, windows_us[spans.state, spans.mode]
        shares[radio] = np.zeros(len(times_us))
        for window_us in np.unique(own_us):
            shares[radio] += spans.mean(ratios * (own_us == window_us), times_us, window_us)
    return shares


def term_tables(device: Device, budget: Budget) -> tuple[Floats, Floats]:
    """By state and mode: the ratio for each nominal milliwatt, and the window."""
    per_mw = np.zeros((len(device.states), len(device.modes)))
    windows_us = np.full_like(per_mw, budget.windows_s[-1] * US_PER_S)
    for (state, mode), term in budget.terms.items():
        per_mw[state, mode] = term.ratio / 10 ** (device.modes[mode].power_dbm / 10)
        windows_us[state, mode] = term.window_s * US_PER_S
    return per_mw, windows_us


def tolerances(device: Device) -> Floats:
    """By mode: the highest real power as a multiple of the nominal one."""
    return np.array([from_db(mode.tolerance_db) for mode in device.modes])
