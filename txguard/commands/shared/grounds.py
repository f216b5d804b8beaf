"""What every verdict on a device rests on: its distance, its gains, and the modes that its rules cover."""

from collections.abc import Iterable
from dataclasses import replace

from guard import Device
from guard.budgets import brief_list, budgets_of, caps_of
from guard.errors import Assumption
from guard.rules.base import Unproven
from txguard.render.view import Grid, Section, Verdict, View


def grounded(view: View, *devices: Device, describe: bool = True) -> View:
    """The view, with a verdict that names the distance and the modes left out.

    If nothing was checked, or a rule was used where it shows nothing, it is no pass.
    A sweep has a device for each point, and its verdict is as weak as the weakest. With `describe`, the page
    ends with the device's figures.
    """
    verdict, warnings = view.verdict, list(view.warnings)
    assert verdict
    if describe and devices:
        view = replace(view, sections=[*view.sections, _description(devices)])
    keys: dict[str, None] = {}
    for device in devices:
        covered = {mode for budget in budgets_of(device) + caps_of(device) for _, mode in budget.terms}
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


def source_rows(device: Device) -> list[list[str]]:
    """Labels and texts that tie a page to the file that it was made from."""
    if not (device.source and device.source.sha256):
        return []
    rows = [
        ["Device file", device.file.replace("\\", "/").rpartition("/")[2]],
        ["SHA-256", device.source.sha256],
    ]
    options = [f"--distance {device.given_distance_cm:g}"] if device.given_distance_cm else []
    options += [f"--rule {rule}" for rule in device.given_rules or ()]
    return rows + ([["Changed by", " ".join(options)]] if options else [])


def _description(devices: tuple[Device, ...]) -> Section:
    rows = []
    for radio in dict.fromkeys(name for device in devices for name in device.radios):
        owners = [device for device in devices if radio in device.radios]
        modes = [mode for device in owners for mode in device.radios[radio].modes.values()]
        states_cm = [state.distance_cm for device in owners for state in device.states.values()]
        rows.append(
            [
                radio,
                _span(f for mode in modes for f in mode.band_mhz),
                _span(round(mode.power_dbm + mode.tolerance_db, 2) for mode in modes),
                _span(round(mode.gain_dbi, 2) for mode in modes),
                _span(mode.cable_loss_db for mode in modes),
                _span(filter(None, [*(mode.distance_cm for mode in modes), *states_cm])),
            ]
        )
    headers = ["Radio", "Band MHz", "Power dBm, with tolerance", "Gain dBi", "Cable loss dB", "Distance cm"]
    grids = [Grid(headers, rows)]
    if len(devices) == 1 and (source := source_rows(devices[0])):
        grids.append(Grid([], source, (0, 1)))
    return Section("The device", grids, page_only=True)


def _span(values: Iterable[float]) -> str:
    known = sorted(set(values))
    return " to ".join(dict.fromkeys(f"{value:.10g}" for value in known[:1] + known[-1:])) or "-"


def _distances(devices: tuple[Device, ...]) -> str:
    places = ((state, mode) for each in devices for state in each.states.values() for mode in each.modes)
    known_cm = sorted({cm for state, mode in places if (cm := state.distance_cm or mode.distance_cm)})
    if not known_cm:
        return ""
    if len(known_cm) == 1:
        return f" The distance is {known_cm[0]:g} cm."
    return f" The distances are {known_cm[0]:g} to {known_cm[-1]:g} cm."
