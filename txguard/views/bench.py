"""The view of a run on the bench."""

from typing import Any

from guard import InputError
from guard.audit import AuditResult
from guard.units import format_duration
from hil.errors import LinkError
from hil.link.transcript import Mismatch
from hil.overlay import Overlay
from hil.result import Result
from txguard.view import Grid, Section, Verdict, View, percent
from txguard.views import exposure
from txguard.views.grounds import grounded

_KINDS = {"stub": "stub", "pty": "pseudo-terminal", "serial": "serial port"}
_LISTED_FAULTS = 10


def view_of(result: Result, measured: Overlay | None) -> View:
    measured_mw = {measured.radio: measured.peak_power_mw} if measured else None
    sections = exposure.audit_sections(result.device, result.audit, measured_mw=measured_mw)
    sections += [Section(title, [grid]) for title, grid in _grids(result, measured).items()]
    passed, text = _verdict(result, measured)
    view = View(
        title=f"{result.device.name} on {'stubs' if result.on_stubs else 'the bench'}",
        figures=_figures(result, measured),
        verdict=Verdict(text, result.started and _is_compliant(result, measured), met=passed),
        notes=notes(result, measured),
        sections=sections,
        warnings=result.warnings,
    )
    return grounded(view, result.device)


def failed(result: Result) -> bool:
    """A replay that matches has not failed, however the recorded run ended."""
    return isinstance(result.error, Mismatch) if result.replayed else result.error is not None


def status(result: Result, measured: Overlay | None) -> int:
    if not isinstance(result.error, InputError | LinkError | Mismatch | None):
        raise result.error
    if failed(result):
        return 3 if isinstance(result.error, LinkError) else 2 if isinstance(result.error, InputError) else 1
    if result.signal and not result.replayed:
        return 128 + result.signal
    within_limits = all(audit.compliant for audit in _witnesses(result, measured).values())
    return 0 if within_limits and (not measured or measured.agrees) else 1


def notes(result: Result, measured: Overlay | None) -> list[str]:
    clock = "virtual" if result.virtual_time else "real"
    lines = [
        f"{result.device.name}: {result.traffic.name}, {format_duration(result.audit.end_s)} in {clock} time."
    ]
    if result.replayed:
        same = "differs from" if isinstance(result.error, Mismatch) else "matches"
        lines.append(f"This is a replay, and it {same} its transcript.")
    if stubs := [radio for radio, board in result.boards.items() if board.kind == "stub"]:
        lines.append(f"On stubs, not on hardware: {', '.join(stubs)}.")
    if ptys := [radio for radio, board in result.boards.items() if board.kind == "pty"]:
        lines.append(f"On pseudo-terminals, so taken for stubs and not for hardware: {', '.join(ptys)}.")
    if measured:
        lines.append(_meter_note(measured))
    if unmeasured := [radio for radio in result.boards if not measured or radio != measured.radio]:
        lines.append(
            f"Power {'of ' + ', '.join(unmeasured) + ' ' if measured else ''}is commanded, not measured."
        )
    if result.store:
        lines.append(f"The guard's history is kept in {result.store}.")
    if result.signal:
        lines.append(
            f"Interrupted by signal {result.signal}"
            + ("." if result.may_be_on else "; every radio was stopped.")
        )
    return lines


def _figures(result: Result, measured: Overlay | None) -> dict[str, Any]:
    found = {"device": result.device.name, **exposure.audit_json(result.audit)}
    found["radios"] = exposure.radios_json(result.audit, result.counts, result.figures)
    found |= {
        "on_stubs": result.on_stubs,
        "virtual_time": result.virtual_time,
        "replayed": result.replayed,
        "power": f"measured for {measured.radio}" if measured else "commanded, not measured",
        "boards": {radio: board._asdict() for radio, board in result.boards.items()},
    }
    if result.radiated:
        found["stub_records"] = exposure.audit_json(result.radiated) | {
            "airtime_s": result.radiated.airtime_s
        }
    if measured:
        found["measured"] = exposure.audit_json(measured.audit.measured) | {
            "radio": measured.radio,
            "start_s": measured.start_s,
            "excess_db": measured.excess_db,
            "stray_samples": measured.stray_samples,
            "unseen_bursts": measured.unseen_bursts,
            "gaps": measured.audit.gaps,
        }
    return found | {
        "faults": [{"at_s": at_s, "fault": text} for at_s, text in result.faults],
        "late_stops": result.late_stops,
        "may_be_on": result.may_be_on,
        "error": result.error and str(result.error),
        "signal": result.signal or None,
        "store": result.store and str(result.store),
    }


