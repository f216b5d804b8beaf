"""`txguard conform`."""

from typing import Annotated

import typer

from txguard import terminal
from txguard.cli import options


def conform(
    device_name: options.DeviceName,
    port: Annotated[
        str, typer.Option("--port", metavar="URL", help="A device name, usb://SERIAL or a pyserial URL.")
    ],
    baud: Annotated[
        int, typer.Option(min=1200, max=12_000_000, metavar="N", help="The line's speed.")
    ] = 115_200,
    requests: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The most requests of each case. Default: 2,000.")
    ] = None,
    cases: Annotated[
        list[str] | None, typer.Option("--case", metavar="NAME", help="Run only this case. Repeat for more.")
    ] = None,
    seed: options.Seed = 0,
    distance_cm: options.Distance = None,
    rules: options.Rules = None,
    strict: options.Strict = False,
    as_json: options.Json = False,
) -> None:
    """Compare the guard on a board with Python's, under attack.

    The board runs the reference firmware from `txguard export --format c`. Its store is overwritten.
    """
    from hil.errors import LinkError
    from txguard.api.conform import conform_board

    try:
        with terminal.progress() as update:
            view = conform_board(
                device_name, port, baud, requests, cases or [], seed, distance_cm, rules, update
            )
    except LinkError as error:
        terminal.error(error)
        raise typer.Exit(3) from None
    options.finish(view.held_to(strict), as_json)
