"""The view of a simulation."""

from typing import Any

from guard.units import US_PER_S, format_duration
from sim.simulation import Simulation
from txguard.commands.shared import exposure, store
from txguard.commands.shared.grounds import grounded
from txguard.render.view import Section, Verdict, View


def view_of(result: Simulation, static_db: float | None) -> View:
    """`static_db` is the cap of every radio, if the run had one in place of its tables."""
    audit, outcome = result.guarded.audit, result.guarded.outcome
    cost = [exposure.radios_grid(audit, outcome.counts, result.unguarded.audit)]
    delivery = exposure.delivery_grid(outcome.figures, result.unguarded.outcome.figures)
    view = View(
        title=f"Simulation of {result.device.name}",
        figures=_figures(result, static_db),
        verdict=_verdict(result),
        notes=_notes(result, static_db),
        sections=[
            *exposure.audit_sections(
                result.device, audit, result.unguarded.audit, calendar=result.traffic.calendar
            ),
            Section("What the guard costs", [*cost, delivery] if delivery.rows else cost),
            _store_section(result),
        ],
        warnings=result.warnings,
    )
    return grounded(view, result.device, traffic=result.traffic)


def _verdict(result: Simulation) -> Verdict:
    counts = result.guarded.outcome.counts
    verdict = exposure.verdict_of(result.guarded.audit, result.traffic.calendar)
    if rejected := sum(count.rejected for count in counts.values()):
        requests = sum(count.requests for count in counts.values())
        lost = f"REJECTED: {rejected:,} of {requests:,} requests can never be granted, and were not sent."
        verdict = verdict._replace(text=f"{verdict.text} {lost}", marked=True)
    return exposure.with_starvation(verdict, result.device, counts)


def _figures(result: Simulation, static_db: float | None) -> dict[str, Any]:
    audit, outcome = result.guarded.audit, result.guarded.outcome
    found = exposure.audit_json(audit, result.unguarded.audit, result.traffic.calendar)
    found["radios"] = exposure.radios_json(audit, outcome.counts, outcome.figures)
    for name, figures in result.unguarded.outcome.figures.items():
        if figures:
            found["radios"][name]["unguarded"] = figures
    if static_db is not None:
        found["static_backoff_db"] = static_db
    found["store"] = _store_json(result)
    return {"device": result.device.name, "traffic": result.traffic.name, **found}


def _notes(result: Simulation, static_db: float | None) -> list[str]:
    notes = [
        f"{result.device.name}: {result.traffic.name}, {format_duration(_duration_s(result))} simulated."
    ]
    if static_db is not None:
        notes.append(f"Every radio is capped {static_db:g} dB below its full power.")
    return notes


def _duration_s(result: Simulation) -> float:
    return (result.guarded.outcome.end_us - result.traffic.start_us) / US_PER_S


def _store_json(result: Simulation) -> dict[str, Any]:
    found = store.costs_json(result.device)
    if result.resets is not None:
        found |= {"resets": result.resets, "writes": result.store_writes, "bytes": result.store_bytes}
    return found


def _store_section(result: Simulation) -> Section:
    said = store.costs_text(result.device)
    if result.resets is not None:
        said.append(
            f"This run had {result.resets:,} resets; {result.store_writes:,} store writes, "
            f"{result.store_bytes:,} bytes."
        )
    return Section("The store", said)
