"""`txguard export`."""

from pathlib import Path
from typing import Annotated

import typer

from txguard.api import export as formats
from txguard.cli import options


def export(
    device_name: options.DeviceName,
    format_name: Annotated[str, typer.Option("--format", metavar="F", help=f"{', '.join(formats.FORMATS)}.")],
    out: Annotated[Path, typer.Option("--out", metavar="PATH", help="Where to write.")],
    radios: Annotated[
        list[str] | None,
        typer.Option(
            "--radio",
            metavar="R",
            help="Cap only this radio; the others count at full power. Repeat for more.",
        ),
    ] = None,
    chains: Annotated[
        int | None, typer.Option(min=1, max=16, metavar="N", help="Share each cap among N transmit chains.")
    ] = None,
    requests: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Write N requests as vectors. Default: 10,000.")
    ] = None,
    seed: options.Seed = 0,
    prefix: Annotated[
        str,
        typer.Option(metavar="NAME", help="Put NAME into the device's C names, to link it beside others."),
    ] = "",
    distance_cm: options.Distance = None,
    rules: options.Rules = None,
    strict: options.Strict = False,
    as_json: options.Json = False,
) -> None:
    """Write back-off tables, C code, test vectors or static caps."""
    view = formats.export(
        device_name,
        format_name,
        out,
        radios or [],
        chains,
        requests,
        seed,
        distance_cm,
        rules,
        prefix,
        strict,
    )
    options.finish(view, as_json)
