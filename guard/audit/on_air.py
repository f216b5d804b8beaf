"""When a measured radio was on the air, which a limit on airtime needs and a power meter does not say.

A low sample may be the meter's noise, a weak transmission, or the mean over a short and strong one.
"""

from collections.abc import Callable, Iterable

import numpy as np

from guard.audit.meter import MeterAudit, OnAir, audit_samples
from guard.audit.result import Floats
from guard.budgets import budgets_of
from guard.device import Device, Mode
from guard.errors import Assumption, InputError
from guard.rules import LIMIT
from guard.units import from_db, to_db

Read = Callable[[], Iterable[tuple[Floats, Floats]]]  # gives the log from its start

_OVER_FLOOR_DB = 10  # where noise ends
_SLACK_DB = 3  # by which a real transmission may read low
_NOTABLE = 0.01  # of a limit
_EDGES_DBM = np.arange(-200, 100.5, 0.25) - 0.125


def audit_meter(
    device: Device,
    mode: int,
    state: int,
    read: Read,
    max_gap_us: float | None,
    threshold_dbm: float | None,
    burst_dbm: float | None,
) -> tuple[MeterAudit, OnAir, list[str]]:
    """The audit, how it counted airtime, and warnings. Raises InputError if the verdict hangs on a guess."""
    own = device.modes[mode]
    labels = {each.label for each in budgets_of(device) if each.is_airtime and (state, mode) in each.terms}

    def audited(on_air: OnAir) -> tuple[MeterAudit, float]:
        meter = audit_samples(device, mode, state, read(), max_gap_us, on_air)
        return meter, max((each.peak for each in meter.measured.budgets if each.label in labels), default=0)

    if threshold_dbm is not None or burst_dbm is not None:
        off_mw = 0 if threshold_dbm is None else from_db(threshold_dbm)
        on_air = OnAir(off_mw, None if burst_dbm is None else from_db(burst_dbm))
        return audited(on_air)[0], on_air, _hidden_by(own, threshold_dbm, read) if labels else []
    on_air = OnAir.usual(own)
    if not labels:
        return audited(on_air)[0], on_air, []

    floor_dbm, lowest_dbm = _median_dbm(read), own.min_power_dbm - own.tolerance_db - _SLACK_DB
    has_floor = floor_dbm <= lowest_dbm - _SLACK_DB and from_db(floor_dbm + _OVER_FLOOR_DB) > on_air.off_mw
    if has_floor:
        on_air = OnAir(from_db(min(floor_dbm + _OVER_FLOOR_DB, lowest_dbm)))
    meter, as_sent = audited(on_air)
    whole_mw = from_db(own.power_dbm - own.tolerance_db - _SLACK_DB)
    as_means = audited(OnAir(0, from_db(own.power_dbm), whole_mw))[1]

    counted = f"samples from {to_db(on_air.off_mw):.1f} dBm up count as airtime"
    counted += f", and the noise floor of {floor_dbm:.1f} dBm does not" * has_floor
    other = f"If all samples are averages over bursts of {own.power_dbm:g} dBm, it is {as_means:.1%}"
    both = f"{counted}, which gives {as_sent:.1%} of the limit on airtime. {other}"
    if (as_sent <= LIMIT) != (as_means <= LIMIT):
        fix = (
            "If the meter averages, give the bursts' power with --burst-dbm. If it samples faster than the "
            "bursts, give --threshold-dbm between its noise floor and the weakest burst."
        )
        raise InputError(f"the log does not show when the radio was on the air: {both}", fix)
    if abs(as_sent - as_means) < _NOTABLE and not has_floor:
        return meter, on_air, []
    said = f"{both}. Settle it with --threshold-dbm or --burst-dbm"
    return meter, on_air, [Assumption(said) if has_floor or as_means > as_sent else said]


def _median_dbm(read: Read) -> float:
    """Under a limit on airtime a radio is mostly silent, so this is the noise floor."""
    counts = np.zeros(len(_EDGES_DBM) - 1, np.int64)
    for _, power_mw in read():
        known_mw = power_mw[~np.isnan(power_mw)].clip(min=from_db(_EDGES_DBM[0] + 0.1))
        counts += np.histogram(10 * np.log10(known_mw), _EDGES_DBM)[0]
    middle = np.searchsorted(counts.cumsum(), counts.sum() / 2)
    return float(_EDGES_DBM[middle : middle + 2].mean())


def _hidden_by(mode: Mode, threshold_dbm: float | None, read: Read) -> list[str]:
    """A threshold that is set too high would pass anything."""
    if threshold_dbm is None:
        return []
    lowest_mw, off_mw = from_db(mode.min_power_dbm), from_db(threshold_dbm)
    count = sum(int(((power_mw >= lowest_mw) & (power_mw < off_mw)).sum()) for _, power_mw in read())
    doubt = f"{count:,} samples under --threshold-dbm are no airtime, although the radio can send that low"
    return [Assumption(doubt)] if count else []
