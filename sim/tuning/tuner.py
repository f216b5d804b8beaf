"""Search on some seeds with the coarse simulator, and check on others with the full one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from guard import Device
from guard.budgets import brief_list, longest_window_s, warnings_of
from guard.compile.floors import fit_floors, floor_drops, suggest_floors
from guard.device import DEFAULT
from guard.units import STEP_DB, US_PER_S, format_duration
from sim.parallel import Pool
from sim.scenario import Scenario
from sim.service import all_work, needs_dbm
from sim.simulation import Run, static_backoff_db
from sim.tuning import policy
from sim.tuning.bound import upper_bound
from sim.tuning.judge import Judge, by_condition
from sim.tuning.model import SolverError
from sim.tuning.objective import BYTES, Objective
from sim.tuning.result import Cell, Harm, Score, Seeds, Tuning
from sim.tuning.shortlist import Shortlist, shortlist
from sim.tuning.spread import Condition, Spread, shortened
from sim.tuning.work import Progress, Work, figures_of, works_in

_SEARCH_SEEDS = 8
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
    search, checks = 1000 * scenario.seed + 10, 1000 * scenario.seed + 100
    seeds = Seeds([*range(search, search + _SEARCH_SEEDS)], [], [*range(checks, checks + held_out)])
    found = shortlist(device, conditions, objective, seeds.search, rounds, allow_harm, work)
    trials = _Trials(device, objective, found, conditions, shown, seeds.held_out, allow_harm, work)
    winner, tuned, retreat = trials.pick()
    devices = {"tuned": tuned, **trials.baselines}
    runs, cells = trials.score(devices)
    warnings = warnings_of(device) + scenario.warnings()
    figures = {name: figures_of(own) for name, own in runs.items()}
    scores = {name: Score(objective.score(own).tolist()) for name, own in figures.items()}
    if objective.key == BYTES:
        bound = partial(upper_bound, device, weights=objective.weights)
        try:
            scores["bound"] = Score(work.map(bound, trials.written, "bounding"))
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
        written=cells[0],
        cells=cells[1:],
        fading_db={flow.radio: flow.fading_db or 0 for own in shown[:1] for flow in own.scenario.flows},
        suggested_floors_dbm=_usable_floors_dbm(device, scenario),
        retreat=retreat,
    )
    warnings += _doubts(result, cells, found)
    return result


def _usable_floors_dbm(device: Device, scenario: Scenario) -> dict[str, float]:
    """None if it has floors, or may send at full power without pause. None that a link cannot use."""
    if floor_drops(device) or not static_backoff_db(device):
        return {}
    needs = {f.radio: needs_dbm(device, f, scenario.seed, scenario.duration_us) for f in scenario.flows}
    suggested = suggest_floors(device).items()
    return {radio: dbm for radio, dbm in suggested if (need := needs.get(radio)) is not None and need <= dbm}


class _Trials:
    """The full simulator: on the scenario as written with each seed, and on each cell with the first."""

    def __init__(
        self,
        device: Device,
        objective: Objective,
        found: Shortlist,
        searched: list[Scenario],
        shown: list[Condition],
        seeds: list[int],
        allow_harm: bool,
        work: Work,
    ) -> None:
        self._device = device
        self._found = found
        self._conditions = [Condition(1, 0, searched[0]), *shown]
        self._work = work
        self.written = [replace(searched[0], seed=seed) for seed in seeds]
        self._scenarios = self.written + [replace(shortened(device, cell), seed=seeds[0]) for cell in shown]
        places = [[own.flows for own in searched].index(c.scenario.flows) for c in self._conditions]
        self._caps = [found.caps[place] for place in places]
        self.baselines = {"full_power": policy.with_policy(device, found.slots, ((),) * len(found.slots))}
        if caps := self._caps[0]:
            self.baselines["static"] = policy.with_caps(device, caps.steps)
        if any(policy.policy_of(device, found.slots)):
            self.baselines["current"] = device
        means = by_condition([*[0] * len(seeds), *range(1, len(self._conditions))])
        alone = figures_of(self._run("running the guard alone", self.baselines["full_power"]))
        self._judge = Judge(objective, means, alone, found.leads[places], allow_harm)

    def pick(self) -> tuple[str, Device, str]:
        """The winner's name and device, and the harm for which the search's best was given up, if any."""
        tried: list[tuple[tuple[float, ...], str, Device]] = []
        retreat = ""
        for name, device in self._entrants():
            runs = self._run(f"checking candidate {len(tried)}", device)
            met, harmless, gain = self._judge.merits(figures_of(runs))[0]
            # Only requirements that are met in full excuse harm. The earlier entrant wins a tie.
            tried.append(((not met, harmless, met, gain, -len(tried)), name, device))
            if harmless and not retreat and name in ("search", "current"):
                retreat = _harm_text(list(self._cells({"tuned": runs})))
            # Each costs a run of every cell, so the first that is sound and gains something will do.
            is_sound = name == "search" and not (met or harmless)
            if is_sound and max(tried) is tried[-1] and self._conditions[1:]:
                break
        (_, harmless, *_), name, device = max(tried)
        return name, device, "" if harmless else retreat

    def score(self, devices: Mapping[str, Device]) -> tuple[dict[str, list[Run]], list[Cell]]:
        """Each policy's runs as written, and a cell for each condition. Each has its own static caps."""
        alone, seeds = self.baselines["full_power"], len(self.written)
        caps = [*self._caps[:1] * seeds, *self._caps[1:]]
        capped = [policy.with_caps(self._device, own.steps) if own else alone for own in caps]
        runs = {name: self._run("scoring", devices[name]) for name in ("tuned", "full_power")}
        runs["static"] = self._work.simulate("scoring", list(zip(capped, self._scenarios, strict=True)))
        cells = list(self._cells(runs))
        if "current" in devices:
            runs["current"] = self._work.simulate("scoring", [(self._device, own) for own in self.written])
        return {name: runs[name][:seeds] for name in devices}, cells

    def _entrants(self) -> Iterator[tuple[str, Device]]:
        device, slots, caps = self._device, self._found.slots, self._caps[0]
        yield "full_power", self.baselines["full_power"]
        if "current" in self.baselines:
            yield "current", policy.yielding(device, slots)
        for finalist in self._found.finalists:
            yield "search", policy.with_policy(device, slots, finalist)
        if caps and not caps.lost:
            yield "static", policy.with_policy(device, slots, policy.capped(caps.steps[r] for _, r in slots))

    def _run(self, stage: str, device: Device) -> list[Run]:
        return self._work.simulate(stage, [(device, scenario) for scenario in self._scenarios])

    def _cells(self, runs: Mapping[str, list[Run]]) -> Iterator[Cell]:
        objective, means = self._judge.objective, self._judge.means
        scores = {name: objective.score(figures_of(own)) @ means for name, own in runs.items()}
        harms = list(self._judge.harms(figures_of(runs["tuned"])))
        for index, (condition, caps) in enumerate(zip(self._conditions, self._caps, strict=True)):
            trials = means[:, index].nonzero()[0]
            yield Cell(
                load=condition.load,
                loss_db=condition.loss_db,
                scores={name: float(own[index]) for name, own in scores.items() if caps or name != "static"},
                caps_db={name: step * STEP_DB for name, step in caps.steps.items()} if caps else None,
                lost=caps.lost if caps else [],
                harms=[
                    Harm(r, key, own[index], alone[index]) for r, key, own, alone, by in harms if by[index]
                ],
                peak=max(own[trial].audit.peak for own in runs.values() for trial in trials),
                sign=objective.sign,
                works=all_work(works_in(runs["tuned"][trial]) for trial in trials),
            )


def _harm_text(cells: Sequence[Cell]) -> str:
    """Of the first that has any harm. The first of all is the scenario as written."""
    cell = next(cell for cell in cells if cell.harms)
    where = "as written" if cell is cells[0] else f"at load {cell.load:g} and {cell.loss_db:+g} dB"
    return f"{where}, {'; '.join(map(str, cell.harms[:2]))}"


def _doubts(result: Tuning, cells: list[Cell], found: Shortlist) -> Iterator[str]:
    written = cells[0]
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
    current = result.scores.get("current")
    if current and result.objective.sign * (current.mean - result.scores["tuned"].mean) > 0:
        yield "on the scenario as written, the current tables scored better"
    if any(cell.harms for cell in cells):
        yield f"the tables do harm, as --allow-harm or a --require lets them: {_harm_text(cells)}"
    after, before = (figures_of(result.runs[name]) for name in ("tuned", result.before))
    for radio, own in before.items():
        if after[radio][BYTES].sum() < own[BYTES].sum() / 2:
            yield (
                f"{radio} delivers {after[radio][BYTES].sum() / own[BYTES].sum():.0%} of what it did before; "
                f"if that matters, give it a --weight or --require {radio}.throughput_mbps=LIMIT"
            )
