"""`txguard sweep`."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from guard.errors import InputError, suggest
from txguard import terminal
from txguard.cli import options
from txguard.cli.simulate import Backoff
from txguard.views import exposure as summary

if TYPE_CHECKING:
    from sim.sweep import Results

_MAX_METRICS = 8
_LISTED_POINTS = 40
_LISTED_FAILURES = 5


def sweep(
    device_name: options.DeviceName,
    vary: Annotated[
        list[str],
        typer.Option(
            "--vary",
            metavar="KEY=VALUES",
            help="A key of the device or scenario, and a list or FROM:TO:STEP, as in distance_cm=10:40:5 "
            "or radios.wifi.gain_dbi=3,6. Repeat for a grid.",
        ),
    ],
    out: Annotated[Path, typer.Option("--out", metavar="F.csv", help="One row for each run.")],
    traffic_name: Annotated[
        str | None, typer.Option("--traffic", metavar="T", help="As for `simulate`.")
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, metavar="N", help="Run each point on N seeds.")] = 1,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The first seed.")] = 0,
    duration: options.Duration = None,
    backoff: Annotated[Backoff, typer.Option(help="As for `simulate`.")] = Backoff.TABLE,
    plot: Annotated[
        Path | None, typer.Option(metavar="F.png", help="PNG or SVG. Default: a PNG beside the CSV.")
    ] = None,
    metrics: Annotated[
        list[str] | None, typer.Option("--metric", metavar="COLUMN", help="Plot this. Repeat for more.")
    ] = None,
    radio: options.CaptureRadio = None,
    transmitter: options.Transmitter = None,
    loop: options.Loop = False,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    distance_cm: options.Distance = None,
    rules: options.Rules = None,
    as_json: options.Json = False,
) -> None:
    """Simulate over a grid of values, into a CSV and a plot.

    If it is interrupted, the same command goes on where it stopped. At most 10,000 runs.
    """
    from sim.sweep import Journal, Settings, journal_path, plan_sweep, run_sweep
    from sim.traffic.recorded import Playback

    options.check_outputs([out], [device_name, traffic_name])
    plot = plot or out.with_suffix(".png")
    options.check_outputs([out, plot, journal_path(out)], [device_name, traffic_name])
    if plot.suffix.lower() not in (".png", ".svg"):
        raise InputError("is neither a PNG nor an SVG", "End its name in .png or .svg.", plot, "--plot")
    if len(metrics or ()) > _MAX_METRICS:
        raise InputError(f"a plot has at most {_MAX_METRICS} panels", "Name fewer.", place="--metric")
    duration_us = options.duration_us(duration)
    playback = Playback(radio, transmitter, loop, duration_us)
    settings = Settings(duration_us, backoff.value, distance_cm, tuple(options.rule_names(rules)), playback)
    plan = plan_sweep(device_name, traffic_name, vary, range(seed, seed + seeds), settings)
    journal = Journal(journal_path(out), plan.fingerprint())

    def progress(done: int, total: int, figures: Collection[str]) -> None:
        update(f"{done:,} of {total:,} runs", done, total)
        # The columns are known from the first run on. A rule may be one of the values, and come later.
        _check_metrics([name for name in metrics or () if not name.startswith("rules.")], figures)

    try:
        with terminal.progress() as update:
            results = run_sweep(plan, journal, jobs, scheduler, progress)
    except KeyboardInterrupt:
        terminal.error("interrupted. The same command goes on where it stopped.")
        raise typer.Exit(130) from None
    results.write_csv(out)
    _check_metrics(metrics or [], results.columns)
    metrics = metrics or ["throughput_mbps" if "throughput_mbps" in results.columns else "airtime_s", "peak"]

    from txguard.report.sweep import write_plot

    title = f"{plan.name}: {traffic_name or 'every radio saturated'}"
    title += f", mean and range of {seeds} seeds" if seeds > 1 else ""
    warnings = results.warnings + write_plot(plot, results, metrics, title)
    if not results.failed:
        journal.remove()
    if as_json:
        terminal.print_json(
            {
                "device": plan.name,
                "out": str(out),
                "plot": str(plot),
                **_as_json(results),
                "warnings": warnings,
            }
        )
    else:
        terminal.say(f"{title}.")
        resumed = f", {results.resumed:,} of them from the journal" if results.resumed else ""
        terminal.say(f"Wrote {out} and {plot}: {_runs(len(results.rows))}{resumed}.")
        _show(results, metrics, warnings)
    raise typer.Exit(1 if results.failed or results.over else 0)


def _check_metrics(metrics: list[str], columns: Collection[str]) -> None:
    for name in metrics if columns else ():
        if name not in columns:
            raise InputError(f"unknown column '{name}'", suggest(name, columns), place="--metric")


def _as_json(results: Results) -> dict[str, Any]:
    return {
        "compliant": not results.over and not results.failed,
        "failed": len(results.failed),
        "resumed": results.resumed,
        "runs": [
            {"values": dict(zip(results.keys, row.values, strict=True)), "seed": row.seed}
            | row.figures
            | {"error": row.error or None}
            for row in results.rows
        ],
    }


def _show(results: Results, metrics: list[str], warnings: list[str]) -> None:
    from sim.sweep.grid import value_text
    from sim.sweep.results import is_exposure

    columns = [results.spreads(metric) for metric in metrics]
    rows = [[*map(value_text, values)] for values, _ in columns[0]]
    for metric, column in zip(metrics, columns, strict=True):
        for row, (_, spread) in zip(rows, column, strict=True):
            if spread is None:
                row.append("-")
            elif is_exposure(metric):
                row.append(summary.percent(spread.highest))
            else:
                span = f" ({_number(spread.lowest)} to {_number(spread.highest)})"
                row.append(_number(spread.mean) + (span if spread.lowest < spread.highest else ""))
    terminal.table([*results.keys, *metrics], rows[:_LISTED_POINTS], text_columns=())
    if len(rows) > _LISTED_POINTS:
        terminal.say(f"And {len(rows) - _LISTED_POINTS:,} more points.")
    terminal.warn(warnings)
    if results.failed:
        terminal.say()
    for failed in results.failed[:_LISTED_FAILURES]:
        point = ", ".join(f"{k}={value_text(v)}" for k, v in zip(results.keys, failed.values, strict=True))
        terminal.say(f"Failed at {point}, seed {failed.seed}: {failed.error}", "red")
    if results.over:
        terminal.verdict(False, f"OVER THE LIMIT in {len(results.over):,} of {_runs(len(results.rows))}.")
    if results.failed:
        count = f"{len(results.failed):,} of {_runs(len(results.rows))}"
        terminal.verdict(False, f"{count} FAILED. The error column says why; a rerun tries only those.")
    elif not results.over:
        terminal.verdict(True, "Every run is within limits.")


def _number(figure: float) -> str:
    return f"{figure:,.0f}" if figure >= 1000 else f"{figure:.4g}"


def _runs(count: int) -> str:
    return f"{count:,} run{'' if count == 1 else 's'}"
