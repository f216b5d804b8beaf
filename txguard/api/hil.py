"""What `txguard hil` does."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from guard import InputError
from guard.errors import suggest
from guard.files.samples import read_samples
from guard.formats.output import check_apart
from hil.bench import load_bench
from hil.junit import write_junit
from hil.overlay import Overlay, overlay
from hil.result import Result
from hil.run import session
from hil.run.history import default_store, store_files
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
    meter: Path | None,
    meter_radio: str | None,
    meter_offset_db: float,
    meter_start_s: float | None,
    distance: float | None,
    rule: Names,
    strict: bool,
    progress: Progress,
    alarm: Callable[[object], None],
) -> Ran:
    """`alarm` is told of an error at once, so that nothing that fails later hides a radio that may be on."""
    outputs, read = (
        [log, transcript, junit, report],
        [inputs.file_of(device_name), bench, traffic, replay, meter],
    )
    inputs.check_outputs(outputs, read)
    device = inputs.open_device(device_name, distance, rule)
    check_apart([*outputs, *store_files(store or default_store(device))], read)
    if replay:
        if any((port, bench, duration, seed, radio, transmitter, loop, real_time, store, transcript)):
            fix = "Give only the outputs, the meter, --distance, --rule, and --traffic if its file moved."
            raise InputError("a replay takes its bench and timing from the transcript", fix, place="--replay")
        result = session.replay(device, replay, traffic, log)
    else:
        boards = load_bench(device, bench, port or ())
        if meter:
            _measured_radio(list(boards), meter_radio)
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
        )
    if views.failed(result):
        where = f" (the store is {result.store})" if result.may_be_on and result.store else ""
        alarm(f"{result.error}{where}")
    measured = None
    try:
        if meter and result.started:
            measured = _overlay(result, meter, meter_radio, meter_offset_db, meter_start_s)
        if junit:
            write_junit(junit, result, measured, views.notes(result, measured))
        if report and result.started:
            from txguard.report.page import write_page

            write_page(report, views.view_of(result, measured).held_to(strict))
    except InputError as error:
        if not result.may_be_on:
            raise
        alarm(error)
    view = views.view_of(result, measured).held_to(strict)
    status = views.status(result, measured) or (0 if result.replayed and result.error else view.status)
    return Ran(view, status, result.started or result.replayed)


def _measured_radio(radios: list[str], asked: str | None) -> str:
    if asked is None and len(radios) > 1:
        fix = f"Add --meter-radio with one of {', '.join(radios)}."
        raise InputError("a meter log does not say which radio sent", fix)
    if asked is not None and asked not in radios:
        raise InputError(f"'{asked}' is not on the bench", suggest(asked, radios), place="--meter-radio")
    return asked or radios[0]


def _overlay(
    result: Result, path: Path, radio: str | None, offset_db: float, start_s: float | None
) -> Overlay:
    radio = _measured_radio(list(result.boards), radio)
    if start_s is not None and not abs(start_s) < 1e9:
        raise InputError(f"{start_s} is no time", "Give seconds.", place="--meter-start-s")
    try:
        return overlay(result, radio, lambda: read_samples(path, offset_db=offset_db), start_s)
    except InputError as error:
        raise InputError(error.cause, error.fix, error.file or path, error.place) from None
