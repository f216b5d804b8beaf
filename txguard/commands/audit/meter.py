"""`txguard audit --samples`, and its view."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from guard import Device, InputError
from guard.budgets import brief_list, budgets_of, warnings_of
from guard.errors import Assumption
from guard.units import US_PER_S, format_duration, from_db
from sim.logs.judge import Laid, MeterAudit, OnAir, Spans, judge
from sim.logs.on_air import settle_airtime
from sim.logs.samples import read_samples
from sim.logs.trace import MeterOptions
from sim.logs.transmission_modes import Names, Placer, Reading
from txguard.commands.audit.view import left_open, view_of
from txguard.commands.shared.grounds import grounded
from txguard.commands.shared.result import Audited, Records, as_records
from txguard.render.text import percent
from txguard.render.view import View

_MIN_SAMPLES = 5  # in a window


def audit_meter(device: Device, path: Path, given: Names, options: MeterOptions) -> Audited:
    if not given.radio and len(device.radios) > 1:
        fix = f"Add --radio with one of {', '.join(device.radios)}."
        raise InputError("a meter log does not say which radio sent", fix)
    placer = Placer(device, given)
    placer.place(Names(), None, "measured")
    [(state, mode)] = placer.taken()
    own = device.modes[mode]
    trace, plan = read_samples(path, options, own.radio), Spans.always(mode, state, from_db(own.power_dbm))
    laid, warnings = settle_airtime(Laid(device, trace, plan, OnAir.usual(own)))

    def peak_of(reading: Reading) -> float:
        [(state, mode)] = reading
        return judge([replace(laid, plan=Spans.always(mode, state, plan.power_mw[0]))]).deciding.peak

    def records() -> Records:
        time_us, power_mw = map(np.concatenate, zip(*trace, strict=True))
        return as_records({"time_s": time_us / US_PER_S, "power_mw": power_mw})

    found = judge([laid], until_us=trace.end_us)
    worst_peak, unnamed = left_open(placer, "samples", found.deciding.peak, peak_of)
    warnings = [*warnings_of(device), *warnings, *unnamed, *laid.doubts()]
    return Audited(_view(laid, found, warnings, worst_peak), found.deciding, records)


def _view(laid: Laid, found: MeterAudit, warnings: list[str], worst_peak: float) -> View:
    device, trace, mode = laid.device, laid.trace, laid.device.modes[laid.plan.mode[0]]
    if trace.gaps.number:
        warnings.append(
            f"{trace.gaps}. The peak is {percent(found.measured.peak)} from the samples alone, "
            f"and {percent(found.worst.peak)} with full power in the gaps"
        )
    if others := brief_list([radio for radio in device.radios if radio != mode.radio]):
        warnings.append(Assumption(f"only {mode.radio} was measured, so {others} count as silent"))
    doubt = (_too_little(laid) or found.doubt) if found.measured.compliant else None
    nominal_mw = found.measured.peak_power_mw[:, list(device.radios).index(mode.radio)]
    measured_mw = {mode.radio: nominal_mw * from_db(mode.tolerance_db)}
    name, held = Path(trace.source).name, f"{trace.samples:,} samples of {mode.key}"
    doubt = doubt and f"compliance cannot be shown, as {doubt}"
    view = view_of(device, name, held, found.deciding, doubt, trace.calendar, measured_mw)
    view = view.adding({"worst_peak": worst_peak, "measured_peak": found.measured.peak})
    view = view.adding({"samples": trace.samples, "gaps": trace.gaps.number, "gap_s": trace.gaps.total_s})
    return grounded(replace(view, notes=[*view.notes, trace.note], warnings=warnings), device)


def _too_little(laid: Laid) -> str:
    """Why the log is too short or too coarse for its mode's windows, if it is."""
    key, step_s = (laid.plan.state[0], laid.plan.mode[0]), laid.trace.step_us / US_PER_S
    windows_s = [s for budget in budgets_of(laid.device) if key in budget.terms for s in budget.windows_s]
    if (length_s := laid.trace.end_us / US_PER_S) < max(windows_s, default=0) * (1 - 1e-9):
        window = format_duration(max(windows_s))
        return f"the log covers {format_duration(length_s)}, shorter than the {window} window"
    if windows_s and step_s > min(windows_s) / _MIN_SAMPLES:
        step, window = format_duration(step_s), format_duration(min(windows_s))
        return f"samples {step} apart are too few for the {window} window"
    return ""
