"""`txguard.sweep`."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import tomlkit

from guard import Device, InputError
from guard.errors import suggest
from guard.files import bundled
from guard.files.output import open_output, write_kept
from guard.files.rewrite import DeviceText
from guard.files.toml import TomlFile
from sim.sweep import Journal, Plan, Results, Settings, journal_path, plan_sweep, run_sweep
from sim.sweep.grid import value_text
from sim.traffic.recorded import Playback
from txguard.api import inputs
from txguard.api.arguments import checked
from txguard.api.inputs import DeviceLike, File, Names, Progress
from txguard.api.result import Result, as_records, finished
from txguard.view import View
from txguard.views.sweep import view_of

_MAX_METRICS = 8

_Value = str | bool | int | float
_Values = _Value | Iterable[_Value | Iterable[Any] | Mapping[str, Any]]


class Swept(Result):
    """`runs` has the columns of the CSV, with NaN for a missing figure."""

    def __init__(self, view: View, results: Results) -> None:
        super().__init__(view)
        rows = results.rows
        columns = {key: _column([row.values[i] for row in rows]) for i, key in enumerate(results.keys)}
        columns["seed"] = np.array([row.seed for row in rows])
        columns |= {
            name: np.array([row.figures.get(name) for row in rows], float) for name in results.columns
        }
        self.runs = as_records(columns | {"error": np.array([row.error for row in rows])})
        # A run that failed is no verdict on a limit: its values were bad input, or txguard failed.
        self._failure = 0 if results.over or not results.failed else 4 if results.crashed else 2

    @property
    def status(self) -> int:
        return self._failure or self.view.status


@checked
def sweep(
    device: DeviceLike,
    *,
    vary: Names | Mapping[str, _Values],
    out: File | None = None,
    traffic: File | None = None,
    seeds: int = 1,
    seed: int = 0,
    duration: str | None = None,
    backoff: str = "table",
    plot: File | None = None,
    metric: Names = None,
    radio: str | None = None,
    transmitter: Names = None,
    loop: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    report: File | None = None,
    distance: float | None = None,
    rule: Names = None,
    strict: bool = False,
    progress: Progress = inputs.quietly,
) -> Swept:
    """Simulate over a grid of values. With `out`, a sweep that was interrupted goes on where it stopped."""
    out, metrics, read = inputs.path_of(out), inputs.listed(metric), [inputs.file_of(device), traffic]
    inputs.check_outputs([out], read)
    picture = inputs.path_of(plot) or (out and out.with_suffix(".png"))
    inputs.check_outputs([out, picture, out and journal_path(out), inputs.path_of(report)], read)
    if picture and picture.suffix.lower() not in (".png", ".svg"):
        raise InputError("is neither a PNG nor an SVG", "End its name in .png or .svg.", picture, "--plot")
    if len(metrics) > _MAX_METRICS:
        raise InputError(f"a plot has at most {_MAX_METRICS} panels", "Name fewer.", place="--metric")
    source: File | TomlFile
    if isinstance(device, Device):
        source, distance, rule = _file_and_options(inputs.open_device(device, distance, rule))
    else:
        source = device
    duration_us, first = inputs.duration_us(duration), inputs.whole(seed, "--seed")
    playback = Playback(radio, inputs.joined(transmitter), loop, duration_us)
    settings = Settings(
        duration_us, inputs.backoff_of(backoff), distance, tuple(inputs.rule_names(rule)), playback
    )
    axes, seed_range = _axes(vary), range(first, first + inputs.whole(seeds, "--seeds", 1))
    plan, warnings = plan_sweep(source, traffic, axes, seed_range, settings), []
    if out and isinstance(device, str) and (earlier := _begun_earlier(plan, device, journal_path(out))):
        plan = earlier
        warnings.append(
            f"{journal_path(out)} was begun with the first release's {device}, so every run uses that. "
            "For today's, sweep again once the journal is gone"
        )

    def advance(done: int, total: int, figures: Collection[str]) -> None:
        progress(f"{done:,} of {total:,} runs", done, total)
        # The columns are known from the first run on. A rule may be one of the values, and come later.
        _check_metrics([name for name in metrics if not name.startswith("rules.")], figures)

    with TemporaryDirectory() as scratch:
        journal = Journal(journal_path(out or Path(scratch, "sweep")), plan.fingerprint())
        results = run_sweep(
            plan, journal, None if jobs is None else inputs.whole(jobs, "--jobs", 1), scheduler, advance
        )
    if out:
        results.write_csv(out)
    _check_metrics(metrics, results.columns)
    metrics = metrics or ["throughput_mbps" if "throughput_mbps" in results.columns else "airtime_s", "peak"]
    title = f"{plan.name}: {traffic or 'every radio saturated'}"
    title += f", {seeds} seeds" if seeds > 1 else ""
    if picture:
        warnings += _write_plot(picture, results, metrics, title, is_named=plot is not None)
    results = replace(results, warnings=results.warnings + warnings)
    if not results.failed:
        journal.remove()
    return finished(Swept(view_of(plan, title, results, metrics, out, picture), results), report, strict)


def _begun_earlier(plan: Plan, name: str, journal: Path) -> Plan | None:
    """The plan for a bundled device as it was first released, if that is what the journal holds."""
    path = bundled.as_released(name)
    if not (path and Journal(journal, plan.fingerprint()).is_stale):
        return None
    earlier = replace(plan, device=TomlFile.read(path, name))
    return None if Journal(journal, earlier.fingerprint()).is_stale else earlier


def _file_and_options(device: Device) -> tuple[TomlFile, float | None, Names]:
    file = DeviceText.of(device).file
    return file, device.given_distance_cm, device.given_rules


def _axes(vary: Names | Mapping[str, _Values]) -> list[str]:
    if isinstance(vary, Mapping):
        vary = {key: _values_text(values) for key, values in vary.items()}
    axes = inputs.assignments(vary)
    if not axes:
        raise InputError("nothing is varied", "Give a key and its values.", place="--vary")
    return axes


def _values_text(values: _Values) -> str:
    if isinstance(values, str):
        return values
    array = tomlkit.array()
    array.extend(values if isinstance(values, Iterable) else [values])
    return array.as_string()[1:-1]


def _column(values: list[Any]) -> np.ndarray[Any, Any]:
    is_scale = all(isinstance(value, int | float) for value in values)
    return np.array(values if is_scale else [value_text(value) for value in values])


def _check_metrics(metrics: list[str], columns: Collection[str]) -> None:
    for name in metrics if columns else ():
        if name not in columns:
            raise InputError(f"unknown column '{name}'", suggest(name, columns), place="--metric")


def _write_plot(path: Path, results: Results, metrics: list[str], title: str, is_named: bool) -> list[str]:
    from txguard.report.sweep import plot_image, plot_warnings

    image = plot_image(results, metrics, title, path.suffix.lower()[1:])
    if not is_named:
        return plot_warnings(results) + write_kept(path, image)
    with open_output(path) as stream:
        stream.buffer.write(image)
    return plot_warnings(results)
