"""The plot of a sweep: the first key across, a line for each setting of the others, a panel per figure."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from sim.sweep import Results
from sim.sweep.grid import value_text
from sim.sweep.results import Spread, is_exposure
from txguard.render import charts
from txguard.render.charts import Artist, Axes, Canvas, Chart
from txguard.render.text import plain

_DASHES = ("-", "--", ":")
MAX_LINES = len(charts.COLOURS) * len(_DASHES)

_TITLES = {
    "peak": "Highest peak of exposure, as a share of the limit",
    "throughput_mbps": "Throughput of all radios (Mbit/s)",
    "airtime_s": "Airtime of all radios (s)",
}
_GAP = Spread(math.nan, math.nan, math.nan)


def plot_chart(results: Results, metrics: Sequence[str], title: str) -> Chart:
    return Chart(partial(_draw_panels, results, metrics, title))


def _draw_panels(results: Results, metrics: Sequence[str], title: str, canvas: Canvas) -> str:
    panels = canvas.panels(len(metrics), 2.6)
    entries: dict[str, Artist] = {}
    for metric, panel in zip(metrics, panels, strict=True):
        lines = _lines(results, metric)
        for index, (name, points) in enumerate(list(lines.items())[:MAX_LINES]):
            entries[name] = _draw(panel, points, index, is_exposure(metric))
        name = _TITLES.get(metric) or plain(metric)
        if len({row.seed for row in results.rows}) > 1:
            name += f": {'highest' if is_exposure(metric) else 'mean'} and range of the seeds"
        panel.set_title(name)
        tops = [spread.highest for _, spread in results.spreads(metric) if spread]
        if not tops:
            panel.text(0.5, 0.5, "No run has this figure", ha="center", transform=panel.transAxes)
        if is_exposure(metric):
            tops.append(1)
            panel.axhline(1, **charts.LIMIT_LINE)
            panel.yaxis.set_major_formatter(charts.PERCENT)
        panel.set_ylim(0, 1.08 * max(tops, default=0) or 1)
    panels[-1].set_xlabel(plain(results.keys[0]))
    heading = [title, f"A line for each {', '.join(results.keys[1:])}:"] if results.keys[1:] else [title]
    canvas.legend(entries if results.keys[1:] else {}, heading)
    limit = " The dashed red line is the limit." if any(map(is_exposure, metrics)) else ""
    return f"Each figure against {results.keys[0]}.{limit}"


def plot_warnings(results: Results) -> list[str]:
    lines = len(_lines(results, "peak"))
    return [f"the plot shows the first {MAX_LINES} of {lines:,} lines"] if lines > MAX_LINES else []


def _lines(results: Results, metric: str) -> dict[str, list[tuple[Any, Spread]]]:
    spreads = results.spreads(metric)
    is_scale = all(isinstance(values[0], int | float) for values, _ in spreads)
    if is_scale:
        spreads.sort(key=lambda point: point[0][0])
    lines: dict[str, list[tuple[Any, Spread]]] = {}
    for (across, *others), spread in spreads:
        place = across if is_scale else charts.label(value_text(across))
        lines.setdefault(", ".join(map(value_text, others)), []).append((place, spread or _GAP))
    return lines


def _draw(panel: Axes, points: list[tuple[Any, Spread]], index: int, is_peak: bool) -> Artist:
    """A failed point leaves a gap. A limit is broken by one run, so a peak's line is the highest seed's."""
    across = [place for place, _ in points]
    mean, lowest, highest = zip(*(spread for _, spread in points), strict=True)
    line = highest if is_peak else mean
    colour, dash = charts.colour(index), _DASHES[index // len(charts.COLOURS)]
    panel.plot(across, [0] * len(across), ls="")  # the axis spans the failed points too
    if isinstance(across[0], str):  # nothing lies between two names
        panel.vlines(across, lowest, highest, color=colour, alpha=0.4, lw=3)
        return panel.plot(across, line, color=colour, ls="", marker="os^"[index // len(charts.COLOURS)])[0]
    panel.fill_between(across, lowest, highest, color=colour, alpha=0.18, lw=0)
    return panel.plot(across, line, color=colour, ls=dash, marker="o", ms=3.5, lw=1.4)[0]
