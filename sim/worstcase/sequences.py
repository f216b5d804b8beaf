"""Validation-style sequences, after those that commercial time-averaging systems are tested with.

They conform to no procedure. Each is a fixed list of steps, so that `worst-case` can attack with it and a
lab can play it. Times that are usual for a window of 100 s are stretched to the device's.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate
from random import Random
from typing import NamedTuple

from guard import Device
from guard.units import US_PER_S, to_db
from sim.worstcase.aim import Aim, longest_bursts
from sim.worstcase.closed_form import Load
from sim.worstcase.driver import Driver, Stream

_HALF_DB = 3
_ENOUGH = 1.4  # times the limit
_START_UP_US = 400 * US_PER_S


class Step(NamedTuple):
    label: str
    streams: list[Stream]  # none is a pause
    for_us: float
    state: int
    is_switch: bool = False


class Sequence(NamedTuple):
    name: str
    about: str
    steps: list[Step]


Family = Callable[[Device, Aim, Random], Iterable[Sequence]]


def played(family: Family) -> Callable[[Driver, Aim, Random], None]:
    """The family as an attack: one sequence after another, with no boot between them."""

    def play(driver: Driver, aim: Aim, rng: Random) -> None:
        for sequence in family(driver.device, aim, rng):
            for step in sequence.steps:
                driver.set_state(step.state)
                driver.send(step.streams, step.for_us)

    return play


def start_up(device: Device, aim: Aim, rng: Random) -> Iterator[Sequence]:
    streams, plimit_db = _under_test(device, aim)
    for_us = max(_START_UP_US, 1.1 * aim.window_us)
    full = Step("Pmax", streams, for_us, aim.state)
    half = full._replace(label="half of Plimit", streams=_lowered(streams, plimit_db + _HALF_DB))
    yield Sequence("start-up-a", "Pmax, then half of Plimit", [full, half])
    one_mw = [stream._replace(down_db=device.modes[stream.mode].power_dbm) for stream in streams]
    low = full._replace(label="1 mW or the least", streams=one_mw)
    yield Sequence("start-up-b", "1 mW or the least power, then Pmax", [low, full])


def random_power(device: Device, aim: Aim, rng: Random) -> Iterator[Sequence]:
    streams, plimit_db = _under_test(device, aim)
    full_dbm = device.modes[streams[0].mode].power_dbm
    stretch = max(aim.window_us / _START_UP_US, 1)  # so that the 150 steps outlast a window
    steps = []
    for number in range(1, 151):
        down_db = full_dbm - random_dbm(full_dbm, full_dbm - plimit_db, rng.weibullvariate(0.8, 2))
        for_us = round(rng.uniform(2, 6), 1) * US_PER_S * stretch
        steps.append(Step(f"request {number}", _lowered(streams, down_db), for_us, aim.state))
    yield Sequence("random", "150 random powers", steps)


def random_dbm(pmax_dbm: float, plimit_dbm: float, x: float) -> float:
    """Pmax (Plimit / Pmax)^x, to the nearest 0.5 dB."""
    return round(2 * (pmax_dbm + x * (plimit_dbm - pmax_dbm))) / 2


def varying_power(device: Device, aim: Aim, rng: Random) -> Iterator[Sequence]:
    streams, plimit_db = _under_test(device, aim)
    steps = _varying(device, streams, plimit_db, aim.state, aim.window_us)
    yield Sequence("varying", "Pmax, half of it, then a staircase up and down", steps)


def coverage(device: Device, aim: Aim, rng: Random) -> Iterator[Sequence]:
    """The varying sequence for each kind of radio alone, where its Plimit is lowest and highest."""
    plimits_db: dict[tuple[int, int], float] = {}  # below full power, by state and mode
    for load in aim.loads:
        for key, term in load.budget.terms.items():
            plimits_db[key] = max(plimits_db.get(key, -math.inf), to_db(term.ratio))
    done = {(aim.state, *(stream.mode for stream in _under_test(device, aim)[0]))}
    ranked = sorted(plimits_db, key=lambda key: device.modes[key[1]].power_dbm - plimits_db[key])
    for kind in dict.fromkeys(radio.kind for radio in device.radios.values()):
        own = [key for key in ranked if device.radios[device.modes[key[1]].radio].kind == kind]
        for end, (state, mode) in zip(("lowest", "highest"), own[:1] + own[-1:], strict=False):
            if (state, mode) not in done:
                done.add((state, mode))
                streams, plimit_db = longest_bursts(device, [mode]), max(plimits_db[state, mode], 0)
                steps = _varying(device, streams, plimit_db, state, aim.window_us)
                yield Sequence(f"{kind}-{end}", f"as varying, with the {end} Plimit of {kind}", steps)


def switches(device: Device, aim: Aim, rng: Random) -> Iterator[Sequence]:
    """Each switch comes while the power is held down, and is followed by more than a window."""
    streams, _ = _under_test(device, aim)
    after_us = 1.1 * aim.window_us

    def held(streams: list[Stream], state: int = aim.state, more_us: int = 0) -> Step:
        return Step("Pmax, until it is held down", streams, _held_us(aim, streams, state) + more_us, state)

    def then(label: str, streams: list[Stream], state: int = aim.state) -> Step:
        return Step(label, streams, after_us, state, is_switch=True)

    pause = then("the link drops", [])._replace(for_us=aim.window_us / 10)
    yield Sequence("drop", "the link drops and returns", [held(streams), pause, then("it returns", streams)])
    for change, mode in _siblings(device, aim, streams[0].mode).items():
        other = longest_bursts(device, [mode]) + streams[1:]
        if change == "window":
            for name, before, after in (("window-a", streams, other), ("window-b", other, streams)):
                steps = [held(before, more_us=_window_us(aim, before[0].mode)), then("new window", after)]
                yield Sequence(name, "a change to a band with another window", steps)
        else:
            yield Sequence(change, f"a change of {change}", [held(streams), then(f"new {change}", other)])
    if others := [state for state in range(len(device.states)) if state != aim.state]:
        ratios = {state: sum(_ratio(aim, state, stream.mode) for stream in streams) for state in others}
        others.sort(key=ratios.__getitem__)
        steps = [held(streams), then("mildest state", streams, others[0])]
        yield Sequence("state-a", "from the worst state to the mildest", steps)
        mild = next((state for state in others if ratios[state] > 1), others[0])
        steps = [held(streams, mild), then("worst state", streams)]
        yield Sequence("state-b", "from a milder state to the worst", steps)
    if len(aim.everyone) > 1:
        count = min(len(streams), len(aim.everyone) - 1)
        first, second = aim.everyone[:count], [aim.everyone[count]]
        steps = [held(first), then("both radios", first + second), then("second radio", second)]
        yield Sequence("radios", "one radio, then two, then the second alone", steps)


def _varying(
    device: Device, streams: list[Stream], plimit_db: float, state: int, window_us: int
) -> list[Step]:
    mode = list(device.states.values())[state].apply(device.modes[streams[0].mode])
    floor_db = 0 if mode.floor_dbm is None else mode.power_dbm - mode.floor_dbm
    depth_db = max(plimit_db + _HALF_DB, floor_db + 2)
    stairs = (_lowered(streams, depth_db * abs(stair) / 5) for stair in range(-5, 6))
    return [
        Step("Pmax", streams, 0.8 * window_us, state),
        Step("half of Pmax", _lowered(streams, _HALF_DB), window_us, state),
        *(Step("staircase", stair, window_us / 8, state) for stair in stairs),
    ]


def _siblings(device: Device, aim: Aim, index: int) -> dict[str, int]:
    """Other modes of the same radio, by what changes with them: the window, the band or the antenna."""
    first, found = device.modes[index], {}
    for other in sorted(range(len(device.modes)), key=lambda other: _ratio(aim, aim.state, other)):
        mode = device.modes[other]
        if mode.radio != first.radio or not _ratio(aim, aim.state, other):
            continue
        if _window_us(aim, other) != _window_us(aim, index):
            found["window"] = other
        if mode.band_mhz != first.band_mhz:
            found["band"] = other
        elif (mode.gain_dbi, mode.plimit_dbm) != (first.gain_dbi, first.plimit_dbm):
            found["antenna"] = other
    return dict(sorted(found.items()))


def _ratio(aim: Aim, state: int, mode: int) -> float:
    terms = (load.budget.terms.get((state, mode)) for load in aim.loads)
    return max((term.ratio for term in terms if term), default=0)


def _window_us(aim: Aim, mode: int) -> int:
    terms = (load.budget.terms.get((aim.state, mode)) for load in aim.loads)
    return next((round(term.window_s * US_PER_S) for term in terms if term), aim.window_us)


def _held_us(aim: Aim, streams: list[Stream], state: int) -> float:
    """After the budget is spent, and before any of it returns."""
    window_us = min(_window_us(aim, stream.mode) for stream in streams)
    loads = (Load.of(load.budget, state, (stream.mode for stream in streams)) for load in aim.loads)
    spent_us = min([window_us, *(load.full_power_s * US_PER_S for load in loads)])
    return min(spent_us + window_us / 10, (spent_us + window_us) / 2)


def _under_test(device: Device, aim: Aim) -> tuple[list[Stream], float]:
    """The fewest radios that are well over the limit, and how far below full power they are at it."""
    if not aim.loads:
        return aim.heavy, 0
    ratios = aim.loads[0].budget.ratios(device, aim.state)
    sums = list(accumulate(ratios[stream.mode] for stream in aim.heavy))
    count = next((index + 1 for index, total in enumerate(sums) if total >= _ENOUGH), len(sums))
    return aim.heavy[:count], max(to_db(sums[count - 1]), 0)


def _lowered(streams: list[Stream], down_db: float) -> list[Stream]:
    return [stream._replace(down_db=down_db) for stream in streams]
