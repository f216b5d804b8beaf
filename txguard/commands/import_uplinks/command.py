"""`txguard import uplinks`."""

from pathlib import Path
from typing import Annotated

from sim.logs.transmissions import write_frequency_rows
from sim.logs.uplinks import read_uplinks
from txguard.commands.import_uplinks.view import view_of
from txguard.commands.shared import inputs, options
from txguard.commands.shared.declare import Option, command
from txguard.commands.shared.result import Result


@command
def import_uplinks(
    file: Annotated[
        Path, Option("JSON of The Things Stack, ChirpStack or Helium; plain or gzipped.", "FILE")
    ],
    *,
    out: Annotated[Path, Option("The transmission file to write.", "F.csv", safer="either")],
    radio: Annotated[str | None, Option("The radio's name. Default: by frequency.", "R")] = None,
    transmitter: options.Transmitter = (),
) -> Result:
    """Turn LoRaWAN uplinks into a transmission file. One device's uplinks are taken."""
    inputs.check_outputs([out], [file])
    uplinks = read_uplinks(file, inputs.joined(transmitter))
    write_frequency_rows(out, radio or "", uplinks.rows(), uplinks.warnings)
    return Result(view_of(uplinks, out))
