"""Search on some seeds, pick on others, and report on yet others."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from guard import Device
from guard.budgets import brief_list, longest_window_s, warnings_of
from guard.compile.floors import fit_floors, floor_drops, suggest_floors
from guard.device import DEFAULT
from guard.units import STEP_DB, US_PER_S, format_duration
from sim.parallel import Pool
from sim.scenario import Scenario
from sim.simulation import Run, static_backoff_db
from sim.tuning import policy
from sim.tuning.bound import upper_bound
from sim.tuning.judge import Judge, Merit, by_condition
from sim.tuning.model import SolverError
from sim.tuning.objective import BYTES, Objective
from sim.tuning.result import Cell, Harm, Score, Seeds, Tuning
from sim.tuning.shortlist import Shortlist, shortlist
from sim.tuning.spread import Condition, Spread, shortened
from sim.tuning.work import Progress, Work, figures_of, is_random

_SEARCH_SEEDS = 8
_PICK_SEEDS = 2
# From end to end of the spread. Rates lie about 3 dB apart, so a search at that spacing could perch on them.
_SEARCHED_LOSSES = 7
_SHOWN_LOSSES = 3
_DEFAULT_SPREAD = Spread()


def tune(
    device: Device,
    scenario: Scenario,
    objective: Objective,
    pool: Pool,
    held_out: int,
    rounds: int,
    progress: Progress = lambda stage, done, total: None,
    spread: Spread | None = _DEFAULT_SPREAD,
    allow_harm: bool = False,
) -> Tuning:
    """The scenario's seed decides everything. Radios without traffic keep their tables.

    With no `spread`, the tables serve only the scenario as written.
    """
    device, work = fit_floors(device), Work(pool, progress)
    searched = spread.conditions(device, scenario, _SEARCHED_LOSSES) if spread else []
    shown = spread.conditions(device, scenario, _SHOWN_LOSSES) if spread else []
    conditions = list({own.flows: own for own in (scenario, *(c.scenario for c in searched))}.values())
    seeds = _seeds(scenario.seed, held_out, any(map(is_random, conditions)))
    found = shortlist(device, conditions, objective, seeds.search, rounds, allow_harm, work)
    checks, trials = (
        _Trials(device, objective, found, conditions, own, allow_harm, work)
        for own in (_corners(shown), shown)
    )

    baselines = trials.baselines()
    winner, tuned = checks.pick(baselines, seeds.pick)
    runs, (written, *cells) = trials.score({"tuned": tuned, **baselines}, seeds.held_out)
    warnings = warnings_of(device) + scenario.warnings()
    if checks.forwent_gain:
        warnings.append("better-scoring tables did harm and were passed over; --allow-harm takes them")
    if written.harms and not (allow_harm or objective.shortfall(figures_of(runs["full_power"])).any()):
        warnings.append(
            f"the best tables were withdrawn: on the held-out seeds, {harm_text(written.harms)}. "
            "--allow-harm keeps them"
        )
        winner, tuned = "full_power", baselines["full_power"]
        runs, (written, *cells) = trials.score({"tuned": tuned, **baselines}, seeds.held_out)

    devices = {"tuned": tuned, **baselines}
    figures = {name: figures_of(own) for name, own in runs.items()}
    scores = {name: Score(objective.score(own).tolist()) for name, own in figures.items()}
    if objective.key == BYTES:
        cases = [(device, replace(scenario, seed=seed), objective.weights) for seed in seeds.held_out]
        try:
            bounds = work.map(_bound, cases if is_random(scenario) else cases[:1], "bounding")
            scores["bound"] = Score(bounds * (len(cases) // len(bounds)))
        except SolverError as error:
            warnings.append(f"the solver for the upper bound failed, so there is none: {error}")
    result = Tuning(
        device=device,
        scenario=scenario,
        objective=objective,
        seeds=seeds,
        winner=winner,
        tables={name: {r.name: r.backoff for r in own.radios.values()} for name, own in devices.items()},
        runs=runs,
        scores=scores,
        unmet={
            name: [str(need) for need in objective.requirements if objective.missed_by(need, own).any()]
            for name, own in figures.items()
        },
        warnings=warnings,
        devices=devices,
        written=written,
        cells=cells,
        fading_db={flow.radio: flow.fading_db or 0 for own in shown[:1] for flow in own.scenario.flows},
        suggested_floors_dbm=suggest_floors(device) if _needs_floors(device) else {},
    )
    warnings += _doubts(result, written, found)
    return result


def harm_text(harms: Sequence[Harm]) -> str:
    return "; ".join(
        f"{harm.radio}.{harm.key} is {harm.tuned:,.6g}, against {harm.alone:,.6g} with the guard alone"
        for harm in harms[:3]
    )


def _corners(conditions: list[Condition]) -> list[Condition]:
    """The lightest and the heaviest load, each at the least and the most path loss."""
    ends = conditions[:1] + conditions[-1:]
    return [
        c for c in conditions if c.load in [e.load for e in ends] and c.loss_db in [e.loss_db for e in ends]
    ]


def _needs_floors(device: Device) -> bool:
    """Not if it has some, nor if all its radios may send at full power without pause."""
    return not floor_drops(device) and static_backoff_db(device) > 0


def _seeds(seed: int, held_out: int, is_needed: bool) -> Seeds:
    first = 1000 * seed
    if not is_needed:
        return Seeds([first], [first], [first])
    search = list(range(first + 10, first + 10 + _SEARCH_SEEDS))
    pick = list(range(first + 50, first + 50 + _PICK_SEEDS))
    return Seeds(search, pick, list(range(first + 100, first + 100 + held_out)))


class _Trials:
    """The full simulator: on the scenario as written with each seed, and on each cell with the first."""

    def __init__(
        self,
        device: Device,
        objective: Objective,
        found: Shortlist,
        searched: list[Scenario],
        shown: list[Condition],
        allow_harm: bool,
        work: Work,
    ) -> None:
        self._device = device
        self._objective = objective
        self._found = found
        self._conditions = [Condition(1, 0, searched[0]), *shown]
        self._allow_harm = allow_harm
        self._work = work
        self.forwent_gain = False  # whether `pick` passed a better score over for the harm that it did
        places = [[own.flows for own in searched].index(c.scenario.flows) for c in self._conditions]
        self._caps = [found.caps[place] for place in places]
        self._leads = found.leads[places]

    def baselines(self) -> dict[str, Device]:
        device, slots = self._device, self._found.slots
        found = {"full_power": policy.with_policy(device, slots, policy.capped([0] * len(slots)))}
        if caps := self._caps[0]:
            found["static"] = policy.with_caps(device, caps.steps)
        return found | ({"current": device} if any(policy.policy_of(device, slots)) else {})

    def pick(self, baselines: Mapping[str, Device], seeds: list[int]) -> tuple[str, Device]:
        """The winner's name and device. Baselines come first, so that they win a tie."""
        device, slots, caps = self._device, self._found.slots, self._caps[0]
        entrants = [("full_power", baselines["full_power"])]
        if "current" in baselines:
            entrants.append(("current", policy.yielding(device, slots)))
        entrants += [("search", policy.with_policy(device, slots, own)) for own in self._found.finalists]
        if caps and not caps.lost:
            steps = policy.capped(caps.steps[radio] for _, radio in slots)
            entrants.append(("static", policy.with_policy(device, slots, steps)))
        merits: list[Merit] = []
        for name, entrant in entrants:
            groups = [self._cases(own, seeds) for own in (entrants[0][1], entrant)]
            alone, runs = self._work.simulate(f"checking candidate {len(merits) + 1}", groups)
            merits += self._judge(alone, seeds).merits(figures_of(runs), pooled=True)
            # Each costs a run of every cell, so the first that is sound and gains something will do.
            is_sound = not (merits[-1].met or merits[-1].harmless) and merits[-1] == max(merits) > merits[0]
            if name == "search" and is_sound and self._conditions[1:]:
                break
        best = max(merits)
        self.forwent_gain = any(merit.harmless < best.harmless and merit.gain > best.gain for merit in merits)
        return entrants[merits.index(best)]

    def score(
        self, devices: Mapping[str, Device], seeds: list[int]
    ) -> tuple[dict[str, list[Run]], list[Cell]]:
        """Each policy's runs as written, and a cell for each condition. Each has its own static caps."""
        groups = {name: self._cases(own, seeds) for name, own in devices.items()}
        if "current" in groups:
            del groups["current"][len(seeds) :]
        caps = [*self._caps[:1] * len(seeds), *self._caps[1:]]
        groups["static"] = [
            (policy.with_caps(self._device, own.steps) if own else alone, scenario)
            for own, (alone, scenario) in zip(caps, groups["full_power"], strict=True)
        ]
        runs = dict(zip(groups, self._work.simulate("scoring", list(groups.values())), strict=True))
        return {name: runs[name][: len(seeds)] for name in devices}, list(self._cells(runs, seeds))

    def _cells(self, runs: Mapping[str, list[Run]], seeds: list[int]) -> Iterator[Cell]:
        judge, objective = self._judge(runs["full_power"], seeds), self._objective
        names = ["tuned", "full_power", "static"]
        scores = {name: objective.score(figures_of(runs[name])) @ judge.means for name in names}
        harms = list(judge.harms(figures_of(runs["tuned"])))
        for index, (condition, caps) in enumerate(zip(self._conditions, self._caps, strict=True)):
            trials = judge.means[:, index].nonzero()[0]
            yield Cell(
                load=condition.load,
                loss_db=condition.loss_db,
                scores={name: float(scores[name][index]) for name in names if caps or name != "static"},
                caps_db={name: step * STEP_DB for name, step in caps.steps.items()} if caps else None,
                lost=caps.lost if caps else [],
                harms=[
                    Harm(radio, key, float(own[index]), float(alone[index]))
                    for radio, key, own, alone, allowed in harms
                    if own[index] > allowed[index]
                ],
                peak=max(runs[name][trial].audit.peak for name in names for trial in trials),
                sign=objective.sign,
            )

    def _cases(self, device: Device, seeds: list[int]) -> list[tuple[Device, Scenario]]:
        written, *cells = self._conditions
        scenarios = [replace(written.scenario, seed=seed) for seed in seeds]
        scenarios += [replace(shortened(self._device, cell), seed=seeds[0]) for cell in cells]
        return [(device, scenario) for scenario in scenarios]

    def _judge(self, alone: list[Run], seeds: list[int]) -> Judge:
        means = by_condition([*[0] * len(seeds), *range(1, len(self._conditions))])
        return Judge(self._objective, means, figures_of(alone), self._leads, self._allow_harm)


