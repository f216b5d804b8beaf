"""`txguard worst-case`."""

from pathlib import Path
from typing import Annotated

import typer

import txguard
from txguard import terminal
from txguard.cli import options


def worst_case(
    device_name: options.DeviceName,
    compare: Annotated[
        bool, typer.Option("--compare", help="Put models of five other limiters through the same attacks.")
    ] = False,
    seed: options.Seed = 0,
    log: Annotated[
        Path | None, typer.Option("--log", metavar="F.csv", help="Write the worst trace, to audit or replay.")
    ] = None,
    report: options.Report = None,
    distance_cm: options.Distance = None,
    rules: options.Rules = None,
    strict: options.Strict = False,
    as_json: options.Json = False,
) -> None:
    """Find the sustainable duty cycles, and attack the guard.

    The attacks are patterns of requests, run in simulation and judged by the exact audit.
    """
    with terminal.progress() as update:
        result = txguard.worst_case(
            device_name,
            compare=compare,
            seed=seed,
            log=log,
            report=report,
            distance=distance_cm,
            rule=rules,
            strict=strict,
            progress=update,
        )
    options.finish(result.view, as_json)
