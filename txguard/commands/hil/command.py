"""`txguard hil`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from guard import InputError
from guard.files.output import check_apart
from hil.bench import load_bench
from hil.meter.overlay import overlay
from hil.meter.watch import is_live, measured_radio, meters_by_radio
from hil.result import Result as BenchResult
from hil.run import session
from hil.run.history import default_store, store_files
from sim.logs.samples import read_traces
from sim.logs.trace import MeterOptions
from txguard.commands.hil import view as views
from txguard.commands.hil.junit import write_junit
from txguard.commands.shared import inputs, options
from txguard.commands.shared.declare import Option, before_equals, command
from txguard.commands.shared.meter_log import MeterLog, MeterStart
from txguard.commands.shared.result import Result, finished
from txguard.render import terminal
from txguard.render.page import write_page
from txguard.render.view import View

_METER = (
    "A live power meter: a VISA resource, stub://nrp or stub://u2000. Repeat for more. "
    "Or a meter's log, read when the run has ended."
)


@command
def hil(
    device: options.DeviceName,
    *,
    port: Annotated[
        Sequence[str], Option("A radio's board. Repeat for more.", "RADIO=DRIVER@URL", key=before_equals)
    ] = (),
    bench: Annotated[str | None, Option("A bench file, or a bundled name.", "F")] = None,
    traffic: Annotated[str | None, Option("A scenario, a transmission file or a capture.", "T")] = None,
    duration: options.Duration = None,
    seed: options.Seed = 0,
    recording: options.Recording,
    real_time: Annotated[bool, Option("Run stubs in real time.")] = False,
    store: Annotated[
        Path | None, Option("Keep the guard's history here, not in the state folder.", "F")
    ] = None,
    log: options.Log = None,
    transcript: Annotated[
        Path | None, Option("Write every byte sent and heard.", "F.jsonl", safer="either")
    ] = None,
    replay: Annotated[Path | None, Option("Open no port: run again from a transcript.", "F.jsonl")] = None,
    junit: Annotated[Path | None, Option("Write the result as JUnit XML.", "F.xml", safer="either")] = None,
    meter: Annotated[Sequence[str], Option(_METER, "[RADIO=]URL|F", key=before_equals)] = (),
    meter_radio: Annotated[str | None, Option("The radio that the meter measured.", "R")] = None,
    meter_start_s: MeterStart = None,
    reading: MeterLog,
    meanings: options.Meanings,
    meter_log: Annotated[
        Path | None, Option("Write the live meters' readings.", "F.csv", safer="either")
    ] = None,
    no_guard: Annotated[bool, Option("Send all that is asked. Stubs only.")] = False,
    report: options.Report = None,
    distance: options.Distance = None,
    rule: options.Rules = (),
    strict: options.Strict = False,
    must_work: options.MustWork = False,
    json: options.Json = False,
    progress: inputs.Progress = inputs.quietly,
) -> Result | int:
    """Run traffic through the guard and onto boards.

    With no port, they are loopback stubs. Drivers: dtm, esp-cert-test, hci, nrf70, rn2483.
    By default every radio is saturated for twice the longest window.
    """
    meter_file, how = _meter_file(meter, meter_log), reading.options(meanings)
    if not meter_file:
        reading.refuse(meanings, meter_start_s if meter else None)
    outputs = [log, transcript, junit, report, meter_log]
    read = [inputs.file_of(device), bench, traffic, replay, meter_file]
    inputs.check_outputs(outputs, read)
    device = inputs.open_device(device, distance, rule)
    check_apart([*outputs, *store_files(store or default_store(device))], read)
    if replay:
        given = port, bench, duration, seed, real_time, store, transcript, no_guard
        if any(given) or recording != options.Recording() or (meter and not meter_file):
            fix = "Give only the outputs, a meter's log, --distance, --rule, and --traffic if its file moved."
            raise InputError("a replay takes its bench and timing from the transcript", fix, place="--replay")
        result = session.replay(device, replay, traffic, log)
    else:
        boards = load_bench(device, bench, port)
        if meter_radio:
            measured_radio(list(boards), meter_radio)
        result = session.run_bench(
            device,
            boards,
            traffic,
            inputs.duration_us(duration),
            seed,
            playback=recording.playback(),
            real_time=real_time,
            store=store,
            log=log,
            transcript=transcript,
            progress=lambda done_us, total_us: progress("running", done_us, total_us),
            meters={} if meter_file else meters_by_radio(meter, list(boards), meter_radio),
            meter_offset_db=how.offset_db or 0,
            meter_log=meter_log,
            guarded=not no_guard,
        )
    _report_failure(result)
    try:
        if meter_file and result.started:
            result = _with_log(result, meter_file, meter_radio, how, meter_start_s)
        view = finished(Result(views.view_of(result, must_work)), None, strict).view
        _write_reports(result, view, junit, report)
    except InputError as error:
        if not result.may_be_on:
            raise
        terminal.error(error)
        view = views.view_of(result, must_work)
    status = views.status(result, view)
    is_shown = status != 2 if json else result.started or result.replayed  # or else the error says all
    return Result(view, status) if is_shown else status


def _report_failure(result: BenchResult) -> None:
    """At once, so that nothing that fails later hides a radio that may be on."""
    if views.failed(result):
        where = f" (the store is {result.store})" if result.may_be_on and result.store else ""
        terminal.error(f"{result.error}{where}")


def _write_reports(result: BenchResult, view: View, junit: Path | None, page: Path | None) -> None:
    if junit:
        write_junit(junit, result, view)
    if page and result.started:
        write_page(page, view)


def _meter_file(meters: Sequence[str], meter_log: Path | None) -> Path | None:
    """The meter's log, if that is what --meter names."""
    live = [text for text in meters if is_live(text) or is_live(text.partition("=")[2])]
    files = [text for text in meters if text not in live or os.path.isfile(text)]
    if files and len(meters) > 1:
        fix = "Give one log, or live meters."
        raise InputError("a log cannot be given beside another meter", fix, place="--meter")
    if meter_log and (files or not meters):
        raise InputError("there is no live meter to log", "Add --meter URL.", place="--meter-log")
    return Path(files[0]) if files else None


def _with_log(
    result: BenchResult, path: Path, radio: str | None, how: MeterOptions, start_s: float | None
) -> BenchResult:
    """Its columns may be named for the boards. If not, it is of `radio`, or of the only one that sent."""
    radios = list(result.boards)
    traces = read_traces(path, how, [measured_radio(radios, radio)] if radio else list(result.wiring))
    if "" in traces:
        radio = measured_radio(radios if radio else result.senders or radios, radio)
        traces = {next(name for name, own in result.wiring.items() if radio in own): traces[""]}
    return replace(result, measured=overlay(result, traces, start_s))
