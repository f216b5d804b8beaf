"""`txguard import table`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from guard.errors import InputError
from guard.files.output import write_kept
from txguard import powertable
from txguard.commands.import_table.template import give_template
from txguard.commands.import_table.view import view_of
from txguard.commands.shared import inputs, options, repeats
from txguard.commands.shared.declare import Option, before_equals, command
from txguard.commands.shared.result import Result


@command
def import_table(
    file: Annotated[Path | None, Option("A power table: CSV, TSV, Markdown, XLSX or text.", "FILE")] = None,
    *,
    out: Annotated[Path | None, Option("The device file to write.", "F.toml", safer="either")] = None,
    template: Annotated[bool, Option("Print an empty table to fill in, or write it to --out.")] = False,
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
    meanings: options.Meanings,
    skip: Annotated[Sequence[str], Option("Leave out a row, by name or as 'line 7'.", "ROW")] = (),
    exclusive: Annotated[
        Sequence[str], Option("Radios that never send together. Repeat for more groups.", "R,R")
    ] = (),
    chains: Annotated[
        int | None, Option("Powers are those of one of N chains, unless counted.", "N", safer="higher")
    ] = None,
    fill_down: Annotated[bool, Option("Every blank input is merged with the cell above.")] = False,
) -> Result | int:
    """Turn a power table into a device file. Its own results are recomputed."""
    if template:
        return give_template(file, out)
    if file is None or out is None:
        fix = "Give a power table and --out F.toml, or --template for a table to fill in."
        raise InputError("is missing", fix, place="--out" if file else "FILE")
    inputs.check_outputs([], [file], device_out=out)
    asked = powertable.Options(
        name=name,
        rules=inputs.rule_names(rule),
        distance_cm=distance,
        gain_dbi=gain_dbi,
        bands=band,
        sheet=sheet,
        table=table,
        columns=meanings.column,
        ignore=meanings.ignore,
        ignore_notes=meanings.ignore_notes,
        skip=skip,
        exclusive=exclusive,
        chains=chains,
        fill_down=fill_down,
        assumptions=repeats.assumptions.get(),
    )
    result = powertable.import_table(file, asked)
    return Result(view_of(result, out, write_kept(out, result.text.encode())))
