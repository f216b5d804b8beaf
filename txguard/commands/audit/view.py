"""The view of an audit, of a transmission file or of a meter log."""

from collections.abc import Sequence
from typing import Any

from guard import Device
from guard.audit import AuditResult
from guard.audit.meter import MeterAudit
from guard.budgets import brief_list
from guard.device import Mode
from guard.errors import Assumption
from guard.units import US_PER_S, format_duration, from_db
from sim.logs.samples import Findings
from sim.logs.sheets.calendar import Calendar
from txguard.commands.shared import exposure
from txguard.commands.shared.grounds import grounded
from txguard.render.text import percent
from txguard.render.view import Section, Verdict, View


def log_view(
    device: Device,
    name: str,
    result: AuditResult,
    warnings: Sequence[str],
    *,
    doubt: str | None,
    calendar: Calendar | None,
    worst_peak: float,
) -> View:
    """`doubt` says why the log proves nothing. `worst_peak` is with the worst modes and states it allows."""
    if not (total := sum(result.transmissions.values())):
        doubt = "nothing was checked, as the log holds no transmission"
    radios = {
        name: {"transmissions": count, "airtime_s": result.airtime_s[name]}
        for name, count in result.transmissions.items()
    }
    view = View(
        title=f"Audit of {name}",
        figures={**_audit_json(device, result, calendar, worst_peak), "radios": radios},
        verdict=Verdict.not_proven(doubt) if doubt else exposure.verdict_of(result, calendar),
        notes=[_summary(device, f"{total:,} transmission{'s' * (total != 1)}", result, calendar)],
        sections=[
            *exposure.audit_sections(device, result, calendar=calendar),
            Section("Radios", [exposure.airtime_grid(result)]),
        ],
        warnings=warnings,
    )
    return grounded(view, device)


def meter_view(
    device: Device,
    name: str,
    mode: Mode,
    meter: MeterAudit,
    findings: Findings,
    warnings: Sequence[str],
    worst_peak: float,
) -> View:
    result, calendar = deciding_audit(meter), findings.calendar
    warnings = [*warnings, *findings.warnings, *_gap_warnings(meter)]
    if others := [radio for radio in device.radios if radio != mode.radio]:
        warnings.append(
            Assumption(f"only {mode.radio} was measured, so {brief_list(others)} count as silent")
        )
    gap_s = device.radios[mode.radio].min_gap_us / US_PER_S
    if gap_s and meter.step_s > gap_s / 2:
        step = format_duration(meter.step_s)
        warnings.append(Assumption(f"samples {step} apart cannot show min_gap_ms, so it is taken to be kept"))
    nominal_mw = meter.measured.peak_power_mw[:, list(device.radios).index(mode.radio)]
    view = View(
        title=f"Audit of {name}",
        figures={**_audit_json(device, result, calendar, worst_peak), **_meter_json(meter)},
        verdict=Verdict.not_proven(f"compliance cannot be shown, as {meter.doubt}")
        if meter.doubt
        else exposure.verdict_of(result, calendar),
        notes=[_summary(device, f"{meter.samples:,} samples of {mode.key}", result, calendar), findings.note],
        sections=exposure.audit_sections(
            device,
            result,
            measured_mw={mode.radio: nominal_mw * from_db(mode.tolerance_db)},
            calendar=calendar,
        ),
        warnings=warnings,
    )
    return grounded(view, device)


def deciding_audit(meter: MeterAudit) -> AuditResult:
    """With full power in the gaps, unless the samples alone are over the limit."""
    return meter.worst if meter.measured.compliant else meter.measured


def _audit_json(
    device: Device, result: AuditResult, calendar: Calendar | None, worst_peak: float
) -> dict[str, Any]:
    return {"device": device.name, **exposure.audit_json(result, calendar=calendar), "worst_peak": worst_peak}


def _summary(device: Device, what: str, result: AuditResult, calendar: Calendar | None) -> str:
    since = f", from {calendar.text(result.start_s)}" if calendar else ""
    return f"{device.name}: {what} over {format_duration(result.end_s - result.start_s)}{since}."


def _gap_warnings(meter: MeterAudit) -> list[str]:
    if not meter.gaps:
        return []
    listed = ", ".join(
        f"{format_duration(length_s)} at {start_s:.3f} s" for start_s, length_s in meter.first_gaps_s
    )
    more = ", ..." if meter.gaps > len(meter.first_gaps_s) else ""
    return [
        f"gaps in the log: {meter.gaps:,}, {format_duration(meter.gap_s)} in all ({listed}{more}). "
        f"The peak is {percent(meter.measured.peak)} from the samples alone, "
        f"and {percent(meter.worst.peak)} with full power in the gaps"
    ]


def _meter_json(meter: MeterAudit) -> dict[str, Any]:
    return {
        "samples": meter.samples,
        "gaps": meter.gaps,
        "gap_s": meter.gap_s,
        "measured_peak": meter.measured.peak,
    }
