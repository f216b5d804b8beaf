"""The chart of a worst case: the guard beside other limiters."""

from matplotlib.ticker import PercentFormatter

from sim.worstcase.comparison import Standing
from txguard.report import charts
from txguard.view import Picture, percent

_WIDEST = 3.0  # times the limit; a longer bar is cut, and its label gives the figure


def comparison_chart(comparison: list[Standing]) -> Picture:
    with charts.figure(1, 2.6) as (canvas, [panel]):
        entries = []
        for index, name in enumerate(("without resets", "with resets")):
            worst = [standing.worst(resets=bool(index)) for standing in comparison]
            bars = panel.barh(
                [row + 0.4 * index - 0.2 for row in range(len(worst))],
                [min(found[1], _WIDEST) if found else 0 for found in worst],
                height=0.38,
                color=charts.colour(index),
            )
            panel.bar_label(bars, [percent(found[1]) if found else "" for found in worst], padding=4)
            entries.append((bars[0], name))
        limit = panel.axvline(1, color=charts.LIMIT_COLOUR, lw=1.2, ls="--")
        panel.set_yticks(range(len(comparison)), [standing.name for standing in comparison])
        panel.set(xlim=(0, 1.1 * _WIDEST), xlabel="Highest share of the limit")
        panel.invert_yaxis()
        panel.grid(axis="y", visible=False)
        panel.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        charts.legend(canvas, [*entries, (limit, "limit")])
        return charts.embed(canvas, f"The highest peak of any attack. Bars are cut at {_WIDEST:.0%}.")
