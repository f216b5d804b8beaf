"""`txguard validate`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np

from guard import Device, InputError
from guard.compile.floors import fit_floors
from guard.errors import suggest
from guard.files.output import check_apart, csv_cell, open_output
from guard.units import US_PER_S
from sim.logs.samples import Findings, read_samples
from sim.traffic.schedule import write_schedule
from sim.validation.cases import Case, Expected, cases_of, expect
from sim.validation.metered import Reading, lay_over, reading_of
from txguard.commands.shared import inputs, options
from txguard.commands.shared.declare import Option, before_equals, command
from txguard.commands.shared.inputs import Progress
from txguard.commands.shared.result import Result, finished
from txguard.commands.validate.charts import case_chart
from txguard.commands.validate.view import Shown, view_of

_FILES = ("schedule.csv", "expected.csv", "plots.png")

_Log = tuple[Path, str | None]  # and its column, where it holds several radios


@command
def validate(
    device: options.DeviceName,
    *,
    out: Annotated[Path, Option("The folder for the pack.", "DIR", safer="either")],
    case: Annotated[Sequence[str], Option("Only this case. Repeat for more.", "CASE")] = (),
    meter: Annotated[
        Sequence[str], Option("A case's meter log. Repeat for more.", "CASE[/RADIO]=F", key=before_equals)
    ] = (),
    meter_offset_db: Annotated[float, Option("Path loss, added to every sample.", "DB", safer="higher")] = 0,
    meter_start_s: Annotated[
        float | None, Option("The case's time at the first sample. Default: by the first rise.", "S")
    ] = None,
    seed: options.Seed = 0,
    distance: options.Distance = None,
    rule: options.Rules = (),
    strict: options.Strict = False,
    progress: Progress = inputs.quietly,
) -> Result:
    """Write a test lab's validation pack, and judge meter logs.

    Each case has a schedule to play, the expected power and rolling ratio, and their plots.
    The cases claim conformance to no procedure.
    """
    device_file = inputs.file_of(device)
    device = fit_floors(inputs.open_device(device, distance, rule))
    cases = _chosen(cases_of(device, seed), case)
    logs = _meter_logs(device, cases, meter)
    if not logs and (meter_offset_db or meter_start_s is not None):
        raise InputError("an option for meter logs was given", "Add --meter, or leave it out.")
    if meter_start_s is not None and not abs(meter_start_s) < 1e6:
        raise InputError(f"{meter_start_s:g} is out of range", "Give seconds.", place="--meter-start-s")
    outputs = [out / "report.html", *(out / own.name / name for own in cases for name in _FILES)]
    check_apart(outputs, [device_file, *(log for log, _ in logs.values())])

    notes: list[str] = []
    doubts: list[str] = []

    def read(expected: Expected, radio: str, log: Path, column: str | None) -> Reading:
        findings = Findings()
        samples = read_samples(log, power_column=column, offset_db=meter_offset_db, findings=findings)
        try:
            reading = reading_of(device, expected, radio, samples, meter_start_s)
        except InputError as error:
            raise InputError(error.cause, error.fix, error.file or log, error.place) from None
        notes.append(
            f"{log} is {radio} in {expected.case.name}, from {reading.start_s:.1f} s. {findings.note}"
        )
        doubts.extend(type(doubt)(f"{log}: {doubt}") for doubt in findings.warnings)
        return reading

    shown = []
    for done, own in enumerate(cases):
        progress(own.name, done, len(cases))
        expected = expect(device, own)
        readings = {r: read(expected, r, *log) for (name, r), log in logs.items() if name == own.name}
        metered = lay_over(device, expected, readings) if readings else None
        shown.append(Shown(expected, metered))
    for finding in shown:  # only now, so that a bad log leaves an earlier pack as it was
        _write_case(out / finding.expected.case.name, device, finding)
    written = f"Wrote {outputs[0]}, and for each case a folder with {', '.join(_FILES)}."
    view = replace(view_of(device, seed, shown, notes, doubts), written=[written])
    return finished(Result(view), outputs[0], strict)


def _chosen(cases: list[Case], only: Sequence[str]) -> list[Case]:
    names = [case.name for case in cases]
    for name in only:
        if name not in names:
            raise InputError(f"this device has no case '{name}'", suggest(name, names), place="--case")
    return [case for case in cases if not only or case.name in only]


def _meter_logs(device: Device, cases: list[Case], given: Sequence[str]) -> dict[tuple[str, str], _Log]:
    """By case and radio, from CASE=FILE or CASE/RADIO=FILE. With one case, FILE is enough."""
    targets = {case.name: (case.name, case.schedule.radios(device)) for case in cases}
    targets |= {f"{name}/{radio}": (name, [radio]) for name, radios in targets.values() for radio in radios}
    logs: dict[tuple[str, str], _Log] = {}
    for text in given:
        if len(cases) == 1 and Path(text).is_file():
            text = f"{cases[0].name}={text}"
        target, is_named, file = text.partition("=")
        if not is_named:
            cause = "no such file" if len(cases) == 1 else "the log's case is not named"
            raise InputError(cause, "Write --meter CASE=FILE.", text)
        if target not in targets:
            raise InputError(f"unknown case or radio '{target}'", suggest(target, targets), place="--meter")
        name, radios = targets[target]
        for radio in radios:
            if (name, radio) in logs:
                raise InputError(f"{name}/{radio} has two logs", "Give it one.", place="--meter")
            logs[name, radio] = Path(file), radio if len(radios) > 1 else None
    return logs


def _write_case(folder: Path, device: Device, shown: Shown) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = f"cannot be made: {error.strerror or error}"
        raise InputError(cause, "Give --out a folder that can be written.", folder) from error
    schedule, trace, plots = (folder / name for name in _FILES)
    write_schedule(schedule, device, shown.expected.case.steps)
    _write_trace(trace, shown.expected)
    with open_output(plots) as stream:
        stream.buffer.write(case_chart(device, shown.expected, shown.metered).picture().image)


def _write_trace(path: Path, expected: Expected) -> None:
    """A power is the mean over the 100 ms that end at the row's time, and blank if there is none."""
    times_us = expected.times_us
    columns = {"time_s": [f"{time_us / US_PER_S:.1f}" for time_us in times_us.tolist()]}
    for radio, share in expected.shares.items():
        for what, spans in (("requested", expected.asked[radio]), ("expected", expected.sent[radio])):
            means_mw = spans.mean(spans.power_mw, times_us).tolist()
            columns[f"{radio}_{what}_dbm"] = [f"{10 * math.log10(mw):.2f}" if mw else "" for mw in means_mw]
        columns[f"{radio}_ratio"] = list(np.char.mod("%.5f", share))
    columns["ratio"] = list(np.char.mod("%.5f", expected.ratio))
    with open_output(path) as stream:
        stream.write(",".join(map(csv_cell, columns)) + "\n")
        stream.writelines(",".join(row) + "\n" for row in zip(*columns.values(), strict=True))
