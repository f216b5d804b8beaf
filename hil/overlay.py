"""A power meter's log of one radio, laid over what was commanded."""

from collections.abc import Callable, Iterable

import numpy as np

from guard import InputError
from guard.audit.meter import audit_samples
from guard.audit.result import Floats
from guard.errors import Assumption
from guard.units import US_PER_S, format_duration, from_db, to_db
from hil.result import Measured, Result
from sim.logs.samples import Samples

ON_BELOW_DB = 10  # a sample this near a commanded power is a transmission, not noise
_SLACK_US = 50_000  # how far the two clocks may disagree at first
_DRIFT = 1e-4


def overlay(
    result: Result, radio: str, read: Callable[[], Iterable[Samples]], start_s: float | None
) -> Measured:
    """`read` gives the log from its start. Without `start_s`, its first rise is taken for the first burst."""
    device, log = result.device, result.log
    own = np.array([mode.radio == radio for mode in device.modes])[log.mode]
    if not own.any():
        raise InputError(f"{radio} sent nothing in this run", "Name the radio that was measured.")
    from_us, until_us = log.start_us[own], (log.start_us + log.duration_us)[own]
    tolerance_db = np.array([mode.tolerance_db for mode in device.modes])[log.mode[own]]
    allowed_mw = 10 ** ((log.power_dbm[own] + tolerance_db) / 10)
    if start_s is None:
        start_s = (
            from_us[0] - _first_rise_us(read(), from_db(log.power_dbm[own][0] - ON_BELOW_DB))
        ) / US_PER_S
    on_mw = from_db(log.power_dbm[own].min() - ON_BELOW_DB)

    peak_power_mw = np.full(len(result.audit.peak_power_mw), np.nan)
    highest, stray_samples, seen = 0.0, 0, np.zeros(len(from_us), dtype=bool)
    for time_us, power_mw in read():
        run_us = time_us + start_s * US_PER_S
        known = ~np.isnan(power_mw)  # also after the run, when a radio that failed to stop is still on
        run_us, slack_us, power_mw = run_us[known], _SLACK_US + _DRIFT * time_us[known], power_mw[known]
        during = (run_us >= 0) & (run_us < result.audit.end_s * US_PER_S)
        bins = (run_us[during] / US_PER_S / result.audit.bin_s).astype(np.intp)
        np.fmax.at(peak_power_mw, bins.clip(max=len(peak_power_mw) - 1), power_mw[during])
        seen |= np.searchsorted(run_us, until_us) > np.searchsorted(run_us, from_us)
        limit_mw = strongest_mw(from_us, until_us, allowed_mw, run_us - slack_us, run_us + slack_us)
        inside = limit_mw > 0
        stray_samples += int((power_mw[~inside] >= on_mw).sum())
        highest = max(highest, float((power_mw[inside] / limit_mw[inside]).max(initial=0)))

    if not highest:
        raise InputError(
            f"no reading falls in a burst of {radio}", "Check --meter-start-s and the time unit."
        )
    used = sorted(set(zip(log.mode[own].tolist(), log.state[own].tolist(), strict=True)))
    audit = max(
        (audit_samples(device, *pair, read()) for pair in used), key=lambda found: found.measured.peak
    )
    excess_db, unseen_bursts = round(to_db(highest), 6), int((~seen).sum())
    assumptions = []
    if excess_db < -ON_BELOW_DB:
        low = f"{radio}: the readings are {-excess_db:.0f} dB under what was charged"
        assumptions.append(Assumption(f"{low} because it sends less, and not for want of --meter-offset-db"))
    missed = [f"its gaps of {format_duration(audit.gap_s)} in all"] * bool(audit.gaps)
    missed += [f"the {unseen_bursts:,} bursts that it holds no sample of"] * bool(unseen_bursts)
    unseen = f"{radio}: it sent what was charged where the meter's log is blind, in {' and '.join(missed)}"
    return Measured(
        radios=[radio],
        audit=audit.measured,
        start_s=float(start_s),
        samples=audit.samples,
        gaps=audit.gaps,
        gap_s=audit.gap_s,
        excess_db=excess_db,
        stray_samples=stray_samples,
        unseen_bursts=unseen_bursts,
        peak_power_mw={radio: peak_power_mw},
        agrees=not stray_samples and excess_db <= 0,
        assumptions=assumptions + [Assumption(unseen)] * bool(missed),
    )


def strongest_mw(
    from_us: Floats, until_us: Floats, burst_mw: Floats, early_us: Floats, late_us: Floats
) -> Floats:
    """For each sample, the strongest burst between its earliest and its latest time; 0 if there is none."""
    first, end = np.searchsorted(until_us, early_us), np.searchsorted(from_us, late_us)
    found_mw = np.zeros(len(early_us))
    for step in range(int((end - first).max(initial=0))):
        near = first + step < end
        found_mw[near] = np.maximum(found_mw[near], burst_mw[first[near] + step])
    return found_mw


def _first_rise_us(chunks: Iterable[Samples], on_mw: float) -> float:
    for time_us, power_mw in chunks:
        if len(on := np.flatnonzero(power_mw >= on_mw)):
            return float(time_us[on[0]])
    raise InputError(
        f"no sample reaches {to_db(on_mw):.1f} dBm, so the first burst cannot be found",
        "Give the path loss with --meter-offset-db, or the first sample's time with --meter-start-s.",
    )
