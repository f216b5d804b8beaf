"""The page of a worst case."""

from matplotlib.ticker import PercentFormatter

from sim.worstcase.comparison import Standing
from sim.worstcase.study import WorstCase
from txguard.report import charts
from txguard.report.page import Block, Chart, Page, Section
from txguard.report.run import audit_sections
from txguard.views import worst_case as summary
from txguard.views.exposure import percent

_WIDEST = 3.0  # times the limit; a longer bar is cut, and its label gives the figure


def page(result: WorstCase) -> Page:
    device = result.device
    limits: list[Block] = [summary.LIMITS_NOTE]
    for grid, line in summary.limits_grids(result):
        limits += [grid, line]
    sections = [
        *audit_sections(device, result.trace_audit),
        Section("Attacks", [summary.rules_grid(result), summary.cases_grid(result), *summary.notes(result)]),
        Section("Sustainable duty and longest burst", limits),
    ]
    if result.comparison:
        blocks: list[Block] = [
            _bars(result.comparison),
            summary.comparison_grid(result),
            summary.COMPARISON_NOTE,
        ]
        sections.append(Section("Beside other limiters", blocks))
    attack = result.worst.attack
    note = f"The charts show the worst trace, {attack.name} ({attack.about}), with seed {result.seed}."
    title = f"Worst case of {device.name}"
    return Page(title, result.compliant, summary.verdict_of(result), [note], result.warnings, sections)


def _bars(comparison: list[Standing]) -> Chart:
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
