"""Power and rolling exposure at every 100 ms, from transmissions or from a meter's samples alike."""

from collections.abc import Mapping

import numpy as np

from guard import Device
from guard.audit.result import Floats
from guard.budgets import Budget
from guard.units import US_PER_S
from sim.logs.judge import Spans

STEP_US = 100_000


def mean(spans: Spans, weights: Floats, times_us: Floats, over_us: float | Floats = STEP_US) -> Floats:
    """Of each span's weight, over the time that leads up to each instant. The spans never overlap."""
    if not len(weights):
        return np.zeros(len(times_us))
    after = np.cumsum(weights * (spans.end_us - spans.start_us))
    edges_us = np.column_stack([spans.start_us, spans.end_us]).ravel()
    totals = np.column_stack([np.append(0, after[:-1]), after]).ravel()
    gained = np.interp(times_us, edges_us, totals) - np.interp(times_us - over_us, edges_us, totals)
    return np.asarray(gained / over_us).clip(0)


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
            shares[radio] += mean(spans, ratios * (own_us == window_us), times_us, window_us)
    return shares


def term_tables(device: Device, budget: Budget) -> tuple[Floats, Floats]:
    """By state and mode: the ratio for each nominal milliwatt, and the window."""
    per_mw = np.zeros((len(device.states), len(device.modes)))
    windows_us = np.full_like(per_mw, budget.windows_s[-1] * US_PER_S)
    for (state, mode), term in budget.terms.items():
        per_mw[state, mode] = term.ratio / 10 ** (device.modes[mode].power_dbm / 10)
        windows_us[state, mode] = term.window_s * US_PER_S
    return per_mw, windows_us
