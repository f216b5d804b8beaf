"""The chart of a worst case: the guard beside other limiters."""

from sim.worstcase.comparison import Standing
from txguard.render import charts
from txguard.render.text import percent

_WIDEST = 3.0  # times the limit; a longer bar is cut, and its label gives the figure


def draw_comparison(comparison: list[Standing], canvas: charts.Canvas) -> str:
    [panel] = canvas.panels(1, 2.6)
    entries = {}
    for index, name in enumerate(("without resets", "with resets")):
        worst = [standing.worst(resets=bool(index)) for standing in comparison]
        bars = panel.barh(
            [row + 0.4 * index - 0.2 for row in range(len(worst))],
            [min(found[1], _WIDEST) if found else 0 for found in worst],
            height=0.38,
            color=charts.colour(index),
        )
        panel.bar_label(bars, [percent(found[1]) if found else "" for found in worst], padding=4)
        entries[name] = bars[0]
    limit = panel.axvline(1, **charts.LIMIT_LINE)
    panel.set_yticks(range(len(comparison)), [standing.name for standing in comparison])
    panel.set(xlim=(0, 1.1 * _WIDEST), xlabel="Highest share of the limit")
    panel.invert_yaxis()
    panel.grid(axis="y", visible=False)
    panel.xaxis.set_major_formatter(charts.PERCENT)
    canvas.legend(entries | {"the limit": limit})
    return f"The highest peak of any attack. Bars are cut at {_WIDEST:.0%}."
