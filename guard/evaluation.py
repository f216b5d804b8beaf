"""The static calculation of an exposure filing: every mode at full power, as often as it can send."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, product
from typing import NamedTuple

from guard.budgets import Applied, Budget, applied, brief_list, rule_budgets, warnings_of
from guard.combinations import worst_combination
from guard.device import DEFAULT, Device, Mode, Radio, State
from guard.errors import Assumption, InputError
from guard.rules import LIMIT, Rule, Term, rule_of
from guard.rules.exclusion import WHOLE_MM
from guard.rules.fields import density_mw_cm2
from guard.units import STEP_DB, from_db, steps_down, to_db

_FREE_SPACE_OHM = 377
_FARTHEST_CM = 1e7
_FINE_DB = 0.0001
_MOST_MODES_APART = 200  # more would take long to sum in every way


@dataclass(frozen=True)
class Field:
    """In the far field, at the mode's distance, and averaged by its `duty_cycle`."""

    density_mw_cm2: float
    e_v_m: float
    h_a_m: float

    @classmethod
    def of(cls, mode: Mode) -> "Field | None":
        if mode.distance_cm is None:
            return None
        eirp_mw = mode.eirp_mw * mode.duty_cycle
        e_v_m = math.sqrt(30 * eirp_mw / 1000) / (mode.distance_cm / 100)
        return cls(density_mw_cm2(eirp_mw, mode.distance_cm), e_v_m, e_v_m / _FREE_SPACE_OHM)


@dataclass(frozen=True)
class ModeResult:
    """One mode alone, under the rule's budget that it strains most."""

    mode: Mode  # as it is in the state
    term: Term
    safe_distance_cm: float | None
    max_gain_dbi: float | None
    field_limits: tuple[float, float] | None
    ratio: float
    workings: dict[str, float]


class Part(NamedTuple):
    """What a mode adds to a sum: `value / limit`."""

    mode: Mode
    value: float
    limit: float
    unit: str


class Sum(NamedTuple):
    """A budget's worst combination, or the mode that comes nearest to a cap."""

    name: str
    ratio: float
    parts: list[Part]
    is_airtime: bool = False
    is_cap: bool = False


@dataclass(frozen=True)
class StateResult:
    ratio: float  # of the worst combination
    budget: str
    worst_case: list[Mode]
    safe_distance_cm: float | None  # of every combination, with all antennas equally far
    backoff_db: float | None  # that complies, in whole steps; None if lowering the power does not help
    modes: dict[str, ModeResult]  # by Mode.key; those that the rule does not concern are absent
    max_duty: float = 1  # the share of the time for which the worst combination may run, caps aside
    sums: Sequence[Sum] = ()

    @property
    def compliant(self) -> bool:
        return self.ratio <= LIMIT


@dataclass(frozen=True)
class Evaluation:
    device: Device
    rules: dict[str, dict[str, StateResult]]  # by rule, then by state
    warnings: list[str]
    advice: Sequence[str] = ()  # sentences on other ways to declare a mode that fails

    def worst_state(self, rule: str) -> str:
        return max(self.rules[rule], key=lambda state: self.rules[rule][state].ratio)

    @property
    def compliant(self) -> bool:
        return all(result.compliant for states in self.rules.values() for result in states.values())


def evaluate(device: Device) -> Evaluation:
    """That a radio sends in one mode at a time is not assumed if the device complies without that."""
    found = _evaluate(device)
    doubts = [radio.one_mode_assumption for radio in device.radios.values() if radio.assumes_one_mode]
    if not doubts or not found.compliant or len(device.modes) > _MOST_MODES_APART:
        return found
    if not all(_evaluate(_modes_apart(device, state)).compliant for state in device.states.values()):
        return found
    return replace(found, warnings=[warning for warning in found.warnings if warning not in doubts])


