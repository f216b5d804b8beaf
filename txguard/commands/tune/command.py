"""`txguard tune`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from guard import InputError
from guard.files.rewrite import file_of, with_tables, write_tables
from sim import tuning
from sim.advice import advised
from sim.loading import is_scenario
from sim.parallel import open_pool
from sim.scenario import load_scenario
from sim.scenario.reader import ScenarioLike
from sim.tuning.policy import slots_of, with_policy
from sim.tuning.work import works_in
from txguard.commands.shared import inputs, options
from txguard.commands.shared.declare import Option, before_equals, command
from txguard.commands.shared.result import Result, curves_of, finished
from txguard.commands.shared.service import service_verdict, with_works
from txguard.commands.tune.view import view_of
from txguard.render.view import View


class Tuned(Result):
    """`device` has the new tables. The curves are its own, on the first held-out seed."""

    def __init__(self, view: View, found: tuning.Tuning) -> None:
        super().__init__(view)
        self.device = found.devices["tuned"]
        self.curves = curves_of(found.runs["tuned"][0].audit)


@command
def tune(
    device: options.DeviceName,
    *,
    traffic: Annotated[ScenarioLike, Option("A scenario file, or a name such as bursty.", "T")],
    out: Annotated[
        Path | None,
        Option("Write the device file here, with the new tables.", "F.toml", required=True, safer="either"),
    ] = None,
    objective: Annotated[
        str, Option("bytes, latency-p50, latency-p95 or latency-p99.", "GOAL", safer="either")
    ] = "bytes",
    weight: Annotated[
        Sequence[str],
        Option(
            "How much a radio counts; 1 by default. Repeat.", "RADIO=W", safer="either", key=before_equals
        ),
    ] = (),
    require: Annotated[
        Sequence[str],
        Option("Such as bt.deadlines_missed=0. Repeat.", "RADIO.FIGURE=LIMIT", key=before_equals),
    ] = (),
    duration: options.Duration = None,
    seed: options.Seed = 0,
    held_out: Annotated[
        int, Option("Score on this many unseen seeds.", "N", least=1, most=900, safer="either")
    ] = 3,
    rounds: Annotated[int, Option("Rounds of the search.", "N", least=0, safer="either")] = 10,
    spread_db: Annotated[
        float | None, Option("Serve so much more and less path loss too. Default: 6.", "DB", safer="higher")
    ] = None,
    loads: Annotated[
        str | float | Sequence[float] | None,
        Option("Serve these multiples of the load. Default: light to saturated.", "L,L"),
    ] = None,
    fading_db: Annotated[
        float | None, Option("Serve this shadowing. Default: the scenario's, or else 3.", "DB")
    ] = None,
    narrow: Annotated[bool, Option("Serve only the scenario as written, which is much quicker.")] = False,
    allow_harm: Annotated[bool, Option("Take tables that do worse than none in some condition.")] = False,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    report: options.Report = None,
    distance: options.Distance = None,
    rule: options.Rules = (),
    strict: options.Strict = False,
    must_work: options.MustWork = False,
    progress: options.Steps = inputs.quietly,
) -> Tuned:
    """Find each radio's back-off table.

    One set of tables serves a spread of loads and path losses, and is scored beside the guard alone and
    static caps. For a quick look, give --narrow, a short --duration and few --rounds.
    """
    inputs.check_outputs([report], [traffic], out)  # which may be the device's own file
    inputs.check_outputs([report], [inputs.file_of(device)])
    spread = _spread(spread_db, loads, fading_db, narrow)
    device = inputs.open_device(device, distance, rule)
    if not is_scenario(traffic):
        fix = "Name a scenario, such as bursty: only its links say what a lower power costs."
        raise InputError("tuning needs a scenario, not a log or a capture", fix, traffic)
    scenario = load_scenario(traffic, device, seed)
    scenario = replace(scenario, duration_us=inputs.duration_us(duration) or scenario.duration_us)
    goal = tuning.parse_objective(scenario, objective, list(weight), list(require))
    source = file_of(device) if out else None
    if source:  # a file that cannot be rewritten is better refused before the search than after it
        slots = slots_of(scenario)
        with_tables(source, with_policy(device, slots, tuple(((50, 1 + n),) for n in range(len(slots)))))
    with open_pool(jobs, scheduler) as pool:
        found = tuning.tune(device, scenario, goal, pool, held_out, rounds, progress, spread, allow_harm)
    if source and out:
        if device.given_distance_cm is not None or device.given_rules:
            found.warnings.append(f"{out} keeps its own distance and rules, but its tables suit those given")
        found.warnings.extend(write_tables(source, out, found.devices["tuned"]))
    runs = zip(found.seeds.held_out, found.runs["tuned"], strict=True)
    seed, run = min(runs, key=lambda pair: works_in(pair[1]) is not False)  # one that fails, if any does
    services = advised(found.devices["tuned"], replace(scenario, seed=seed), run.outcome)
    view = with_works(
        view_of(found, out, services), *service_verdict(services, run.outcome.counts), must_work
    )
    return finished(Tuned(view, found), report, strict)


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
