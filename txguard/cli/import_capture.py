"""`txguard import capture`."""

from pathlib import Path
from typing import Annotated

import typer

from txguard.cli import options


def import_capture(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Radiotap in pcap or pcapng, plain or gzipped.")
    ],
    radio: Annotated[str, typer.Option("--radio", metavar="R", help="The radio's name in your device file.")],
    out: Annotated[Path, typer.Option("--out", metavar="F.csv", help="The transmission file to write.")],
    transmitter: options.Transmitter = None,
    mode: Annotated[
        str | None, typer.Option("--mode", metavar="M", help="The mode's name; by default the radio's first.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Turn a WiFi capture into a transmission file. One device's frames are taken."""
    from txguard.api.import_capture import write_capture

    options.finish(write_capture(file, radio, out, transmitter, mode), as_json)