def _is_compliant(result: Result, measured: Overlay | None) -> bool:
    return result.compliant and (not measured or measured.audit.measured.compliant)


def _verdict(result: Result, measured: Overlay | None) -> tuple[bool, str]:
    where = " On stubs, not on hardware." if result.on_stubs else ""
    if result.may_be_on:
        return False, f"LINK LOST: {', '.join(result.may_be_on)} may still be on. Cut the power.{where}"
    for witness, audit in _witnesses(result, measured).items():
        if not audit.compliant:
            return False, f"{exposure.verdict_of(audit).text} ({witness}.){where}"
    if result.error:
        return False, f"ENDED EARLY: {str(result.error).rstrip('.')}.{where}"
    if measured and not measured.agrees:
        return False, f"NOT AS COMMANDED: the meter shows more from {measured.radio} than was charged.{where}"
    return True, exposure.verdict_of(result.audit).text + where


def _witnesses(result: Result, measured: Overlay | None) -> dict[str, AuditResult]:
    found = {"Commanded": result.audit}
    if result.radiated:
        found["Stubs' records"] = result.radiated
    if measured:
        found[f"Measured, {measured.radio} alone"] = measured.audit.measured
    return found


def _grids(result: Result, measured: Overlay | None) -> dict[str, Grid]:
    grids = {}
    if len(witnesses := _witnesses(result, measured)) > 1:
        peaks = [
            [rule, *(percent(a.rules[rule].peak) for a in witnesses.values())] for rule in result.audit.rules
        ]
        grids["Peaks by witness"] = Grid(["Rule", *witnesses], peaks)
    boards = [[radio, b.driver, b.port, _KINDS[b.kind], b.identity] for radio, b in result.boards.items()]
    grids["Boards"] = Grid(["Radio", "Driver", "Port", "Which is a", "Board"], boards, (0, 1, 2, 3, 4))
    grids["Bursts"] = exposure.radios_grid(result.audit, result.counts)
    if delivered := {radio: own for radio, own in result.figures.items() if "delivered_bytes" in own}:
        rows = [
            [radio, exposure.with_prefix(own["delivered_bytes"] or 0, "B")]
            for radio, own in delivered.items()
        ]
        grids["Traffic"] = Grid(["Radio", "Delivered, by the link model"], rows)
    if result.faults:
        faults = [[f"{at_s:.3f} s", text] for at_s, text in result.faults[:_LISTED_FAULTS]]
        if more := len(result.faults) - len(faults):
            faults.append(["", f"and {more:,} more"])
        grids["Faults"] = Grid(["At", "Fault"], faults, (1,))
    return grids


def _meter_note(measured: Overlay) -> str:
    note = f"Power of {measured.radio} was measured: {measured.audit.samples:,} samples"
    note += f" from {measured.start_s:.3f} s"
    if measured.audit.gaps:
        note += f", with gaps of {format_duration(measured.audit.gap_s)} in all"
    if measured.unseen_bursts:
        note += f", but none in {measured.unseen_bursts:,} of its bursts"
    side = "over" if measured.excess_db > 0 else "under"
    note += f". The peak is {abs(measured.excess_db):.2f} dB {side} the commanded power plus its tolerance"
    if measured.stray_samples:
        note += f"; {measured.stray_samples:,} samples show a transmission that was not commanded"
    if measured.audit.doubt:
        note += f". The meter alone proves no compliance, as {measured.audit.doubt}"
    return f"{note}."
