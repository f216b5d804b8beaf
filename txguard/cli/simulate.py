"""`txguard simulate`."""

from enum import StrEnum
from typing import Annotated

import typer

import txguard
from txguard import terminal
from txguard.cli import options


class Backoff(StrEnum):
    TABLE = "table"
    NONE = "none"
    STATIC = "static"


def simulate(
    device_name: options.DeviceName,
    traffic_name: Annotated[
        str | None,
        typer.Option("--traffic", metavar="T", help="A scenario, transmission file, capture or uplinks."),
    ] = None,
    radio: options.CaptureRadio = None,
    transmitter: options.Transmitter = None,
    loop: options.Loop = False,
    duration: options.Duration = None,
    seed: options.Seed = 0,
    backoff: Annotated[
        Backoff, typer.Option(help="The device's tables, none, or one cap at which 100% duty complies.")
    ] = Backoff.TABLE,
    reset_every: Annotated[
        str | None, typer.Option(metavar="D", help="Reset the device this often, keeping only its store.")
    ] = None,
    log: options.Log = None,
    report: options.Report = None,
    distance_cm: options.Distance = None,
    rules: options.Rules = None,
    strict: options.Strict = False,
    as_json: options.Json = False,
) -> None:
    """Run traffic through the guard, and audit what is sent.

    By default every radio is saturated for twice the longest window.
    """
    with terminal.progress() as update:
        result = txguard.simulate(
            device_name,
            traffic=traffic_name,
            radio=radio,
            transmitter=transmitter,
            loop=loop,
            duration=duration,
            seed=seed,
            backoff=backoff.value,
            reset_every=reset_every,
            log=log,
            report=report,
            distance=distance_cm,
            rule=rules,
            strict=strict,
            progress=update,
        )
    options.finish(result.view, as_json)
