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
    spread_db: Annotated[
        float | None,
        typer.Option(metavar="DB", help="Serve so much more and less path loss too. Default: 6."),
    ] = None,
    loads: Annotated[
        str | None,
        typer.Option(metavar="L,L", help="Serve these multiples of the load. Default: light to saturated."),
    ] = None,
    fading_db: Annotated[
        float | None,
        typer.Option(metavar="DB", help="Serve this shadowing. Default: the scenario's, or else 3."),
    ] = None,
    narrow: Annotated[
        bool, typer.Option("--narrow", help="Serve only the scenario as written, which is much quicker.")
    ] = False,
    allow_harm: Annotated[
        bool,
        typer.Option("--allow-harm", help="Let a radio miss more or starve longer than with no tables."),
    ] = False,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    report: options.Report = None,
    distance_cm: options.Distance = None,
    rules: options.Rules = None,
    strict: options.Strict = False,
    as_json: options.Json = False,
) -> None:
    """Find each radio's back-off table.

    One set of tables serves a spread of loads and path losses, and is scored beside the guard alone and
    static caps. For a quick look, give --narrow, a short --duration and few --rounds.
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
            spread_db=spread_db,
            loads=loads,
            fading_db=fading_db,
            narrow=narrow,
            allow_harm=allow_harm,
            jobs=jobs,
            scheduler=scheduler,
            report=report,
            distance=distance_cm,
            rule=rules,
            strict=strict,
            progress=update,
        )
    options.finish(result.view, as_json)
