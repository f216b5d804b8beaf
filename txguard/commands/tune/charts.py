"""The chart of a tuning. `names` are those of the policies."""

from collections.abc import Mapping
from typing import Any

from guard.device import DEFAULT
from sim.tuning import Tuning
from txguard.render import charts
from txguard.render.charts import Artist, Canvas

_BASELINE_DASHES = {"static": "--", "current": ":"}
_MAX_PANELS = 16


def draw_tables(result: Tuning, names: Mapping[str, str], canvas: Canvas) -> str:
    radios = [flow.radio for flow in result.scenario.flows][:_MAX_PANELS]
    states = [name for name, state in result.devices["tuned"].states.items() if state.backoff]
    # By name in the legend: the policy, its state, and how it is drawn
    lines: dict[str, tuple[str, str, dict[str, Any]]]
    lines = {names["tuned"]: ("tuned", DEFAULT, {"color": charts.colour(0), "lw": 2.2})}
    for index, state in enumerate(states, 1):
        lines[f"Tuned, in {state}"] = "tuned", state, {"color": charts.colour(index), "lw": 1.8}
    for key in (key for key in _BASELINE_DASHES if key in result.devices):
        lines[names[key]] = key, DEFAULT, {"color": charts.GREY, "lw": 1.1, "ls": _BASELINE_DASHES[key]}
    tables = {
        (label, radio): result.devices[key].states[state].table(result.devices[key].radios[radio])
        for label, (key, state, _) in lines.items()
        for radio in radios
    }
    deepest_db = max((row.db for rows in tables.values() for row in rows), default=0)
    columns = min(len(radios), 2 if canvas.is_narrow else 5)
    panels = canvas.panels(-(-len(radios) // columns), 2.2, columns)
    entries: dict[str, Artist] = {}
    for radio, panel in zip(radios, panels, strict=False):
        for label, (_, _, style) in lines.items():
            rows = tables[label, radio]
            entries[label] = panel.stairs(
                [0, *(row.db for row in rows)][bool(rows) and not rows[0].used :],
                [0, *(row.used for row in rows if row.used), 1],
                baseline=None,
                **style,
            )
        panel.set(title=charts.label(radio), xlim=(0, 1), ylim=(deepest_db + 1, -0.6), xlabel="Budget used")
        panel.xaxis.set_major_formatter(charts.PERCENT)
        panel.locator_params(axis="y", nbins=6, integer=True)
    for panel in panels[len(radios) :]:
        panel.set_visible(False)
    panels[0].set_ylabel("dB below full power")
    canvas.legend(entries)
    return "Each radio's back-off as the fullest of its budgets fills."
