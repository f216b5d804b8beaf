"""Which floors fit a device's budgets, and which to suggest."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from guard import steps
from guard.budgets import Key, applied, brief_list, budgets_of, cap_step, capping_rule
from guard.compile.plans import FloorDrops, Plan, check_reserves, grids_of
from guard.device import DEFAULT, Device, Mode
from guard.errors import InputError, key_path
from guard.units import STEP_DB, from_db, to_db

_SUGGESTED_SHARE = 0.5  # more than about this costs bursty traffic its bursts
_Floors = dict[Key, float]
_T = TypeVar("_T")


def floor_dbm(mode: Mode) -> float | None:
    """The floor as it is granted: rounded up to a step or a level."""
    step = steps.floor_step(mode)
    return None if step is None else steps.powers_dbm(mode)[step]


def floor_drops(device: Device) -> FloorDrops:
    return _drops(device, _floors_of(device))


def set_aside(device: Device) -> float:
    """The share of the tightest budget that is promised to floors and reserves."""
    return max(set_aside_by_budget(device), default=0)


def set_aside_by_budget(device: Device) -> list[float]:
    """The share of each budget that is promised to floors and reserves."""
    drops = floor_drops(device)
    return [min(Plan(grid, drops).set_aside, 1) for grid in grids_of(device)]


def with_floors(device: Device, floors_dbm: Mapping[str, float]) -> Device:
    """The device with these floors, by radio, in every state. A radio that is not named gets none."""
    states = {name: replace(state, floor_dbm={}) for name, state in device.states.items()}
    changed = device.with_modes(lambda mode: replace(mode, floor_dbm=floors_dbm.get(mode.radio)))
    return replace(changed, states=states)


def check_floors(device: Device) -> None:
    """Raises InputError, with the highest floors that would fit, if the device's do not."""
    floors = _floors_of(device)
    check_reserves(device, budgets_of(device))
    device = _fit_reserves(device)
    if why := _misfit(device, floors):
        highest = _highest(device, floors)
        first = next(key for key in floors if highest.get(key) != floors[key])
        state, radio = list(device.states)[first[0]], device.modes[first[1]].radio
        place = ("radios", radio) if state == DEFAULT else ("states", state)
        fix = f"The highest that fit are {_changes(device, floors, highest)}."
        raise InputError(f"the floors cannot fit: {why}", fix, device.file, key_path((*place, "floor_dbm")))


def fit_floors(device: Device, cause: str | None = None) -> Device:
    """The device with floors and reserves that the guard can keep. Any that are lowered get a warning.

    Raises InputError for reserves that no guard could keep. So it does for such floors, unless `cause`, or
    else another distance or rule than the file's, is to blame.
    """
    floors = _floors_of(device)
    if not _misfit(device, floors):
        return device
    if not cause and device.source:
        options = {"--distance": device.given_distance_cm, "--rule": device.given_rules}
        cause = " and ".join(name for name, given in options.items() if given)
    check_reserves(device, budgets_of(device))
    if not cause and _is_impossible(device, floors):
        check_floors(device)
    device = _fit_reserves(device)
    if not _misfit(device, floors):
        return device
    highest = _highest(device, floors)
    by_state: list[dict[str, float]] = [{} for _ in device.states]
    for (state_index, mode_index), dbm in highest.items():
        by_state[state_index][device.modes[mode_index].key] = dbm
    lowered = device.with_modes(lambda mode: replace(mode, floor_dbm=by_state[0].get(mode.key)))
    states = {
        name: replace(state, floor_dbm={} if name == DEFAULT else own)
        for (name, state), own in zip(device.states.items(), by_state, strict=True)
    }
    why = f"with {cause} the floors cannot fit" if cause else "the floors leave the guard too little room"
    warning = f"{why}, so they are lowered: {_changes(device, floors, highest)}"
    return replace(lowered, states=states, warnings=(*device.warnings, warning))


def suggest_floors(device: Device) -> dict[str, float]:
    """By radio: floors that hold in every state, and leave half of each budget to be shared.

    A radio with a reserve gets none, and nor does one whose lowest power would take too much.
    """
    modes = {key: mode for key, mode in _modes(device) if not device.radios[mode.radio].reserve}
    ratios = {key: _ratio(device, key) for key in modes}

    def by_radio(most_ratio: float) -> dict[str, float]:
        found = {}
        for name in device.radios:
            own = [key for key, mode in modes.items() if mode.radio == name]
            if any(ratios[key] for key in own):
                allowed = [_highest_dbm(device, key, ratios[key], most_ratio) for key in own]
                power_dbm = min(-math.inf if dbm is None else dbm for dbm in allowed)
                lowest_dbm = max(steps.powers_dbm(modes[key])[-1] for key in own)
                if power_dbm >= lowest_dbm:
                    has_levels = any(modes[key].levels_dbm for key in own)
                    whole = math.floor(power_dbm) >= lowest_dbm and not has_levels
                    found[name] = math.floor(power_dbm) if whole else power_dbm
        return found

    def fits(floors_dbm: dict[str, float]) -> bool:
        floors = {key: floors_dbm[mode.radio] for key, mode in modes.items() if mode.radio in floors_dbm}
        drops = _drops(device, floors)
        plans = (Plan(grid, drops) for grid in grids_of(device))
        return all(plan.set_aside <= _SUGGESTED_SHARE for plan in plans) and not _misfit(device, floors)

    return _most(by_radio, fits) or {}


def _modes(device: Device) -> Iterator[tuple[Key, Mode]]:
    for state, modes in enumerate(applied(device).modes):
        for index, mode in enumerate(modes):
            yield (state, index), mode


