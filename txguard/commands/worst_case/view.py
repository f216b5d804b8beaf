"""The view of a worst case."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from guard import Device
from guard.budgets import brief_list
from guard.units import format_duration
from sim.worstcase.closed_form import Load
from sim.worstcase.comparison import Standing
from sim.worstcase.limits import Limit
from sim.worstcase.study import TIGHT, WITHOUT_TABLES, Case, WorstCase, peak_with_tables
from txguard.commands.shared import exposure
from txguard.commands.shared.grounds import grounded
from txguard.commands.worst_case.charts import draw_comparison
from txguard.render.charts import Chart
from txguard.render.columns import Column, grid_of, json_of
from txguard.render.text import percent
from txguard.render.view import Block, Detail, Grid, Section, Verdict, View

_LIMITS_NOTE = (
    "Duty and burst are at full power, in closed form. Beside each is what the guard granted in simulation, "
    "with that rule alone and no back-off tables. That is less, as the guard releases budget by slots, "
    "keeps floors and reserves free, and lowers a radio that has steady_s ahead of need."
)
_COMPARISON_NOTE = (
    "The baselines are models of published algorithms, not the firmware itself. They keep nothing across "
    "a reset, so resets are shown apart. The last three columns are of the worst set, saturated."
)
_UNLIMITED = {"max_duty": 1.0, "ratio": 0.0, "cap_db": 0.0} | dict.fromkeys(
    ("full_power_s", "simulated", "budget", "state")
)


def view_of(result: WorstCase) -> View:
    device, attack = result.device, result.worst.attack
    rolling, *powers = exposure.audit_sections(device, result.trace_audit)
    shown = Detail(f"The charts show the worst trace, {attack.name} ({attack.about}).")
    attacks: list[Block] = [
        grid_of(_CASE, result.cases.values()),
        *_attack_notes(result),
        _rules_grid(result),
    ]
    sections = [
        Section("Sustainable duty and longest burst", [*_limits_blocks(result), _LIMITS_NOTE]),
        rolling._replace(blocks=[shown, *rolling.blocks], page_only=True),
        *powers,
        Section("Attacks", attacks, folded=True),
    ]
    figures = {
        "device": device.name,
        "seed": result.seed,
        "peak": result.worst.peak,
        "case": attack.name,
        "rules": {rule: _rule_json(result, rule) for rule in result.limits},
        "cases": {name: json_of(_CASE, case) for name, case in result.cases.items()},
    }
    if standings := result.comparison:
        chart, grid = Chart(partial(draw_comparison, standings)), grid_of(_STANDING, standings)
        sections.insert(-1, Section("Beside other limiters", [chart, grid, _COMPARISON_NOTE]))
        figures["compare"] = {standing.name: json_of(_STANDING, standing) for standing in standings}
    view = View(
        title=f"Worst case of {device.name}",
        figures=figures,
        verdict=Verdict(_verdict(result), result.compliant, met=not _floor_refusers(result)),
        notes=[f"{device.name}: worst case, seed {result.seed}.", *_headline(result)],
        sections=sections,
        warnings=result.warnings,
    )
    return grounded(view, device)


def _headline(result: WorstCase) -> list[str]:
    """The lowest duty and the shortest burst of any rule, as granted if they were simulated."""
    found = [limit.simulated or limit.exact for own in result.limits.values() if (limit := own.together)]
    if not found:
        return []
    duty, burst_s = min(own.max_duty for own in found), min(own.full_power_s for own in found)
    if burst_s == math.inf:
        return ["At their highest allowed power, the radios can send without pause."]
    return [
        f"At its highest allowed power, the worst set of radios gets a duty cycle of {_duty(duty)}, "
        f"and a first burst of {_burst(burst_s)}."
    ]


def _verdict(result: WorstCase) -> str:
    worst = result.worst
    rule = max(worst.peaks, key=worst.peaks.__getitem__)
    peak = f"{percent(worst.peak)} of {rule}"
    if not result.compliant:
        return (
            f"OVER THE LIMIT: {worst.attack.name} took the guard to {peak}. This is a fault in txguard: "
            f"please report it, with the device file and --seed {result.seed}."
        )
    if refusers := _floor_refusers(result):
        return (
            f"A FLOOR WAS REFUSED under {brief_list(refusers)}, although the peak is only {peak}. This is a "
            f"fault in txguard: please report it, with the device file and --seed {result.seed}."
        )
    if not result.needs_guard:
        most = max(result.unguarded.rules.values(), key=lambda own: own.peak)
        return f"Within limits even with no guard: the device can reach {percent(most.peak)} of {most.rule}."
    return f"Within limits: the worst of {len(result.cases)} attacks, {worst.attack.name}, reaches {peak}."


def _floor_refusers(result: WorstCase) -> list[str]:
    return [name for name, case in result.cases.items() if case.floors_refused]


def _attack_notes(result: WorstCase) -> list[str]:
    if not result.needs_guard:
        return ["Nothing that this device can send is over a limit, so the other attacks were not run."]
    said = ["The validation-style sequences claim conformance to no procedure."]
    if "floor-abuse" in result.cases and not _floor_refusers(result):
        said.append("No request that accepted its floor was refused for exposure.")
    if WITHOUT_TABLES.name in result.cases:
        kept = peak_with_tables(result.cases.values())
        said.append(
            f"With back-off tables or steady_s, nothing that was granted passed {percent(kept)}, "
            f"so {WITHOUT_TABLES.name} tests the limit without them."
        )
    peaks = {rule: result.worst_under(rule).peaks.get(rule, 0) for rule in result.device.rules}
    spent = [rule for rule, peak in peaks.items() if peak >= TIGHT]
    if not spent:
        said.append(
            f"No attack reached {TIGHT:.0%}: see whether floors, reserves or long bursts hold budget back."
        )
    for rule, peak in peaks.items():
        if spent and peak < TIGHT and result.unguarded.rules[rule].peak > 1:
            said.append(f"{rule} peaks lower, as {brief_list(spent)} stops the radios first.")
    return said


def _rules_grid(result: WorstCase) -> Grid:
    rows = []
    for rule in result.device.rules:
        case, unguarded = result.worst_under(rule), result.unguarded.rules[rule]
        windows_s = sorted({w for b in result.unguarded.budgets if b.rule == rule for w in b.windows_s})
        windows = ", ".join(format_duration(s) if s else "each burst" for s in windows_s)
        peaks = [percent(unguarded.peak), percent(case.peaks.get(rule, 0))]
        rows.append([rule, windows or "does not apply", *peaks, case.attack.name if windows else ""])
    return Grid(["Rule", "Window", "Unguarded", "Peak", "Reached by"], rows, (0, 4))


def _limits_blocks(result: WorstCase) -> Iterator[Block]:
    """For each rule that applies: its table, and a line that names the worst set."""
    device = result.device
    for rule, limits in result.limits.items():
        if not (together := limits.together):
            continue
        named = {**limits.modes, "worst set": together}
        columns = [Column[_Row]("name", rule), *_LIMIT]
        yield grid_of(columns, (_Row(device, limit, name) for name, limit in named.items()))
        line, last = f"Worst set: {brief_list(_keys(device, together.heaviest))}.", together.heaviest
        for what, load in (("the burst", together.quickest), ("the granted burst", together.first_limited)):
            if load.modes != last.modes:
                line, last = f"{line} For {what}: {brief_list(_keys(device, load))}.", load
        yield line


def _rule_json(result: WorstCase, rule: str) -> dict[str, Any]:
    device, case, limits = result.device, result.worst_under(rule), result.limits[rule]
    return {
        "peak": case.peaks.get(rule, 0),
        "case": case.attack.name,
        "unguarded_peak": result.unguarded.rules[rule].peak,
        **(json_of(_LIMIT, _Row(device, limits.together)) if limits.together else _UNLIMITED),
        "worst_case": _keys(device, limits.together.heaviest) if limits.together else [],
        "modes": {key: json_of(_LIMIT, _Row(device, limit)) for key, limit in limits.modes.items()},
    }


def _keys(device: Device, load: Load) -> list[str]:
    return [device.modes[mode].key for mode in load.modes]


def _finite(time_s: float | None) -> float | None:
    return None if time_s == math.inf else time_s


def _duty(share: float) -> str:
    return f"{_down(100 * share):g}%"


def _burst(time_s: float) -> str:
    return "unlimited" if time_s == math.inf else f"{_down(time_s):g} s"


def _down(value: float) -> float:
    """To four figures, toward safety."""
    scale = 10.0 ** (3 - math.floor(math.log10(value))) if value else 1
    return math.floor(value * scale + 1e-6) / scale


class _Row(NamedTuple):
    device: Device
    limit: Limit
    name: str = ""

    def granted(self, figure: str, text: Callable[[float], str]) -> str:
        return text(getattr(self.limit.simulated, figure)) if self.limit.simulated else "not run"

    @property
    def simulated(self) -> dict[str, float | None] | None:
        granted = self.limit.simulated
        return granted and {"max_duty": granted.max_duty, "full_power_s": _finite(granted.full_power_s)}

    @property
    def where(self) -> str:
        """The budget and the state that decide, if there is a choice."""
        states, limit = list(self.device.states), self.limit
        duty, burst = (
            ", ".join(filter(None, (load.budget.name, states[load.state] if load.state else "")))
            for load in (limit.heaviest, limit.quickest)
        )
        cap = f"cap on power, -{limit.cap_db:g} dB" if limit.cap_db else ""
        return "; ".join(filter(None, [duty, f"burst: {burst}" if burst != duty else "", cap]))


_LIMIT: list[Column[_Row]] = [
    Column("ratio", "Ratio", "{:.4g}", lambda row: row.limit.heaviest.ratio),
    Column("max_duty", "Duty", _duty, lambda row: row.limit.exact.max_duty),
    Column("", "Duty granted", str, lambda row: row.granted("max_duty", _duty)),
    Column("", "Burst", _burst, lambda row: row.limit.exact.full_power_s),
    Column("", "Burst granted", str, lambda row: row.granted("full_power_s", _burst)),
    Column("", "Where", value=lambda row: row.where),
    Column("full_power_s", value=lambda row: _finite(row.limit.exact.full_power_s)),
    Column("simulated"),
    Column("budget", value=lambda row: row.limit.heaviest.budget.label),
    Column("state", value=lambda row: list(row.device.states)[row.limit.heaviest.state]),
    Column("cap_db", value=lambda row: row.limit.cap_db),
]
_CASE: list[Column[Case]] = [
    Column("", "Attack", value=lambda case: case.attack.name),
    Column("", "Pattern", value=lambda case: case.attack.about),
    Column("requests", "Requests", "{:,}"),
    Column("peak", "Peak", percent),
    Column("rules", value=lambda case: case.peaks),
    Column("floors_refused"),
]
_STANDING: list[Column[Standing]] = [
    Column("", "Limiter", value=lambda own: own.name),
    Column("", "Seen in", value=lambda own: own.seen_in),
    Column("peak", "Peak", percent, lambda own: own.worst(resets=False).peak),
    Column("case", value=lambda own: own.worst(resets=False).attack),
    Column("peak_with_resets", "With resets", percent, lambda own: own.worst(resets=True).peak),
    Column("budget_used", "Budget used", "{:.1%}"),
    Column("", "Burst", _burst, lambda own: own.full_power_s),
    Column("full_power_s", value=lambda own: _finite(own.full_power_s)),
    Column("longest_starved_s", "Starved", "{:,} s"),
    Column("cases", value=lambda own: {attack.name: {"peak": peak} for attack, peak in own.peaks.items()}),
]
