"""An empty power table, all of whose headings the import understands."""

import io
from pathlib import Path

from guard.errors import InputError
from guard.files.output import write_kept
from txguard.commands.shared.result import Result
from txguard.render.view import Grid, Section, View

_COLUMNS = {
    "Radio": "A name of your own. One radio's rows never send together; all radios may.",
    "Mode": "Such as 802.11n, BLE or LoRa SF12.",
    "Frequency (MHz)": "One frequency, or a band such as 2412-2462.",
    "Conducted power (dBm)": "The highest nominal power of one chain, during a burst.",
    "Tolerance (dB)": "How far the power may lie above that.",
    "Chains": "How many send at once: 1 for most radios.",
    "Antenna gain (dBi)": "The peak gain of one antenna.",
    "Array gain (dB)": "What the chains add by beamforming: 0 for one chain.",
    "Distance (cm)": "The least that people keep from the antenna.",
}
_HEADER = ",".join(_COLUMNS)


def give_template(file: Path | None, out: Path | None) -> Result | int:
    """Printed, or written to whichever of the two is given. It never replaces a file."""
    path = out or file
    if path is None:
        print(_HEADER)
        return 0
    if file and out:
        raise InputError(
            "imports nothing", "Give it only the name of the table to write.", place="--template"
        )
    if path.is_file():
        raise InputError("exists already", "Choose another name for the template.", path)
    write_kept(path, _workbook() if path.suffix.lower() == ".xlsx" else f"{_HEADER}\n".encode())
    legend = Grid(["Column", "What it holds"], [list(column) for column in _COLUMNS.items()], (0, 1))
    notes = [f"Wrote {path}. Fill in every cell of a row for each mode, and import it."]
    figures = {"out": str(path), "headings": list(_COLUMNS)}
    return Result(View("A power table", figures, notes=notes, sections=[Section("Columns", [legend])]))


def _workbook() -> bytes:
    import openpyxl  # slow to load

    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.worksheets[0].append(list(_COLUMNS))
    book.worksheets[0].sheet_format.defaultColWidth = max(map(len, _COLUMNS))
    book.save(stream)
    return stream.getvalue()
