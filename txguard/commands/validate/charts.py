"""The two plots of a validation case: power above, and exposure below it."""

import numpy as np

from guard import Device
from guard.audit.result import Floats
from guard.budgets import applied
from guard.units import US_PER_S
from sim.logs.judge import tolerances
from sim.validation.cases import Expected
from sim.validation.metered import Metered
from sim.validation.rolling import STEP_US, mean, rolling, term_tables
from txguard.render import charts
from txguard.render.charts import Artist, Axes, Canvas


def draw_case(device: Device, expected: Expected, metered: Metered | None, canvas: Canvas) -> str:
    panels = canvas.panels(len(expected.asked) + 1, 2.1)
    entries: dict[str, Artist] = {}
    for radio, panel in zip(expected.asked, panels, strict=False):
        entries |= _draw_power(panel, device, expected, metered, radio)
    canvas.legend(entries | _draw_exposure(panels[-1], device, expected, metered))
    for at_us, _ in expected.case.switches:
        for panel in panels:
            panel.axvline(at_us / US_PER_S, color=charts.GREY, lw=0.8, ls="-.")
    panels[-1].set(xlim=(0, expected.times_us[-1] / US_PER_S), xlabel="Time from boot (s)")
    switches = "; ".join(f"{label} at {at_us / US_PER_S:,.0f} s" for at_us, label in expected.case.switches)
    if switches:
        panels[0].set_title(f"{panels[0].get_title('left')}. Upright lines: {switches}")
    return (
        "Above, the mean power in each 100 ms. Below, the rolling ratio that is expected at nominal powers, "
        "within the band that the tolerance allows."
    )


def _draw_power(
    panel: Axes, device: Device, expected: Expected, metered: Metered | None, radio: str
) -> dict[str, Artist]:
    times_us, asked, sent = expected.times_us, expected.asked[radio], expected.sent[radio]
    row = asked.latest(times_us - STEP_US)
    key = asked.state[row], asked.mode[row]
    per_mw, windows_us = (table[key] for table in term_tables(device, expected.budget))
    modes = applied(device).modes
    pmax_dbm = np.array([[mode.power_dbm for mode in own] for own in modes])[key]
    floor_dbm = np.array([[mode.floor_dbm for mode in own] for own in modes], dtype=float)[key]
    plimit_dbm = _dbm(tolerances(device)[key[1]]) - _dbm(per_mw)
    lowest_dbm = np.nanmin([*_dbm(asked.power_mw), *_dbm(sent.power_mw), *floor_dbm, *plimit_dbm]) - 3

    def line(dbm: Floats, colour: str, width: float, style: str = "-") -> Artist:
        return panel.plot(times_us / US_PER_S, dbm, color=colour, lw=width, ls=style)[0]

    def shown(power_mw: Floats) -> Floats:
        return np.asarray(np.fmax(_dbm(power_mw), lowest_dbm))

    lines = {
        "requested": line(shown(mean(asked, asked.power_mw, times_us)), "#c3c9d2", 4),
        "expected": line(shown(mean(sent, sent.power_mw, times_us)), charts.colour(4), 0.8),
    }
    if metered and radio in metered.readings:
        sent = metered.readings[radio].seen.raised(device)
        lines[_how(metered)] = line(shown(sent.power_mw), "#d55e00", 0)
        lines[_how(metered)].set(marker=".", markersize=2.5, markeredgewidth=0)
    lines["rolling mean"] = line(shown(mean(sent, sent.power_mw, times_us, windows_us)), charts.INK, 1.4)
    lines["Pmax"] = line(pmax_dbm, charts.INK, 0.8, ":")
    lines["Plimit"] = line(plimit_dbm, charts.LIMIT_LINE["color"], 1, "--")
    if not np.isnan(floor_dbm).all():
        lines["floor"] = line(floor_dbm, charts.FLOOR_COLOUR, 1, "--")
    panel.set(ylabel="dBm", title=charts.label(radio))
    panel.set_ylim(bottom=lowest_dbm)
    return lines


def _draw_exposure(
    panel: Axes, device: Device, expected: Expected, metered: Metered | None
) -> dict[str, Artist]:
    times_s = expected.times_us / US_PER_S
    radios = metered.readings if metered else expected.sent
    nominal, lowest = (expected.lowered(device, steps, radios) for steps in (1, 2))
    band = panel.fill_between(times_s, lowest, expected.ratio, color="#c3c9d2", alpha=0.5, lw=0)
    entries: dict[str, Artist] = {"tolerance": band}
    [entries["expected ratio"]] = panel.plot(times_s, nominal, color=charts.INK, lw=1)
    if len(expected.sent) > 1:
        sent = expected.at(device, 1, radios)
        for radio, share in rolling(device, expected.budget, sent, expected.times_us).items():
            colour = charts.colour(list(device.radios).index(radio))
            [entries[f"share of {radio}"]] = panel.plot(times_s, share, color=colour, lw=1, ls="--")
    if metered:
        [entries[f"ratio {_how(metered)}"]] = panel.plot(times_s, metered.ratio, color="#d55e00", lw=1.6)
    entries["the limit"] = panel.axhline(1, **charts.LIMIT_LINE)
    panel.set(ylabel="Rolling ratio", title=charts.label(expected.budget.label))
    panel.set_ylim(bottom=0)
    return entries


def _how(metered: Metered) -> str:
    return "measured by a stub" if metered.from_stubs else "measured"


def _dbm(power_mw: Floats) -> Floats:
    """NaN for no power."""
    return np.asarray(10 * np.log10(np.where(power_mw > 0, power_mw, np.nan)))
