"""The view of a static evaluation. Its page is the exposure exhibit."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from guard.budgets import applied, brief_list
from guard.compile.boot import boot_warnings
from guard.compile.floors import check_floors, set_aside, suggest_floors
from guard.device import DEFAULT, Device
from guard.errors import InputError
from guard.evaluation import Evaluation, Field, ModeResult, StateResult
from guard.rules import LIMIT, Rule
from guard.units import to_db
from txguard.commands.evaluate import exhibit
from txguard.commands.evaluate.grids import (
    MOST_MODES_SHOWN,
    duty_text,
    field_grid,
    modes_grid,
    power_grid,
    quantity,
    ratio_text,
    rounded,
)
from txguard.commands.shared.grounds import grounded
from txguard.render.view import Block, Detail, Section, Verdict, View

_MOST_CASES_FOR_FLOORS = 3000  # modes, times states, times rules. The search takes seconds past this.


def view_of(evaluation: Evaluation) -> View:
    device = evaluation.device
    sections = [
        *exhibit.opening(evaluation),
        Section("Power, with tolerance", [power_grid(device.modes), *exhibit.together(device)]),
        *_field_sections(device),
    ]
    for name, rule in applied(device).rules.items():
        sections += _rule_sections(rule, evaluation.rules[name], device)
    notes = [f"{device.name}: every mode at full power, with tolerance, and {_duty(device)}."]
    if len(device.modes) > MOST_MODES_SHOWN:
        notes.append("The terminal shows the worst mode of each radio. The page and the JSON have them all.")
    floors = _floors(evaluation)
    if floors.advice:
        sections.append(Section("Floors for the guard", [floors.advice]))
    view = View(
        title=f"RF exposure evaluation of {device.name}",
        figures=_figures(evaluation) | {"suggested_floors_dbm": floors.suggested_dbm},
        verdict=Verdict(" ".join(_verdict(evaluation)), evaluation.compliant),
        notes=notes,
        sections=[*sections, *exhibit.statement(evaluation)],
        warnings=[*evaluation.warnings, *filter(None, [floors.warning]), *boot_warnings(evaluation.device)],
    )
    return grounded(view, device, describe=False)


class _Floors(NamedTuple):
    suggested_dbm: dict[str, float]  # by radio
    advice: str = ""
    warning: str = ""


def _floors(evaluation: Evaluation) -> _Floors:
    """Floors that cannot fit are no error here, as they do not change what the radios could send."""
    device, warning = evaluation.device, ""
    if len(device.modes) * len(device.states) * len(device.rules) > _MOST_CASES_FOR_FLOORS:
        return _Floors({})
    has_floors = any(mode.floor_dbm is not None for modes in applied(device).modes for mode in modes)
    try:
        check_floors(device)
    except InputError as error:
        warning, has_floors = f"for a guard, {error.cause}. {error.fix}", False
    sums = (total for states in evaluation.rules.values() for each in states.values() for total in each.sums)
    if not any(total.ratio > LIMIT and not (total.is_airtime or total.is_cap) for total in sums):
        return _Floors({}, warning=warning)
    suggested = suggest_floors(device)
    listed = ", ".join(f"{dbm:g} for {radio}" for radio, dbm in suggested.items())
    if has_floors:
        advice = f"The device's floors fit. With any reserves they take {set_aside(device):.0%} of a budget."
    elif suggested:
        advice = (
            "Behind a guard, a radio goes silent while the budget is spent, unless it has a floor. "
            f"These leave half of the budget to share: floor_dbm = {listed}. "
            "They were not checked against a link: `txguard simulate` does that, given a scenario."
        )
    else:
        advice = (
            "Behind a guard, a radio goes silent while the budget is spent, and no floor fits here. "
            "A lower min_power_dbm may make room for one."
        )
    return _Floors(suggested, advice, warning)


def _duty(device: Device) -> str:
    return "the stated duty cycles" if any(mode.duty_cycle < 1 for mode in device.modes) else "100% duty"


def _field_sections(device: Device) -> Iterator[Section]:
    """For the states that set a distance, and only where a rule looks at the field."""
    if not exhibit.uses_field(device):
        return
    for state, modes in zip(device.states.values(), applied(device).modes, strict=True):
        placed = [mode for mode in modes if mode.distance_cm]
        if placed and (state.name == DEFAULT or state.distance_cm):
            title = heading("Far field", state.name)
            yield Section(title, [field_grid(placed)], headed=state.name != DEFAULT)


def _rule_sections(rule: Rule, states: dict[str, StateResult], device: Device) -> Iterator[Section]:
    blocks: list[Block] = [*exhibit.about(rule)]
    subtitle = ": ".join(filter(None, (rule.title, rule.clause)))
    for state, result in states.items():
        alone = list(result.modes.values())
        if alone:
            blocks.append(modes_grid(rule, alone))
        if any(each.max_gain_dbi is not None for each in alone):
            note = "The highest gain holds for that mode alone, with no other radio sending."
            blocks.append(note if len(device.radios) > 1 else Detail(note))
        blocks += [exhibit.written_out(total, rule) for total in result.sums]
        blocks.append(conclusion(rule, result, device))
        yield Section(heading(rule.name, state), blocks, headed=True, subtitle=subtitle)
        blocks, subtitle = [], ""


def heading(rule: str, state: str) -> str:
    return rule if state == DEFAULT else f"{rule}, state {state}"


def conclusion(rule: Rule, result: StateResult, device: Device) -> str:
    if not result.modes:
        return "The rule concerns none of these modes."
    names = " + ".join(mode.key for mode in result.worst_case) or "every mode"
    text = f"Worst case: {names} = {ratio_text(result.ratio)}"
    text += f" ({result.budget})." if result.budget else "."
    if result.safe_distance_cm is not None:
        text += f" Safe distance: {rounded(result.safe_distance_cm, up=True)} cm."
    if result.compliant or not result.max_duty:
        return text
    is_capped = any(total.is_cap and total.ratio > LIMIT for total in result.sums)
    outcome = "make it exempt" if rule.is_exemption else "comply"
    if is_capped and result.backoff_db:
        return f"{text} A back-off of {result.backoff_db:g} dB would {outcome}."
    duty = f"A duty cycle of {duty_text(result.max_duty)}"
    if any(mode.duty_cycle < 1 for mode in device.modes):
        duty = f"{duty_text(result.max_duty)} of the stated duty cycles"
    lower = f", or a back-off of {result.backoff_db:g} dB," if result.backoff_db else ""
    return f"{text} {duty}{', at no more than the cap,' if is_capped else lower} would {outcome}."


def _verdict(evaluation: Evaluation) -> Iterator[str]:
    device, rules = evaluation.device, applied(evaluation.device).rules
    results = {name: states[evaluation.worst_state(name)] for name, states in evaluation.rules.items()}
    over = [name for name, result in results.items() if not result.compliant]
    limits = [name for name in over if not rules[name].is_exemption]
    worst = max(limits or results, key=lambda name: results[name].ratio)
    result, place = results[worst], heading(worst, evaluation.worst_state(worst))
    word = "OVER THE LIMIT" if limits else "NOT EXEMPT" if over else "Complies"
    yield f"{word} at {_duty(device)}, with a ratio of {ratio_text(result.ratio)} under {place}."
    yield from (_rounded_result(results[name]) for name, rule in rules.items() if rule.rounds)
    if limits:
        yield f"It needs {_remedy(result)}."
        yield from evaluation.advice[:3]
    elif over:
        yield "It needs an evaluation; this does not mean unsafe."
    elif timed := [radio.name for radio in device.radios.values() if radio.min_gap_us]:
        yield f"Something must still keep the min_gap_ms of {brief_list(timed)}."
    else:
        yield "No guard is needed."


def _rounded_result(result: StateResult) -> str:
    highest = max(result.modes.values(), key=lambda alone: alone.ratio)
    term = highest.term
    value, limit = quantity(term.value, term.unit), quantity(term.limit, term.unit)
    reason = f"{highest.mode.key} gives {value} against {limit}, after the rule's rounding"
    if not result.compliant and highest.ratio <= LIMIT:
        reason = "the estimated SAR of the radios together is too high"
    return f"It is {'' if result.compliant else 'not '}excluded from SAR testing: {reason}."


def _remedy(result: StateResult) -> str:
    if not result.backoff_db:
        return "a guard"
    return "a guard, less power or more distance" if result.safe_distance_cm else "a guard or less power"


def _figures(evaluation: Evaluation) -> dict[str, Any]:
    rules, source = {}, evaluation.device.source
    for rule, states in evaluation.rules.items():
        by_state = {name: _state_json(result) for name, result in states.items()}
        worst = evaluation.worst_state(rule)
        rules[rule] = {**by_state[worst], "state": worst, "states": by_state}
    return {
        "device": evaluation.device.name,
        "filing": dict(evaluation.device.filing),
        "device_sha256": source.sha256 if source and source.sha256 else None,
        "separation_cm": exhibit.separation_cm(evaluation),
        "rules": rules,
    }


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
        "duty_cycle": mode.duty_cycle,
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
