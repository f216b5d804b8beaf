"""The view of a sweep."""

from pathlib import Path

from sim.sweep import Results
from sim.sweep.grid import value_text
from sim.sweep.results import Spread, is_exposure
from txguard.view import Block, Chart, Grid, Picture, Section, Verdict, View, percent

_LISTED_POINTS = 40
_LISTED_FAILURES = 5


def view_of(
    device_name: str, title: str, results: Results, metrics: list[str], out: Path | None, plot: Path | None
) -> View:
    def draw() -> Picture:
        from txguard.report.charts import embed_png
        from txguard.report.sweep import plot_image

        return embed_png(plot_image(results, metrics, title), "Each figure against the first key.")

    runs = [
        {"values": dict(zip(results.keys, row.values, strict=True)), "seed": row.seed}
        | row.figures
        | {"error": row.error or None}
        for row in results.rows
    ]
    files = " and ".join(str(path) for path in (out, plot) if path)
    resumed = f", {results.resumed:,} of them from the journal" if results.resumed else ""
    return View(
        title=f"Sweep of {device_name}",
        figures={
            "device": device_name,
            "out": out and str(out),
            "plot": plot and str(plot),
            "failed": len(results.failed),
            "resumed": results.resumed,
            "runs": runs,
        },
        verdict=_verdict(results),
        notes=[f"{title}.", f"{f'Wrote {files}: ' if files else ''}{_runs(len(runs))}{resumed}."],
        sections=[Section("Points", [Chart(draw), *_points(results, metrics), *_failures(results)])],
        warnings=results.warnings,
    )


def _verdict(results: Results) -> Verdict:
    runs, said = _runs(len(results.rows)), []
    if results.over:
        said.append(f"OVER THE LIMIT in {len(results.over):,} of {runs}.")
    if results.failed:
        said.append(
            f"{len(results.failed):,} of {runs} FAILED. The error column says why; a rerun tries only those."
        )
    return Verdict(" ".join(said) or "Every run is within limits.", compliant=not said)


def _points(results: Results, metrics: list[str]) -> list[Block]:
    columns = [results.spreads(metric) for metric in metrics]
    rows = [[*map(value_text, values)] for values, _ in columns[0]]
    for metric, column in zip(metrics, columns, strict=True):
        for row, (_, spread) in zip(rows, column, strict=True):
            row.append(_cell(metric, spread))
    grid = Grid([*results.keys, *metrics], rows[:_LISTED_POINTS], text_columns=())
    return [grid, f"And {len(rows) - _LISTED_POINTS:,} more points."] if rows[_LISTED_POINTS:] else [grid]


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
