"""What `txguard hil` does."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from guard import InputError
from guard.files.output import check_apart
from hil.bench import load_bench
from hil.junit import Summary, write_junit
from hil.link.transcript import Outdated
from hil.meter.watch import is_live, measured_radio, meters_by_radio
from hil.overlay import overlay
from hil.result import Result
from hil.run import session
from hil.run.history import default_store, store_files
from sim.logs.samples import MAX_OFFSET_DB, Findings, read_samples
from sim.traffic.recorded import Playback
from txguard.api import inputs
from txguard.api.inputs import Names, Progress
from txguard.view import View
from txguard.views import bench as views


class Ran(NamedTuple):
    view: View
    status: int
    is_shown: bool  # False if no board started, so that the error says all


def run_hil(
    device_name: str,
    *,
    port: list[str] | None,
    bench: str | None,
    traffic: str | None,
    duration: str | None,
    seed: int,
    radio: str | None,
    transmitter: Names,
    loop: bool,
    real_time: bool,
    store: Path | None,
    log: Path | None,
    transcript: Path | None,
    replay: Path | None,
    junit: Path | None,
    report: Path | None,
    meter: Names,
    meter_radio: str | None,
    meter_offset_db: float,
    meter_start_s: float | None,
    meter_log: Path | None,
    no_guard: bool,
    distance: float | None,
    rule: Names,
    strict: bool,
    progress: Progress,
    alarm: Callable[[object], None],
) -> Ran:
    """`alarm` is told of an error at once, so that nothing that fails later hides a radio that may be on."""
    meters = inputs.listed(meter)
    meter_file = _meter_file(meters, meter_log, meter_offset_db, meter_start_s)
    outputs = [log, transcript, junit, report, meter_log]
    read = [inputs.file_of(device_name), bench, traffic, replay, meter_file]
    inputs.check_outputs(outputs, read)
    device = inputs.open_device(device_name, distance, rule)
    check_apart([*outputs, *store_files(store or default_store(device))], read)
    if replay:
        given = port, bench, duration, seed, radio, transmitter, loop, real_time, store, transcript, no_guard
        if any(given) or (meters and not meter_file):
            fix = "Give only the outputs, a meter's log, --distance, --rule, and --traffic if its file moved."
            raise InputError("a replay takes its bench and timing from the transcript", fix, place="--replay")
        result = session.replay(device, replay, traffic, log)
    else:
        boards = load_bench(device, bench, port or ())
        if meter_file:
            measured_radio(list(boards), meter_radio)
        result = session.run_bench(
            device,
            boards,
            traffic,
            inputs.duration_us(duration),
            seed,
            playback=Playback(radio, inputs.joined(transmitter), loop),
            real_time=real_time,
            store=store,
            log=log,
            transcript=transcript,
            progress=lambda done_us, total_us: progress("running", done_us, total_us),
            meters={} if meter_file else meters_by_radio(meters, list(boards), meter_radio),
            meter_offset_db=meter_offset_db,
            meter_log=meter_log,
            guarded=not no_guard,
        )
    if views.failed(result):
        where = f" (the store is {result.store})" if result.may_be_on and result.store else ""
        alarm(f"{result.error}{where}")
    try:
        if meter_file and result.started:
            result = _with_log(result, meter_file, meter_radio, meter_offset_db, meter_start_s)
        view = views.view_of(result).held_to(strict)
        if junit and view.verdict:
            # A run that ended in an error has a case that says so.
            proven = view.verdict.proven or (bool(result.error) and not isinstance(result.error, Outdated))
            summary = Summary(view.verdict.text, proven, view.conclusive, view.assumptions, list(view.notes))
            write_junit(junit, result, summary)
        if report and result.started:
            from txguard.report.page import write_page

            write_page(report, view)
    except InputError as error:
        if not result.may_be_on:
            raise
        alarm(error)
        view = views.view_of(result)
    return Ran(view, views.status(result, view), result.started or result.replayed)


def _meter_file(
    meters: list[str], meter_log: Path | None, offset_db: float, start_s: float | None
) -> Path | None:
    """The meter's log, if that is what --meter names. Refuses options that do not go with what it names."""
    files = [text for text in meters if not is_live(text.partition("=")[2]) and not is_live(text)]
    files += [text for text in meters if text not in files and os.path.isfile(text)]
    if files and len(meters) > 1:
        raise InputError(
            "a log cannot be given beside another meter", "Give one log, or live meters.", place="--meter"
        )
    if meter_log and (files or not meters):
        raise InputError("there is no live meter to log", "Add --meter URL.", place="--meter-log")
    if start_s is not None and meters and not files:
        raise InputError("a live meter is timed by the run", "Leave it out.", place="--meter-start-s")
    if not abs(offset_db) <= MAX_OFFSET_DB:
        fix = f"Give the path loss, from -{MAX_OFFSET_DB} to {MAX_OFFSET_DB} dB."
        raise InputError(f"{offset_db:g} is out of range", fix, place="--meter-offset-db")
    return Path(files[0]) if files else None


def _with_log(
    result: Result, path: Path, radio: str | None, offset_db: float, start_s: float | None
) -> Result:
    radio = measured_radio(list(result.boards), radio)
    if start_s is not None and not abs(start_s) < 1e9:
        raise InputError(f"{start_s} is no time", "Give seconds.", place="--meter-start-s")
    findings = Findings()
    try:
        measured = overlay(
            result, radio, lambda: read_samples(path, offset_db=offset_db, findings=findings), start_s
        )
    except InputError as error:
        raise InputError(error.cause, error.fix, error.file or path, error.place) from None
    return replace(result, measured=measured, warnings=[*result.warnings, *dict.fromkeys(findings.warnings)])
