"""`txguard hil`, `stub` and `ports`."""

from __future__ import annotations

import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from guard import InputError
from guard.errors import suggest
from txguard import terminal
from txguard.cli import options

if TYPE_CHECKING:
    from hil.overlay import Overlay
    from hil.result import Result


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def hil(
    device_name: options.DeviceName,
    ports: Annotated[
        list[str] | None, _option("RADIO=DRIVER@URL", "A radio's board. Repeat for more.", "--port")
    ] = None,
    bench_name: Annotated[str | None, _option("F", "A bench file, or a bundled name.", "--bench")] = None,
    traffic: Annotated[str | None, _option("T", "A scenario, a transmission file or a capture.")] = None,
    duration: options.Duration = None,
    seed: options.Seed = 0,
    radio: options.CaptureRadio = None,
    transmitter: options.Transmitter = None,
    loop: options.Loop = False,
    real_time: Annotated[bool, typer.Option("--real-time", help="Run stubs in real time.")] = False,
    store: Annotated[
        Path | None, _option("F", "Keep the guard's history here, not in the state folder.")
    ] = None,
    log: options.Log = None,
    transcript: Annotated[Path | None, _option("F.jsonl", "Write every byte sent and heard.")] = None,
    replay: Annotated[Path | None, _option("F.jsonl", "Open no port: run again from a transcript.")] = None,
    junit: Annotated[Path | None, _option("F.xml", "Write the result as JUnit XML.")] = None,
    report: options.Report = None,
    meter: Annotated[Path | None, _option("F", "A power-meter log, read when the run has ended.")] = None,
    meter_radio: Annotated[str | None, _option("R", "The radio that the meter measured.")] = None,
    meter_offset_db: Annotated[float, _option("DB", "Path loss, added to every sample.")] = 0,
    meter_start_s: Annotated[float | None, _option("S", "The run's time at the first sample.")] = None,
    distance_cm: options.Distance = None,
    rules: options.Rules = None,
    as_json: options.Json = False,
) -> None:
    """Run traffic through the guard and onto boards.

    With no port, they are loopback stubs. Drivers: dtm, esp-cert-test, hci, rn2483.
    By default every radio is saturated for twice the longest window.
    """
    from hil.bench import load_bench
    from hil.junit import write_junit
    from hil.run import session
    from sim.traffic.recorded import Playback
    from txguard.views import bench as bench_summary

    options.check_outputs(
        [log, transcript, junit, report], [device_name, bench_name, traffic, replay, meter, store]
    )
    device = options.open_device(device_name, distance_cm, rules)
    if replay:
        if any((ports, bench_name, duration, seed, radio, transmitter, loop, real_time, store, transcript)):
            fix = "Give only the outputs, the meter, --distance, --rule, and --traffic if its file moved."
            raise InputError("a replay takes its bench and timing from the transcript", fix, place="--replay")
        result = session.replay(device, replay, traffic, log)
    else:
        bench = load_bench(device, bench_name, ports or ())
        if meter:
            _measured_radio(list(bench), meter_radio)
        duration_us = options.duration_us(duration)
        with terminal.progress() as update:
            result = session.run_bench(
                device,
                bench,
                traffic,
                duration_us,
                seed,
                playback=Playback(radio, transmitter, loop),
                real_time=real_time,
                store=store,
                log=log,
                transcript=transcript,
                progress=lambda done_us, total_us: update("running", done_us, total_us),
            )
    # First, so that nothing that fails below can hide a radio that may be on.
    if bench_summary.failed(result):
        where = f" (the store is {result.store})" if result.may_be_on and result.store else ""
        terminal.error(f"{result.error}{where}")
    measured = None
    try:
        if meter and result.started:
            measured = _overlay(result, meter, meter_radio, meter_offset_db, meter_start_s)
        if junit:
            write_junit(junit, result, measured, bench_summary.notes(result, measured))
        if report and result.started:
            bench_summary.write_report(report, result, measured)
    except InputError as error:
        if not result.may_be_on:
            raise
        terminal.error(error)
    status = bench_summary.status(result, measured)
    if as_json and status != 2:
        terminal.print_json(bench_summary.as_json(result, measured))
    elif (result.started or result.replayed) and not as_json:
        bench_summary.show(result, measured)
    raise typer.Exit(status)


def stub(
    driver: Annotated[str, typer.Argument(metavar="DRIVER", help="dtm, esp-cert-test, hci or rn2483.")],
    model: Annotated[str | None, _option("M", "The chip or firmware to imitate.")] = None,
    faults: Annotated[
        list[str] | None,
        _option(
            "F",
            "banner, split, late=D, round-up, busy=N, reset=N, lose=N or unplug=N. Repeat for more.",
            "--fault",
        ),
    ] = None,
    record: Annotated[
        Path | None, _option("F.csv", "At the end, write every packet that it radiated.")
    ] = None,
    radio: Annotated[str | None, _option("R", "The radio's name in that file; by default its kind.")] = None,
    as_json: options.Json = False,
) -> None:
    """Put a loopback stub on a pseudo-terminal. It prints the path, and serves until Ctrl-C."""
    if sys.platform == "win32":
        raise InputError("Windows has no pseudo-terminals", f"Use the port stub://{driver}.")
    from guard.files.transmissions import write_named_rows
    from hil.link.terminal import serve
    from hil.stubs import make_stub

    options.check_outputs([record], [])
    asked = [(key, value) for key, _, value in (fault.partition("=") for fault in faults or ())]
    board = make_stub(driver, [*asked, *([("model", model)] if model else [])])
    if board.faults.replug_us:
        raise InputError(
            "a pseudo-terminal cannot come back", "Use replug with a stub:// port.", place="--fault"
        )
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, frame: signals.append(number))

    def ready(path: str) -> None:
        if as_json:
            terminal.print_json({"stub": driver, "model": board.model, "port": path})
        else:
            terminal.say(path)
        sys.stdout.flush()
        print(f"A {driver} stub is listening. It radiates nothing. End it with Ctrl-C.", file=sys.stderr)

    serve(board, ready, lambda: bool(signals))
    if record:
        write_named_rows(record, board.rows(radio))
    left_on = " It was left transmitting." if board.on_air else ""
    print(f"The stub was started {len(board.record)} times.{left_on}", file=sys.stderr)


def ports(as_json: options.Json = False) -> None:
    """List the serial ports that are plugged in. None is opened."""
    from hil.link.ports import plugged_in

    found = plugged_in()
    if as_json:
        terminal.print_json({"ports": [port._asdict() for port in found]})
    elif found:
        rows = [[cell or "" for cell in port] for port in found]
        terminal.table(["Port", "By serial number", "USB ID", "Description"], rows, range(4))
    else:
        terminal.say("No serial port is plugged in. With no --port, `txguard hil` runs on stubs.")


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
    from guard.files.samples import read_samples
    from hil.overlay import overlay

    radio = _measured_radio(list(result.boards), radio)
    if start_s is not None and not abs(start_s) < 1e9:
        raise InputError(f"{start_s} is no time", "Give seconds.", place="--meter-start-s")
    try:
        return overlay(result, radio, lambda: read_samples(path, offset_db=offset_db), start_s)
    except InputError as error:
        raise InputError(error.cause, error.fix, error.file or path, error.place) from None
