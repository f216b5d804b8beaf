"""The view of a worst case."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING, Any

from guard.budgets import brief_list
from guard.units import format_duration
from txguard.commands.shared import exposure
from txguard.commands.shared.grounds import grounded
from txguard.commands.worst_case.charts import draw_comparison
from txguard.render.charts import Chart
from txguard.render.text import percent
from txguard.render.view import Block, Detail, Grid, Section, Verdict, View

if TYPE_CHECKING:
    from guard import Device
    from sim.worstcase.closed_form import Load
    from sim.worstcase.comparison import Standing
    from sim.worstcase.limits import Figures, Limit
    from sim.worstcase.study import WorstCase

LIMITS_NOTE = (
    "Duty and burst are at full power, in closed form. Beside each is what the guard granted in simulation, "
    "with that rule alone and no back-off tables. That is less, as the guard releases budget by slots, and "
    "keeps floors and reserves free."
)
COMPARISON_NOTE = (
    "The baselines are models of published algorithms, not the firmware itself. They keep nothing across "
    "a reset, so resets are shown apart. The last three columns are of the worst set, saturated."
)


def view_of(result: WorstCase) -> View:
    device, attack = result.device, result.worst.attack
    power, rolling = exposure.audit_sections(device, result.trace_audit)
    shown = Detail(f"The charts show the worst trace, {attack.name} ({attack.about}).")
    limits = [block for grid_and_line in limits_grids(result) for block in grid_and_line]
    sections = [
        power._replace(blocks=[shown, *power.blocks]),
        rolling._replace(page_only=True),
        Section("Sustainable duty and longest burst", [LIMITS_NOTE, *limits]),
        Section("Attacks", [cases_grid(result), *notes(result), rules_grid(result)]),
    ]
    if result.comparison:
        blocks: list[Block] = [
            Chart(partial(draw_comparison, result.comparison)),
            comparison_grid(result),
            COMPARISON_NOTE,
        ]
        sections.append(Section("Beside other limiters", blocks))
    view = View(
        title=f"Worst case of {device.name}",
        figures=_figures(result),
        verdict=Verdict(verdict_of(result), result.compliant, met=not _floor_refusers(result)),
        notes=[f"{device.name}: worst case, seed {result.seed}."],
        sections=sections,
        warnings=result.warnings,
    )
    return grounded(view, device)


def verdict_of(result: WorstCase) -> str:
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


def notes(result: WorstCase) -> list[str]:
    """On the attacks."""
    from sim.worstcase.study import TIGHT, WITHOUT_TABLES, peak_with_tables

    if not result.needs_guard:
        return ["Nothing that this device can send is over a limit, so the other attacks were not run."]
    said = ["The validation-style sequences claim conformance to no procedure."]
    if "floor-abuse" in result.cases and not _floor_refusers(result):
        said.append("No request that accepted its floor was refused for exposure.")
    if WITHOUT_TABLES.name in result.cases:
        kept = peak_with_tables(result.cases.values())
        said.append(
            f"With the back-off tables nothing that was granted passed {percent(kept)}, "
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


def rules_grid(result: WorstCase) -> Grid:
    rows = []
    for rule in result.device.rules:
        case, unguarded = result.worst_under(rule), result.unguarded.rules[rule]
        windows_s = sorted({w for b in result.unguarded.budgets if b.rule == rule for w in b.windows_s})
        windows = ", ".join(format_duration(s) if s else "each burst" for s in windows_s)
        peaks = [percent(unguarded.peak), percent(case.peaks.get(rule, 0))]
        rows.append([rule, windows or "does not apply", *peaks, case.attack.name if windows else ""])
    return Grid(["Rule", "Window", "Unguarded", "Peak", "Reached by"], rows, (0, 4))


def limits_grids(result: WorstCase) -> list[tuple[Grid, str]]:
    """For each rule that applies: its table, and a line that names the worst set."""
    device, grids = result.device, []
    for rule, limits in result.limits.items():
        if not (together := limits.together):
            continue
        rows = [
            [name, *_figure_cells(limit), _where(device, limit)]
            for name, limit in [*limits.modes.items(), ("worst set", together)]
        ]
        headers = [rule, "Ratio", "Duty", "granted", "Burst", "granted", "Where"]
        width = len(headers) - (not any(row[-1] for row in rows))
        line = f"Worst set: {brief_list(_keys(device, together.heaviest))}."
        if together.quickest.modes != together.heaviest.modes:
            line += f" For the burst: {brief_list(_keys(device, together.quickest))}."
        grids.append((Grid(headers[:width], [row[:width] for row in rows], (0, 6)), line))
    return grids


def cases_grid(result: WorstCase) -> Grid:
    rows = [
        [name, case.attack.about, f"{case.requests:,}", percent(case.peak)]
        for name, case in result.cases.items()
    ]
    return Grid(["Attack", "Pattern", "Requests", "Peak"], rows, (0, 1))


def comparison_grid(result: WorstCase) -> Grid:
    rows = []
    for standing in result.comparison:
        plain, reset = standing.worst(resets=False), standing.worst(resets=True)
        rows.append(
            [
                standing.name,
                standing.seen_in,
                *(percent(worst[1]) if worst else "-" for worst in (plain, reset)),
                "-" if standing.budget_used is None else f"{standing.budget_used:.1%}",
                "-" if standing.full_power_s is None else _burst(standing.full_power_s),
                "-" if standing.longest_starved_s is None else f"{standing.longest_starved_s:,} s",
            ]
        )
    return Grid(
        ["Limiter", "Seen in", "Peak", "With resets", "Budget used", "Burst", "Starved"], rows, (0, 1)
    )


def _figures(result: WorstCase) -> dict[str, Any]:
    device, rules = result.device, {}
    for rule, limits in result.limits.items():
        case = result.worst_under(rule)
        rules[rule] = {
            "peak": case.peaks.get(rule, 0),
            "case": case.attack.name,
            "unguarded_peak": result.unguarded.rules[rule].peak,
            **(_limit_json(device, limits.together) if limits.together else _UNLIMITED),
            "worst_case": _keys(device, limits.together.heaviest) if limits.together else [],
            "modes": {key: _limit_json(device, limit) for key, limit in limits.modes.items()},
        }
    found = {
        "device": device.name,
        "seed": result.seed,
        "peak": result.worst.peak,
        "case": result.worst.attack.name,
        "rules": rules,
        "cases": {
            name: {
                "peak": case.peak,
                "rules": case.peaks,
                "requests": case.requests,
                "floors_refused": case.floors_refused,
            }
            for name, case in result.cases.items()
        },
    }
    if result.comparison:
        found["compare"] = {standing.name: _standing_json(standing) for standing in result.comparison}
    return found


_UNLIMITED = {"max_duty": 1.0, "ratio": 0.0, "cap_db": 0.0} | dict.fromkeys(
    ("full_power_s", "simulated", "budget", "state")
)


def _limit_json(device: Device, limit: Limit) -> dict[str, Any]:
    return {
        **_figures_json(limit.exact),
        "simulated": limit.simulated and _figures_json(limit.simulated),
        "ratio": limit.heaviest.ratio,
        "budget": limit.heaviest.budget.label,
        "state": list(device.states)[limit.heaviest.state],
        "cap_db": limit.cap_db,
    }


def _figures_json(figures: Figures) -> dict[str, float | None]:
    return {"max_duty": figures.max_duty, "full_power_s": _finite(figures.full_power_s)}


def _standing_json(standing: Standing) -> dict[str, Any]:
    case, peak = standing.worst(resets=False) or (None, None)
    return {
        "peak": peak,
        "case": case,
        "peak_with_resets": (standing.worst(resets=True) or (None, None))[1],
        "budget_used": standing.budget_used,
        "full_power_s": _finite(standing.full_power_s),
        "longest_starved_s": standing.longest_starved_s,
        "cases": {attack.name: {"peak": own} for attack, own in standing.peaks.items()},
    }


def _finite(time_s: float | None) -> float | None:
    return None if time_s == math.inf else time_s


def _keys(device: Device, load: Load) -> list[str]:
    return [device.modes[mode].key for mode in load.modes]


def _figure_cells(limit: Limit) -> list[str]:
    exact, simulated = limit.exact, limit.simulated
    return [
        f"{limit.heaviest.ratio:.4g}",
        f"{_down(100 * exact.max_duty):g}%",
        f"{_down(100 * simulated.max_duty):g}%" if simulated else "not run",
        _burst(exact.full_power_s),
        _burst(simulated.full_power_s) if simulated else "not run",
    ]


def _burst(time_s: float) -> str:
    return "unlimited" if time_s == math.inf else f"{_down(time_s):g} s"


def _down(value: float) -> float:
    """To four figures, toward safety."""
    scale = 10.0 ** (3 - math.floor(math.log10(value))) if value else 1
    return math.floor(value * scale + 1e-6) / scale


def _where(device: Device, limit: Limit) -> str:
    """The budget and the state that decide, if there is a choice."""
    states = list(device.states)
    duty, burst = (
        ", ".join(filter(None, (load.budget.name, states[load.state] if load.state else "")))
        for load in (limit.heaviest, limit.quickest)
    )
    parts = [
        duty,
        f"burst: {burst}" if burst != duty else "",
        f"ERP cap, -{limit.cap_db:g} dB" if limit.cap_db else "",
    ]
    return "; ".join(filter(None, parts))
