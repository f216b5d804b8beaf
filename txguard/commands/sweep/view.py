"""The view of a sweep."""

from pathlib import Path

from guard.budgets import brief_list
from guard.units import US_PER_S, format_duration
from sim.service import MAX_STARVED_S
from sim.sweep import Plan, Results
from sim.sweep.grid import value_text
from sim.sweep.results import Spread, is_exposure
from txguard.commands.shared.grounds import grounded
from txguard.commands.sweep.charts import plot_chart
from txguard.render.text import percent
from txguard.render.view import Block, Detail, Grid, Section, Verdict, View

_LISTED_POINTS = 40
_LISTED_FAILURES = 5


def view_of(
    plan: Plan, title: str, results: Results, metrics: list[str], out: Path | None, plot: Path | None
) -> View:
    runs = [
        {"values": dict(zip(results.keys, row.values, strict=True)), "seed": row.seed}
        | row.figures
        | {"error": row.error or None}
        for row in results.rows
    ]
    files = " and ".join(str(path) for path in (out, plot) if path)
    resumed = f", {results.resumed:,} of them from the journal" if results.resumed else ""
    view = View(
        title=f"Sweep of {plan.name}",
        figures={
            "device": plan.name,
            "out": out and str(out),
            "plot": plot and str(plot),
            "failed": len(results.failed),
            "resumed": results.resumed,
            "runs": runs,
        },
        verdict=_verdict(results),
        notes=[f"{title}: {_runs(len(runs))}{resumed}."],
        sections=[
            Section(
                "Points",
                [plot_chart(results, metrics, title), *_points(results, metrics), *_failures(results)],
            ),
            Section("What was run", _setting(plan), page_only=True),
        ],
        warnings=results.warnings,
        written=[f"Wrote {files}."] if files else [],
    )
    good = (case for case, row in zip(plan.cases(), results.rows, strict=True) if not row.error)
    scenario = plan.point(first).parse()[1] if (first := next(good, None)) else None
    return grounded(view, *results.devices, traffic=scenario)


def _verdict(results: Results) -> Verdict:
    runs, said = _runs(len(results.rows)), []
    if results.over:
        said.append(f"OVER THE LIMIT in {len(results.over):,} of {runs}.")
    if results.failed:
        said.append(
            f"{len(results.failed):,} of {runs} FAILED. The error column says why; a rerun tries only those."
        )
    if said:
        return Verdict(" ".join(said), compliant=False, proven=bool(results.over))
    peak = max(row.figures["peak"] or 0 for row in results.rows)
    return Verdict(f"Every run is within limits: the highest peak is {percent(peak)}.", compliant=True)


def works_of(results: Results) -> tuple[bool | None, str]:
    """Whether the product works in every run, and what mars it, if anything."""
    verdicts = [row.figures.get("works") for row in results.rows]
    if failing := verdicts.count(False):
        columns = (name for row in results.rows for name, own in row.figures.items() if own is False)
        radios = [name[len("radios.") : -len(".works")] for name in columns if name.endswith(".works")]
        return False, (
            f"DOES NOT WORK in {failing:,} of {_runs(len(verdicts))}, for {brief_list(sorted(set(radios)))}. "
            "`txguard simulate` with the values of one says why, and what would help."
        )
    flaw = ""
    waits_s = (s for row in results.rows for name, s in row.figures.items() if name.endswith("_starved_s"))
    if (starved_s := max(filter(None, waits_s), default=0)) > MAX_STARVED_S:
        flaw = f"STARVED: in some run, a radio could send next to nothing for {starved_s:,.0f} s."
    is_judged = all("works" in row.figures for row in results.rows)  # a journal's older runs are not
    return (is_judged and any(verdicts)) or None, flaw


def _points(results: Results, metrics: list[str]) -> list[Block]:
    points = [values for values, _ in results.spreads("peak")]
    columns = {key: [value_text(values[i]) for values in points] for i, key in enumerate(results.keys)}
    columns |= {metric: [_cell(metric, own) for _, own in results.spreads(metric)] for metric in metrics}
    if any(works := [own for _, own in results.spreads("works")]):
        columns["Works"] = ["-" if own is None else "yes" if own.lowest else "no" for own in works]
    headers, rows = list(columns), [list(row) for row in zip(*columns.values(), strict=True)]
    grid = Grid(headers, rows[:_LISTED_POINTS], text_columns=())
    return [grid, f"And {len(rows) - _LISTED_POINTS:,} more points."] if rows[_LISTED_POINTS:] else [grid]


def _setting(plan: Plan) -> list[Block]:
    duration_us, seeds = plan.settings.duration_us, plan.seeds
    length = format_duration(duration_us / US_PER_S) if duration_us else "as long as its traffic"
    said = f"Each run lasts {length}, with --backoff {plan.settings.backoff}."
    if len(seeds) > 1:
        said += (
            f" Each point is run on seeds {seeds[0]} to {seeds[-1]}. A peak is the highest of them, "
            "and any other figure is their mean, with its range."
        )
    return [Detail(said)]


def _cell(metric: str, spread: Spread | None) -> str:
    if spread is None:
        return "-"
    if is_exposure(metric):
        return percent(spread.highest)
    span = f" ({_number(spread.lowest)} to {_number(spread.highest)})"
    return _number(spread.mean) + (span if spread.lowest < spread.highest else "")


def _failures(results: Results) -> list[str]:
    lines = []
    for failed in results.failed[:_LISTED_FAILURES]:
        point = ", ".join(f"{k}={value_text(v)}" for k, v in zip(results.keys, failed.values, strict=True))
        lines.append(f"Failed at {point}, seed {failed.seed}: {failed.error}")
    return lines


def _number(figure: float) -> str:
    return f"{figure:,.0f}" if figure >= 1000 else f"{figure:.4g}"


def _runs(count: int) -> str:
    return f"{count:,} run{'' if count == 1 else 's'}"
