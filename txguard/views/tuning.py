"""The view of a tuning."""

from __future__ import annotations

import statistics
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from guard.units import format_duration
from txguard.view import Chart, Detail, Grid, Picture, Section, Verdict, View, percent
from txguard.views import exposure
from txguard.views.grounds import grounded

if TYPE_CHECKING:
    from sim.simulation import Run
    from sim.tuning import Tuning

NAMES = {
    "full_power": "Full power",
    "static": "Best static caps",
    "current": "Current tables",
    "tuned": "Tuned",
    "bound": "Upper bound",
}


def view_of(result: Tuning, out: Path | None) -> View:
    def draw_scores() -> Picture:
        from txguard.report.tune import scores_chart

        return scores_chart(result, NAMES, partial(format_score, result))

    def draw_tables() -> Picture:
        from txguard.report.tune import tables_chart

        return tables_chart(result, NAMES)

    device, seed = result.device, result.seeds.held_out[0]
    sections = [
        Section("Back-off tables", [Chart(draw_tables), tables_grid(result)]),
        Section("Scores", [Chart(draw_scores), scores_grid(result)]),
        Section("What each radio gets", [Detail("Means over the held-out seeds."), radios_grid(result)]),
    ]
    for when, key in (("Before", result.before), ("After", "tuned")):
        audit = result.runs[key][0].audit
        charts = [exposure.exposure_chart(device, audit), exposure.power_chart(device, audit)]
        sections.append(Section(f"{when}: {NAMES[key].lower()}, seed {seed}", charts))
    view = View(
        title=f"Back-off tables for {device.name}",
        figures=_figures(result, str(out) if out else None),
        verdict=Verdict(verdict_of(result), result.compliant, met=not result.unmet["tuned"]),
        notes=notes(result),
        sections=sections,
        warnings=result.warnings,
        written=[f"Wrote {out}."] if out else [],
    )
    return grounded(view, device)


def _figures(result: Tuning, out: str | None) -> dict[str, Any]:
    objective, scores = result.objective, result.scores
    keys = [key for key in NAMES if key != "current" or key in scores]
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
        "static_caps_db": _static_caps_db(result),
        "held_out": {key: scores[key].mean if key in scores else None for key in keys}
        | {f"{key}_spread": scores[key].spread if key in scores else None for key in keys},
        "by_seed": {key: score.values for key, score in scores.items()},
        "seeds": result.seeds._asdict(),
        "peaks": {key: max(run.audit.peak for run in runs) for key, runs in result.runs.items()},
        "radios": {key: _mean_figures(runs) for key, runs in result.runs.items()},
        "unmet": result.unmet,
        "notes": notes(result),
    }


def verdict_of(result: Tuning) -> str:
    worst = max((run.audit for runs in result.runs.values() for run in runs), key=lambda audit: audit.peak)
    if not worst.compliant:
        return exposure.verdict_of(worst).text
    if result.unmet["tuned"]:
        return f"NOT MET on the held-out seeds: {', '.join(result.unmet['tuned'])}."
    if result.winner != "search":
        baseline = NAMES[result.winner].lower()
        return f"Within limits. The search did not beat this baseline, so it is returned: {baseline}."
    tuned, scores = result.scores["tuned"].mean, result.scores
    parts = [
        f"{tuned / scores[key].mean:#.3g} times {words}"
        for key, words in (("static", "the best static caps"), ("full_power", "full power"))
        if key in scores and scores[key].mean
    ]
    if "bound" in scores and scores["bound"].mean:
        parts.append(f"{tuned / scores['bound'].mean:.1%} of the bound")
    what = "deliver" if result.objective.sign > 0 else "have a latency of"
    return f"Within limits. The tuned tables {what} {', '.join(parts) or format_score(result, tuned)}."


def notes(result: Tuning) -> list[str]:
    objective, seeds = result.objective, result.seeds
    duration = format_duration(result.scenario.duration_us / 1e6)
    goal = f"{'the most' if objective.sign > 0 else 'the least'} {objective.key}"
    if weights := [f"{radio} x {weight:g}" for radio, weight in objective.weights.items() if weight != 1]:
        goal += f" ({', '.join(weights)})"
    if objective.requirements:
        goal += f", with {', '.join(map(str, objective.requirements))}"
    found = [f"{result.device.name}: {result.scenario.name}, {duration} a run, tuned for {goal}."]
    if seeds.held_out == seeds.search:
        found.append("Nothing in this scenario is random, so one run of the full simulator scores it.")
    else:
        listed = (
            f"seeds {seeds.held_out[0]} to {seeds.held_out[-1]}"
            if seeds.held_out[1:]
            else f"seed {seeds.held_out[0]}"
        )
        found.append(f"Scores are from the full simulator, on {listed}, which the search never saw.")
    if "bound" not in result.scores:
        found.append("There is no upper bound: a latency percentile is not a linear programme.")
    elif objective.requirements:
        found.append("The upper bound ignores the requirements.")
    return found


def format_score(result: Tuning, value: float) -> str:
    return exposure.with_prefix(value, "B") if result.objective.sign > 0 else exposure.format_ms(value)


def scores_grid(result: Tuning) -> Grid:
    bound = result.scores["bound"].mean if "bound" in result.scores else 0
    rows = []
    for key in (key for key in NAMES if key in result.scores):
        score, runs = result.scores[key], result.runs.get(key, [])
        rows.append(
            {
                "Policy": NAMES[key],
                "Score": format_score(result, score.mean),
                "Spread": f"+/- {format_score(result, score.spread)}" if score.values[1:] else "",
                "Of the bound": f"{score.mean / bound:.1%}" if bound else "",
                "Peak exposure": percent(max(run.audit.peak for run in runs)) if runs else "",
                "Not met": ", ".join(result.unmet.get(key, [])),
            }
        )
    headers = [header for header in rows[0] if any(row[header] for row in rows)]
    text_columns = tuple(index for index, header in enumerate(headers) if header in ("Policy", "Not met"))
    return Grid(headers, [[row[header] for header in headers] for row in rows], text_columns)


def tables_grid(result: Tuning) -> Grid:
    caps_db = _static_caps_db(result) or {}
    rows = [
        [
            name,
            ", ".join(f"{row.db:g} dB from {row.used:.0%}" for row in table) or "none: full power",
            f"{caps_db[name]:g} dB" if caps_db else "",
        ]
        for name, table in result.tables["tuned"].items()
    ]
    return Grid(["Radio", "Back-off, by budget used", "Static cap"], rows, (0, 1))


def radios_grid(result: Tuning) -> Grid:
    """Means over the held-out seeds, so that what one radio gave up for another shows."""
    after, earlier = (_mean_figures(result.runs[key]) for key in ("tuned", result.before))
    return exposure.delivery_grid(after, earlier, "before")


def _static_caps_db(result: Tuning) -> dict[str, float] | None:
    if "static" not in result.tables:
        return None
    return {name: rows[0].db if rows else 0.0 for name, rows in result.tables["static"].items()}


def _mean_figures(runs: list[Run]) -> dict[str, dict[str, float | None]]:
    def mean(radio: str, key: str) -> float | None:
        values = [value for run in runs if (value := run.outcome.figures[radio][key]) is not None]
        return statistics.mean(values) if values else None

    return {radio: {key: mean(radio, key) for key in own} for radio, own in runs[0].outcome.figures.items()}
