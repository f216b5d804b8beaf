"""`txguard import capture`."""

from pathlib import Path
from typing import Annotated

from guard import InputError
from sim.logs.capture.reader import UNHEARD, read_capture
from sim.logs.transmissions import write_named_rows
from txguard.commands.import_capture.view import view_of
from txguard.commands.shared import inputs, options, repeats
from txguard.commands.shared.declare import Option, command
from txguard.commands.shared.result import Result


@command
def import_capture(
    file: Annotated[Path, Option("Radiotap in pcap or pcapng, plain or gzipped.", "FILE")],
    *,
    radio: Annotated[str, Option("The radio's name in your device file.", "R")],
    out: Annotated[Path, Option("The transmission file to write.", "F.csv", safer="either")],
    transmitter: options.Transmitter = (),
    mode: Annotated[str | None, Option("The mode's name; by default the radio's first.", "M")] = None,
) -> Result:
    """Turn a WiFi capture into a transmission file. One device's frames are taken."""
    if not radio.strip():
        raise InputError("is empty", "Give the radio's name in your device file.", place="--radio")
    inputs.check_outputs([out], [file])
    capture = read_capture(file, inputs.joined(transmitter))
    view = view_of(capture, radio, out, was_named=bool(transmitter)).with_warnings(repeats.assumptions.get())
    rows = ((f.start_us, radio, mode, f.power_dbm, f.duration_us) for f in capture.frames)
    # What holds for every capture is not worth a sixth heading: programs may rely on the five.
    write_named_rows(out, rows, () if view.assumptions == [UNHEARD] else view.assumptions)
    return Result(view)
