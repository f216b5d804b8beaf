"""Tables made by hand, with no compiler: two budgets of exposure and one of airtime."""

import math
import random

from guard.kernel.gate import ONE, GateTables, Mode, Tariff, Timing
from guard.kernel.kernel import BINS, FULL, GRAINS, Limit
from tests.guard.kernel.world import Firmware

GRAIN = 1 << 12
WHOLE = FULL * GRAINS * GRAIN
TIMINGS = Timing(0, 100_000), Timing(0, 20_000), Timing(30_000, 400_000)


def limit(windows_us, slots_per_window, floors, is_airtime=False):
    """`floors` is their share of the budget."""
    slot_us = windows_us[0] // slots_per_window
    last = math.ceil((windows_us[0] + 400_000) / slot_us)
    skip = (0, *(last - math.ceil(window_us / slot_us) for window_us in windows_us))
    rate = int(floors * WHOLE / (last * slot_us))
    top = (WHOLE - rate * last * slot_us) * FULL // WHOLE
    identity = (1, 2, windows_us[0] * 1000 + slots_per_window)
    sizes = slot_us, last + 1, math.ceil(last / (BINS - 1)), GRAIN
    return Limit(identity, *sizes, rate, int(floors * 1000), skip, (0, 0, 0), is_airtime, (top,) * BINS)


def firmware(pick, longest_us, slots_per_window):
    windows = [(longest_us, longest_us * 6 // 10, longest_us * 3 // 10), (5_000_000,) * 3, (8_000_000,) * 3]
    floors = pick.choice([0, 0.3, 0.8]), pick.choice([0, 0.1]), 0
    limits = [limit(windows[i], slots_per_window, floors[i], is_airtime=i == 2) for i in range(3)]
    states, terms = [], {}
    for state in range(2):
        modes = []
        for mode, radio in enumerate([0, 0, 1, 2]):
            ratios = pick.uniform(1, 12), pick.choice([0, 1, 3]), 4 if radio == 2 else 0
            held = [(ratios[i], windows[i][mode % 3]) for i in range(3)]
            tariffs = tuple(Tariff(math.ceil(ratio * WHOLE / us), mode % 3 + 1) for ratio, us in held)
            modes.append(Mode(tariffs, 2000, pick.choice([0, 0, 50]), radio))
            terms[state, mode] = [(i, *held[i], i == 2) for i in range(3) if ratios[i]]
        states.append(tuple(modes))
    factors = tuple(math.ceil(ONE * 10 ** (-step / 40)) for step in range(82))
    return Firmware(GateTables(tuple(limits), tuple(states), TIMINGS, factors, 2000, 1, False), terms)


def firmwares(seed):
    """An update to the second or third changes prices and floors, and to the last a window too."""
    pick = random.Random(seed)
    slots_per_window = pick.choice([16, 50, 120])
    return [firmware(pick, longest_us, slots_per_window) for longest_us in [10_000_000] * 3 + [6_000_000]]
