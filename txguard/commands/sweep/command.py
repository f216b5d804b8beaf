"""`txguard sweep`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import numpy as np
import tomlkit

from guard import Device, InputError
from guard.errors import require_known
from guard.files import bundled
from guard.files.output import open_output, write_kept
from guard.files.rewrite import file_of
from guard.files.toml import TomlFile
from sim.scenario.reader import ScenarioLike
from sim.simulation import Backoff
from sim.sweep import Journal, Plan, Results, Settings, journal_path, plan_sweep, run_sweep
from sim.sweep.grid import value_text
from txguard.commands.shared import inputs, options
from txguard.commands.shared.declare import Option, command
from txguard.commands.shared.inputs import File, Progress
from txguard.commands.shared.result import Result, as_records, finished
from txguard.commands.shared.service import with_works
from txguard.commands.sweep.charts import plot_chart, plot_warnings
from txguard.commands.sweep.view import view_of, works_of
from txguard.render.view import View

_MAX_METRICS = 8
_VARY = (
    "A key of the device or scenario, and a list or FROM:TO:STEP, as in distance_cm=10:40:5 "
    "or radios.wifi.gain_dbi=3,6. Repeat for a grid."
)


class Swept(Result):
    """`runs` has the columns of the CSV, with NaN for a missing figure."""

    def __init__(self, view: View, results: Results) -> None:
        # A run that failed is no verdict on a limit: its values were bad input, or txguard failed.
        super().__init__(view, None if results.over or not results.failed else 4 if results.crashed else 2)
        rows = results.rows
        columns = {key: _column([row.values[i] for row in rows]) for i, key in enumerate(results.keys)}
        columns["seed"] = np.array([row.seed for row in rows])
        columns |= {
            name: np.array([row.figures.get(name) for row in rows], float) for name in results.columns
        }
        self.runs = as_records(columns | {"error": np.array([row.error for row in rows])})


@command
def sweep(
    device: options.DeviceName,
    *,
    vary: Annotated[Sequence[str] | Mapping[str, Any], Option(_VARY, "KEY=VALUES")],
    out: Annotated[
        Path | None, Option("One row for each run.", "F.csv", required=True, safer="either")
    ] = None,
    traffic: Annotated[ScenarioLike | None, Option("As for `simulate`.", "T")] = None,
    seeds: Annotated[int, Option("Run each point on N seeds.", "N", least=1, safer="either")] = 1,
    seed: Annotated[int, Option("The first seed.", "N", least=0, safer="either")] = 0,
    duration: options.Duration = None,
    backoff: Annotated[Backoff, Option("As for `simulate`.")] = "table",
    plot: Annotated[
        Path | None, Option("PNG or SVG. Default: a PNG beside the CSV.", "F.png", safer="either")
    ] = None,
    metric: Annotated[Sequence[str], Option("Plot this. Repeat for more.", "COLUMN")] = (),
    recording: options.Recording,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    report: options.Report = None,
    distance: options.Distance = None,
    rule: options.Rules = (),
    strict: options.Strict = False,
    must_work: options.MustWork = False,
    progress: Progress = inputs.quietly,
) -> Swept:
    """Simulate over a grid of values, into a CSV and a plot. At most 10,000 runs.

    If it is interrupted, the same command with the same --out goes on where it stopped.
    """
    metrics, read = list(metric), [inputs.file_of(device), traffic]
    inputs.check_outputs([out], read)
    picture = plot or (out and out.with_suffix(".png"))
    inputs.check_outputs([out, picture, out and journal_path(out), report], read)
    _check_plot(picture, metrics)
    source: File | TomlFile
    if isinstance(device, Device | Mapping):
        opened = inputs.open_device(device, distance, rule)
        source, distance, rule = file_of(opened), opened.given_distance_cm, opened.given_rules or ()
    else:
        source = device
    duration_us = inputs.duration_us(duration)
    settings = Settings(
        duration_us, backoff, distance, tuple(inputs.rule_names(rule)), recording.playback(duration_us)
    )
    axes, seed_range = _axes(vary), range(seed, seed + seeds)
    plan, warnings = plan_sweep(source, traffic, axes, seed_range, settings), []
    if out and isinstance(device, str) and (earlier := _begun_earlier(plan, device, journal_path(out))):
        plan = earlier
        warnings.append(
            f"{journal_path(out)} was begun with an earlier release's {device}, so every run uses that. "
            "For today's, sweep again once the journal is gone"
        )

    def advance(done: int, total: int, figures: Collection[str]) -> None:
        progress(f"{done:,} of {total:,} runs", done, total)
        # The columns are known from the first run on. A rule may be one of the values, and come later.
        _check_metrics([name for name in metrics if not name.startswith("rules.")], figures)

    with TemporaryDirectory() as scratch:
        journal = Journal(journal_path(out or Path(scratch, "sweep")), plan.fingerprint())
        try:
            results = run_sweep(plan, journal, jobs, scheduler, advance)
        except KeyboardInterrupt as stop:
            if out:
                stop.add_note("interrupted. The same command goes on where it stopped.")
            raise
    if out:
        results.write_csv(out)
    _check_metrics(metrics, results.columns)
    metrics = metrics or ["throughput_mbps" if "throughput_mbps" in results.columns else "airtime_s", "peak"]
    title = f"{plan.name}: {plan.traffic.name if plan.traffic else 'every radio saturated'}"
    title += f", {seeds} seeds" if seeds > 1 else ""
    if picture:
        warnings += _write_plot(picture, results, metrics, title, is_named=plot is not None)
    results = replace(results, warnings=results.warnings + warnings)
    if not results.failed:
        journal.remove()
    view = with_works(view_of(plan, title, results, metrics, out, picture), *works_of(results), must_work)
    return finished(Swept(view, results), report, strict)


def _begun_earlier(plan: Plan, name: str, journal: Path) -> Plan | None:
    """The plan for a bundled device as an earlier release had it, if that is what the journal holds."""
    if not Journal(journal, plan.fingerprint()).is_stale:
        return None
    paths = filter(None, (bundled.as_released(name, release) for release in bundled.RELEASES))
    plans = (replace(plan, device=TomlFile.read(path, name)) for path in paths)
    return next((each for each in plans if not Journal(journal, each.fingerprint()).is_stale), None)


def _axes(vary: Sequence[str] | Mapping[str, Any]) -> list[str]:
    if not vary:
        raise InputError("nothing is varied", "Give a key and its values.", place="--vary")
    if isinstance(vary, Mapping):
        return [f"{key}={_values_text(values)}" for key, values in vary.items()]
    return list(vary)


def _values_text(values: Any) -> str:
    if isinstance(values, str):
        return values
    array = tomlkit.array()
    try:
        array.extend(values if isinstance(values, list) else [values])
    except (TypeError, ValueError):
        raise InputError(
            "has a value that no TOML file can hold", "Give numbers or texts.", place="--vary"
        ) from None
    return array.as_string()[1:-1]


def _column(values: list[Any]) -> np.ndarray[Any, Any]:
    is_scale = all(isinstance(value, int | float) for value in values)
    return np.array(values if is_scale else [value_text(value) for value in values])


def _check_plot(picture: Path | None, metrics: list[str]) -> None:
    if picture and picture.suffix.lower() not in (".png", ".svg"):
        raise InputError("is neither a PNG nor an SVG", "End its name in .png or .svg.", picture, "--plot")
    if len(metrics) > _MAX_METRICS:
        raise InputError(f"a plot has at most {_MAX_METRICS} panels", "Name fewer.", place="--metric")


def _check_metrics(metrics: list[str], columns: Collection[str]) -> None:
    for name in metrics if columns else ():
        require_known(name, columns, f"unknown column '{name}'", place="--metric")


def _write_plot(path: Path, results: Results, metrics: list[str], title: str, is_named: bool) -> list[str]:
    image = plot_chart(results, metrics, title).picture(path.suffix.lower()[1:]).image
    if not is_named:
        return plot_warnings(results) + write_kept(path, image)
    with open_output(path) as stream:
        stream.buffer.write(image)
    return plot_warnings(results)
