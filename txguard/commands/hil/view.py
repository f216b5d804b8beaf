"""The view of a run on the bench."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from guard import InputError
from guard.compile.floors import fit_floors
from guard.units import US_PER_S, format_duration
from hil.errors import LinkError
from hil.link.transcript import Mismatch, Outdated
from hil.result import Measured, RealLevel, Result
from sim.advice import advised
from sim.engine import Outcome
from sim.scenario import Scenario
from sim.service import Service
from txguard.commands.shared import exposure
from txguard.commands.shared.grounds import grounded
from txguard.commands.shared.service import with_service
from txguard.render.columns import Column, grid_of
from txguard.render.text import percent
from txguard.render.view import Detail, Grid, Section, Verdict, View

_KINDS = {"stub": "stub", "pty": "pseudo-terminal", "serial": "serial port"}
_LISTED_FAULTS = 10
_LEVEL: list[Column[RealLevel]] = [
    Column("mode", "Mode"),
    Column("set_dbm", "Setting", "{:g} dBm"),
    Column("real_dbm", "Real", "{:z.2f} dBm"),
    Column("", "Difference", "{:+z.2f} dB", lambda level: level.real_dbm - level.set_dbm),
    Column("bursts", "Bursts", "{:,}"),
]


def view_of(result: Result, must_work: bool) -> View:
    measured = result.measured
    measured_mw = measured.peak_power_mw if measured else None
    sections = exposure.audit_sections(result.device, result.audit, measured_mw=measured_mw)
    sections += [Section(title, [grid]) for title, grid in _grids(result)]
    if measured and measured.levels:
        sections += _level_sections(measured)
    warnings = [*result.assumptions, *result.warnings, *(measured.warnings if measured else ())]
    view = View(
        title=f"{result.device.name} on {'stubs' if result.on_stubs else 'the bench'}",
        figures=_figures(result),
        verdict=_verdict(result),
        notes=_notes(result),
        sections=sections,
        warnings=list(dict.fromkeys(warnings)),
    )
    view = grounded(view, result.device, traffic=result.traffic)
    return with_service(view, result.device, result.counts, _services(result), must_work)


def _services(result: Result) -> dict[str, Service]:
    """A run that was cut short shows nothing, and one that leaves a radio out can only show a failure."""
    if not isinstance(result.traffic, Scenario) or result.error or result.signal or result.alarm:
        return {}
    flows = tuple(flow for flow in result.traffic.flows if flow.radio in result.boards)
    length_us = round(result.audit.end_s * US_PER_S) - result.traffic_start_us
    outcome = Outcome(length_us, result.counts, result.figures)
    services = advised(fit_floors(result.device), replace(result.traffic, flows=flows), outcome)
    fails = any(service.works is False for service in services.values())
    return services if fails or flows == result.traffic.flows else {}


def failed(result: Result) -> bool:
    """A replay that matches has not failed, however the recorded run ended. Nor has one that is outdated."""
    if result.replayed:
        return isinstance(result.error, Mismatch) and not isinstance(result.error, Outdated)
    return result.error is not None


def status(result: Result, view: View) -> int:
    if not isinstance(result.error, InputError | LinkError | Mismatch | None):
        raise result.error
    if failed(result):
        return 3 if isinstance(result.error, LinkError) else 2 if isinstance(result.error, InputError) else 1
    if result.signal and not result.replayed:
        return 128 + result.signal
    if result.replayed and isinstance(result.error, InputError | LinkError):  # as it was recorded
        agrees = not result.measured or result.measured.agrees
        return 0 if agrees and all(audit.compliant for audit in result.witnesses.values()) else 1
    return view.status


def _notes(result: Result) -> list[str]:
    measured = result.measured
    clock = "virtual" if result.virtual_time else "real"
    length = format_duration(result.audit.end_s)
    lines = [f"{result.device.name}: {result.traffic.name}, {length} in {clock} time."]
    if result.replayed:
        same = "differs from" if isinstance(result.error, Mismatch) else "matches"
        lines.append(f"This is a replay, and it {same} its transcript.")
    if not result.guarded:
        lines.append("There was no guard.")
    if stubs := [radio for radio, board in result.boards.items() if board.kind == "stub"]:
        lines.append(f"On stubs, not on hardware: {', '.join(stubs)}.")
    if ptys := [radio for radio, board in result.boards.items() if board.kind == "pty"]:
        lines.append(f"On pseudo-terminals, so taken for stubs and not for hardware: {', '.join(ptys)}.")
    if measured:
        lines.append(_meter_note(measured))
    if result.store:
        lines.append(f"The guard's history is kept in {result.store}.")
    if result.signal:
        stopped = "" if result.may_be_on else "; every radio was stopped"
        lines.append(f"Interrupted by signal {result.signal}{stopped}.")
    return lines


def _figures(result: Result) -> dict[str, Any]:
    measured = result.measured
    power = f"{measured.how} for {', '.join(measured.radios)}" if measured else "commanded, not measured"
    found = {"device": result.device.name, **exposure.audit_json(result.audit)}
    found["radios"] = exposure.radios_json(result.audit, result.counts, result.figures)
    found |= {
        "on_stubs": result.on_stubs,
        "virtual_time": result.virtual_time,
        "replayed": result.replayed,
        "power": power,
        "guarded": result.guarded,
        "boards": {radio: board._asdict() for radio, board in result.boards.items()},
    }
    if radiated := result.radiated:
        found["stub_records"] = exposure.audit_json(radiated) | {"airtime_s": radiated.airtime_s}
    if measured:
        found["measured"] = exposure.audit_json(measured.audit) | {
            "radio": ", ".join(measured.radios),
            "start_s": measured.start_s,
            "excess_db": measured.excess_db,
            "stray_samples": measured.stray_samples,
            "unseen_bursts": measured.unseen_bursts,
            "gaps": measured.gaps,
            "gap_s": measured.gap_s,
            "agrees": measured.agrees,
            "airtime_s": {radio: measured.audit.airtime_s[radio] for radio in measured.radios},
            "meters": {board: meter._asdict() for board, meter in measured.meters.items()},
            "levels": [level._asdict() for level in measured.levels],
            "tolerance_db": measured.tolerances_db,
        }
    return found | {
        "faults": [{"at_s": at_s, "fault": text} for at_s, text in result.faults],
        "late_stops": result.late_stops,
        "may_be_on": result.may_be_on,
        "error": result.error and str(result.error),
        "alarm": result.alarm or None,
        "signal": result.signal or None,
        "store": result.store and str(result.store),
    }


def _verdict(result: Result) -> Verdict:
    measured = result.measured
    where = f" Power was {measured.how}." if measured else ""
    where += " On stubs, not on hardware." * result.on_stubs
    over = [(witness, audit) for witness, audit in result.witnesses.items() if not audit.compliant]
    if result.may_be_on:
        text = f"LINK LOST: {result.doubt}. Cut the power."
    elif over:
        witness, audit = over[0]
        stopped = f" The run was stopped: {result.alarm}." * bool(result.alarm)
        return Verdict(f"{exposure.verdict_of(audit).text} ({witness}.){stopped}{where}", compliant=False)
    elif result.error and not isinstance(result.error, Outdated):
        text = f"ENDED EARLY: {result.doubt}."
    elif measured and not measured.agrees:
        text = f"NOT AS COMMANDED: {result.doubt}."
    elif result.doubt:
        text = Verdict.not_proven(result.doubt).text
    else:
        return Verdict(exposure.verdict_of(result.audit).text + where, compliant=True)
    stopped = " Every radio was stopped." * bool(result.alarm and not result.may_be_on)
    return Verdict(text + stopped + where, compliant=False, proven=False)


def _level_sections(measured: Measured) -> list[Section]:
    in_file_db = {own.mode: own.tolerance_db for own in measured.levels}
    tolerances = [[mode, f"{in_file_db[mode]:g}", f"{db:g}"] for mode, db in measured.tolerances_db.items()]
    how = (
        "The real power is that of the packets themselves: the mean reading in a level's bursts, corrected "
        "for the pauses between packets. The commanded peak is higher than the measured one, as it counts "
        "those pauses and the whole of tolerance_db."
    )
    caution = "This is one board at one temperature. Add your production spread and the meter's uncertainty."
    return [
        Section("Each level", [how, grid_of(_LEVEL, measured.levels)], page_only=True),
        Section(
            "Tolerance",
            [Grid(["Mode", "tolerance_db in the file", "By the meter"], tolerances), Detail(caution)],
        ),
    ]


def _grids(result: Result) -> Iterator[tuple[str, Grid]]:
    if len(witnesses := result.witnesses) > 1:
        peaks = [
            [rule, *(percent(a.rules[rule].peak) if rule in a.rules else "" for a in witnesses.values())]
            for rule in result.audit.rules
        ]
        yield "Peaks by witness", Grid(["Rule", *witnesses], peaks)
    boards = [[radio, b.driver, b.port, _KINDS[b.kind], b.identity] for radio, b in result.boards.items()]
    yield "Boards", Grid(["Radio", "Driver", "Port", "Which is a", "Board"], boards, (0, 1, 2, 3, 4))
    yield "Bursts", exposure.radios_grid(result.audit, result.counts)
    if (delivered := exposure.delivery_grid(result.figures, result.figures)).rows:
        yield "Delivered, by the link model", delivered
    if result.faults:
        faults = [[f"{at_s:.3f} s", text] for at_s, text in result.faults[:_LISTED_FAULTS]]
        if more := len(result.faults) - len(faults):
            faults.append(["", f"and {more:,} more"])
        yield "Faults", Grid(["At", "Fault"], faults, (1,))


def _meter_note(measured: Measured) -> str:
    note = f"Power of {', '.join(measured.radios)} was {measured.how}: {measured.samples:,} samples"
    note += f" from {measured.start_s:.3f} s"
    if (excess_db := measured.excess_db) is not None:
        side = "over" if excess_db > 0 else "under"
        note += f". The peak is {abs(excess_db):.2f} dB {side} the commanded power plus its tolerance"
    if measured.stray_samples:
        note += f"; {measured.stray_samples:,} samples show a transmission that was not commanded"
    return f"{note}."
