"""`txguard export`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from guard import Device, InputError
from guard.budgets import budgets_of
from guard.compile.floors import fit_floors
from guard.compile.plans import check_reserves
from guard.errors import require_known
from txguard.commands.export.formats import CAPS, FORMATS, Job
from txguard.commands.shared import inputs, options
from txguard.commands.shared.declare import Option, command
from txguard.commands.shared.result import Result, finished


@command
def export(
    device: options.DeviceName,
    *,
    format: Annotated[str, Option(f"{', '.join(FORMATS)}.", "F", safer="either")],
    out: Annotated[Path, Option("Where to write.", "PATH", safer="either")],
    radio: Annotated[
        Sequence[str], Option("Cap only this radio; the others count at full power. Repeat for more.", "R")
    ] = (),
    chains: Annotated[
        int | None, Option("Share each cap among N transmit chains.", "N", least=1, most=16, safer="higher")
    ] = None,
    requests: Annotated[
        int | None, Option("Write N requests as vectors. Default: 10,000.", "N", least=1, safer="either")
    ] = None,
    seed: options.Seed = 0,
    prefix: Annotated[
        str, Option("Put NAME into the device's C names, to link it beside others.", "NAME", safer="either")
    ] = "",
    distance: options.Distance = None,
    rule: options.Rules = (),
    strict: options.Strict = False,
) -> Result:
    """Write back-off tables, C code, test vectors or static caps."""
    require_known(format, FORMATS, f"unknown format '{format}'", place="--format")
    for flag, given, applies, where in (
        ("--requests" if requests else "--seed", requests or seed, format == "vectors", "--format vectors"),
        ("--prefix", prefix, format == "c", "--format c"),
        ("--radio" if radio else "--chains", radio or chains, format in CAPS, "the static caps of a chip"),
    ):
        if given and not applies:
            raise InputError(f"applies only to {where}", "Leave it out.", place=flag)
    if format != "c":  # which writes a folder
        inputs.check_outputs([out], [inputs.file_of(device)])
    device = inputs.open_device(device, distance, rule)
    # Static caps are for a chip with no guard, and tables can be listed even where no guard could run.
    if format in ("c", "vectors") or (format in ("csv", "json") and _reserves_fit(device)):
        device = fit_floors(device)
    view = FORMATS[format](Job(device, out, radio, chains, requests, seed, prefix))
    view = view.adding({"device": device.name, "format": format, "out": str(out)})
    return finished(Result(replace(view, notes=[f"{device.name}: wrote {out} as {format}."])), None, strict)


def _reserves_fit(device: Device) -> bool:
    try:
        check_reserves(device, budgets_of(device))
    except InputError:
        return False
    return True
