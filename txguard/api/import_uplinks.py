"""What `txguard import uplinks` does."""

from pathlib import Path

from sim.logs.transmissions import write_frequency_rows
from sim.logs.uplinks import read_uplinks
from txguard.api import inputs
from txguard.view import View
from txguard.views.import_uplinks import view_of


def write_uplinks(file: Path, out: Path, radio: str | None, transmitter: inputs.Names) -> View:
    inputs.check_outputs([out], [file])
    uplinks = read_uplinks(file, inputs.joined(transmitter))
    write_frequency_rows(out, radio or "", uplinks.rows(), uplinks.warnings)
    return view_of(uplinks, out)
