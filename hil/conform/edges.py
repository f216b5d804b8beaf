"""Amounts and times that land exactly on a comparison of the core. Random ones never do.

A *margin* is how much more can be spent from a budget before some answer changes. Spending just that, or
one unit more, puts the next call on either side of the comparison.
"""

import math
from bisect import bisect_right
from random import Random
from typing import NamedTuple

from guard.core.constants import NEVER, Charge, Lane
from guard.core.ledger import Ledger
from guard.core.limiter import PATIENCE_US, Limiter

_MAX_AIRTIME_US = 2**31 - 1  # of one call


class Airtime(NamedTuple):
    drop: int
    duration_us: int


def costing(lane: Lane, charge: Charge, amount: int, rng: Random) -> list[Airtime] | None:
    """Airtime at up to three powers that costs exactly `amount`; None if none is found."""
    if amount <= 0:
        return None if amount else []
    dearest, lowest = charge.price(0), lane.drops[-1]
    if not dearest:
        return None
    for _ in range(8):
        # Two prices with no common factor make up any amount that is larger than their product.
        drops = [rng.randint(lowest - lowest // 8, lowest) for _ in range(2)]
        a, b = map(charge.price, drops)
        bulk_us = max(amount - a * b, 0) // dearest
        if rest_us := _solve(a, b, amount - bulk_us * dearest):
            parts = [Airtime(0, bulk_us), *map(Airtime, drops, rest_us)]
            if all(0 <= part.duration_us <= _MAX_AIRTIME_US for part in parts):
                return [part for part in parts if part.duration_us]
    return None


def reserve_margin(ledger: Ledger, radio: int, cost: int) -> int:
    """Until the reserve needs one more refill to pay `cost`."""
    spare = ledger.tokens[radio] - cost
    return spare if spare >= 0 else spare % (ledger.constants.refills[radio] or 1)


def retry_margin(ledger: Ledger, cost: int) -> int:
    """Until the room pays `cost` a slot later than it would now."""
    if cost <= ledger.room:
        return ledger.room - cost
    dearer = range(cost, ledger.ceilings[-1] + 1)
    return bisect_right(dearer, ledger.shared_at_us(cost), key=ledger.shared_at_us) - 1


def deadlines_us(core: Limiter) -> list[int]:
    """How far ahead each time lies at which the core begins to answer otherwise."""
    times_us = [core.turn_at_us, core.active_until_us, *(ledger.paused_until_us for ledger in core.ledgers)]
    for radio in core.radios:
        times_us += radio.air_until_us, radio.gap_until_us
        if radio.wait:
            times_us += radio.retry_at_us, radio.retry_at_us + PATIENCE_US
    return _ahead_us(core, times_us) + store_deadlines_us(core)


def store_deadlines_us(core: Limiter) -> list[int]:
    if not (journal := core.journal):
        return []
    times_us = [journal.credit_at_us, journal.review_at_us, journal.rest_at_us, journal.retry_at_us]
    for budget in core.constants.budgets:
        hold_us = budget.longest_hold_us
        times_us += (journal.written_us + after_us for after_us in (hold_us >> (3 + budget.pace), hold_us))
        times_us.append(journal.boot_us + hold_us)
    return _ahead_us(core, times_us)


def wait_for_edge_us(core: Limiter, charge: Charge, duration_us: int) -> int:
    """How much later a transmission must start for its cost to be due at the first microsecond of a slot."""
    return -(core.now_us + duration_us + charge.hold_us) % core.ledgers[charge.budget].slot_us


def _ahead_us(core: Limiter, times_us: list[int]) -> list[int]:
    return sorted({at_us - core.now_us for at_us in times_us if core.now_us < at_us < NEVER})


def _solve(a: int, b: int, total: int) -> tuple[int, int] | None:
    """The x and y with a x + b y = total, and x the least that is not negative."""
    divisor = math.gcd(a, b)
    if not a * b or total % divisor:
        return None
    a, b, total = a // divisor, b // divisor, total // divisor
    x = total * pow(a, -1, b) % b
    return x, (total - a * x) // b