def _bound(case: tuple[Device, Scenario, Mapping[str, float]]) -> float:
    return upper_bound(*case)


def _doubts(result: Tuning, written: Cell, found: Shortlist) -> Iterator[str]:
    window_s, duration_s = longest_window_s(result.device), result.scenario.duration_us / US_PER_S
    if duration_s < 2 * window_s:
        yield (
            f"{format_duration(duration_s)} is under two windows of {format_duration(window_s)}, and a run "
            "starts with all its budget, so the tables may be bolder than a long run would make them"
        )
    if found.failure:
        yield f"the solver for static caps failed, so they may be missing as a baseline: {found.failure}"
    elif "static" not in result.tables:
        yield "no static caps comply at 100% duty, even at each radio's min_power_dbm"
    if written.lost:
        yield f"static caps comply only by losing the link of {', '.join(written.lost)}, so they cannot win"
    visited = {state for state, _ in found.slots}
    if others := [state for state in result.device.states if state not in visited]:
        inherit = ", or use those of the default state" if DEFAULT in visited else ""
        yield f"the scenario never enters {brief_list(others)}. Such states keep their own tables{inherit}"
    for name in (name for name in result.runs if not (name == "static" and written.lost)):
        lead = result.objective.sign * (result.scores[name].mean - result.scores["tuned"].mean)
        if lead > 0 and len(result.unmet[name]) <= len(result.unmet["tuned"]):
            baseline = name.replace("_", " ")
            yield f"on the scenario as written and the held-out seeds, the {baseline} baseline scored better"
    if written.harms:
        yield f"on the scenario as written, {harm_text(written.harms)}"
    if harmed := [cell for cell in result.cells if cell.harms]:
        yield (
            f"in {len(harmed)} of {len(result.cells)} conditions, a radio fared worse on the held-out seed. "
            f"At load {harmed[0].load:g} and {harmed[0].loss_db:+g} dB, {harm_text(harmed[0].harms)}"
        )
    after, before = (figures_of(result.runs[name]) for name in ("tuned", result.before))
    for radio, own in before.items():
        if after[radio][BYTES].sum() < own[BYTES].sum() / 2:
            yield (
                f"{radio} delivers {after[radio][BYTES].sum() / own[BYTES].sum():.0%} of what it did before; "
                f"if that matters, give it a --weight or --require {radio}.throughput_mbps=LIMIT"
            )
