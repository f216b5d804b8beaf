"""The view of an audit, of transmissions or of a meter log."""

from collections.abc import Callable, Mapping

from guard import Device
from guard.audit import AuditResult
from guard.audit.result import Floats
from guard.errors import Assumption
from guard.rules import LIMIT
from guard.units import format_duration
from sim.logs.sheets.calendar import Calendar
from sim.logs.transmission_modes import Placer, Reading
from txguard.commands.shared import exposure
from txguard.render.text import percent
from txguard.render.view import Verdict, View


def view_of(
    device: Device,
    name: str,
    held: str,
    result: AuditResult,
    doubt: str | None,
    calendar: Calendar | None,
    measured_mw: Mapping[str, Floats] | None = None,
) -> View:
    """`held` says what the log holds, and `doubt` why it proves nothing."""
    since = f", from {calendar.text(result.start_s)}" if calendar else ""
    return View(
        title=f"Audit of {name}",
        figures={"device": device.name, **exposure.audit_json(result, calendar=calendar)},
        verdict=Verdict.not_proven(doubt) if doubt else exposure.verdict_of(result, calendar),
        notes=[f"{device.name}: {held} over {format_duration(result.end_s - result.start_s)}{since}."],
        sections=exposure.audit_sections(device, result, measured_mw=measured_mw, calendar=calendar),
    )


def left_open(
    placer: Placer, rows: str, peak: float, peak_of: Callable[[Reading], float]
) -> tuple[float, list[str]]:
    """The peak with the worst modes and states that the log allows, and a warning if it left any open."""
    taken = placer.left_open(rows)
    worst_peak, worst = max(((peak_of(reading), reading) for reading in placer.worse()), default=(0, ()))
    if worst_peak <= peak * (1 + 1e-9):
        return peak, [taken] if taken else []
    said = f"{taken}. The worst, {placer.describe(worst)}, gives {percent(worst_peak)}"
    if worst_peak <= LIMIT:
        return worst_peak, [said]
    flags = " and ".join(f"--{role}" for role in placer.open_roles())
    return worst_peak, [Assumption(f"{said}, which is over the limit. Give {flags}")]
