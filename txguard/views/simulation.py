"""The view of a simulation."""

from typing import Any

from guard.units import format_duration
from sim.simulation import Simulation
from txguard.view import Section, View
from txguard.views import exposure
from txguard.views.grounds import grounded


def view_of(result: Simulation, static_db: float | None) -> View:
    """`static_db` is the cap of every radio, if the run had one in place of its tables."""
    audit, outcome = result.guarded.audit, result.guarded.outcome
    cost = [exposure.radios_grid(audit, outcome.counts, result.unguarded.audit)]
    delivery = exposure.delivery_grid(outcome.figures, result.unguarded.outcome.figures)
    view = View(
        title=f"Simulation of {result.device.name}",
        figures=_figures(result, static_db),
        verdict=exposure.with_starvation(exposure.verdict_of(audit), result.device, outcome.counts),
        notes=_notes(result, static_db),
        sections=[
            *exposure.audit_sections(result.device, audit, result.unguarded.audit),
            Section("What the guard costs", [*cost, delivery] if delivery.rows else cost),
        ],
        warnings=result.warnings,
    )
    return grounded(view, result.device)


def _figures(result: Simulation, static_db: float | None) -> dict[str, Any]:
    audit, outcome = result.guarded.audit, result.guarded.outcome
    found = exposure.audit_json(audit, result.unguarded.audit)
    found["radios"] = exposure.radios_json(audit, outcome.counts, outcome.figures)
    for name, figures in result.unguarded.outcome.figures.items():
        if figures:
            found["radios"][name]["unguarded"] = figures
    if static_db is not None:
        found["static_backoff_db"] = static_db
    if result.resets is not None:
        found["store"] = {"resets": result.resets, "writes": result.store_writes, "bytes": result.store_bytes}
    return {"device": result.device.name, "traffic": result.traffic.name, **found}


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
