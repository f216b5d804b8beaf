"""What every verdict on a device rests on: its distance, and the modes that its rules cover."""

from dataclasses import replace

from guard import Device
from guard.budgets import brief_list, budgets_of, caps_of
from guard.errors import Assumption
from txguard.view import Verdict, View


def grounded(view: View, *devices: Device) -> View:
    """The view, with a verdict that names both. If nothing was checked, it is no pass.

    A sweep has a device for each point, and its verdict is as weak as the weakest.
    """
    assert view.verdict
    keys: dict[str, None] = {}
    for device in devices:
        covered = {mode for budget in budgets_of(device) + caps_of(device) for _, mode in budget.terms}
        if not covered and view.verdict.passed:
            why = f"nothing was checked, as no mode is covered by {brief_list(list(device.rules))}"
            return replace(view, verdict=Verdict.not_proven(why))
        keys |= {mode.key: None for index, mode in enumerate(device.modes) if index not in covered}
    text, warnings = view.verdict.text + _distances(devices), list(view.warnings)
    if uncovered := brief_list(list(keys)):
        text += f" No rule covers {uncovered}."
        warnings.append(Assumption(f"{uncovered}: no rule covers this, so it is taken to need no check"))
    return replace(view, verdict=view.verdict._replace(text=text), warnings=warnings)


def _distances(devices: tuple[Device, ...]) -> str:
    places = ((state, mode) for each in devices for state in each.states.values() for mode in each.modes)
    known_cm = sorted({cm for state, mode in places if (cm := state.distance_cm or mode.distance_cm)})
    if not known_cm:
        return ""
    if len(known_cm) == 1:
        return f" The distance is {known_cm[0]:g} cm."
    return f" The distances are {known_cm[0]:g} to {known_cm[-1]:g} cm."
