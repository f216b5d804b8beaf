"""`txguard tune`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from guard import InputError
from guard.device import BackoffRow
from txguard import terminal
from txguard.cli import options
from txguard.views import tuning as tuning_summary


def tune(
    device_name: options.DeviceName,
    traffic_name: Annotated[
        str, typer.Option("--traffic", metavar="T", help="A scenario file, or a name such as bursty.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="F.toml", help="Write the device file here, with the new tables.")
    ],
    objective: Annotated[
        str, typer.Option(metavar="GOAL", help="bytes, latency-p50, latency-p95 or latency-p99.")
    ] = "bytes",
    weights: Annotated[
        list[str] | None,
        typer.Option("--weight", metavar="RADIO=W", help="How much a radio counts; 1 by default. Repeat."),
    ] = None,
    requirements: Annotated[
        list[str] | None,
        typer.Option(
            "--require", metavar="RADIO.FIGURE=LIMIT", help="Such as bt.deadlines_missed=0. Repeat."
        ),
    ] = None,
    duration: options.Duration = None,
    seed: options.Seed = 0,
    held_out: Annotated[
        int, typer.Option(min=1, max=900, metavar="N", help="Score on this many unseen seeds.")
    ] = 3,
    rounds: Annotated[int, typer.Option(min=0, metavar="N", help="Rounds of the search.")] = 10,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    report: options.Report = None,
    distance_cm: options.Distance = None,
    rules: options.Rules = None,
    as_json: options.Json = False,
) -> None:
    """Find each radio's back-off table.

    The tables are scored beside full power, static caps and an upper bound.
    For a quick look, give a short --duration and few --rounds.
    """
    from guard.files.device_file import parse_device
    from guard.files.rewrite import DeviceText
    from sim import tuning
    from sim.loading import is_scenario
    from sim.parallel import open_pool
    from sim.scenario import load_scenario

    options.check_outputs([out, report], [traffic_name])  # --out may be the device file itself
    options.check_outputs([report], [device_name])
    source = DeviceText.read(device_name)
    device = parse_device(source.file, distance_cm=distance_cm, rules=options.rule_names(rules))
    if not is_scenario(traffic_name):
        fix = "Name a scenario, such as bursty: only its links say what a lower power costs."
        raise InputError("tuning needs a scenario, not a log or a capture", fix, traffic_name)
    scenario = load_scenario(traffic_name, device, seed)
    scenario = replace(scenario, duration_us=options.duration_us(duration) or scenario.duration_us)
    goal = tuning.parse_objective(scenario, objective, weights or (), requirements or ())
    # A file that cannot be rewritten is better refused before the search than after it.
    source.with_tables({flow.radio: [BackoffRow(0.5, 1)] for flow in scenario.flows})
    with terminal.progress(announce=True) as update, open_pool(jobs, scheduler) as pool:
        result = tuning.tune(device, scenario, goal, pool, held_out, rounds, update)
    if distance_cm is not None or rules:
        result.warnings.append(f"{out} keeps its own distance and rules, but its tables suit those given")
    source.write(out, result.tables["tuned"])
    if report:
        from txguard.report.tune import tuning_page

        tuning_page(result).write(report)
    if as_json:
        terminal.print_json(tuning_summary.as_json(result, str(out)))
    else:
        for note in tuning_summary.notes(result):
            terminal.say(note)
        for grid in (tuning_summary.tables_grid, tuning_summary.scores_grid, tuning_summary.radios_grid):
            terminal.table(*grid(result))
        terminal.warn(result.warnings)
        terminal.verdict(tuning_summary.is_good(result), tuning_summary.verdict_of(result))
        terminal.say(f"Wrote {out}.")
    raise typer.Exit(0 if tuning_summary.is_good(result) else 1)