def _modes_apart(device: Device, state: State) -> Device:
    """The device in one state, with a radio for each mode of those that only assume one at a time."""
    radios: dict[str, Radio] = {}
    parts: dict[str, list[str]] = {}
    for radio in device.radios.values():
        modes = [state.apply(mode) for mode in radio.modes.values()]
        for own in [[mode] for mode in modes] if radio.assumes_one_mode else [modes]:
            name = str(len(radios))
            radios[name] = replace(radio, name=name, modes={m.name: replace(m, radio=name) for m in own})
            parts.setdefault(radio.name, []).append(name)
    rivals = {pair for group in device.exclusive for pair in combinations(sorted(set(group)), 2)}
    exclusive = tuple(pair for one, other in rivals for pair in product(parts[one], parts[other]))
    limits = {
        name: replace(limit, radios=tuple(part for radio in limit.radios for part in parts[radio]))
        for name, limit in device.limits.items()
    }
    states = {DEFAULT: State(DEFAULT)}
    return replace(device, radios=radios, exclusive=exclusive, limits=limits, states=states)


def _evaluate(device: Device) -> Evaluation:
    peak, mean = applied(device), applied(_averaged(device))
    rules = {name: _RuleEvaluation(name, peak, mean).results() for name in device.rules}
    if mean.device.exclusive != device.exclusive:
        # Neither sum is too low: that with duty cycles and fewer exclusions, or that with no duty cycles.
        unpaused = applied(device.with_modes(lambda mode: replace(mode, duty_cycle=1)))
        for name, states in rules.items():
            for state, other in _RuleEvaluation(name, unpaused, unpaused).results().items():
                if other.ratio < states[state].ratio:
                    states[state] = replace(other, modes=states[state].modes)
    return Evaluation(
        device,
        rules,
        [*warnings_of(device), *_over_caps(peak), *_warnings(mean, rules)],
        _advice(peak, rules),
    )


def _averaged(device: Device) -> Device:
    """With each power lowered by its duty cycle. An exclusive radio can send in another's pauses."""
    pausing = {mode.radio for mode in device.modes if mode.duty_cycle < 1}
    if not pausing:
        return device
    exclusive = tuple(tuple(name for name in group if name not in pausing) for group in device.exclusive)
    lowered = device.with_modes(lambda mode: replace(mode, power_dbm=mode.power_dbm + to_db(mode.duty_cycle)))
    return replace(lowered, exclusive=exclusive)


