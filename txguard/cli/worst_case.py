"""`txguard worst-case`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from txguard import terminal
from txguard.cli import options
from txguard.views import worst_case as worst_case_summary

if TYPE_CHECKING:
    from sim.worstcase.study import WorstCase


def worst_case(
    device_name: options.DeviceName,
    compare: Annotated[
        bool, typer.Option("--compare", help="Put models of five other limiters through the same attacks.")
    ] = False,
    seed: options.Seed = 0,
    log: Annotated[
        Path | None, typer.Option("--log", metavar="F.csv", help="Write the worst trace, to audit or replay.")
    ] = None,
    report: options.Report = None,
    distance_cm: options.Distance = None,
    rules: options.Rules = None,
    as_json: options.Json = False,
) -> None:
    """Find the sustainable duty cycles, and attack the guard.

    The attacks are patterns of requests, run in simulation and judged by the exact audit.
    """
    from guard.files.transmissions import write_transmissions
    from sim.worstcase import study

    options.check_outputs([log, report], [device_name])
    device = options.open_device(device_name, distance_cm, rules)
    with terminal.progress() as update:
        result = study.worst_case(device, seed, compare, update)
    if log:
        with write_transmissions(log, device) as write:
            write(result.trace)
    if report:
        from txguard.report.worst_case import page

        page(result).write(report)
    if as_json:
        terminal.print_json(worst_case_summary.as_json(result))
    else:
        _show(result)
    raise typer.Exit(0 if result.compliant else 1)


def _show(result: WorstCase) -> None:
    terminal.say(f"{result.device.name}: worst case, seed {result.seed}.")
    terminal.say(worst_case_summary.LIMITS_NOTE)
    for grid, line in worst_case_summary.limits_grids(result):
        terminal.table(*grid)
        terminal.say(line)
    terminal.table(*worst_case_summary.cases_grid(result))
    for note in worst_case_summary.notes(result):
        terminal.say(note)
    if result.comparison:
        terminal.table(*worst_case_summary.comparison_grid(result))
        terminal.say(worst_case_summary.COMPARISON_NOTE)
    terminal.table(*worst_case_summary.rules_grid(result))
    terminal.warn(result.warnings)
    terminal.verdict(result.compliant, worst_case_summary.verdict_of(result))
