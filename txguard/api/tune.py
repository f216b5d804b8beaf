"""`txguard.tune`."""

from collections.abc import Mapping
from dataclasses import replace
from os import fspath
from pathlib import Path

from guard import InputError
from guard.device import BackoffRow
from guard.files.rewrite import DeviceText
from sim import tuning
from sim.loading import is_scenario
from sim.parallel import open_pool
from sim.scenario import load_scenario
from txguard.api import inputs
from txguard.api.inputs import DeviceLike, File, Names, Progress
from txguard.api.result import Result, curves_of, finished
from txguard.views.tuning import view_of


class Tuned(Result):
    """`device` has the new tables. The curves are its own, on the first held-out seed."""

    def __init__(self, found: tuning.Tuning, out: Path | None) -> None:
        super().__init__(view_of(found, out))
        self.device = found.device.with_backoff(found.tables["tuned"])
        self.curves = curves_of(found.runs["tuned"][0].audit)


def tune(
    device: DeviceLike,
    *,
    traffic: File,
    out: File | None = None,
    objective: str = "bytes",
    weight: Names | Mapping[str, float] = None,
    require: Names | Mapping[str, float] = None,
    duration: str | None = None,
    seed: int = 0,
    held_out: int = 3,
    rounds: int = 10,
    jobs: int | None = None,
    scheduler: str | None = None,
    report: File | None = None,
    distance: float | None = None,
    rule: Names = None,
    strict: bool = False,
    progress: Progress = inputs.quietly,
) -> Tuned:
    """Find each radio's back-off table. `out` gets the device file with the new tables."""
    out, traffic = inputs.path_of(out), fspath(traffic)
    inputs.check_outputs([inputs.path_of(report)], [traffic], out)  # which may be the device's own file
    inputs.check_outputs([inputs.path_of(report)], [inputs.file_of(device)])
    held_out, rounds = inputs.whole(held_out, "--held-out", 1, 900), inputs.whole(rounds, "--rounds")
    device = inputs.open_device(device, distance, rule)
    if not is_scenario(traffic):
        fix = "Name a scenario, such as bursty: only its links say what a lower power costs."
        raise InputError("tuning needs a scenario, not a log or a capture", fix, traffic)
    scenario = load_scenario(traffic, device, inputs.whole(seed, "--seed"))
    scenario = replace(scenario, duration_us=inputs.duration_us(duration) or scenario.duration_us)
    goal = tuning.parse_objective(
        scenario, objective, inputs.assignments(weight), inputs.assignments(require)
    )
    source = DeviceText.of(device) if out else None
    if source:  # a file that cannot be rewritten is better refused before the search than after it
        source.with_tables({flow.radio: [BackoffRow(0.5, 1)] for flow in scenario.flows})
    with open_pool(None if jobs is None else inputs.whole(jobs, "--jobs", 1), scheduler) as pool:
        found = tuning.tune(device, scenario, goal, pool, held_out, rounds, progress)
    if source and out:
        if device.given_distance_cm is not None or device.given_rules:
            found.warnings.append(f"{out} keeps its own distance and rules, but its tables suit those given")
        found.warnings.extend(source.write(out, found.tables["tuned"]))
    return finished(Tuned(found, out), report, strict)