class _RuleEvaluation:
    """Sums of power take the modes of `mean`. Airtime and caps take those of `peak`."""

    def __init__(self, name: str, peak: Applied, mean: Applied) -> None:
        self._peak, self._mean, self._device = peak, mean, mean.device
        self._rule = rule = mean.rules[name].as_filed()
        averaged = mean.by_rule[name]
        if rule.rounds:  # each radio alone, and then the sum of them all
            averaged = sorted(rule_budgets(mean.device, rule, mean.modes), key=lambda b: len(b.terms))
        self._budgets = [
            *(budget for budget in averaged if not budget.is_airtime and not budget.is_instant),
            *(budget for budget in peak.by_rule[name] if budget.is_airtime or budget.is_instant),
        ]

    def results(self) -> dict[str, StateResult]:
        return {state: self._state(index) for index, state in enumerate(self._device.states)}

    def _state(self, state: int) -> StateResult:
        if not self._budgets:
            return StateResult(0, "", [], None, 0, {})
        terms: dict[int, list[Term]] = {}
        sums: list[Sum] = []
        for budget in self._budgets:
            own = budget.by_state[state]
            sums += self._sums(budget, own, self._peak.modes[state])
            for index, term in own.items():
                terms.setdefault(index, []).append(term)
        alone = [self._alone(state, index, terms[index]) for index in sorted(terms)]
        worst = max(sums, key=lambda total: total.ratio)
        summed = max((total.ratio for total in sums if not total.is_cap), default=0)
        max_duty, share = (1 if ratio <= LIMIT else 1 / ratio for ratio in (summed, worst.ratio))
        if self._rule.rounds and share < 1:
            max_duty = share = self._share_that_passes(state)
        power_helps = share > 0 and not any(total.is_airtime and total.ratio > LIMIT for total in sums)
        return StateResult(
            ratio=worst.ratio,
            budget=worst.name,
            worst_case=[part.mode for part in worst.parts],
            safe_distance_cm=self._safe_distance_cm(state, alone),
            backoff_db=STEP_DB * steps_down(-to_db(share)) if power_helps else None,
            modes={result.mode.key: result for result in alone},
            max_duty=max_duty,
            sums=sums,
        )

    def _sums(self, budget: Budget, terms: dict[int, Term], modes: list[Mode]) -> Iterator[Sum]:
        if not budget.is_instant:
            parts = {
                index: Part(modes[index], 100 * modes[index].duty_cycle, 100 * term.duty, "%")
                if term.duty
                else Part(modes[index], term.value, term.limit, term.unit)
                for index, term in terms.items()
            }
            ratios = {index: _summed_ratio(modes[index], term) for index, term in terms.items()}
            ratio, worst = worst_combination(self._device, ratios)
            yield Sum(budget.name, ratio, [parts[index] for index in worst], budget.is_airtime)
        if budget.is_cap:
            index, term = max(terms.items(), key=lambda item: item[1].value / item[1].limit)
            if budget.is_instant or term.value > term.limit * LIMIT:
                part = Part(modes[index], term.value, term.limit, term.unit)
                yield Sum(budget.as_cap(budget.name), term.value / term.limit, [part], is_cap=True)

    def _alone(self, state: int, index: int, terms: list[Term]) -> ModeResult:
        rule, mode, averaged = self._rule, self._peak.modes[state][index], self._mean.modes[state][index]
        # A term in another unit is the mode's part in a sum, and no test of the mode alone.
        term = max((t for t in terms if t.unit == terms[0].unit), key=lambda term: term.ratio)
        over_cap = term.value / term.limit if term.is_cap and term.value > term.limit * LIMIT else 0
        return ModeResult(
            mode,
            term,
            rule.safe_distance_cm(averaged, term),
            rule.max_gain_dbi(averaged, term),
            rule.field_limits(mode),
            max(_summed_ratio(mode, term), over_cap),
            rule.workings(averaged),
        )

    def _safe_distance_cm(self, state: int, alone: list[ModeResult]) -> float | None:
        rule, modes = self._rule, self._mean.modes[state]
        alone_cm = [result.safe_distance_cm for result in alone if result.safe_distance_cm is not None]
        if rule.falloff == "none" or len(alone_cm) < len(alone):
            return None
        from_cm = max(alone_cm, default=0)
        if rule.falloff == "square":
            at_1cm = (
                {index: term.ratio * rule.distance_cm(modes[index]) ** 2 for index, term in terms.items()}
                for terms in (budget.by_state[state] for budget in self._budgets if not budget.is_instant)
            )
            return max(from_cm, *(math.sqrt(worst_combination(self._device, own)[0]) for own in at_1cm))
        if rule.rounds:
            farther_mm = [mm for mm in WHOLE_MM if mm / 10 >= from_cm]
            found_mm = self._least(modes, farther_mm, lambda mode, mm: replace(mode, distance_cm=mm / 10))
            return found_mm and found_mm / 10
        return _search_distance_cm(self._device, rule_of(self._device, rule.name), modes, from_cm)

    def _share_that_passes(self, state: int) -> float:
        """Of the power. Under a rule that rounds, it is not simply 1 over the ratio."""

        def lowered(mode: Mode, steps: int) -> Mode:
            return replace(mode, power_dbm=mode.power_dbm - steps * _FINE_DB)

        found = self._least(self._mean.modes[state], range(round(200 / _FINE_DB)), lowered)
        return 0 if found is None else from_db(-found * _FINE_DB)

    def _least(
        self, modes: list[Mode], steps: Sequence[int], change: Callable[[Mode, int], Mode]
    ) -> int | None:
        """The first step at which all passes. Mend the worst combination, then look for another."""
        at = 0
        while at < len(steps):
            ratio, worst = max(
                worst_combination(self._device, {i: term.ratio for i, term in budget.by_state[0].items()})
                for budget in rule_budgets(self._device, self._rule, [[change(m, steps[at]) for m in modes]])
            )
            if ratio <= LIMIT:
                return steps[at]
            failing = [modes[index] for index in worst]
            at = bisect_left(steps, True, at + 1, key=partial(self._pass_together, failing, change))
        return None

    def _pass_together(self, modes: list[Mode], change: Callable[[Mode, int], Mode], step: int) -> bool:
        sums: dict[str, float] = defaultdict(float)
        for mode in modes:
            for term in self._rule.terms(change(mode, step), self._device):
                sums[term.budget] += term.ratio
        return max(sums.values()) <= LIMIT


