"""`txguard import table`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from guard.files.output import write_kept
from txguard import powertable
from txguard.commands.import_table.view import view_of
from txguard.commands.shared import inputs, options
from txguard.commands.shared.declare import Option, before_equals, command
from txguard.commands.shared.result import Result


@command
def import_table(
    file: Annotated[Path, Option("A power table: CSV, TSV, Markdown, XLSX or pasted text.", "FILE")],
    *,
    out: Annotated[Path, Option("The device file to write.", "F.toml", safer="either")],
    name: Annotated[
        str | None, Option("The device's name; by default the file's.", "NAME", safer="either")
    ] = None,
    distance: options.Distance = None,
    rule: options.Rules = (),
    gain_dbi: Annotated[float | None, Option("For rows with no gain.", "DBI", safer="higher")] = None,
    band: Annotated[
        Sequence[str], Option("For rows with no band. Repeat for more.", "[NAME=]MHZ-MHZ", key=before_equals)
    ] = (),
    sheet: Annotated[str | None, Option("The workbook's sheet, if several hold a table.", "NAME")] = None,
    table: Annotated[int | None, Option("Only the file's Nth power table.", "N")] = None,
    column: Annotated[
        Sequence[str], Option("Read a column as if headed NEW. Repeat for more.", "OLD=NEW")
    ] = (),
    ignore: Annotated[Sequence[str], Option("Leave a column unread. Repeat for more.", "HEADING")] = (),
    skip: Annotated[Sequence[str], Option("Leave out a row, by name or as 'line 7'.", "ROW")] = (),
    exclusive: Annotated[
        Sequence[str], Option("Radios that never send together. Repeat for more groups.", "R,R")
    ] = (),
    chains: Annotated[
        int | None, Option("Powers are those of one of N chains, unless counted.", "N", safer="higher")
    ] = None,
    fill_down: Annotated[bool, Option("Every blank input is merged with the cell above.")] = False,
) -> Result:
    """Turn a power table into a device file. Its own results are recomputed."""
    inputs.check_outputs([], [file], device_out=out)
    asked = powertable.Options(
        name=name,
        rules=inputs.rule_names(rule),
        distance_cm=distance,
        gain_dbi=gain_dbi,
        bands=band,
        sheet=sheet,
        table=table,
        columns=column,
        ignore=ignore,
        skip=skip,
        exclusive=exclusive,
        chains=chains,
        fill_down=fill_down,
    )
    result = powertable.import_table(file, asked)
    return Result(view_of(result, out, write_kept(out, result.text.encode())))
