"""`txguard import table`."""

from __future__ import annotations

from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from guard.budgets import warnings_of
from guard.formats.output import open_output
from guard.rules.base import format_band
from txguard import terminal
from txguard.cli import options

if TYPE_CHECKING:
    from txguard.powertable import Imported


def import_table(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A power table: CSV, TSV, Markdown or XLSX.")],
    out: Annotated[Path, typer.Option("--out", metavar="F.toml", help="The device file to write.")],
    name: Annotated[str | None, typer.Option(help="The device's name; by default the file's.")] = None,
    distance_cm: options.Distance = None,
    rules: options.Rules = None,
    gain_dbi: Annotated[float | None, typer.Option(metavar="DBI", help="For rows with no gain.")] = None,
    bands: Annotated[
        list[str] | None,
        typer.Option("--band", metavar="[NAME=]MHZ-MHZ", help="For rows with no band. Repeat for more."),
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The workbook's sheet, if several hold a table.")] = None,
    table: Annotated[int | None, typer.Option(metavar="N", help="Only the file's Nth power table.")] = None,
    as_json: options.Json = False,
) -> None:
    """Turn a power table into a device file. Its own results are recomputed."""
    from guard import powertable

    options.check_outputs([out], [file])
    asked = powertable.Options(
        name=name,
        rules=options.rule_names(rules),
        distance_cm=distance_cm,
        gain_dbi=gain_dbi,
        bands=bands or (),
        sheet=sheet,
        table=table,
    )
    result = powertable.import_table(file, asked)
    with open_output(out) as stream:
        stream.write(result.text)
    if as_json:
        terminal.print_json(_json(result, out))
    else:
        _summarise(result, out)


def _json(result: Imported, out: Path) -> dict[str, object]:
    keys = ("band_mhz", "power_dbm", "tolerance_db", "gain_dbi", "distance_cm")
    return {
        "out": str(out),
        "device": result.device.name,
        "rules": result.device.rules,
        "columns": [column._asdict() for column in result.columns],
        "modes": {
            mode.key: {"place": result.places[mode.key], **{key: getattr(mode, key) for key in keys}}
            for mode in result.device.modes
        },
        "checked": result.checked,
        "disagreements": [found._asdict() for found in result.disagreements],
        "skipped": [row._asdict() for row in result.skipped],
        "notes": result.notes,
        "warnings": warnings_of(result.device),
    }


def _summarise(result: Imported, out: Path) -> None:
    device = result.device
    terminal.say(f"Wrote {out}, under {', '.join(device.rules)}.")
    columns = [[c.table, c.heading, c.read_as, c.unit or "", c.continued or ""] for c in result.columns]
    terminal.table(
        ["Table", "Column", "Read as", "Unit", "Blanks continued"], columns, text_columns=(1, 2, 3)
    )
    modes = [
        [result.places[mode.key], mode.key, format_band(mode.band_mhz)]
        + [f"{x:.4g}" for x in (mode.power_dbm, mode.tolerance_db, mode.gain_dbi, mode.distance_cm)]
        for mode in device.modes
    ]
    terminal.table(["From", "Mode", "MHz", "dBm", "+dB", "dBi", "cm"], modes, text_columns=(0, 1))
    terminal.say()
    for note in result.notes:
        terminal.say(note)
    for reason, group in groupby(result.skipped, lambda row: row.reason):
        first, *more = group
        if more:
            terminal.say(f"Not imported, from {first.place} to {more[-1].place}: each {reason}.")
        else:
            terminal.say(f"Not imported: {first.place}, '{first.text[:60]}', {reason}.")
    terminal.warn(warnings_of(device))
    if not result.checked:
        terminal.say()
        terminal.say("The table has no results of its own that could be recomputed.")
        return
    agreeing = result.checked - len(result.disagreements)
    terminal.verdict(not result.disagreements, f"{agreeing} of {result.checked} recomputed figures agree.")
    for found in result.disagreements:
        terminal.say(f"Disagrees: {found.place}, {found.name}: {found.message}.", "yellow")
