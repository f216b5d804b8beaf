"""`txguard import table`."""

from pathlib import Path
from typing import Annotated

import typer

from txguard.cli import options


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
    from txguard.api.import_table import write_device
    from txguard.api.inputs import rule_names
    from txguard.powertable import Options

    asked = Options(
        name=name,
        rules=rule_names(rules),
        distance_cm=distance_cm,
        gain_dbi=gain_dbi,
        bands=bands or (),
        sheet=sheet,
        table=table,
    )
    options.finish(write_device(file, asked, out), as_json)
