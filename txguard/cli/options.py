"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated, NoReturn

import typer

from txguard import terminal
from txguard.view import View

DeviceName = Annotated[
    str, typer.Argument(metavar="DEVICE", help="A device file, or a name from `txguard devices`.")
]
Distance = Annotated[float | None, typer.Option("--distance", metavar="CM", help="Use this distance, in cm.")]
Rules = Annotated[
    list[str] | None,
    typer.Option("--rule", metavar="RULE", help="Use this rule, not the file's. Repeat for more."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Strict = Annotated[bool, typer.Option("--strict", help="Exit 1 if the verdict rests on any assumption.")]
Report = Annotated[
    Path | None, typer.Option("--report", metavar="F.html", help="Write a self-contained page.")
]
Duration = Annotated[
    str | None, typer.Option("--duration", metavar="D", help="How long to run, such as 90min.")
]
Seed = Annotated[int, typer.Option("--seed", min=0, metavar="N", help="The same seed gives the same run.")]
Log = Annotated[Path | None, typer.Option("--log", metavar="F.csv", help="Write every transmission.")]
CaptureRadio = Annotated[
    str | None,
    typer.Option("--radio", metavar="R", help="Who sends a capture or uplinks. Default: by frequency."),
]
Transmitter = Annotated[
    list[str] | None,
    typer.Option(
        "--transmitter", metavar="ID", help="A MAC address or DevEUI. Repeat to sum. Default: the busiest."
    ),
]
Loop = Annotated[bool, typer.Option("--loop", help="Repeat a capture or transmission file to fill the run.")]
Jobs = Annotated[
    int | None, typer.Option("--jobs", min=1, metavar="N", help="Run at most N at once. Default: every core.")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
]


def finish(view: View, as_json: bool, status: int | None = None) -> NoReturn:
    """Render a command's view, and end with its status."""
    terminal.show(view, as_json)
    raise typer.Exit(view.status if status is None else status)
