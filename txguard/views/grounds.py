"""What every verdict on a device rests on: its distance, and the modes that its rules cover."""

from dataclasses import replace

from guard import Device
from guard.budgets import brief_list, budgets_of
from guard.errors import Assumption
from txguard.view import Verdict, View


def grounded(view: View, device: Device) -> View:
    """The view, with a verdict that names both. If nothing was checked, it is no pass."""
    assert view.verdict
    covered = {mode for budget in budgets_of(device) for _, mode in budget.terms}
    if not covered and view.verdict.passed:
        why = f"nothing was checked, as no mode is covered by {brief_list(list(device.rules))}"
        return replace(view, verdict=Verdict.not_proven(why))
    text, warnings = view.verdict.text + _distances(device), list(view.warnings)
    if uncovered := brief_list([mode.key for index, mode in enumerate(device.modes) if index not in covered]):
        text += f" No rule covers {uncovered}."
        warnings.append(Assumption(f"{uncovered}: no rule covers this, so it is taken to need no check"))
    return replace(view, verdict=view.verdict._replace(text=text), warnings=warnings)


def _distances(device: Device) -> str:
    states = device.states.values()
    known_cm = sorted(
        {cm for state in states for mode in device.modes if (cm := state.distance_cm or mode.distance_cm)}
    )
    if not known_cm:
        return ""
    if len(known_cm) == 1:
        return f" The distance is {known_cm[0]:g} cm."
    return f" The distances are {known_cm[0]:g} to {known_cm[-1]:g} cm."
