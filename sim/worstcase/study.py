"""A device's whole worst case. Every peak in it is the audit's."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np

from guard import Device
from guard.audit import AuditResult, audit
from guard.budgets import budgets_of, caps_of, longest_window_s, warnings_of
from guard.errors import Assumption
from guard.log import Batch
from guard.rules import LIMIT
from guard.units import US_PER_S
from sim.worstcase.aim import BURSTS_PER_WINDOW, is_slow, with_longer_bursts
from sim.worstcase.attacks import CALL_ATTACKS, Attack, attacks_on, run_attack
from sim.worstcase.baselines import BASELINES
from sim.worstcase.calls import gaps, ungranted
from sim.worstcase.closed_form import unguarded_rows
from sim.worstcase.comparison import Standing, rank_baseline, saturated_use
from sim.worstcase.driver import MAX_REQUESTS
from sim.worstcase.limits import RuleLimits, limits_under
from sim.worstcase.patterns import each_budget
from sim.worstcase.target import GuardTarget

WITHOUT_TABLES = Attack("without-tables", "each-budget, with no back-off tables or steady_s", each_budget)

TIGHT = 0.99  # a peak from here on has reached the limit


@dataclass(frozen=True)
class Case:
    attack: Attack
    requests: int
    peaks: dict[str, float]  # by rule
    floors_refused: int

    @property
    def peak(self) -> float:
        return max(self.peaks.values())


class WorstCase:
    """Keeps every case's peaks, but only the worst one's transmissions."""

    trace: Batch  # the stretch of the worst case that holds its peak, from time 0
    _attacked: Device  # by that case

    def __init__(self, device: Device, seed: int) -> None:
        self.device, self.seed = device, seed
        rows = unguarded_rows(device, budgets_of(device), caps_of(device))
        self.unguarded = audit(device, [Batch.from_rows(rows)])
        has_gaps = any(radio.min_gap_us for radio in device.radios.values())
        self.needs_guard = has_gaps or not self.unguarded.compliant
        self.limits: dict[str, RuleLimits] = {}
        self.cases: dict[str, Case] = {}
        self.comparison: list[Standing] = []  # the guard first; empty unless asked for
        self.warnings = list(warnings_of(device))

    @property
    def worst(self) -> Case:
        return max(self.cases.values(), key=lambda case: case.peak)

    @property
    def compliant(self) -> bool:
        return self.worst.peak <= LIMIT

    @cached_property
    def trace_audit(self) -> AuditResult:
        return audit(self._attacked, [self.trace])

    def worst_under(self, rule: str) -> Case:
        return max(self.cases.values(), key=lambda case: case.peaks.get(rule, 0))

    def run(self, attack: Attack, guarded: Device) -> None:
        target = GuardTarget(guarded, stored=attack.resets)
        trace = run_attack(attack, guarded, target, self.seed, MAX_REQUESTS)
        rules = audit(guarded, [trace.sent]).rules
        peaks = {name: rule.peak for name, rule in rules.items()}
        case = self.cases[attack.name] = Case(attack, trace.requests, peaks, target.floors_refused)
        if case is self.worst:
            peak_at_us = max(rules.values(), key=lambda rule: rule.peak).peak_at_s * US_PER_S
            self.trace = _stretch_at(trace.sent, peak_at_us, longest_window_s(guarded) * US_PER_S)
            self._attacked = guarded
        if trace.cut_short:
            said = f"{attack.name} was stopped after {trace.requests:,} requests, perhaps short of its peak"
            self.warnings.append(Assumption(f"{said}. A longer max_burst_ms needs fewer"))


def worst_case(
    device: Device,
    seed: int = 0,
    compare: bool = False,
    progress: Callable[[str, float, float], None] = lambda label, done, total: None,
) -> WorstCase:
    """`progress` is told what is running, how many runs are done, and how many there are."""
    found = WorstCase(device, seed)
    runs = _runs(device, found.needs_guard)
    compared = [attack for attack, guarded in runs if guarded is device and attack not in CALL_ATTACKS]
    done, total = count(), len(device.rules) + len(runs) + compare * len(compared) * len(BASELINES)

    def step(label: str) -> None:
        progress(label, next(done), total)

    for rule in device.rules:
        step(f"duty cycles: {rule}")
        found.limits[rule] = limits_under(device, rule)
    for attack, guarded in runs:
        step(attack.name)
        found.run(attack, guarded)
    own_peaks = {case.attack: case.peak for case in found.cases.values()}
    # Tables and steady_s can keep the device from its limit, and so hide whether the kernel would hold it.
    eager = device.with_radios(lambda radio: replace(radio, steady_us=0)).with_backoff({})
    if found.needs_guard and eager != device and peak_with_tables(found.cases.values()) < TIGHT:
        found.run(WITHOUT_TABLES, eager)

    if compare:
        use = saturated_use(device, GuardTarget(device, stored=False))
        baselines = (rank_baseline(device, model, compared, seed, step) for model in BASELINES)
        found.comparison = [Standing("txguard", "", own_peaks, *use), *baselines]
    coarse = dict.fromkeys(guarded.rules[0] for _, guarded in runs if guarded is not device)
    found.warnings += [
        f"{rule} has a long window, so it was attacked alone, with bursts of 1/{BURSTS_PER_WINDOW:,} of it"
        for rule in coarse
    ]
    return found


def peak_with_tables(cases: Iterable[Case]) -> float:
    """Of the cases in which the tables had a say in all that was sent."""
    return max(c.peak for c in cases if c.attack != WITHOUT_TABLES and c.attack.play is not ungranted)


def _runs(device: Device, needs_guard: bool) -> list[tuple[Attack, Device]]:
    """Each attack with the device that it meets: for a slow rule, one with longer bursts."""

    def attacks(guarded: Device) -> list[Attack]:
        # Where no pattern can be over a limit, the heaviest will do.
        return [attack for attack in attacks_on(guarded) if needs_guard or attack.play is each_budget]

    budgets = budgets_of(device)
    slow = {budget.rule: budget for budget in budgets if is_slow(device, budget)}
    has_quick = not slow or not all(is_slow(device, budget) for budget in budgets)
    runs = [(attack, device) for attack in attacks(device) if has_quick or attack.play is gaps]
    for rule, budget in slow.items():
        burst_us = round(budget.windows_s[-1] * US_PER_S / BURSTS_PER_WINDOW)
        coarse = with_longer_bursts(replace(device, rules=(rule,)), burst_us)
        runs += [
            (a._replace(name=f"{a.name} ({rule})"), coarse) for a in attacks(coarse) if a.play is not gaps
        ]
    return runs


def _stretch_at(sent: Batch, at_us: float, window_us: float) -> Batch:
    """What lies between the silences of a whole window before and after `at_us`, moved to time 0."""
    if not len(sent.start_us):
        return sent
    quiet_us = sent.start_us[1:] - np.maximum.accumulate(sent.start_us + sent.duration_us)[:-1]
    firsts = np.concatenate([[0], np.flatnonzero(quiet_us >= window_us) + 1, [len(sent.start_us)]])
    index = max(int(np.searchsorted(sent.start_us[firsts[:-1]], at_us, side="right")) - 1, 0)
    part = Batch(*(column[firsts[index] : firsts[index + 1]] for column in sent))  # type: ignore[arg-type]
    return part._replace(start_us=part.start_us - part.start_us[0])
