"""The part of a tuning that runs on the coarse simulator: the baselines, and a few policies to try."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from guard import Device
from guard.audit.result import Floats
from sim.scenario import Scenario
from sim.tuning.coarse import estimate
from sim.tuning.judge import Judge, by_condition, ratios
from sim.tuning.model import Model, SolverError, build_model
from sim.tuning.objective import Objective
from sim.tuning.policy import Policy, Slot, capped, policy_of
from sim.tuning.search import Search
from sim.tuning.static import Caps, Curves, best_caps, curves_of
from sim.tuning.work import Work

_TRIALS = 32  # about so many are shared out among the conditions
_WRITTEN_TRIALS = 4
_LEAST_GAIN = 0.98  # stricter than the full simulator's check, as a margin for the model's error


class Shortlist(NamedTuple):
    slots: list[Slot]
    finalists: list[Policy]  # the most promising first
    # By condition
    caps: list[Caps | None]
    leads: Floats  # the better baseline over the guard alone
    failure: str  # of the solver for the caps, if it failed


def shortlist(
    device: Device,
    conditions: Sequence[Scenario],
    objective: Objective,
    seeds: list[int],
    rounds: int,
    allow_harm: bool,
    work: Work,
) -> Shortlist:
    """The first condition is the scenario as written."""
    stages = rounds + 3
    work.progress("searching", 0, stages)
    each, turn = max(round(_TRIALS / len(conditions)), 1), cycle(seeds)
    counts = [min(count, len(seeds)) for count in (max(each, _WRITTEN_TRIALS), *[each] * len(conditions[1:]))]
    trials = [(index, seed) for index, count in enumerate(counts) for seed in islice(turn, count)]
    model = build_model(device, [replace(conditions[index], seed=seed) for index, seed in trials])
    means = by_condition([index for index, _ in trials])
    curves = curves_of(model, objective, means)
    caps, failure = [], ""
    for condition, own in zip(conditions, curves, strict=True):
        try:
            caps.append(best_caps(device, condition, own))
        except SolverError as error:
            caps, failure = [*caps, None], str(error)
    nothing = capped([0] * len(model.slots))
    alone = estimate(model, objective, [nothing]).figures
    leads = _leads(model, objective, means, caps, objective.score(alone)[0] @ means)

    work.progress("searching", 1, stages)
    judge = Judge(objective, means, alone, leads, allow_harm, _LEAST_GAIN)
    search = Search(model, judge, curves, conditions[0].seed, work)
    late_caps = _late_caps(device, conditions[0], model, curves[0])
    search.start([nothing, policy_of(device, model.slots), *late_caps])
    for done in range(rounds):
        work.progress("searching", done + 2, stages)
        search.improve()
    work.progress("searching", rounds + 2, stages)
    return Shortlist(model.slots, search.finalists(), caps, leads, failure)


def _leads(
    model: Model, objective: Objective, means: Floats, caps: list[Caps | None], alone: Floats
) -> Floats:
    """Caps that lose a link are no baseline."""
    policies = [capped(own.steps[radio] if own else 0 for _, radio in model.slots) for own in caps]
    distinct = list(dict.fromkeys(policies))
    scores = objective.score(estimate(model, objective, distinct, guarded=False).figures) @ means
    static = scores[list(map(distinct.index, policies)), np.arange(len(caps))]
    return np.where([bool(own and not own.lost) for own in caps], ratios(objective, static, alone).clip(1), 1)


def _late_caps(device: Device, scenario: Scenario, model: Model, curves: Curves) -> list[Policy]:
    """Each state's own static caps, from the start or once some budget is used: a fair first guess."""
    steps = dict.fromkeys(model.slots, 0)
    for state in dict.fromkeys(state for state, _ in model.slots):
        with suppress(SolverError):
            if caps := best_caps(device, scenario, curves, state):
                steps |= {slot: caps.steps[slot[1]] for slot in model.slots if slot[0] == state}
    return [capped(steps.values(), percent) for percent in range(0, 100, 10)]
