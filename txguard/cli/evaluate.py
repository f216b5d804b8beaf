"""`txguard evaluate`."""

import typer

from guard import evaluation
from guard.device import DEFAULT
from guard.rules import RULES
from txguard import terminal
from txguard.cli import options
from txguard.views import evaluation as exhibit


def evaluate(
    device_name: options.DeviceName,
    report: options.Report = None,
    distance_cm: options.Distance = None,
    rules: options.Rules = None,
    as_json: options.Json = False,
) -> None:
    """Do the static calculation of an exposure filing. Is a guard needed, and at what distance?"""
    options.check_outputs([report], [device_name])
    result = evaluation.evaluate(options.open_device(device_name, distance_cm, rules))
    if report:
        from txguard.report.evaluation import page

        page(result).write(report)
    if as_json:
        terminal.print_json(exhibit.as_json(result))
    else:
        _show(result)
    raise typer.Exit(0 if result.compliant else 1)


def _show(result: evaluation.Evaluation) -> None:
    device = result.device
    terminal.say(f"{device.name}: every mode at full power, with tolerance, and 100% duty.")
    terminal.table(*exhibit.power_grid(list(device.modes)))
    for name, fields in exhibit.field_grids(device).items():
        if name != DEFAULT:
            terminal.say()
            terminal.say(exhibit.heading("Far field", name), "bold")
        terminal.table(*fields)
    for rule, states in result.rules.items():
        for state, found in states.items():
            terminal.say()
            terminal.say(f"{exhibit.heading(rule, state)}: {RULES[rule].clause}", "bold")
            if found.modes:
                terminal.table(*exhibit.modes_grid(found))
                terminal.say()
            terminal.say(exhibit.conclusion(rule, found))
    terminal.warn(result.warnings)
    terminal.verdict(result.compliant, exhibit.verdict_of(result))
