"""The view of a static evaluation. Its page is the exposure exhibit."""

import math
from collections.abc import Iterator
from dataclasses import astuple
from typing import Any

from guard.device import DEFAULT, Device, Mode
from guard.evaluation import Evaluation, Field, ModeResult, StateResult
from guard.rules import LIMIT, RULES, rule_of
from guard.rules.base import format_band
from guard.units import to_db
from txguard.view import Block, Detail, Formula, Grid, Section, Verdict, View
from txguard.views.grounds import grounded

_UNITS = {"mW/cm2": "mW/cm²", "mW": "mW", "": ""}
_METHOD: list[Block] = [
    "Every mode is taken at its maximum power, tune-up tolerance included, sending without pause, and at "
    "the frequency in its band where the limit is lowest. Ratios of radios that can send together are "
    "summed, and a sum of at most 1 complies. Safe distances are rounded up, and gains and duty cycles down.",
    Formula("EIRP = P × G;  ERP = EIRP − 2.15 dB;  S = EIRP / (4π R²)"),
    Formula("E = √(30 × EIRP) / R;  H = E / 377 Ω"),
    "P is the conducted power, G the numeric gain and R the distance. For E, EIRP is in W and R in m.",
]


def view_of(evaluation: Evaluation) -> View:
    device = evaluation.device
    together = [Detail(f"Never on the air together: {', '.join(group)}.") for group in device.exclusive]
    power: list[Block] = [power_grid(list(device.modes)), Detail("A radio sends in one mode at a time.")]
    sections = [
        Section("Method", _METHOD, page_only=True),
        Section("Power, with tolerance", power + together),
    ]
    for state, fields in field_grids(device).items():
        sections.append(Section(heading("Far field", state), [fields], headed=state != DEFAULT))
    for rule, states in evaluation.rules.items():
        sections += _rule_sections(device, rule, states)
    view = View(
        title=f"RF exposure evaluation of {device.name}",
        figures=_figures(evaluation),
        verdict=Verdict(verdict_of(evaluation), evaluation.compliant),
        notes=[f"{device.name}: every mode at full power, with tolerance, and 100% duty."],
        sections=sections,
        warnings=evaluation.warnings,
    )
    return grounded(view, device)


def _rule_sections(device: Device, name: str, states: dict[str, StateResult]) -> Iterator[Section]:
    rule = rule_of(device, name)
    evidence = "; ".join(filter(None, (rule.evidence, rule.caveat)))
    about: list[Block] = [
        f"{rule.clause}.",
        Detail(f"Averaged over {rule.windows}. Evidence: {evidence}."),
        Formula(rule.formula),
    ]
    for state, result in states.items():
        grids = [modes_grid(result)] if result.modes else []
        yield Section(heading(name, state), [*about, *grids, conclusion(name, result)], headed=True)
        about = []


def number(value: float | None) -> str:
    """Four significant digits, with no exponent."""
    if value is None or value == math.inf:
        return "-"
    return f"{value:.{max(3 - math.floor(math.log10(value)), 0)}f}" if value else "0"


def _ratio(ratio: float) -> str:
    """Over the limit never reads as 1."""
    return number(max(ratio, 1.001) if ratio > LIMIT else ratio)


def _rounded(value: float | None, up: bool) -> str:
    """Two decimals, on the safe side."""
    if value is None:
        return "-"
    return f"{(math.ceil(value * 100 - 1e-6) if up else math.floor(value * 100 + 1e-6)) / 100:.2f}"


def _duty(share: float) -> str:
    decimals = 2 if share >= 0.001 else 6
    return f"{math.floor(share * 10 ** (decimals + 2) + 1e-6) / 10**decimals:g}%"


def power_grid(modes: list[Mode]) -> Grid:
    headers = ["Mode", "Band MHz", "Power dBm", "Power mW", "Gain dBi", "EIRP mW", "ERP mW"]
    rows = [
        [
            mode.key,
            format_band(mode.band_mhz),
            f"{mode.power_dbm + mode.tolerance_db:.2f}",
            number(mode.conducted_mw),
            f"{mode.gain_dbi:.2f}",
            number(mode.eirp_mw),
            number(mode.erp_mw),
        ]
        for mode in modes
    ]
    return Grid(headers, rows)


def field_grids(device: Device) -> dict[str, Grid]:
    """By state, for those that set a distance."""
    grids = {}
    for name, state in device.states.items():
        rows = [
            [mode.key, f"{mode.distance_cm:g}", *map(number, astuple(field))]
            for mode in map(state.apply, device.modes)
            if (field := Field.of(mode))
        ]
        if rows and (name == DEFAULT or state.distance_cm):
            grids[name] = Grid(["Mode", "Distance cm", "S mW/cm²", "E V/m", "H A/m"], rows)
    return grids


