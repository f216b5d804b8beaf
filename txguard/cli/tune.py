"""`txguard tune`."""

from pathlib import Path
from typing import Annotated

import typer

import txguard
from txguard import terminal
from txguard.cli import options


def tune(
    device_name: options.DeviceName,
    traffic_name: Annotated[
        str, typer.Option("--traffic", metavar="T", help="A scenario file, or a name such as bursty.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="F.toml", help="Write the device file here, with the new tables.")
    ],
    objective: Annotated[
        str, typer.Option(metavar="GOAL", help="bytes, latency-p50, latency-p95 or latency-p99.")
    ] = "bytes",
    weights: Annotated[
        list[str] | None,
        typer.Option("--weight", metavar="RADIO=W", help="How much a radio counts; 1 by default. Repeat."),
    ] = None,
    requirements: Annotated[
        list[str] | None,
        typer.Option(
            "--require", metavar="RADIO.FIGURE=LIMIT", help="Such as bt.deadlines_missed=0. Repeat."
        ),
    ] = None,
    duration: options.Duration = None,
    seed: options.Seed = 0,
    held_out: Annotated[
        int, typer.Option(min=1, max=900, metavar="N", help="Score on this many unseen seeds.")
    ] = 3,
    rounds: Annotated[int, typer.Option(min=0, metavar="N", help="Rounds of the search.")] = 10,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    report: options.Report = None,
    distance_cm: options.Distance = None,
    rules: options.Rules = None,
    strict: options.Strict = False,
    as_json: options.Json = False,
) -> None:
    """Find each radio's back-off table.

    The tables are scored beside full power, static caps and an upper bound.
    For a quick look, give a short --duration and few --rounds.
    """
    with terminal.progress(announce=True) as update:
        result = txguard.tune(
            device_name,
            traffic=traffic_name,
            out=out,
            objective=objective,
            weight=weights,
            require=requirements,
            duration=duration,
            seed=seed,
            held_out=held_out,
            rounds=rounds,
            jobs=jobs,
            scheduler=scheduler,
            report=report,
            distance=distance_cm,
            rule=rules,
            strict=strict,
            progress=update,
        )
    options.finish(result.view, as_json)
