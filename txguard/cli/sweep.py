"""`txguard sweep`."""

from pathlib import Path
from typing import Annotated

import typer

import txguard
from txguard import terminal
from txguard.cli import options
from txguard.cli.simulate import Backoff


def sweep(
    device_name: options.DeviceName,
    vary: Annotated[
        list[str],
        typer.Option(
            "--vary",
            metavar="KEY=VALUES",
            help="A key of the device or scenario, and a list or FROM:TO:STEP, as in distance_cm=10:40:5 "
            "or radios.wifi.gain_dbi=3,6. Repeat for a grid.",
        ),
    ],
    out: Annotated[Path, typer.Option("--out", metavar="F.csv", help="One row for each run.")],
    traffic_name: Annotated[
        str | None, typer.Option("--traffic", metavar="T", help="As for `simulate`.")
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, metavar="N", help="Run each point on N seeds.")] = 1,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The first seed.")] = 0,
    duration: options.Duration = None,
    backoff: Annotated[Backoff, typer.Option(help="As for `simulate`.")] = Backoff.TABLE,
    plot: Annotated[
        Path | None, typer.Option(metavar="F.png", help="PNG or SVG. Default: a PNG beside the CSV.")
    ] = None,
    metrics: Annotated[
        list[str] | None, typer.Option("--metric", metavar="COLUMN", help="Plot this. Repeat for more.")
    ] = None,
    radio: options.CaptureRadio = None,
    transmitter: options.Transmitter = None,
    loop: options.Loop = False,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    report: options.Report = None,
    distance_cm: options.Distance = None,
    rules: options.Rules = None,
    strict: options.Strict = False,
    as_json: options.Json = False,
) -> None:
    """Simulate over a grid of values, into a CSV and a plot.

    If it is interrupted, the same command goes on where it stopped. At most 10,000 runs.
    """
    try:
        with terminal.progress() as update:
            result = txguard.sweep(
                device_name,
                vary=vary,
                out=out,
                traffic=traffic_name,
                seeds=seeds,
                seed=seed,
                duration=duration,
                backoff=backoff.value,
                plot=plot,
                metric=metrics,
                radio=radio,
                transmitter=transmitter,
                loop=loop,
                jobs=jobs,
                scheduler=scheduler,
                report=report,
                distance=distance_cm,
                rule=rules,
                strict=strict,
                progress=update,
            )
    except KeyboardInterrupt:
        terminal.error("interrupted. The same command goes on where it stopped.")
        raise typer.Exit(130) from None
    options.finish(result.view, as_json, result.status)
