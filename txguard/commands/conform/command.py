"""`txguard conform`."""

from collections.abc import Sequence
from typing import Annotated

from guard.compile.floors import fit_floors
from guard.export.c.device_source import DeviceSource
from hil.conform import run
from hil.conform.link import open_link
from txguard.commands.conform.view import view_of
from txguard.commands.shared import inputs, options
from txguard.commands.shared.declare import Option, command
from txguard.commands.shared.result import Result, finished


@command
def conform(
    device: options.DeviceName,
    *,
    port: Annotated[str, Option("A device name, usb://SERIAL or a pyserial URL.", "URL")],
    baud: Annotated[
        int, Option("The line's speed.", "N", least=1200, most=12_000_000, safer="either")
    ] = 115_200,
    requests: Annotated[
        int | None, Option("The most requests of each case. Default: 2,000.", "N", least=1, safer="either")
    ] = None,
    case: Annotated[Sequence[str], Option("Run only this case. Repeat for more.", "NAME")] = (),
    seed: options.Seed = 0,
    distance: options.Distance = None,
    rule: options.Rules = (),
    strict: options.Strict = False,
    progress: inputs.Progress = inputs.quietly,
) -> Result:
    """Compare the guard on a board with Python's, under attack.

    The board runs the reference firmware from `txguard export --format c`. Its store is overwritten.
    """
    device = fit_floors(inputs.open_device(device, distance, rule))
    source, only = DeviceSource(device), inputs.chosen_cases(run.case_names(device), case)
    with open_link(port, baud) as link:
        view = view_of(device, port, run.conform(source, link, requests, seed, only, progress))
    return finished(Result(view), None, strict)
