"""When a measured radio was on the air, which a limit on airtime needs and a power meter does not say.

A low sample may be the meter's noise, a weak transmission, or the mean over a short and strong one.
"""

from dataclasses import replace

import numpy as np

from guard.budgets import budgets_of
from guard.errors import Assumption, InputError
from guard.rules import LIMIT
from guard.units import from_db, to_db
from sim.logs.judge import SLACK_DB, Laid, OnAir, judge
from sim.logs.trace import Trace

_OVER_FLOOR_DB = 10  # where noise ends
_NOTABLE = 0.01  # of a limit
_EDGES_DBM = np.arange(-200, 100.5, 0.25) - 0.125


def settle_airtime(laid: Laid) -> tuple[Laid, list[str]]:
    """Choose which samples are airtime, with a warning. Raises InputError if the verdict hangs on that."""
    key, trace = (laid.plan.state[0], laid.plan.mode[0]), laid.trace
    labels = {each.label for each in budgets_of(laid.device) if each.is_airtime and key in each.terms}
    if not labels or trace.options.threshold_dbm is not None or trace.options.burst_dbm is not None:
        return laid, []

    def peak(on_air: OnAir) -> float:
        budgets = judge([replace(laid, on_air=on_air)]).measured.budgets
        return max(each.peak for each in budgets if each.label in labels)

    mode, on_air = laid.device.modes[key[1]], laid.on_air
    floor_dbm, lowest_dbm = _median_dbm(trace), mode.min_power_dbm - mode.tolerance_db - SLACK_DB
    has_floor = floor_dbm <= lowest_dbm - SLACK_DB and from_db(floor_dbm + _OVER_FLOOR_DB) > on_air.off_mw
    if has_floor:
        on_air = OnAir(from_db(min(floor_dbm + _OVER_FLOOR_DB, lowest_dbm)))
    as_sent, as_means = peak(on_air), peak(OnAir(0).averaged(mode))

    counted = f"samples from {to_db(on_air.off_mw):.1f} dBm up count as airtime"
    counted += f", and the noise floor of {floor_dbm:.1f} dBm does not" * has_floor
    other = f"If all samples are averages over bursts of {mode.power_dbm:g} dBm, it is {as_means:.1%}"
    both = f"{counted}, which gives {as_sent:.1%} of the limit on airtime. {other}"
    if (as_sent <= LIMIT) != (as_means <= LIMIT):
        fix = (
            "If the meter averages, give the bursts' power with --burst-dbm. If it samples faster than the "
            "bursts, give --threshold-dbm between its noise floor and the weakest burst."
        )
        raise InputError(f"the log does not show when the radio was on the air: {both}", fix, trace.source)
    if abs(as_sent - as_means) < _NOTABLE and not has_floor:
        return laid, []
    said = f"{both}. Settle it with --threshold-dbm or --burst-dbm"
    return replace(laid, on_air=on_air), [Assumption(said) if has_floor or as_means > as_sent else said]


def _median_dbm(trace: Trace) -> float:
    """Under a limit on airtime a radio is mostly silent, so this is the noise floor."""
    counts = np.zeros(len(_EDGES_DBM) - 1, np.int64)
    for _, power_mw in trace:
        known_mw = power_mw[~np.isnan(power_mw)].clip(min=from_db(_EDGES_DBM[0] + 0.1))
        counts += np.histogram(10 * np.log10(known_mw), _EDGES_DBM)[0]
    middle = np.searchsorted(counts.cumsum(), counts.sum() / 2)
    return float(_EDGES_DBM[middle : middle + 2].mean())