def _summed_ratio(mode: Mode, term: Term) -> float:
    """The terms of a rule on power have the duty cycle in them already."""
    return mode.duty_cycle * term.ratio if term.duty else term.ratio


def _search_distance_cm(device: Device, rule: Rule, modes: list[Mode], distance_cm: float) -> float | None:
    """Move out until the worst combination complies, then see whether another has become the worst."""

    def ratio(mode: Mode, at_cm: float) -> float:
        try:
            return max(term.ratio for term in rule.terms(replace(mode, distance_cm=at_cm), device))
        except InputError:
            return math.inf

    while distance_cm:
        total, worst = worst_combination(device, [ratio(mode, distance_cm) for mode in modes])
        if total <= LIMIT:
            break
        near_cm, distance_cm = distance_cm, _FARTHEST_CM
        if sum(ratio(modes[index], distance_cm) for index in worst) > LIMIT:
            return None
        while distance_cm > near_cm * (1 + 1e-9):
            middle_cm = math.sqrt(near_cm * distance_cm)
            if sum(ratio(modes[index], middle_cm) for index in worst) > 1:
                near_cm = middle_cm
            else:
                distance_cm = middle_cm
    return distance_cm


def _over_caps(peak: Applied) -> Iterator[str]:
    for cap in peak.caps:
        for index, term in cap.by_state[0].items():
            if term.unit == "mW" and term.value > term.limit * LIMIT:
                yield (
                    f"{peak.device.modes[index].key}: an {term.capped} of {term.value:.4g} mW is over the "
                    f"{term.limit:g} mW that {cap.rule} allows at any duty; the guard lowers it"
                )


def _warnings(mean: Applied, rules: dict[str, dict[str, StateResult]]) -> Iterator[str]:
    modes = mean.device.modes
    distances_cm = sorted({mode.distance_cm for mode in modes if mode.distance_cm})
    if len(distances_cm) > 1:
        yield (
            f"modes are evaluated at different distances, {distances_cm[0]:g} to {distances_cm[-1]:g} cm; "
            "a conclusion for one distance needs --distance"
        )
    for name, results in rules.items():
        if name in mean.device.limits and mean.device.limits[name].max_burst_us:
            yield Assumption(
                f"bursts are taken to keep to the max_burst_ms of {name}, as they do under the guard"
            )
        elif not next(iter(results.values())).modes:
            yield f"{name} concerns none of the device's modes"
        if mean.rules[name].rounds:
            yield from _decided_by_rounding(name, results)
    if pausing := [f"{mode.key} ({100 * mode.duty_cycle:.6g}%)" for mode in modes if mode.duty_cycle < 1]:
        yield Assumption(
            f"{brief_list(pausing)}: the protocol itself never exceeds this duty cycle in any averaging "
            "time, also when the radio changes mode. Nothing here enforces it"
        )


def _decided_by_rounding(rule: str, results: dict[str, StateResult]) -> Iterator[str]:
    keys = {
        key: None
        for state in results.values()
        for key, result in state.modes.items()
        if (result.ratio <= LIMIT)
        != (result.mode.conducted_mw * result.mode.duty_cycle <= result.workings["threshold_mw"] * LIMIT)
    }
    if keys:
        yield (
            f"{brief_list(list(keys))}: the rounding of {rule} decides the result. "
            "The guard and the audit do not round the power, and hold it to the threshold in mW"
        )


def _advice(peak: Applied, rules: dict[str, dict[str, StateResult]]) -> list[str]:
    found = (
        peak.rules[name].advice(result.mode, result.mode.duty_cycle)
        for name, states in rules.items()
        for result in next(iter(states.values())).modes.values()
        if result.ratio > LIMIT
    )
    return list(filter(None, found))
