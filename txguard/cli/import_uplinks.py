"""`txguard import uplinks`."""

from pathlib import Path
from typing import Annotated

import typer

from txguard.cli import options


def import_uplinks(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="JSON of The Things Stack, ChirpStack or Helium; plain or gzipped."
        ),
    ],
    out: Annotated[Path, typer.Option("--out", metavar="F.csv", help="The transmission file to write.")],
    radio: Annotated[
        str | None, typer.Option("--radio", metavar="R", help="The radio's name. Default: by frequency.")
    ] = None,
    transmitter: options.Transmitter = None,
    as_json: options.Json = False,
) -> None:
    """Turn LoRaWAN uplinks into a transmission file. One device's uplinks are taken."""
    from txguard.api.import_uplinks import write_uplinks

    options.finish(write_uplinks(file, out, radio, transmitter), as_json)
