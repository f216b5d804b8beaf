"""`txguard simulate`."""

from __future__ import annotations

from contextlib import nullcontext
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from guard.units import format_duration
from txguard import terminal
from txguard.cli import options
from txguard.views import exposure as summary

if TYPE_CHECKING:
    from sim.simulation import Simulation
    from txguard.report.page import Page


class Backoff(StrEnum):
    TABLE = "table"
    NONE = "none"
    STATIC = "static"


def simulate(
    device_name: options.DeviceName,
    traffic_name: Annotated[
        str | None,
        typer.Option("--traffic", metavar="T", help="A scenario, a transmission file or a capture."),
    ] = None,
    radio: options.CaptureRadio = None,
    transmitter: options.Transmitter = None,
    loop: options.Loop = False,
    duration: options.Duration = None,
    seed: options.Seed = 0,
    backoff: Annotated[
        Backoff, typer.Option(help="The device's tables, none, or one cap at which 100% duty complies.")
    ] = Backoff.TABLE,
    reset_every: Annotated[
        str | None, typer.Option(metavar="D", help="Reset the device this often, keeping only its store.")
    ] = None,
    log: options.Log = None,
    report: options.Report = None,
    distance_cm: options.Distance = None,
    rules: options.Rules = None,
    as_json: options.Json = False,
) -> None:
    """Run traffic through the guard, and audit what is sent.

    By default every radio is saturated for twice the longest window.
    """
    from guard.files.transmissions import write_transmissions
    from sim import simulation
    from sim.loading import load_traffic
    from sim.traffic.recorded import Playback

    options.check_outputs([log, report], [device_name, traffic_name])
    device = simulation.with_backoff(options.open_device(device_name, distance_cm, rules), backoff.value)
    asked_us = options.duration_us(duration)
    traffic = load_traffic(traffic_name, device, seed, Playback(radio, transmitter, loop, asked_us))
    duration_us = asked_us or traffic.duration_us
    reset_every_us = options.duration_us(reset_every, "--reset-every")
    with terminal.progress() as update, write_transmissions(log, device) if log else nullcontext() as write:
        result = simulation.simulate(
            device,
            traffic,
            duration_us,
            reset_every_us,
            write,
            lambda stage, us: update(stage, us, duration_us),
        )
    static_db = simulation.static_backoff_db(device) if backoff is Backoff.STATIC else None
    if report:
        _page(result, static_db).write(report)
    if as_json:
        terminal.print_json(_as_json(result, static_db))
    else:
        _show(result, static_db)
    raise typer.Exit(0 if result.guarded.audit.compliant else 1)


def _as_json(result: Simulation, static_db: float | None) -> dict[str, Any]:
    audit, outcome = result.guarded.audit, result.guarded.outcome
    found = summary.audit_json(audit, result.unguarded.audit)
    found["radios"] = summary.radios_json(audit, outcome.counts, outcome.figures)
    for name, figures in result.unguarded.outcome.figures.items():
        if figures:
            found["radios"][name]["unguarded"] = figures
    if static_db is not None:
        found["static_backoff_db"] = static_db
    if result.resets is not None:
        found["store"] = {"resets": result.resets, "writes": result.store_writes, "bytes": result.store_bytes}
    return {
        "device": result.device.name,
        "traffic": result.traffic.name,
        **found,
        "warnings": result.warnings,
    }


def _notes(result: Simulation, static_db: float | None) -> list[str]:
    duration_s = (result.guarded.outcome.end_us - result.traffic.start_us) / 1e6
    notes = [f"{result.device.name}: {result.traffic.name}, {format_duration(duration_s)} simulated."]
    if static_db is not None:
        notes.append(f"Every radio is capped {static_db:g} dB below its full power.")
    if result.resets is not None:
        notes.append(
            f"{result.resets:,} resets; {result.store_writes:,} store writes, {result.store_bytes:,} bytes."
        )
    return notes


def _page(result: Simulation, static_db: float | None) -> Page:
    from txguard.report.page import Page, Section
    from txguard.report.run import audit_sections

    audit, outcome = result.guarded.audit, result.guarded.outcome
    cost = [summary.radios_grid(audit, outcome.counts, result.unguarded.audit)]
    delivery = summary.delivery_grid(outcome.figures, result.unguarded.outcome.figures)
    return Page(
        title=f"Simulation of {result.device.name}",
        good=audit.compliant,
        verdict=summary.verdict_of(audit),
        notes=_notes(result, static_db),
        warnings=result.warnings,
        sections=[
            *audit_sections(result.device, audit, result.unguarded.audit),
            Section("What the guard costs", [delivery, *cost] if delivery.rows else cost),
        ],
    )


def _show(result: Simulation, static_db: float | None) -> None:
    audit = result.guarded.audit
    for note in _notes(result, static_db):
        terminal.say(note)
    terminal.table(*summary.rules_grid(audit, result.unguarded.audit, chart=True))
    terminal.table(*summary.radios_grid(audit, result.guarded.outcome.counts))
    delivery = summary.delivery_grid(result.guarded.outcome.figures, result.unguarded.outcome.figures)
    if delivery.rows:
        terminal.table(*delivery)
    terminal.warn(result.warnings)
    terminal.verdict(audit.compliant, summary.verdict_of(audit))
