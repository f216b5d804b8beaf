"""The charts of an audit: power, and rolling exposure."""

from collections.abc import Mapping

import numpy as np

from guard import Device
from guard.audit import AuditResult
from guard.audit.result import Floats
from guard.units import format_duration
from sim.simulation import static_backoff_db
from txguard.render import charts
from txguard.render.charts import Artist, Axes, Canvas
from txguard.render.text import plain

_MAX_POWER_PANELS = 16


def draw_powers(
    device: Device, result: AuditResult, measured_mw: Mapping[str, Floats] | None, canvas: Canvas
) -> str:
    """A panel for each radio that sent. `measured_mw` is a meter's highest reading in each bin, by radio."""
    shown = [name for name in device.radios if result.transmissions[name]][:_MAX_POWER_PANELS]
    shown = shown or list(device.radios)[:1]
    backoff_db = static_backoff_db(device)
    panels = canvas.panels(len(shown), 1.15 if len(shown) > 2 else 1.9)
    entries: dict[str, Artist] = {}
    for name, panel in zip(shown, panels, strict=True):
        sustainable_dbm = max(mode.power_dbm for mode in device.radios[name].modes.values()) - backoff_db
        drawn = draw_power(panel, device, result, name, sustainable_dbm, (measured_mw or {}).get(name))
        entries = drawn | entries
    edges, unit = _time_axis(result)
    panels[-1].set(xlim=(edges[0], edges[-1]), xlabel=f"Time ({unit})")
    canvas.legend(entries)
    caption = "Nominal power: the highest and the mean in each step of time."
    if "sustainable" in entries:
        caption += " At the sustainable power, all radios together could send without pause."
    if "floor" in entries:
        caption += " The floor, the lowest of any mode and state, is never refused for exposure."
    return caption


def draw_close_up(device: Device, whole: AuditResult, near: AuditResult, canvas: Canvas) -> str:
    draw_powers(device, near, None, canvas)
    span = format_duration(float(f"{near.end_s - near.start_s:.3g}"))
    from_s = near.start_s - whole.start_s
    return f"The first of the bursts that count most: {span} of the chart above, from {from_s:,.1f} s."


def draw_power(
    panel: Axes,
    device: Device,
    result: AuditResult,
    radio: str,
    sustainable_dbm: float | None = None,
    measured_mw: Floats | None = None,
) -> dict[str, Artist]:
    """Returns what the legend should name."""
    index, modes = list(device.radios).index(radio), device.radios[radio].modes.values()
    edges, full_dbm = _time_axis(result)[0], max(mode.power_dbm for mode in modes)
    lows_dbm = [*(mode.min_power_dbm for mode in modes), full_dbm - 15]
    bottom_dbm = min(lows_dbm if sustainable_dbm is None else [*lows_dbm, sustainable_dbm]) - 3
    peak_dbm = _dbm(result.peak_power_mw[:, index], bottom_dbm)
    mean_dbm = _dbm(result.mean_power_mw[:, index], bottom_dbm)
    entries: dict[str, Artist] = {
        what: panel.stairs(
            dbm, edges, baseline=bottom_dbm, fill=True, color=charts.colour(index), alpha=alpha, lw=0
        )
        for what, dbm, alpha in (("highest", peak_dbm, 0.3), ("mean", mean_dbm, 0.75))
    }
    if measured_mw is not None:
        measured_dbm = _dbm(measured_mw, bottom_dbm)
        entries["measured"] = panel.stairs(measured_dbm, edges, baseline=None, color=charts.INK, lw=1)
        peak_dbm = np.fmax(peak_dbm, measured_dbm)
    entries["maximum"] = panel.axhline(full_dbm, color=charts.INK, lw=0.8, ls=":")
    if sustainable_dbm is not None and sustainable_dbm < full_dbm:
        entries["sustainable"] = panel.axhline(sustainable_dbm, **charts.LIMIT_LINE)
    applied = (state.apply(mode) for state in device.states.values() for mode in modes)
    if floors_dbm := [min(own.floor_dbm, own.power_dbm) for own in applied if own.floor_dbm is not None]:
        entries["floor"] = panel.axhline(min(floors_dbm), color=charts.FLOOR_COLOUR, lw=1.5, ls="-.")
    panel.set(
        ylim=(bottom_dbm, max(full_dbm, float(peak_dbm.max())) + 2), ylabel="dBm", title=charts.label(radio)
    )
    return entries


def draw_rules(device: Device, result: AuditResult, unguarded: AuditResult | None, canvas: Canvas) -> str:
    canvas.legend(draw_exposure(canvas.panels(len(result.rules), 2.5), device, result, unguarded))
    return "Each rule's worst budget, stacked by radio. Each step of time shows its peak."


def draw_exposure(
    panels: list[Axes], device: Device, result: AuditResult, other: AuditResult | None
) -> dict[str, Artist]:
    """A panel for each rule. Returns what the legend should name."""
    edges, unit = _time_axis(result)
    entries: dict[str, Artist] = {}
    for (rule, worst), panel in zip(result.rules.items(), panels, strict=True):
        below = np.zeros(len(edges) - 1)
        for index, name in enumerate(device.radios):
            above = below + worst.by_radio[:, index]
            entries[name] = panel.stairs(
                above, edges, baseline=below, fill=True, color=charts.colour(index), lw=0
            )
            below = above
        top = max(worst.peak, 1)
        if other and other is not result:
            rival = next(
                (budget for budget in other.budgets if budget.label == worst.label), other.rules[rule]
            )
            line = panel.stairs(
                rival.total, _time_axis(other, result)[0], baseline=None, color=charts.GREY, lw=1.2
            )
            entries["with no guard"] = line
            top = max(top, min(rival.peak, 2))  # further up, the run itself would be too flat to read
        entries["the limit"] = panel.axhline(1, **charts.LIMIT_LINE)
        panel.set(ylim=(0, 1.08 * top), title=plain(worst.label), ylabel="Share of the limit")
        panel.yaxis.set_major_formatter(charts.PERCENT)
    panels[-1].set(xlim=(edges[0], edges[-1]), xlabel=f"Time ({unit})")
    return entries


def _time_axis(result: AuditResult, like: AuditResult | None = None) -> tuple[Floats, str]:
    """Bin edges from the start of the run, in the unit that suits it, or suits `like`."""
    span_s = (like or result).end_s - (like or result).start_s
    unit, unit_s = ("h", 3600) if span_s > 4 * 3600 else ("min", 60) if span_s > 300 else ("s", 1)
    edges_s = np.append(result.bin_starts_s, max(result.end_s, result.start_s + 1e-6)) - result.start_s
    return edges_s / unit_s, unit


def _dbm(power_mw: Floats, bottom_dbm: float) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(power_mw, 10 ** (bottom_dbm / 10))))
