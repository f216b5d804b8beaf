"""`txguard stub`."""

import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from guard import InputError
from guard.errors import FROM_STUBS
from hil.stubs import make_stub
from sim.logs.transmissions import write_named_rows
from txguard.commands.shared import inputs, options
from txguard.commands.shared.declare import Option, command
from txguard.render import terminal

_FAULTS = "banner, split, late=D, round-up, excess=DB, busy=N, reset=N, lose=N or unplug=N. Repeat for more."


@command
def stub(
    driver: Annotated[str, Option("dtm, esp-cert-test, hci, nrf70 or rn2483.", "DRIVER")],
    *,
    model: Annotated[str | None, Option("The chip or firmware to imitate.", "M")] = None,
    fault: Annotated[Sequence[str], Option(_FAULTS, "F", key=lambda text: text.partition("=")[0])] = (),
    record: Annotated[
        Path | None, Option("At the end, write every packet that it radiated.", "F.csv")
    ] = None,
    radio: Annotated[str | None, Option("The radio's name in that file; by default its kind.", "R")] = None,
    json: options.Json = False,
) -> int:
    """Put a loopback stub on a pseudo-terminal. It prints the path, and serves until Ctrl-C."""
    if sys.platform == "win32":
        raise InputError("Windows has no pseudo-terminals", f"Use the port stub://{driver}.")
    from hil.link.terminal import serve  # which Windows cannot import

    inputs.check_outputs([record], [])
    asked = [(key, value) for key, _, value in (each.partition("=") for each in fault)]
    board = make_stub(driver, [*asked, *([("model", model)] if model else [])])
    if board.faults.replug_us:
        fix = "Use replug with a stub:// port."
        raise InputError("a pseudo-terminal cannot come back", fix, place="--fault")
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if not (number == signal.SIGHUP and signal.getsignal(number) is signal.SIG_IGN):  # nohup
            signal.signal(number, lambda number, frame: signals.append(number))

    def ready(path: str) -> None:
        if json:
            terminal.print_json({"stub": driver, "model": board.model, "port": path})
        else:
            terminal.say(path)
        sys.stdout.flush()
        print(f"A {driver} stub is listening. It radiates nothing. End it with Ctrl-C.", file=sys.stderr)

    serve(board, ready, lambda: bool(signals))
    if record:
        write_named_rows(record, board.rows(radio), [FROM_STUBS])
    left_on = " It was left transmitting." if board.on_air else ""
    print(f"The stub was started {len(board.record)} times.{left_on}", file=sys.stderr)
    return 0
