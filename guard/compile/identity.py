"""How each stored format knows a budget. A change here makes every stored record one of other budgets."""

import hashlib
import json
import math
from bisect import bisect_left

from guard.budgets import Budget, budgets_of
from guard.compile.plans import FloorDrops, Grid
from guard.device import Device
from guard.kernel.kernel import FULL
from guard.rules import Term
from guard.units import from_db

_OLD_WINDOWS = 3  # in format 2


def format_3_identity(grid: Grid) -> int:
    """All that gives a history its meaning. No kernel can see a wrong match, so in doubt there is none."""
    device, budget = grid.device, grid.budget
    radios = list(device.radios)
    modes = ((device.modes[index], term) for (_, index), term in budget.terms.items())
    payers = {
        (radios.index(mode.radio), *map(float, mode.band_mhz), float(term.window_s)) for mode, term in modes
    }
    own = device.limits.get(budget.rule)
    rule = [float(own.duty or 0), float(own.mean_eirp_mw or 0)] if own else budget.rule
    shape = [budget.is_airtime, bool(budget.envelope), grid.slot_us, grid.slots, grid.skip, grid.shift]
    return _digest([rule, budget.name, sorted(payers), shape], 8)


def format_2_identity(device: Device, budget: Budget) -> int:
    """Its kind in 32 bits, and above those its name in 16."""
    groups = {radio.antenna_group for radio in device.radios.values()}
    own_limit, is_group = budget.rule in device.limits, budget.name in groups
    name: list[object] = [budget.rule, budget.name]
    if own_limit or is_group:
        radios, modes = list(device.radios), (device.modes[index] for _, index in budget.terms)
        name.append(sorted({(radios.index(mode.radio), *map(float, mode.band_mhz)) for mode in modes}))
    peers = [b for b in budgets_of(device) if b.rule == budget.rule and b.name in groups] if is_group else []
    windows_s = sorted({float(window_s) for peer in (budget, *peers) for window_s in peer.windows_s})
    kind = ["" if own_limit else budget.rule, budget.is_airtime, bool(budget.envelope), windows_s]
    return _digest(kind, 4) | _digest(name, 2) << 32


def format_2_claims(grid: Grid, floors: FloorDrops) -> tuple[int, ...]:
    """The levels that format 2 would give these floors and reserves in its three windows, rounded down.

    Each counts in the longest window that holds it, and a floor only by what it adds to those of longer ones.
    """
    windows_s, rates = grid.windows_s, [0] * _OLD_WINDOWS
    dearest: dict[tuple[str, ...], list[int]] = {}
    for name, terms in () if grid.budget.is_airtime else grid.terms.items():
        longest = bisect_left(windows_s, max(term.window_s for term in terms.values()))
        rates[longest] += grid.reserve_rate(grid.device.radios[name], 1)
        prices = dearest.setdefault(grid.group_of(name), [0] * (_OLD_WINDOWS + 1))
        for key in terms.keys() & floors.keys():
            for index in range(grid.hold(terms[key].window_s)):
                prices[index] = max(prices[index], grid.floor_price(terms[key], floors[key]))
    levels = [0] * _OLD_WINDOWS
    for index, window_s in enumerate(windows_s):
        rate = rates[index] + sum(prices[index] - prices[index + 1] for prices in dearest.values())
        levels[index] = math.floor(rate / grid.exact_price(1 / FULL, window_s))
    return tuple(levels)


def format_1_identity(device: Device) -> int:
    """One for all its budgets."""
    states = list(device.states)

    def entry(state: int, index: int, term: Term) -> list[str]:
        mode = device.modes[index]
        radio = device.radios[mode.radio]
        ratio_per_mw = term.ratio if term.duty else term.ratio / from_db(mode.power_dbm)
        figures = (term.window_s, ratio_per_mw, radio.reserve, radio.max_burst_us, device.clock_ppm)
        return [states[state], mode.key, *(f"{figure:.6e}" for figure in figures)]

    meaning = [
        [b.rule, b.name, sorted(entry(*key, term) for key, term in b.stored_terms.items())]
        for b in budgets_of(device)
    ]
    return _digest(meaning, 8)


def _digest(value: object, size: int) -> int:
    return int.from_bytes(hashlib.sha256(json.dumps(value).encode()).digest()[:size], "little")
