"""The page of `txguard tune`."""

from matplotlib.artist import Artist
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from sim.tuning import Tuning
from txguard.report import charts
from txguard.report.page import Chart, Page, Section
from txguard.views import tuning as tuning_summary
from txguard.views.tuning import NAMES

_BAR_COLOURS = {"tuned": charts.COLOURS[0], "bound": "#d9dee5"}
_MAX_PANELS = 16


def tuning_page(result: Tuning) -> Page:
    device, seed = result.device, result.seeds.held_out[0]
    sections = [
        Section("Scores", [_scores_chart(result), tuning_summary.scores_grid(result)]),
        Section("Back-off tables", [_tables_chart(result), tuning_summary.tables_grid(result)]),
        Section(
            "What each radio gets", ["Means over the held-out seeds.", tuning_summary.radios_grid(result)]
        ),
    ]
    for when, key in (("Before", result.before), ("After", "tuned")):
        audit = result.runs[key][0].audit
        plots = [charts.exposure_chart(device, audit), charts.power_chart(device, audit, {})]
        sections.append(Section(f"{when}: {NAMES[key].lower()}, seed {seed}", plots))
    return Page(
        title=f"Back-off tables for {device.name}",
        good=tuning_summary.is_good(result),
        verdict=tuning_summary.verdict_of(result),
        notes=tuning_summary.notes(result),
        warnings=result.warnings,
        sections=sections,
    )


def _scores_chart(result: Tuning) -> Chart:
    keys = [key for key in NAMES if key in result.scores]
    with charts.figure(1, 0.4 * len(keys)) as (canvas, [panel]):
        for place, key in enumerate(keys):
            score = result.scores[key]
            panel.barh(place, score.mean, 0.65, color=_BAR_COLOURS.get(key, "#8d97a5"))
            panel.plot(
                score.values, [place] * len(score.values), "o", ms=4, color="#1c2430", mec="white", mew=0.5
            )
        panel.set_yticks(range(len(keys)), [NAMES[key] for key in keys])
        panel.invert_yaxis()
        panel.grid(visible=False, axis="y")
        panel.set_xlim(left=0)
        panel.xaxis.set_major_formatter(FuncFormatter(lambda x, _: tuning_summary.format_score(result, x)))
        better = "More" if result.objective.sign > 0 else "Less"
        return charts.embed(canvas, f"{better} is better. A bar is the mean, and each dot a held-out seed.")


def _tables_chart(result: Tuning) -> Chart:
    names, radios = [flow.radio for flow in result.scenario.flows][:_MAX_PANELS], list(result.device.radios)
    styles = {"tuned": "-", "static": "--", "current": ":"}
    shown = {key: tables for key, tables in result.tables.items() if key in styles}
    deepest_db = max(
        (row.db for tables in shown.values() for name in names for row in tables[name]), default=0
    )
    columns = min(len(names), 5)
    with charts.figure(-(-len(names) // columns), 2.2, columns) as (canvas, panels):
        entries: dict[str, Artist] = {}
        for name, panel in zip(names, panels, strict=False):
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
                entries.setdefault(NAMES[key], line)
            panel.set(
                title=charts.label(name), xlim=(0, 1), ylim=(deepest_db + 1, -0.6), xlabel="Budget used"
            )
            panel.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
            panel.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        for panel in panels[len(names) :]:
            panel.set_visible(False)
        panels[0].set_ylabel("dB below full power")
        charts.legend(canvas, [(artist, name) for name, artist in entries.items()])
        return charts.embed(canvas, "Each radio's back-off as the fullest of its budgets fills.")
