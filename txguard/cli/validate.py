"""`txguard validate`."""

from pathlib import Path
from typing import Annotated

import typer

import txguard
from txguard import terminal
from txguard.cli import options


def validate(
    device_name: options.DeviceName,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the pack.")],
    case: Annotated[
        list[str] | None, typer.Option("--case", metavar="CASE", help="Only this case. Repeat for more.")
    ] = None,
    meter: Annotated[
        list[str] | None,
        typer.Option("--meter", metavar="CASE[/RADIO]=F", help="A case's meter log. Repeat for more."),
    ] = None,
    meter_offset_db: Annotated[
        float, typer.Option(metavar="DB", help="Path loss, added to every sample.")
    ] = 0,
    meter_start_s: Annotated[
        float | None,
        typer.Option(metavar="S", help="The case's time at the first sample. Default: by the first rise."),
    ] = None,
    seed: options.Seed = 0,
    distance_cm: options.Distance = None,
    rules: options.Rules = None,
    strict: options.Strict = False,
    as_json: options.Json = False,
) -> None:
    """Write a test lab's validation pack, and judge meter logs.

    Each case has a schedule to play, the expected power and rolling ratio, and their plots.
    The cases claim conformance to no procedure.
    """
    with terminal.progress() as update:
        result = txguard.validate(
            device_name,
            out=out,
            case=case,
            meter=meter,
            meter_offset_db=meter_offset_db,
            meter_start_s=meter_start_s,
            seed=seed,
            distance=distance_cm,
            rule=rules,
            strict=strict,
            progress=update,
        )
    options.finish(result.view, as_json)
