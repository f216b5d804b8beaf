"""What every view of transmissions shares: the verdict, the rules, the radios and the charts."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial
from typing import Any

from guard import Device
from guard.audit import AuditResult
from guard.audit.close_up import close_up
from guard.audit.result import Floats
from guard.budgets import brief_list
from guard.rules import LIMIT, RULES
from guard.units import format_duration
from sim.logs.sheets.calendar import Calendar
from sim.tally import Counts
from txguard.commands.shared.exposure_charts import draw_close_up, draw_powers, draw_rules
from txguard.render.charts import Chart
from txguard.render.text import percent
from txguard.render.view import Grid, Section, Verdict

Figures = Mapping[str, Mapping[str, float | None]]  # by radio and JSON key


def verdict_of(result: AuditResult, calendar: Calendar | None = None) -> Verdict:
    return Verdict(" ".join([_verdict_text(result, calendar), *result.advice]), result.compliant)


def with_starvation(verdict: Verdict, device: Device, counts: Mapping[str, Counts]) -> Verdict:
    """The verdict, marked and with the remedy if a radio starved for over a second."""
    starved = [name for name, count in counts.items() if count.longest_starved_s > 1]
    if not starved:
        return verdict
    longest = f"{max(counts[name].longest_starved_s for name in starved):,} s"
    modes = [state.apply(mode) for state in device.states.values() for mode in device.modes]
    if any(mode.radio in starved and mode.floor_dbm is None for mode in modes):
        remedy = "A floor_dbm keeps a radio on the air, and `txguard evaluate` suggests one that fits."
        remedy += " It is not checked against a link: a scenario does that."
    else:
        remedy = "The requests needed more than the floor_dbm."
    text = f"{verdict.text} STARVED: {brief_list(starved)} could send next to nothing for up to {longest}."
    return verdict._replace(text=f"{text} {remedy}", marked=True)


def _verdict_text(result: AuditResult, calendar: Calendar | None) -> str:
    worst = max(result.rules.values(), key=lambda rule: rule.peak)
    peak = f"{percent(worst.peak)} of {worst.label}"
    if result.compliant:
        return f"Within limits: the peak is {peak}."
    over = [name for name, rule in result.rules.items() if rule.peak > LIMIT]
    if all(name in RULES and RULES[name].is_exemption for name in over):
        return f"NOT EXEMPT: the peak is {peak}. The device needs an evaluation; this does not mean unsafe."
    when = calendar.text(worst.peak_at_s) if calendar else f"{worst.peak_at_s:.3f} s"
    return f"OVER THE LIMIT: the peak is {peak}, at {when}."


def audit_json(
    result: AuditResult, unguarded: AuditResult | None = None, calendar: Calendar | None = None
) -> dict[str, Any]:
    rules = {
        name: {
            "peak": worst.peak,
            "peak_at_s": worst.peak_at_s,
            **({"peak_at": calendar.text(worst.peak_at_s)} if calendar else {}),
            **({"unguarded_peak": unguarded.rules[name].peak} if unguarded else {}),
            "budgets": {budget.label: budget.peak for budget in result.budgets if budget.rule == name},
        }
        for name, worst in result.rules.items()
    }
    return {"compliant": result.compliant, "duration_s": result.end_s - result.start_s, "rules": rules}


def rules_grid(
    result: AuditResult, unguarded: AuditResult | None = None, calendar: Calendar | None = None
) -> Grid:
    headers = ["Rule", "Window", *(["Unguarded"] if unguarded else []), "Peak", "At"]
    rows = []
    for name, worst in result.rules.items():
        windows = (format_duration(s) if s else "each burst" for s in worst.windows_s)
        row = [worst.label, ", ".join(windows) or "does not apply"]
        if unguarded:
            free = unguarded.rules[name]
            other = "" if free.label == worst.label else free.label.removeprefix(name)  # another budget
            row.append(percent(free.peak) + other)
        row += [
            percent(worst.peak),
            calendar.text(worst.peak_at_s) if calendar else f"{worst.peak_at_s:.1f} s",
        ]
        rows.append(row)
    curves = [(worst.total / max(worst.peak, 1)).tolist() for worst in result.rules.values()]
    return Grid(headers, rows, curves=curves)


def audit_sections(
    device: Device,
    result: AuditResult,
    unguarded: AuditResult | None = None,
    measured_mw: Mapping[str, Floats] | None = None,
    calendar: Calendar | None = None,
) -> list[Section]:
    """Rolling exposure, power over time, and a close-up if a burst is too brief to be seen in that."""
    grid, near = rules_grid(result, unguarded, calendar), close_up(result)
    return [
        Section("Rolling exposure", [grid, Chart(partial(draw_rules, device, result, unguarded))]),
        Section("Power over time", [Chart(partial(draw_powers, device, result, measured_mw))]),
        *([Section("Close-up", [Chart(partial(draw_close_up, device, result, near))])] if near else []),
    ]


def radios_json(
    result: AuditResult, counts: Mapping[str, Counts], figures: Figures
) -> dict[str, dict[str, Any]]:
    return {
        name: {key: value for key, value in asdict(count).items() if key != "rejections"}
        | {"airtime_s": result.airtime_s[name], **figures.get(name, {})}
        for name, count in counts.items()
    }


def radios_grid(
    result: AuditResult, counts: Mapping[str, Counts], unguarded: AuditResult | None = None
) -> Grid:
    columns = ["requests", "granted", "backed_off", "deferred"]
    columns += [
        rare
        for rare in ("yielded", "rejected", "stopped")
        if any(getattr(count, rare) for count in counts.values())
    ]
    rows = [
        [
            name,
            *(f"{getattr(count, column):,}" for column in columns),
            f"{count.longest_starved_s:,} s",
            f"{result.airtime_s[name]:,.1f} s",
        ]
        for name, count in counts.items()
    ]
    headers = ["Radio", *(column.replace("_", " ").capitalize() for column in columns), "Starved", "Airtime"]
    if unguarded:
        headers.append("Airtime unguarded")
        rows = [[*row, f"{unguarded.airtime_s[row[0]]:,.1f} s"] for row in rows]
    return Grid(headers, rows, detail_columns=1 if unguarded else 0)


def delivery_grid(figures: Figures, unguarded_figures: Figures, other: str = "unguarded") -> Grid:
    """What a scenario's users get, over what they would with no guard. No rows for other traffic."""
    radios = [name for name, own in figures.items() if "delivered_bytes" in own]
    keys = [key for key in _DELIVERY if any(figures[name].get(key) is not None for name in radios)]
    rows = []
    for name in radios:
        own, free = figures[name], unguarded_figures[name]
        for label, shown in ((name, own), (f"  {other}", free))[: 1 if own == free else 2]:
            cells = ("" if (value := shown.get(key)) is None else _DELIVERY[key][1](value) for key in keys)
            rows.append([label, *cells])
    return Grid(["Radio", *(_DELIVERY[key][0] for key in keys)], rows)


def with_prefix(value: float, unit: str) -> str:
    """Such as 1.50 GB."""
    power = min(int(math.log10(max(value, 1))) // 3, 4)
    return f"{value / 1000**power:.4g} {('', 'k', 'M', 'G', 'T')[power]}{unit}"


def format_ms(duration_ms: float) -> str:
    return format_duration(float(f"{duration_ms / 1000:.3g}"))


_DELIVERY: dict[str, tuple[str, Callable[[float], str]]] = {
    "delivered_bytes": ("Delivered", lambda count: with_prefix(count, "B")),
    "throughput_mbps": ("Mean rate", lambda mbps: with_prefix(1e6 * mbps, "b/s")),
    "delivered_share": ("In time", lambda share: f"{math.floor(1000 * share) / 10:g}%"),
    "latency_p50_ms": ("p50", format_ms),
    "latency_p99_ms": ("p99", format_ms),
    "dropped": ("Dropped", "{:,}".format),
    "deadlines_missed": ("Missed", "{:,}".format),
    "longest_outage_s": ("Outage", lambda outage_s: format_ms(1000 * outage_s)),
    "clients_lost": ("Clients lost", "{:,}".format),
}
