"""The list of commands. A command's module imports what is heavy only when the command runs."""

from typing import Annotated

import typer

from txguard import terminal
from txguard.cli import (
    audit,
    conform,
    evaluate,
    export,
    hil,
    import_capture,
    import_table,
    import_uplinks,
    listings,
    simulate,
    sweep,
    tune,
    validate,
    worst_case,
)
from txguard.cli.repeats import Commands

app = typer.Typer(
    cls=Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
import_app = typer.Typer(
    cls=Commands, no_args_is_help=True, rich_markup_mode=None, help="Turn your files into txguard's."
)

app.command()(simulate.simulate)
app.command()(audit.audit)
app.command()(evaluate.evaluate)
app.command()(worst_case.worst_case)
app.command()(validate.validate)
app.command()(tune.tune)
app.command()(sweep.sweep)
app.command()(export.export)
app.command()(conform.conform)
app.command()(hil.hil)
app.command()(hil.stub)
app.command()(hil.ports)
import_app.command("table")(import_table.import_table)
import_app.command("capture")(import_capture.import_capture)
import_app.command("uplinks")(import_uplinks.import_uplinks)
app.add_typer(import_app, name="import")
app.command()(listings.devices)
app.command()(listings.rules)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        from guard import native

        terminal.say(f"txguard {version('txguard')} ({native.describe()})")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, help="Print the version, and which core runs."),
    ] = False,
) -> None:
    """Hold a device's radios inside rolling RF-exposure limits.

    Exit status: 0 within limits, 1 a limit exceeded or a test failed, 2 bad input, 3 a hardware link fault,
    4 txguard itself failed.
    """
