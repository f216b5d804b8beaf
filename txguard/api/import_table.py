"""What `txguard import table` does."""

from pathlib import Path

from guard.files.output import write_kept
from txguard.api import inputs
from txguard.powertable import Options, import_table
from txguard.view import View
from txguard.views.import_table import view_of


def write_device(file: Path, options: Options, out: Path) -> View:
    inputs.check_outputs([], [file], device_out=out)
    result = import_table(file, options)
    return view_of(result, out, write_kept(out, result.text.encode()))
