"""`txguard import uplinks`."""

from dataclasses import replace
from math import isfinite
from pathlib import Path
from typing import Annotated

from sim.logs.transmissions import write_frequency_rows
from sim.logs.uplinks.placed import power_not_taken
from sim.logs.uplinks.reader import read_uplinks
from txguard.commands.import_uplinks.view import view_of
from txguard.commands.shared import inputs, options, repeats
from txguard.commands.shared.declare import Option, command
from txguard.commands.shared.result import Result


@command
def import_uplinks(
    file: Annotated[Path, Option("The JSON of a LoRaWAN network or gateway; plain or gzipped.", "FILE")],
    *,
    out: Annotated[Path, Option("The transmission file to write.", "F.csv", safer="either")],
    radio: Annotated[str | None, Option("The radio's name. Default: by frequency.", "R")] = None,
    transmitter: options.Transmitter = (),
) -> Result:
    """Turn LoRaWAN uplinks into a transmission file. One sender's frames are taken."""
    inputs.check_outputs([out], [file])
    uplinks = read_uplinks(file, inputs.joined(transmitter))
    doubts = list(repeats.assumptions.get())
    if isfinite(logged_dbm := max(channel.power_dbm for channel in uplinks.channels.values())):
        doubts.append(power_not_taken(logged_dbm))
    uplinks = replace(uplinks, warnings=[*uplinks.warnings, *doubts])
    write_frequency_rows(out, radio or "", uplinks.rows(), uplinks.warnings)
    return Result(view_of(uplinks, out))
