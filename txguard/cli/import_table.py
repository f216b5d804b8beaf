"""`txguard import table`."""

from pathlib import Path
from typing import Annotated

import typer

from txguard.cli import options


def import_table(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A power table: CSV, TSV, Markdown, XLSX or pasted text.")
    ],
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
    columns: Annotated[
        list[str] | None,
        typer.Option("--column", metavar="OLD=NEW", help="Read a column as if headed NEW. Repeat for more."),
    ] = None,
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="HEADING", help="Leave a column unread. Repeat for more.")
    ] = None,
    skip: Annotated[
        list[str] | None, typer.Option(metavar="ROW", help="Leave out a row, by name or as 'line 7'.")
    ] = None,
    exclusive: Annotated[
        list[str] | None,
        typer.Option(metavar="R,R", help="Radios that never send together. Repeat for more groups."),
    ] = None,
    chains: Annotated[
        int | None, typer.Option(metavar="N", help="Powers are those of one of N chains, unless counted.")
    ] = None,
    fill_down: Annotated[
        bool, typer.Option("--fill-down", help="Every blank input is merged with the cell above.")
    ] = False,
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
        columns=columns or (),
        ignore=ignore or (),
        skip=skip or (),
        exclusive=exclusive or (),
        chains=chains,
        fill_down=fill_down,
    )
    options.finish(write_device(file, asked, out), as_json)
