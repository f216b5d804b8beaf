"""The view of a validation pack."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from guard import Device
from guard.budgets import brief_list, warnings_of
from guard.errors import FROM_STUBS, Assumption
from guard.units import US_PER_S, format_duration
from sim.logs.judge import Laid
from sim.validation.cases import Expected, averaged_budgets
from sim.validation.metered import MAX_BEYOND, Metered, Peaks
from txguard.commands.shared import exposure
from txguard.commands.shared.appendix import limits_of
from txguard.commands.shared.grounds import grounded
from txguard.commands.validate.charts import draw_case
from txguard.render.charts import Chart
from txguard.render.columns import Column, grid_of, json_of
from txguard.render.text import percent
from txguard.render.view import Detail, Section, Verdict, View

NO_PROCEDURE = "The cases are validation-style. They claim conformance to no regulator's or lab's procedure."
_RESULTS_NOTE = (
    "Peaks are shares of the limit. A meter reads real power, so its peak is compared with the one expected "
    "at nominal powers, and with the range from the bottom to the top of the tolerance. The deviation is the "
    "furthest that the rolling ratio lies from the nominal one."
)
_PARAMETERS_NOTE = (
    "Pmax and the floor are nominal conducted powers. Plimit is the conducted power at which the mode alone, "
    "sent without pause, is at the limit. The guard counts every transmission at the top of its tolerance."
)


class Shown(NamedTuple):
    expected: Expected
    metered: Metered | None


class _Judged(NamedTuple):
    name: str
    metered: Metered
    verdict: Verdict

    @property
    def outcome(self) -> str:
        return "pass" if self.verdict.passed else "FAIL" if self.verdict.proven else "not proven"


_PARAMETERS: list[Column[dict[str, Any]]] = [
    Column("mode", "Mode"),
    Column("state", "State"),
    Column("budget", "Budget"),
    Column("window_s", "Window", format_duration),
    Column("pmax_dbm", "Pmax", "{:.4g} dBm"),
    Column("plimit_dbm", "Plimit", "{:.4g} dBm"),
    Column("floor_dbm", "Floor", "{:.4g} dBm"),
    Column("tolerance_db", "Tolerance", "{:g} dB"),
    Column("reserve", "Reserve", lambda share: f"{100 * share:g}%"),
]
_CASE: list[Column[Expected]] = [
    Column("", "Case", value=lambda own: own.case.name),
    Column("about", "Requests", value=lambda own: own.case.about),
    Column("duration_s", "Lasts", "{:,.1f} s", lambda own: own.times_us[-1] / US_PER_S),
    Column("radios", value=lambda own: list(own.asked)),
    Column("budget", value=lambda own: own.budget.label),
    Column("peak", "Peak, top of tolerance", percent, lambda own: own.audit.peak),
    Column("longest_starved_s", "Starved", "{:,} s"),
]
_MEASURED: list[Column[_Judged]] = [
    Column("", "Case", value=lambda own: own.name),
    Column("", "Read by", value=lambda own: "a stub" if own.metered.from_stubs else "a meter"),
    Column("", "Result", value=lambda own: own.outcome),
    Column("peak", "Peak", percent, lambda own: own.metered.audit.peak),
    Column("nominal_peak", "Expected", percent, lambda own: own.metered.peaks.nominal),
    Column("", "With tolerance", str, lambda own: _span(own.metered.peaks)),
    Column("tolerated_peaks", value=lambda own: [own.metered.peaks.lowest, own.metered.peaks.highest]),
    Column("on_stubs", value=lambda own: own.metered.from_stubs),
    Column("deviation", "Deviation", "{:+.1%}", lambda own: own.metered.deviation),
    Column("beyond_tolerance", "Beyond tolerance", "{:+.1%}", lambda own: own.metered.beyond_tolerance),
    Column("longest_starved_s", "Starved", "{:,} s", lambda own: own.metered.longest_starved_s),
    Column(
        "start_s",
        value=lambda own: {radio: r.laid.start_us / US_PER_S for radio, r in own.metered.readings.items()},
    ),
    Column("passed", value=lambda own: own.verdict.passed),
    Column("verdict", value=lambda own: own.verdict.text),
]


def _span(peaks: Peaks) -> str:
    return f"{percent(peaks.lowest)} to {percent(peaks.highest)}"


def view_of(device: Device, seed: int, cases: Sequence[Shown]) -> View:
    parameters = [
        json_of(_PARAMETERS, row) for row in limits_of(device, averaged_budgets(device), by_rule=False)
    ]
    judged = {own.case.name: _judged(device, own, metered) for own, metered in cases if metered}
    logs = [(name, radio, r.laid) for name, own, _ in judged.values() for radio, r in own.readings.items()]
    results = grid_of(_MEASURED, judged.values())._replace(detail_columns=3)
    sources = [Detail(f"{name}, {radio}: {_source(laid)}") for name, radio, laid in logs]
    parameters_grid = grid_of(_PARAMETERS, parameters)._replace(detail_columns=2)
    figures = {own.case.name: json_of(_CASE, own) for own, _ in cases}
    for name, own in judged.items():
        figures[name]["measured"] = json_of(_MEASURED, own)
    view = View(
        title=f"Validation pack of {device.name}",
        figures={"device": device.name, "seed": seed, "parameters": parameters, "cases": figures},
        verdict=_verdict(device, [own for own, _ in cases], list(judged.values())),
        notes=[f"{device.name}: validation pack, seed {seed}. Each case starts from a boot with no history."],
        sections=[
            *[Section("Results", [results, Detail(_RESULTS_NOTE), *sources])] * bool(judged),
            *(_case_section(device, case, judged[case.expected.case.name]) for case in cases if case.metered),
            Section("Cases", [grid_of(_CASE, (own for own, _ in cases)), NO_PROCEDURE]),
            Section("Parameters", [Detail(_PARAMETERS_NOTE), parameters_grid]),
            *(_case_section(device, case, None) for case in cases if not case.metered),
        ],
        warnings=[*warnings_of(device), *_doubts([laid for *_, laid in logs]), *_unmetered(cases)],
    )
    return grounded(view, device)


def _verdict(device: Device, cases: list[Expected], judged: list[_Judged]) -> Verdict:
    """That of the case which fared worst."""
    verdict = exposure.verdict_of(max((own.audit for own in cases), key=lambda audit: audit.peak))
    if judged and verdict.compliant:
        name, _, verdict = min(judged, key=_merit)
        scope = f"That is case {name}; meter logs were given for {len(judged)} of {len(cases)} cases."
        return verdict._replace(text=f"{verdict.text} {scope}")
    verdict = verdict._replace(text=f"{verdict.text} This is expected, and nothing was measured.")
    return exposure.with_starvation(verdict, device, max(cases, key=lambda own: own.longest_starved_s).counts)


def _merit(case: _Judged) -> tuple[bool, bool, bool, float]:
    return case.verdict.compliant, not case.verdict.proven, case.verdict.met, -case.metered.audit.peak


def _judged(device: Device, expected: Expected, metered: Metered) -> _Judged:
    verdict = _judge(device, expected, metered)
    text = verdict.text + " Measured by a stub, not on hardware." * metered.from_stubs
    return _Judged(expected.case.name, metered, verdict._replace(text=text))


def _judge(device: Device, expected: Expected, metered: Metered) -> Verdict:
    verdict = exposure.verdict_of(metered.audit)
    if not verdict.compliant:
        return verdict
    if metered.doubt:
        return Verdict.not_proven(metered.doubt)
    if abs(metered.beyond_tolerance) > MAX_BEYOND:
        side = "above" if metered.beyond_tolerance > 0 else "below"
        return Verdict.not_proven(
            f"the measured ratio is {side} the expected one, by {abs(metered.beyond_tolerance):.1%} of the "
            f"limit more than the tolerance explains. At most {MAX_BEYOND:.0%} is allowed: check the case, "
            "the boot and --meter-offset-db"
        )
    if metered.longest_starved_s > 1 >= expected.longest_starved_s:
        text = f"LINK DOWN: the meter saw next to nothing for {metered.longest_starved_s:,} s. {verdict.text}"
        return verdict._replace(text=text, met=False)
    peaks, beyond = metered.peaks, abs(metered.beyond_tolerance)
    text = f"Nominal powers would give {percent(peaks.nominal)}, and the tolerance allows {_span(peaks)}."
    if beyond >= 0.001:
        text += f" The trace leaves that range by {beyond:.1%} of the limit; {MAX_BEYOND:.0%} is allowed."
    verdict = verdict._replace(text=f"{verdict.text} {text}")
    return exposure.with_starvation(verdict, device, expected.counts)


def _source(laid: Laid) -> str:
    return f"{laid.trace.source}, from {laid.start_us / US_PER_S:z.1f} s. {laid.trace.note}"


def _doubts(logs: Sequence[Laid]) -> list[str]:
    """Where there are several files, each doubt names its own."""
    found: list[str] = []
    are_several = len({laid.trace.source for laid in logs}) > 1
    for laid in logs:
        for doubt in [*laid.doubts(), *[str(laid.trace.gaps)] * bool(laid.trace.gaps.number)]:
            is_named = are_several and doubt != FROM_STUBS
            found.append(type(doubt)(f"{laid.trace.source}: {doubt}") if is_named else doubt)
    return list(dict.fromkeys(found))


def _unmetered(cases: Sequence[Shown]) -> list[str]:
    return [
        Assumption(f"{expected.case.name}: {brief_list(others)} had no meter, and counts as expected")
        for expected, metered in cases
        if metered and (others := [radio for radio in expected.asked if radio not in metered.readings])
    ]


def _case_section(device: Device, case: Shown, judged: _Judged | None) -> Section:
    expected, states = case.expected, list(device.states)
    used = dict.fromkeys(
        device.modes[mode].key + (f" ({states[state]})" if len(states) > 1 else "")
        for (_, _, mode, state, _), _ in expected.case.steps
    )
    about = f"The requests: {expected.case.about}. They use {', '.join(used)}."
    texts = [judged.verdict.text, about] if judged else [about]
    chart = Chart(partial(draw_case, device, *case))
    return Section(f"Case {expected.case.name}", [*texts, chart], page_only=True)
