"""What every verdict on a device rests on: its distance, its gains, and the modes that its rules cover."""

from dataclasses import replace

from guard import Device
from guard.budgets import brief_list, budgets_of, caps_of
from guard.errors import Assumption
from guard.rules.base import Unproven
from sim.traffic.base import Traffic
from txguard.commands.shared import appendix
from txguard.render.view import Verdict, View


def grounded(view: View, *devices: Device, traffic: Traffic | None = None, describe: bool = True) -> View:
    """The view, with a verdict that names the distance and the modes left out.

    If nothing was checked, or a rule was used where it shows nothing, it is no pass.
    A sweep has a device for each point, and its verdict is as weak as the weakest. With `describe`, the page
    ends with the device's figures, its limits and the traffic.
    """
    verdict, warnings = view.verdict, list(view.warnings)
    assert verdict
    if describe and devices:
        view = view.adding({}, *appendix.sections(devices, traffic))
    keys: dict[str, None] = {}
    for device in devices:
        covered = _covered(device)
        if not covered and verdict.passed:
            why = f"nothing was checked, as no mode is covered by {brief_list(list(device.rules))}"
            return replace(view, verdict=Verdict.not_proven(why))
        keys |= {mode.key: None for index, mode in enumerate(device.modes) if index not in covered}
    if verdict.compliant and (why := next((w for w in warnings if isinstance(w, Unproven)), "")):
        verdict = Verdict.not_proven(why)
        warnings.remove(why)
    text = verdict.text + _distances(devices)
    if uncovered := brief_list(list(keys)):
        text += f" No rule covers {uncovered}."
        warnings.append(Assumption(f"{uncovered}: no rule covers this, so it is taken to need no check"))
    return replace(view, verdict=verdict._replace(text=text), warnings=warnings)


def _distances(devices: tuple[Device, ...]) -> str:
    places = ((state, mode) for each in devices for state in each.states.values() for mode in each.modes)
    known_cm = sorted({cm for state, mode in places if (cm := state.distance_cm or mode.distance_cm)})
    if not known_cm:
        return ""
    if len(known_cm) == 1:
        return f" The distance is {known_cm[0]:g} cm."
    return f" The distances are {known_cm[0]:g} to {known_cm[-1]:g} cm."


def _covered(device: Device) -> set[int]:
    """The index of each mode that some rule concerns."""
    bursts = [limit for limit in device.limits.values() if limit.max_burst_us]
    timed = {index for index, mode in enumerate(device.modes) if any(b.concerns(mode.radio) for b in bursts)}
    return timed | {mode for budget in budgets_of(device) + caps_of(device) for _, mode in budget.terms}
