"""The chart of a worst case: the guard beside other limiters."""

from sim.worstcase.comparison import Standing
from txguard.render import charts
from txguard.render.text import percent

_WIDEST = 3  # times the limit; a longer bar is cut, and its label gives the figure


def draw_comparison(comparison: list[Standing], canvas: charts.Canvas) -> str:
    [panel], entries = canvas.panels(1, 2.6), {}
    for index, name in enumerate(("without resets", "with resets")):
        for row, standing in enumerate(comparison):
            if peak := standing.worst(resets=bool(index)).peak:
                place, width = row + 0.4 * index - 0.2, min(peak, _WIDEST)
                [entries[name]] = panel.barh(place, width, height=0.38, color=charts.colour(index))
                panel.text(max(width, 1), place, f" {percent(peak)}", va="center")  # clear of the limit
    entries["the limit"] = panel.axvline(1, **charts.LIMIT_LINE)
    panel.set_yticks(range(len(comparison)), [standing.name for standing in comparison])
    panel.set(xticks=range(_WIDEST + 1), xlabel="Highest share of the limit")
    panel.invert_yaxis()
    panel.grid(visible=False)
    panel.xaxis.set_major_formatter(charts.PERCENT)
    canvas.legend(entries)
    return f"The highest peak of any attack. Bars are cut at {_WIDEST:.0%}."