def modes_grid(result: StateResult) -> Grid:
    """Columns that no mode fills are left out."""
    modes = list(result.modes.values())
    unit = _UNITS[modes[0].term.unit] if modes else ""
    columns = {
        "Mode": [m.mode.key for m in modes],
        "At MHz": [f"{m.term.frequency_mhz:.10g}" for m in modes],
        "Route": [m.term.route or "-" for m in modes],
        f"Value {unit}": [number(m.term.value) for m in modes],
        f"Limit {unit}": [number(m.term.limit) for m in modes],
        "E limit V/m": [number(m.field_limits and m.field_limits[0]) for m in modes],
        "H limit A/m": [number(m.field_limits and m.field_limits[1]) for m in modes],
        "Duty limit": [_duty(m.term.duty) if m.term.duty else "-" for m in modes],
        "Ratio": [_ratio(m.ratio) for m in modes],
        "Safe cm": [_rounded(m.safe_distance_cm, up=True) for m in modes],
        "Max gain dBi": [_rounded(m.max_gain_dbi, up=False) for m in modes],
    }
    filled = {header: cells for header, cells in columns.items() if set(cells) - {"-"}}
    return Grid(list(filled), [list(row) for row in zip(*filled.values(), strict=True)])


def heading(rule: str, state: str) -> str:
    return rule if state == DEFAULT else f"{rule}, state {state}"


def conclusion(rule: str, result: StateResult) -> str:
    if not result.modes:
        return "The rule concerns none of these modes."
    names = " + ".join(mode.key for mode in result.worst_case)
    text = f"Worst case: {names} = {_ratio(result.ratio)}" + (
        f" ({result.budget})." if result.budget else "."
    )
    if result.safe_distance_cm is not None:
        text += f" Safe distance: {_rounded(result.safe_distance_cm, up=True)} cm."
    if not result.compliant:
        outcome = "make it exempt" if rule in RULES and RULES[rule].is_exemption else "comply"
        lower = f", or a back-off of {result.backoff_db:g} dB," if result.backoff_db else ""
        text += f" A duty cycle of {_duty(result.max_duty)}{lower} would {outcome}."
    return text


def verdict_of(evaluation: Evaluation) -> str:
    ratios = {rule: states[evaluation.worst_state(rule)].ratio for rule, states in evaluation.rules.items()}
    over = [rule for rule in ratios if ratios[rule] > LIMIT]
    limits = [rule for rule in over if not rule_of(evaluation.device, rule).is_exemption]
    worst = max(limits or ratios, key=ratios.__getitem__)
    figure = f"a ratio of {_ratio(ratios[worst])} under {heading(worst, evaluation.worst_state(worst))}"
    if not over:
        return f"Complies at 100% duty, with {figure}. No guard is needed."
    if not limits:
        return f"NOT EXEMPT at 100% duty, with {figure}. It needs an evaluation; this does not mean unsafe."
    return f"OVER THE LIMIT at 100% duty, with {figure}. It needs {_remedy(evaluation, worst)}."


def _remedy(evaluation: Evaluation, rule: str) -> str:
    result = evaluation.rules[rule][evaluation.worst_state(rule)]
    if not result.backoff_db:
        return "a guard"
    return "a guard, less power or more distance" if result.safe_distance_cm else "a guard or less power"


def _figures(evaluation: Evaluation) -> dict[str, Any]:
    rules = {}
    for rule, states in evaluation.rules.items():
        by_state, worst = (
            {name: _state_json(result) for name, result in states.items()},
            evaluation.worst_state(rule),
        )
        rules[rule] = {**by_state[worst], "state": worst, "states": by_state}
    return {"device": evaluation.device.name, "rules": rules}


def _state_json(result: StateResult) -> dict[str, Any]:
    return {
        "ratio": result.ratio,
        "worst_case": [mode.key for mode in result.worst_case],
        "safe_distance_cm": result.safe_distance_cm,
        "max_duty": result.max_duty,
        "backoff_db": result.backoff_db,
        "modes": {key: _mode_json(mode) for key, mode in result.modes.items()},
    }


def _mode_json(result: ModeResult) -> dict[str, Any]:
    mode, term, field = result.mode, result.term, Field.of(result.mode)
    return {
        "frequency_mhz": term.frequency_mhz,
        "distance_cm": mode.distance_cm,
        "conducted_dbm": to_db(mode.conducted_mw),
        "conducted_mw": mode.conducted_mw,
        "eirp_mw": mode.eirp_mw,
        "erp_mw": mode.erp_mw,
        "density_mw_cm2": field and field.density_mw_cm2,
        "e_v_m": field and field.e_v_m,
        "h_a_m": field and field.h_a_m,
        "e_limit_v_m": result.field_limits and result.field_limits[0],
        "h_limit_a_m": result.field_limits and result.field_limits[1],
        "value": term.value,
        "limit": term.limit if term.limit < math.inf else None,
        "unit": term.unit,
        "ratio": result.ratio,
        "route": term.route or None,
        "duty_limit": term.duty,
        "window_s": term.window_s,
        "safe_distance_cm": result.safe_distance_cm,
        "max_gain_dbi": result.max_gain_dbi,
        **result.workings,
    }
