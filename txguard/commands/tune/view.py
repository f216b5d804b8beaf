"""The view of a tuning."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from guard.device import BackoffRow
from guard.units import format_duration
from sim.service import Service
from sim.simulation import Run
from sim.tuning import Tuning
from sim.tuning.judge import LEAST_GAIN
from txguard.commands.shared import exposure
from txguard.commands.shared.exposure_charts import draw_powers, draw_rules
from txguard.commands.shared.grounds import grounded
from txguard.commands.tune import spread
from txguard.commands.tune.charts import draw_tables
from txguard.render.charts import Chart
from txguard.render.columns import Column, grid_of
from txguard.render.text import percent
from txguard.render.view import Detail, Grid, Section, Verdict, View

NAMES = {
    "full_power": "Guard alone",
    "static": "Best static caps",
    "current": "Current tables",
    "tuned": "Tuned",
    "bound": "Upper bound",
}
_COUNTS = ("dropped", "deadlines_missed", "clients_lost")
_RETURNED = {
    "full_power": "full power, with no tables",
    "static": "best static caps",
    "current": "current tables",
}


def view_of(result: Tuning, out: Path | None, services: Mapping[str, Service]) -> View:
    """`services` are of the tuned tables, on their worst seed."""
    device, seed = result.device, result.seeds.held_out[0]
    sections = [
        Section("Back-off tables", [Chart(partial(draw_tables, result, NAMES)), tables_grid(result)]),
        *spread.sections(result),
        Section("The scenario as written", [scores_grid(result)]),
        Section("What each radio gets", [Detail("Means over the held-out seeds."), radios_grid(result)]),
    ]
    for when, key in (("Before", result.before), ("After", "tuned")):
        audit = result.runs[key][0].audit
        charts = [Chart(partial(draw, device, audit, None)) for draw in (draw_rules, draw_powers)]
        sections.append(Section(f"{when}: {NAMES[key].lower()}, seed {seed}", charts))
    view = View(
        title=f"Back-off tables for {device.name}",
        figures=_figures(result, str(out) if out else None, services),
        verdict=_verdict(result),
        notes=notes(result),
        sections=sections,
        warnings=result.warnings,
        written=[f"Wrote {out}."] if out else [],
    )
    return grounded(view, device, traffic=result.scenario)


def _figures(result: Tuning, out: str | None, services: Mapping[str, Service]) -> dict[str, Any]:
    objective, scores = result.objective, result.scores
    keys = [key for key in NAMES if key != "current" or key in scores]
    radios: dict[str, dict[str, Any]] = {key: _mean_figures(runs) for key, runs in result.runs.items()}
    radios["tuned"] = {name: services[name]._asdict() | own for name, own in radios["tuned"].items()}
    return {
        "device": result.device.name,
        "traffic": result.scenario.name,
        "duration_s": result.scenario.duration_us / 1e6,
        "out": out,
        "objective": {
            "figure": objective.key,
            "weights": objective.weights,
            "requirements": list(map(str, objective.requirements)),
        },
        "winner": result.winner,
        "tables": {name: list(map(asdict, rows)) for name, rows in result.tables["tuned"].items()},
        "state_tables": {
            name: {radio: list(map(asdict, rows)) for radio, rows in state.backoff.items()}
            for name, state in result.devices["tuned"].states.items()
            if state.backoff
        },
        "suggested_floors_dbm": result.suggested_floors_dbm,
        "static_caps_db": result.written and result.written.caps_db,
        "held_out": {key: scores[key].mean if key in scores else None for key in keys}
        | {f"{key}_spread": scores[key].spread if key in scores else None for key in keys},
        "by_seed": {key: score.values for key, score in scores.items()},
        "seeds": result.seeds._asdict(),
        "peaks": _peaks(result),
        "radios": radios,
        "unmet": result.unmet,
        **spread.figures(result),
        "notes": notes(result),
    }


def _verdict(result: Tuning) -> Verdict:
    worst = spread.worst_of(result)
    is_marked = any(cell.harms for cell in (result.written, *result.cells) if cell)
    is_marked |= bool(worst and (worst.ratio or 0) < LEAST_GAIN)
    return Verdict(_verdict_text(result), result.compliant, met=not result.unmet["tuned"], marked=is_marked)


def _verdict_text(result: Tuning) -> str:
    worst = max((run.audit for runs in result.runs.values() for run in runs), key=lambda audit: audit.peak)
    if not worst.compliant:
        return exposure.verdict_of(worst).text
    if not result.compliant:
        return f"OVER THE LIMIT: a cell's peak is {percent(max(cell.peak for cell in result.cells))}."
    if result.unmet["tuned"]:
        return f"NOT MET on the held-out seeds: {', '.join(result.unmet['tuned'])}."
    said = _gains_text(result)
    if result.winner != "search":
        said = f"The search did not beat this baseline, so it is returned: {_RETURNED[result.winner]}."
    if result.retreat:
        said += f" Bolder tables were given up for their harm: {result.retreat}. --allow-harm lifts that."
    elif result.winner == "full_power":
        said += f" {_why_no_tables(result)}"
    return f"Within limits. {said}{spread.summary(result)}"


def _gains_text(result: Tuning) -> str:
    assert result.written
    gains = {NAMES[key].lower(): result.written.gain("tuned", key) for key in ("full_power", "static")}
    parts = [f"{gain**result.objective.sign:#.3g} times the {name}" for name, gain in gains.items() if gain]
    said = " and ".join(parts) or format_score(result, result.scores["tuned"].mean)
    what = "deliver" if result.objective.sign > 0 else "have a latency of"
    return f"As written, the tuned tables {what} {said}."


def _why_no_tables(result: Tuning) -> str:
    counts = [count for run in result.runs["tuned"] for count in run.outcome.counts.values()]
    if not any(count.backed_off or count.deferred for count in counts):
        return "As written, the guard holds no radio back."
    ask_less = ": --loads, --spread-db or --narrow ask for less" if result.cells else ""
    return f"Every table that it tried gains nothing, or does harm in some condition{ask_less}."


def notes(result: Tuning) -> list[str]:
    objective, seeds = result.objective, result.seeds.held_out
    duration = format_duration(result.scenario.duration_us / 1e6)
    goal = f"{'the most' if objective.sign > 0 else 'the least'} {objective.key}"
    if weights := [f"{radio} x {weight:g}" for radio, weight in objective.weights.items() if weight != 1]:
        goal += f" ({', '.join(weights)})"
    if objective.requirements:
        goal += f", with {', '.join(map(str, objective.requirements))}"
    found = [f"{result.device.name}: {result.scenario.name}, {duration} a run, tuned for {goal}."]
    found.append(spread.note(result))
    listed = " to ".join(map(str, dict.fromkeys([seeds[0], seeds[-1]])))
    listed = f"seed{'s' * (len(seeds) > 1)} {listed}"
    found.append(f"Scores are from the full simulator, on {listed}, which the search never saw.")
    if floors := ", ".join(f"{dbm:g} for {name}" for name, dbm in result.suggested_floors_dbm.items()):
        found.append(
            f"The device has no floors, so a radio falls silent once the budget is spent. "
            f"These fit, and the links can use them: set floor_dbm to {floors}, and tune again."
        )
    if objective.sign < 0:
        found.append("There is no upper bound: a latency percentile is not a linear programme.")
        found.append("A score or gain over 1 means a latency that is so many times lower.")
    elif objective.requirements and "bound" in result.scores:
        found.append("The upper bound ignores the requirements.")
    return found


def format_score(result: Tuning, value: float) -> str:
    return exposure.with_prefix(value, "B") if result.objective.sign > 0 else exposure.format_ms(value)


def scores_grid(result: Tuning) -> Grid:
    scores, score_text = result.scores, partial(format_score, result)
    deviations = {key: round(score.spread, 3) for key, score in scores.items() if score.values[1:]}
    bound = scores["bound"].mean if "bound" in scores else None
    starved_s = {key: max(map(_starved_s, runs)) for key, runs in result.runs.items()}
    lost = {"static": result.written.lost if result.written else []}
    columns: list[Column[str]] = [
        Column("", "Policy", "", NAMES.get),
        Column("", "Score", score_text, lambda key: scores[key].mean),
        Column("", "Deviation", lambda value: f"+/- {score_text(value)}", deviations.get),
        Column("", "Of the bound", "{:.1%}", lambda key: scores[key].mean / bound if bound else None),
        Column("", "Peak exposure", percent, _peaks(result).get),
        Column("", "Starved", "{:,} s", starved_s.get),
        Column("", "Lost links", "", lambda key: ", ".join(lost.get(key, []))),
        Column("", "Not met", "", lambda key: ", ".join(result.unmet.get(key, []))),
    ]
    return grid_of(columns, (key for key in NAMES if key in scores))


def _peaks(result: Tuning) -> dict[str, float]:
    return {key: max(run.audit.peak for run in runs) for key, runs in result.runs.items()}


def tables_grid(result: Tuning) -> Grid:
    caps_db = result.written and result.written.caps_db
    device, rows = result.devices["tuned"], []
    for name, radio in device.radios.items():
        rows.append([name, _table_text(radio.backoff), f"{caps_db[name]:g} dB" if caps_db else ""])
        states = (state for state in device.states.values() if name in state.backoff)
        rows += [[f"  in {state.name}", _table_text(state.backoff[name]), ""] for state in states]
    return Grid(["Radio", "Back-off, by budget used", "Static cap"], rows, (0, 1))


def _table_text(rows: Sequence[BackoffRow]) -> str:
    return ", ".join(f"{row.db:g} dB from {row.used:.0%}" for row in rows) or "none: full power"


def radios_grid(result: Tuning) -> Grid:
    """Means over the held-out seeds, so that what one radio gave up for another shows."""
    after, earlier = (_mean_figures(result.runs[key]) for key in ("tuned", result.before))
    for own in (*after.values(), *earlier.values()):
        own |= {key: round(count, 1) for key in _COUNTS if (count := own[key])}
    return exposure.delivery_grid(after, earlier, "before")


def _mean_figures(runs: list[Run]) -> dict[str, dict[str, float | None]]:
    def mean(radio: str, key: str) -> float | None:
        values = [value for run in runs if (value := run.outcome.figures[radio][key]) is not None]
        return (min if key == "works" else statistics.mean)(values) if values else None

    return {radio: {key: mean(radio, key) for key in own} for radio, own in runs[0].outcome.figures.items()}


def _starved_s(run: Run) -> int:
    return max(count.longest_starved_s for count in run.outcome.counts.values())
