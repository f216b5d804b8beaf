"""`txguard.tune`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import fspath
from pathlib import Path

from guard import InputError
from guard.files.rewrite import DeviceText
from sim import tuning
from sim.loading import is_scenario
from sim.parallel import open_pool
from sim.scenario import load_scenario
from sim.tuning.policy import slots_of, with_policy
from txguard.api import inputs
from txguard.api.arguments import checked
from txguard.api.inputs import DeviceLike, File, Names, Progress
from txguard.api.result import Result, curves_of, finished
from txguard.views.tuning import view_of


class Tuned(Result):
    """`device` has the new tables. The curves are its own, on the first held-out seed."""

    def __init__(self, found: tuning.Tuning, out: Path | None) -> None:
        super().__init__(view_of(found, out))
        self.device = found.devices["tuned"]
        self.curves = curves_of(found.runs["tuned"][0].audit)


@checked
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
    spread_db: float | None = None,
    loads: str | float | Iterable[float] | None = None,
    fading_db: float | None = None,
    narrow: bool = False,
    allow_harm: bool = False,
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
    spread = _spread(spread_db, loads, fading_db, narrow)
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
        slots = slots_of(scenario)
        source.with_tables(with_policy(device, slots, tuple(((50, 1 + n),) for n in range(len(slots)))))
    with open_pool(None if jobs is None else inputs.whole(jobs, "--jobs", 1), scheduler) as pool:
        found = tuning.tune(device, scenario, goal, pool, held_out, rounds, progress, spread, allow_harm)
    if source and out:
        if device.given_distance_cm is not None or device.given_rules:
            found.warnings.append(f"{out} keeps its own distance and rules, but its tables suit those given")
        found.warnings.extend(source.write(out, found.devices["tuned"]))
    return finished(Tuned(found, out), report, strict)


def _spread(
    spread_db: float | None,
    loads: str | float | Iterable[float] | None,
    fading_db: float | None,
    narrow: bool,
) -> tuning.Spread | None:
    if narrow:
        if any(option is not None for option in (spread_db, loads, fading_db)):
            fix = "Leave it out, or leave out --spread-db, --loads and --fading-db."
            raise InputError("the scenario as written has no spread to set", fix, place="--narrow")
        return None
    listed = loads.split(",") if isinstance(loads, str) else loads if isinstance(loads, Iterable) else [loads]
    try:
        numbers = tuple(float(load) for load in listed if load is not None)
    except ValueError:
        raise InputError(
            f"{loads!r} is not a list of numbers", "Write it as 0.4,1,4.", place="--loads"
        ) from None
    spread = tuning.Spread(loads=numbers, fading_db=fading_db)
    return spread if spread_db is None else replace(spread, loss_db=spread_db)
