"""The audit of a log of transmissions, with each reading of what it leaves open."""

from guard import Device
from guard.audit import AuditResult
from guard.audit.logged import audit_log
from guard.budgets import warnings_of
from guard.errors import Assumption
from guard.rules import LIMIT
from sim.logs.transmission_modes import Reading
from sim.logs.transmission_order import Timeline
from sim.logs.transmissions import Log
from txguard.commands.audit.view import left_open, view_of
from txguard.commands.shared.grounds import grounded
from txguard.commands.shared.result import Audited, records_of
from txguard.render.text import percent
from txguard.render.view import Grid, Section

_QUEUED = "the times are whole seconds, and frames that share one are placed in the worst way that it allows"


def audit_transmissions(device: Device, name: str, log: Log) -> Audited:
    def audit_of(timeline: Timeline, reading: Reading | None = None) -> tuple[AuditResult, list[str]]:
        return audit_log(device, log.batches(timeline, reading), slack_s=int(timeline.queued))

    def peak_of(reading: Reading) -> float:
        return max(audit_of(each, reading)[0].peak for each in log.timelines)

    audits = [audit_of(timeline) for timeline in log.timelines]
    first, last = audits[0][0], audits[-1][0]
    # Times that were moved are taken only if they give more than float noise does.
    higher = int(last.peak > first.peak * (1 + 1e-9))
    timeline, (found, doubts) = log.timelines[higher], audits[higher]
    warnings, doubt = [*warnings_of(device), *log.warnings, *log.ruled_out(), *doubts], None
    if len(audits) > 1:
        both = (
            f"{timeline.step}. If the times are right, the peak is {percent(first.peak)}. "
            f"If the timer wrapped or restarted, or the clock was set or lacks AM and PM, it is up to "
            f"{percent(last.peak)}. Settle it with --timer steady or --timer restarts"
        )
        if first.compliant == last.compliant:
            warnings.append(f"{both}. The higher is shown")
        else:
            doubt = both
    elif timeline.assumption:
        warnings.append(timeline.assumption)
    worst_peak, unnamed = left_open(log.placer, "rows", found.peak, peak_of)
    warnings += [*unnamed, *([_QUEUED] if timeline.queued else [])]
    if worst_peak <= LIMIT and (placed_peak := _placed_worst(device, log)) > LIMIT:
        worst_peak = placed_peak
        said = f"are whole seconds, and are taken as exact. At worst they give {percent(worst_peak)}"
        warnings.append(Assumption(f"the times {said}. If they are exact, write them with two decimals"))
    calendar = None if timeline.restarts else log.calendar
    if not (total := sum(found.transmissions.values())):
        doubt = "nothing was checked, as the log holds no transmission"
    sent = {radio: (count, found.airtime_s[radio]) for radio, count in found.transmissions.items()}
    radios = {radio: {"transmissions": n, "airtime_s": time_s} for radio, (n, time_s) in sent.items()}
    rows = [[radio, f"{n:,}", f"{time_s:,.3f} s"] for radio, (n, time_s) in sent.items()]
    section = Section("Radios", [Grid(["Radio", "Transmissions", "Airtime"], rows)])
    view = view_of(device, name, f"{total:,} transmission{'s' * (total != 1)}", found, doubt, calendar)
    view = view.adding({"worst_peak": worst_peak, "radios": radios}, section).with_warnings(warnings)
    return Audited(grounded(view, device), found, lambda: records_of(device, log.batches(timeline)))


def _placed_worst(device: Device, log: Log) -> float:
    """The peak if rows in whole seconds began anywhere within them; 0 if the log has no such rows."""
    readings = [log.placer.taken(), *log.placer.worse()]
    coarse = (each for each in log.timelines if each.whole_seconds and not each.queued)
    logs = (log.batches(timeline, reading) for timeline in coarse for reading in readings)
    return max((audit_log(device, batches, slack_s=1)[0].peak for batches in logs), default=0)
