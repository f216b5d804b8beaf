"""`txguard validate`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np

from guard import Device, InputError
from guard.compile.floors import fit_floors
from guard.errors import require_known
from guard.files.output import check_apart, csv_cell, open_output
from guard.units import US_PER_S
from sim.logs.samples import read_traces
from sim.logs.trace import MeterOptions, Trace
from sim.traffic.schedule import write_schedule
from sim.validation.cases import Case, Expected, cases_of, expect
from sim.validation.metered import lay_over
from sim.validation.rolling import mean
from txguard.commands.shared import inputs, options
from txguard.commands.shared.declare import Option, before_equals, command
from txguard.commands.shared.meter_log import MeterLog, MeterStart
from txguard.commands.shared.result import Result, finished
from txguard.commands.validate.charts import draw_case
from txguard.commands.validate.view import Shown, view_of
from txguard.render.charts import Chart

_FILES = ("schedule.csv", "expected.csv", "plots.png")


class _Log(NamedTuple):
    case: str
    radios: list[str]
    path: Path


@command
def validate(
    device: options.DeviceName,
    *,
    out: Annotated[Path, Option("The folder for the pack.", "DIR", safer="either")],
    case: Annotated[Sequence[str], Option("Only this case. Repeat for more.", "CASE")] = (),
    meter: Annotated[
        Sequence[str], Option("A case's meter log. Repeat for more.", "CASE[/RADIO]=F", key=before_equals)
    ] = (),
    meter_start_s: MeterStart = None,
    reading: MeterLog,
    meanings: options.Meanings,
    seed: options.Seed = 0,
    distance: options.Distance = None,
    rule: options.Rules = (),
    strict: options.Strict = False,
    progress: inputs.Progress = inputs.quietly,
) -> Result:
    """Write a test lab's validation pack, and judge meter logs.

    Each case has a schedule to play, the expected power and rolling ratio, and their plots.
    The cases claim conformance to no procedure.
    """
    device_file = inputs.file_of(device)
    device = fit_floors(inputs.open_device(device, distance, rule))
    known = {own.name: own for own in cases_of(device, seed)}
    cases = [known[name] for name in inputs.chosen_cases(known, case)]
    logs = _meter_logs(device, cases, meter)
    if not logs:
        reading.refuse(meanings, reading.offset_db or meter_start_s)
    outputs = [out / "report.html", *(out / own.name / name for own in cases for name in _FILES)]
    check_apart(outputs, [device_file, *(log.path for log in logs)])

    shown, how = [], reading.options(meanings)
    for done, own in enumerate(cases):
        progress(own.name, done, len(cases))
        traces = {r: trace for log in logs if log.case == own.name for r, trace in _traces(log, how).items()}
        expected = expect(device, own)
        shown.append(Shown(expected, lay_over(device, expected, traces, meter_start_s) if traces else None))
    for finding in shown:  # only now, so that a bad log leaves an earlier pack as it was
        _write_case(out / finding.expected.case.name, device, finding)
    written = f"Wrote {outputs[0]}, and for each case a folder with {', '.join(_FILES)}."
    view = replace(view_of(device, seed, shown), written=[written])
    return finished(Result(view), outputs[0], strict)


def _meter_logs(device: Device, cases: list[Case], given: Sequence[str]) -> list[_Log]:
    """From CASE=FILE or CASE/RADIO=FILE. With one case, FILE is enough."""
    targets = {case.name: (case.name, case.schedule.radios(device)) for case in cases}
    targets |= {f"{name}/{radio}": (name, [radio]) for name, radios in targets.values() for radio in radios}
    logs: list[_Log] = []
    for text in given:
        if len(cases) == 1 and Path(text).is_file():
            text = f"{cases[0].name}={text}"
        target, is_named, file = text.partition("=")
        if not is_named:
            cause = "no such file" if len(cases) == 1 else "the log's case is not named"
            raise InputError(cause, "Write --meter CASE=FILE.", text)
        require_known(target, targets, f"unknown case or radio '{target}'", place="--meter")
        name, radios = targets[target]
        if twice := [radio for log in logs if log.case == name for radio in log.radios if radio in radios]:
            raise InputError(f"{name}/{twice[0]} has two logs", "Give it one.", place="--meter")
        logs.append(_Log(name, radios, Path(file)))
    return logs


def _traces(log: _Log, how: MeterOptions) -> dict[str, Trace]:
    traces = read_traces(log.path, how, log.radios)
    if len(traces) < len(log.radios):
        fix = f"Name a column for each, or give one radio's log as --meter {log.case}/{log.radios[0]}=FILE."
        raise InputError(f"the case {log.case} uses {' and '.join(log.radios)}", fix, log.path)
    return dict(zip(log.radios, traces.values(), strict=True))


def _write_case(folder: Path, device: Device, shown: Shown) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = f"cannot be made: {error.strerror or error}"
        raise InputError(cause, "Give --out a folder that can be written.", folder) from error
    schedule, trace, plots = (folder / name for name in _FILES)
    write_schedule(schedule, device, shown.expected.case.steps)
    _write_trace(trace, device, shown.expected)
    with open_output(plots) as stream:
        stream.buffer.write(Chart(partial(draw_case, device, *shown)).picture().image)


def _write_trace(path: Path, device: Device, expected: Expected) -> None:
    """A power is the mean over the 100 ms that end at the row's time, and blank if there is none."""
    times_us = expected.times_us
    columns = {"time_s": [f"{time_us / US_PER_S:.1f}" for time_us in times_us.tolist()]}
    for radio, share in expected.shares.items():
        for what, spans in (("requested", expected.asked[radio]), ("expected", expected.sent[radio])):
            means_mw = mean(spans, spans.power_mw, times_us).tolist()
            columns[f"{radio}_{what}_dbm"] = [f"{10 * math.log10(mw):.2f}" if mw else "" for mw in means_mw]
        columns[f"{radio}_ratio"] = list(np.char.mod("%.5f", share))
    columns["ratio"] = list(np.char.mod("%.5f", expected.ratio))
    columns["nominal_ratio"] = list(np.char.mod("%.5f", expected.lowered(device, 1, expected.sent)))
    with open_output(path) as stream:
        stream.write(",".join(map(csv_cell, columns)) + "\n")
        stream.writelines(",".join(row) + "\n" for row in zip(*columns.values(), strict=True))
