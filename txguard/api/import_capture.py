"""What `txguard import capture` does."""

from pathlib import Path

from guard import InputError
from sim.logs.capture import read_capture
from sim.logs.capture.reader import UNHEARD
from sim.logs.transmissions import write_named_rows
from txguard.api import inputs
from txguard.view import View
from txguard.views.import_capture import view_of


def write_capture(file: Path, radio: str, out: Path, transmitter: inputs.Names, mode: str | None) -> View:
    if not radio.strip():
        raise InputError("is empty", "Give the radio's name in your device file.", place="--radio")
    inputs.check_outputs([out], [file])
    capture = read_capture(file, inputs.joined(transmitter))
    view = view_of(capture, radio, out, was_named=bool(transmitter))
    rows = ((f.start_us, radio, mode, f.power_dbm, f.duration_us) for f in capture.frames)
    # What holds for every capture is not worth a sixth heading: programs may rely on the five.
    write_named_rows(out, rows, () if view.assumptions == [UNHEARD] else view.assumptions)
    return view
