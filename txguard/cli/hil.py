"""`txguard hil`, `stub` and `ports`."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from guard import InputError
from txguard import terminal
from txguard.cli import options
from txguard.view import Grid, Section, View


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


@contextmanager
def _exit_3_on_link_error() -> Iterator[None]:
    from hil.errors import LinkError

    try:
        yield
    except LinkError as error:
        terminal.error(error)
        raise typer.Exit(3) from None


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
    meter: Annotated[
        list[str] | None,
        _option(
            "[RADIO=]URL|F",
            "A live power meter: a VISA resource, stub://nrp or stub://u2000. Repeat for more. "
            "Or a meter's log, read when the run has ended.",
        ),
    ] = None,
    meter_radio: Annotated[str | None, _option("R", "The radio that the meter measured.")] = None,
    meter_offset_db: Annotated[float, _option("DB", "Path loss, added to every sample.")] = 0,
    meter_start_s: Annotated[float | None, _option("S", "The run's time at the first sample.")] = None,
    meter_log: Annotated[Path | None, _option("F.csv", "Write the live meters' readings.")] = None,
    no_guard: Annotated[bool, typer.Option("--no-guard", help="Send all that is asked. Stubs only.")] = False,
    distance_cm: options.Distance = None,
    rules: options.Rules = None,
    strict: options.Strict = False,
    as_json: options.Json = False,
) -> None:
    """Run traffic through the guard and onto boards.

    With no port, they are loopback stubs. Drivers: dtm, esp-cert-test, hci, nrf70, rn2483.
    By default every radio is saturated for twice the longest window.
    """
    from txguard.api.hil import run_hil

    with _exit_3_on_link_error(), terminal.progress() as update:
        ran = run_hil(
            device_name,
            port=ports,
            bench=bench_name,
            traffic=traffic,
            duration=duration,
            seed=seed,
            radio=radio,
            transmitter=transmitter,
            loop=loop,
            real_time=real_time,
            store=store,
            log=log,
            transcript=transcript,
            replay=replay,
            junit=junit,
            report=report,
            meter=meter,
            meter_radio=meter_radio,
            meter_offset_db=meter_offset_db,
            meter_start_s=meter_start_s,
            meter_log=meter_log,
            no_guard=no_guard,
            distance=distance_cm,
            rule=rules,
            strict=strict,
            progress=update,
            alarm=terminal.error,
        )
    if ran.status != 2 if as_json else ran.is_shown:
        terminal.show(ran.view, as_json)
    raise typer.Exit(ran.status)


def stub(
    driver: Annotated[
        str, typer.Argument(metavar="DRIVER", help="dtm, esp-cert-test, hci, nrf70 or rn2483.")
    ],
    model: Annotated[str | None, _option("M", "The chip or firmware to imitate.")] = None,
    faults: Annotated[
        list[str] | None,
        _option(
            "F",
            "banner, split, late=D, round-up, excess=DB, busy=N, reset=N, lose=N or unplug=N. "
            "Repeat for more.",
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
    from hil.link.terminal import serve
    from hil.stubs import make_stub
    from sim.logs.transmissions import write_named_rows
    from txguard.api.inputs import check_outputs

    check_outputs([record], [])
    asked = [(key, value) for key, _, value in (fault.partition("=") for fault in faults or ())]
    board = make_stub(driver, [*asked, *([("model", model)] if model else [])])
    if board.faults.replug_us:
        raise InputError(
            "a pseudo-terminal cannot come back", "Use replug with a stub:// port.", place="--fault"
        )
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if not (number == signal.SIGHUP and signal.getsignal(number) is signal.SIG_IGN):  # nohup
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
    rows = [[cell or "" for cell in port] for port in found]
    grid = Grid(["Port", "By serial number", "USB ID", "Description"], rows, (0, 1, 2, 3))
    view = View(
        "Serial ports",
        {"ports": [port._asdict() for port in found]},
        notes=[] if found else ["No serial port is plugged in. With no --port, `txguard hil` runs on stubs."],
        sections=[Section("Ports", [grid])] if found else [],
    )
    options.finish(view, as_json)