def _floors_of(device: Device) -> _Floors:
    return {key: dbm for key, mode in _modes(device) if (dbm := floor_dbm(mode)) is not None}


def _drops(device: Device, floors: _Floors) -> FloorDrops:
    modes = {key: replace(device.modes[key[1]], floor_dbm=dbm) for key, dbm in floors.items()}
    return {key: steps.drops(mode)[steps.floor_step(mode) or 0] for key, mode in modes.items()}


def _misfit(device: Device, floors: _Floors) -> str:
    """Why the guard cannot keep these floors beside the reserves; empty if it can."""
    for key, dbm in floors.items():
        if dbm > _cap_dbm(device, key):
            return f"{capping_rule(device, key)} caps {_name(device, key)} at {_cap_dbm(device, key):.6g} dBm"
    drops = _drops(device, floors)
    for grid in grids_of(device):
        if not (plan := Plan(grid, drops)).fits:
            share = Plan(grid, drops, reserve_share=0).set_aside
            reserves = " beside the reserves" if any(reserve.rate for reserve in plan.reserves) else ""
            return f"sent without pause, they need {share:.0%} of {grid.budget.label}{reserves}"
    return ""


def _is_impossible(device: Device, floors: _Floors) -> bool:
    """Whether the floors pass a cap, or with the reserves a limit. The guard needs a little more."""
    drops = _drops(device, floors)
    for grid in (grid for grid in grids_of(device) if not grid.budget.is_airtime):
        ratios: dict[tuple[str, ...], float] = {}
        for name, terms in grid.terms.items():
            own = (terms[key].ratio * from_db(-drops[key] / 100) for key in terms if key in drops)
            ratios[grid.group_of(name)] = max([ratios.get(grid.group_of(name), 0), *own])
        if sum(ratios.values()) + sum(device.radios[name].reserve for name in grid.terms) > 1:
            return True
    return any(dbm > _cap_dbm(device, key) for key, dbm in floors.items())


def _fit_reserves(device: Device) -> Device:
    """Lowers them all by the same share, in whole per cent, until they fit with no floors."""

    def fits(percent: int) -> bool:
        return all(Plan(grid, {}, percent / 100).fits for grid in grids_of(device))

    percent = 100 - bisect_left(range(100, 0, -1), True, key=fits)
    if percent == 100:
        return device
    radios = {
        name: replace(radio, reserve=radio.reserve * (percent / 100)) for name, radio in device.radios.items()
    }
    changes = [f"{radios[name].reserve:.3g} for {name}" for name, old in device.radios.items() if old.reserve]
    warning = f"the reserves leave the guard too little room, so they are lowered: {brief_list(changes)}"
    return replace(device, radios=radios, warnings=(*device.warnings, warning))


def _cap_dbm(device: Device, key: Key) -> float:
    return device.modes[key[1]].power_dbm - cap_step(device, key) * STEP_DB + 1e-9


def _ratio(device: Device, key: Key) -> float:
    """The share that a floor at full power would set aside, of the exposure budget where that is highest."""
    budgets = (budget for budget in budgets_of(device) if key in budget.terms and not budget.is_airtime)
    shares = (each.terms[key].ratio * each.windows_s[-1] / each.terms[key].window_s for each in budgets)
    return max(shares, default=0)


def _highest_dbm(device: Device, key: Key, ratio: float, most_ratio: float) -> float | None:
    mode = device.modes[key[1]]
    most_dbm = min(_cap_dbm(device, key), mode.power_dbm + to_db(most_ratio / ratio) if ratio else math.inf)
    return next((dbm for dbm in steps.powers_dbm(mode) if dbm <= most_dbm), None)


def _highest(device: Device, floors: _Floors) -> _Floors:
    """The dearest floors are lowered first, and a mode loses its floor only if lowering cannot do."""
    ratios = {key: _ratio(device, key) for key in floors}

    def lowered(most_ratio: float, keep_lowest: bool) -> _Floors:
        found = {}
        for key, dbm in floors.items():
            allowed_dbm = _highest_dbm(device, key, ratios[key], most_ratio)
            lowest_dbm = steps.powers_dbm(device.modes[key[1]])[-1]
            if allowed_dbm is not None:
                found[key] = min(dbm, allowed_dbm)
            elif keep_lowest and lowest_dbm <= _cap_dbm(device, key):
                found[key] = lowest_dbm
        # A state with no floor of its own would take the default state's.
        lost = {(0, mode) for state, mode in floors if (state, mode) not in found}
        return {key: dbm for key, dbm in found.items() if key not in lost}

    def fits(found: _Floors) -> bool:
        return not _misfit(device, found)

    return _most(lambda r: lowered(r, True), fits) or _most(lambda r: lowered(r, False), fits) or {}


def _most(make: Callable[[float], _T], fits: Callable[[_T], bool]) -> _T | None:
    """What is made of the highest ratio, up to 1, that gives something that fits."""
    drops_cdb: Sequence[int] = range(8192)
    index = bisect_left(drops_cdb, True, key=lambda drop: fits(make(from_db(-drop / 100))))
    return make(from_db(-index / 100)) if index < len(drops_cdb) else None


def _name(device: Device, key: Key) -> str:
    mode = device.modes[key[1]]
    name = mode.radio if len(device.radios[mode.radio].modes) == 1 else mode.key
    return f"{name} ({list(device.states)[key[0]]})" if key[0] else name


def _changes(device: Device, floors: _Floors, highest: _Floors) -> str:
    shown = {key: f"{dbm:.6g} dBm" for key, dbm in highest.items()}
    changed = (key for key, dbm in floors.items() if highest.get(key) != dbm)
    return brief_list([f"{shown.get(key, 'none')} for {_name(device, key)}" for key in changed])
