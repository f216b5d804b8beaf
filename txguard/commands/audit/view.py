"""The view of an audit of transmissions."""

from collections.abc import Sequence
from typing import Any

from guard import Device
from guard.audit import AuditResult
from guard.units import format_duration
from sim.logs.sheets.calendar import Calendar
from txguard.commands.shared import exposure
from txguard.commands.shared.grounds import grounded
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
        figures={**audit_json(device, result, calendar, worst_peak), "radios": radios},
        verdict=Verdict.not_proven(doubt) if doubt else exposure.verdict_of(result, calendar),
        notes=[summary(device, f"{total:,} transmission{'s' * (total != 1)}", result, calendar)],
        sections=[
            *exposure.audit_sections(device, result, calendar=calendar),
            Section("Radios", [exposure.airtime_grid(result)]),
        ],
        warnings=warnings,
    )
    return grounded(view, device)


def audit_json(
    device: Device, result: AuditResult, calendar: Calendar | None, worst_peak: float
) -> dict[str, Any]:
    return {"device": device.name, **exposure.audit_json(result, calendar=calendar), "worst_peak": worst_peak}


def summary(device: Device, what: str, result: AuditResult, calendar: Calendar | None) -> str:
    since = f", from {calendar.text(result.start_s)}" if calendar else ""
    return f"{device.name}: {what} over {format_duration(result.end_s - result.start_s)}{since}."
