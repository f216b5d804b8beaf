"""The view of a simulation."""

from typing import Any

from guard.units import US_PER_S, format_duration
from sim.scenario import Scenario
from sim.simulation import Simulation
from txguard.commands.shared import exposure, store
from txguard.commands.shared.grounds import grounded
from txguard.render.view import Section, Verdict, View


def view_of(result: Simulation, static_db: float | None) -> View:
    """`static_db` is the cap of every radio, if the run had one in place of its tables."""
    device, traffic, guarded, free = result.device, result.traffic, result.guarded, result.unguarded
    costs = exposure.radios_grid(guarded.audit, guarded.outcome.counts, free.audit)
    sections = [
        *exposure.audit_sections(device, guarded.audit, free.audit, calendar=traffic.calendar),
        Section("What the guard costs", [costs]),
        _store_section(result),
    ]
    seed = ""
    if isinstance(traffic, Scenario):
        seed = f", on seed {traffic.seed}"
        delivery = exposure.delivery_grid(guarded.outcome.figures, free.outcome.figures)
        sections = [Section("What each radio delivers", [delivery]), *sections]
    length = format_duration((guarded.outcome.end_us - traffic.start_us) / US_PER_S)
    notes = [f"{device.name}: {traffic.name}, {length} simulated{seed}."]
    if static_db is not None:
        notes.append(f"Every radio is capped {static_db:g} dB below its full power.")
    title, figures = f"Simulation of {device.name}", _figures(result, static_db)
    view = View(title, figures, _verdict(result), notes, sections, result.warnings)
    return grounded(view, device, traffic=traffic)


def _verdict(result: Simulation) -> Verdict:
    counts = result.guarded.outcome.counts
    verdict = exposure.verdict_of(result.guarded.audit, result.traffic.calendar)
    if rejected := sum(count.rejected for count in counts.values()):
        requests = sum(count.requests for count in counts.values())
        lost = f"REJECTED: {rejected:,} of {requests:,} requests can never be granted, and were not sent."
        verdict = verdict._replace(text=f"{verdict.text} {lost}", marked=True)
    return verdict


def _figures(result: Simulation, static_db: float | None) -> dict[str, Any]:
    audit, outcome = result.guarded.audit, result.guarded.outcome
    found = exposure.audit_json(audit, result.unguarded.audit, result.traffic.calendar)
    found["radios"] = exposure.radios_json(audit, outcome.counts, outcome.figures)
    for name, figures in result.unguarded.outcome.figures.items():
        if figures:
            found["radios"][name]["unguarded"] = figures
    if static_db is not None:
        found["static_backoff_db"] = static_db
    found["store"] = store.costs_json(result.device)
    if run := result.resetting:
        found["store"] |= {"resets": run.resets, "writes": run.store.writes, "bytes": run.store.bytes_written}
    return {"device": result.device.name, "traffic": result.traffic.name, **found}


def _store_section(result: Simulation) -> Section:
    """The terminal has it only if the command or the device file asks about resets or the store."""
    device, said = result.device, store.costs_text(result.device)
    if run := result.resetting:
        written = f"{run.store.writes:,} store writes, {run.store.bytes_written:,} bytes"
        said.append(f"This run had {run.resets:,} resets; {written}.")
    is_asked = device.store_writes_per_day or device.counts_writes_by_window or device.boot_spent
    return Section("The store", said, page_only=not (run or is_asked))
