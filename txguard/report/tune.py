"""The charts of a tuning. `names` are those of the policies, in the order to show them."""

from collections.abc import Callable, Mapping

from matplotlib.artist import Artist
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from sim.tuning import Tuning
from txguard.report import charts
from txguard.view import Picture

_BAR_COLOURS = {"tuned": charts.COLOURS[0], "bound": "#d9dee5"}
_MAX_PANELS = 16


def scores_chart(result: Tuning, names: Mapping[str, str], format_score: Callable[[float], str]) -> Picture:
    keys = [key for key in names if key in result.scores]
    with charts.figure(1, 0.4 * len(keys)) as (canvas, [panel]):
        for place, key in enumerate(keys):
            score = result.scores[key]
            panel.barh(place, score.mean, 0.65, color=_BAR_COLOURS.get(key, "#8d97a5"))
            panel.plot(
                score.values, [place] * len(score.values), "o", ms=4, color="#1c2430", mec="white", mew=0.5
            )
        panel.set_yticks(range(len(keys)), [names[key] for key in keys])
        panel.invert_yaxis()
        panel.grid(visible=False, axis="y")
        panel.set_xlim(left=0)
        panel.xaxis.set_major_formatter(FuncFormatter(lambda x, _: format_score(x)))
        better = "More" if result.objective.sign > 0 else "Less"
        return charts.embed(canvas, f"{better} is better. A bar is the mean, and each dot a held-out seed.")


def tables_chart(result: Tuning, names: Mapping[str, str]) -> Picture:
    shown_radios, radios = (
        [flow.radio for flow in result.scenario.flows][:_MAX_PANELS],
        list(result.device.radios),
    )
    styles = {"tuned": "-", "static": "--", "current": ":"}
    shown = {key: tables for key, tables in result.tables.items() if key in styles}
    deepest_db = max(
        (row.db for tables in shown.values() for name in shown_radios for row in tables[name]), default=0
    )
    columns = min(len(shown_radios), 5)
    with charts.figure(-(-len(shown_radios) // columns), 2.2, columns) as (canvas, panels):
        entries: dict[str, Artist] = {}
        for name, panel in zip(shown_radios, panels, strict=False):
            for key, tables in shown.items():
                rows, is_tuned = tables[name], key == "tuned"
                line = panel.stairs(
                    [0, *(row.db for row in rows)][bool(rows) and not rows[0].used :],
                    [0, *(row.used for row in rows if row.used), 1],
                    baseline=None,
                    ls=styles[key],
                    lw=2.2 if is_tuned else 1.1,
                    color=charts.colour(radios.index(name)) if is_tuned else "#566070",
                )
                entries.setdefault(names[key], line)
            panel.set(
                title=charts.label(name), xlim=(0, 1), ylim=(deepest_db + 1, -0.6), xlabel="Budget used"
            )
            panel.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
            panel.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        for panel in panels[len(shown_radios) :]:
            panel.set_visible(False)
        panels[0].set_ylabel("dB below full power")
        charts.legend(canvas, [(artist, name) for name, artist in entries.items()])
        return charts.embed(canvas, "Each radio's back-off as the fullest of its budgets fills.")
