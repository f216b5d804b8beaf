"""Requests that land exactly on a comparison of the core. Random ones never do, as prices are so fine."""

import math
from collections.abc import Iterator
from itertools import permutations

from guard.core.limiter import Limiter

_CHEAPEST_STEPS = 24
_MOST_REQUESTS = 12


def spend_all(core: Limiter, mode: int, over: int) -> Iterator[tuple[int, int]]:
    """Steps and durations that cost just `over` more than the mode can afford, if there are such.

    Make each request, and let it end, before taking the next.
    """
    lane = core.lanes[mode]
    radio = core.radios[lane.radio]
    longest_us = radio.constants.max_burst_us
    for _ in range(_MOST_REQUESTS):
        steps = range(max(lane.top_step, -(-radio.rows[radio.row].drop // 25)), lane.bottom_step + 1)
        if not steps or not lane.charges:
            return
        left, prices = min(
            (
                (max(core.ledgers[budget].room, core.ledgers[budget].tokens[lane.radio]) + over, prices)
                for budget, _, prices in lane.charges
            ),
            key=lambda pair: pair[0] / pair[1][steps[0]],
        )
        if (excess := left - longest_us * prices[steps[-1]]) >= prices[steps[0]]:
            yield steps[0], min(excess // prices[steps[0]], longest_us)
            continue
        for first, second in permutations(steps[-_CHEAPEST_STEPS:], 2):
            durations_us = _solve(prices[first], prices[second], left)
            if durations_us and all(0 < duration_us <= longest_us for duration_us in durations_us):
                yield from zip((first, second), durations_us, strict=True)
                return
        return


def wait_for_edge_us(core: Limiter, mode: int, duration_us: int, charge: int) -> int:
    """How much later the mode must start for its cost to be due at the first microsecond of a slot."""
    budget, hold_us, _ = core.lanes[mode].charges[charge]
    return -(core.now_us + duration_us + hold_us) % core.ledgers[budget].slot_us


def _solve(a: int, b: int, total: int) -> tuple[int, int] | None:
    """The x and y with a x + b y = total, and x the least that is not negative."""
    divisor = math.gcd(a, b)
    if total % divisor:
        return None
    a, b, total = a // divisor, b // divisor, total // divisor
    x = total * pow(a, -1, b) % b
    return x, (total - a * x) // b
