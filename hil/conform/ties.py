"""Costs and times that land exactly on a comparison of the guard, or one unit aside. Random ones never do."""

import math
from random import Random

from guard.kernel.gate import FULL_POWER, NO_POWER
from guard.policy.constants import NEVER, Charge, Lane
from guard.policy.ledger import MOST
from guard.policy.limiter import Limiter
from guard.policy.line import PATIENCE_US
from hil.conform.caller import Caller

_MAX_AIRTIME_US = 2**31 - 1  # of one call
_SHARED, _LEASED, _CLAIMED, _RESERVED = range(4)  # the amounts that a cost is compared with


def waits_us(core: Limiter) -> list[int]:
    """How far ahead each time lies at which the guard begins to answer otherwise."""
    times_us = [core.turn_at_us, core.active_until_us]
    for ledger in core.ledgers:
        times_us += ledger.paused_until_us, ledger.kernel.quiet_until_us
    for grant, radio in zip(core.gate.grants, core.radios, strict=True):
        times_us += grant.end_us, grant.free_us, grant.rest_us
        if radio.wait:
            times_us += radio.retry_at_us, radio.retry_at_us + PATIENCE_US
    if journal := core.journal:
        times_us += journal.credit_at_us, journal.retry_at_us
        times_us += (journal.due_us(ledger) for ledger in core.ledgers if ledger.review_age < MOST)
    return sorted({at_us - core.now_us for at_us in times_us if core.now_us < at_us < NEVER})


def tie(caller: Caller) -> None:
    """Spend until a request costs just what is left of the room, the lease or a reserve. Then make it."""
    rng, core = caller.rng, caller.guard.core
    mode = rng.randrange(len(core.lanes))
    lane = core.lanes[mode]
    timing = core.gate.tables.timings[lane.radio]
    if not lane.charges:
        return
    caller.catch_up()
    caller.now_us += max(core.now_us, *(grant.free_us for grant in core.gate.grants)) - core.now_us
    caller.now_us += rng.choice([0, 0, max(caller.windows_us) * 9 // 8])
    caller.catch_up()
    step = rng.choice([lane.top_step, lane.floor_step, *rng.choices(range(len(lane.drops)), k=3)])
    drop = lane.drops[min(step, lane.bottom_step)]
    duration_us = rng.choice([timing.max_burst_us, rng.randint(1, timing.max_burst_us)])
    has_reserve = core.radios[lane.radio].constants.has_reserve
    kind = rng.choice([_SHARED, _SHARED, _LEASED, _CLAIMED, *[_RESERVED] * 4 * has_reserve])
    if kind == _RESERVED:  # which matters only once nothing else pays
        _leave(
            caller,
            rng.choice([index for index, each in enumerate(core.lanes) if each.charges]),
            _SHARED,
            0,
            0,
        )
    budget = _leave(caller, mode, kind, drop, duration_us)
    caller.now_us += timing.gap_us
    power_cdbm = lane.power_cdbm - drop
    caller.guard.call(
        "reserve", caller.now_us, mode, duration_us, power_cdbm, core.ledgers[budget].constants.rule
    )
    caller.guard.call("limit", caller.now_us, mode, duration_us)
    caller.request(mode, duration_us, *(rng.choice([power_cdbm, other]) for other in (FULL_POWER, NO_POWER)))
    if (radio := core.radios[lane.radio]).wait:  # another radio asks just as this one loses its turn
        caller.now_us = core.on_callers_clock(radio.retry_at_us + PATIENCE_US) + rng.randrange(2)
        for other in rng.choices(range(len(core.lanes)), k=3):
            caller.request(other, 1, FULL_POWER)


def _leave(caller: Caller, mode: int, kind: int, drop: int, duration_us: int) -> int:
    """Spend until this is all that one kind of amount pays for, to within a unit. Returns the budget."""
    core = caller.guard.core
    lane = core.lanes[mode]

    def margin(charge: Charge) -> int:
        ledger = core.ledgers[charge.budget]
        left = {
            _SHARED: ledger.room() - ledger.constants.keep,
            _LEASED: ledger.kernel.room() - ledger.constants.promised,
            _CLAIMED: ledger.kernel.room(),
            _RESERVED: ledger.tokens[lane.radio],
        }
        return left[kind] - core.price(charge, drop) * duration_us

    # Airtime is paid into all of the mode's budgets, so only the first to run out can be met.
    charge = min(lane.charges, key=lambda each: margin(each) / (core.price(each, 0) or 1))
    amount = margin(charge) + caller.rng.choice([-1, 0, 0, 1])
    for spent_drop, airtime_us in _airtime_costing(core, lane, charge, amount, caller.rng):
        caller.guard.call("charge", caller.now_us, mode, airtime_us, lane.power_cdbm - spent_drop)
    return charge.budget


def _airtime_costing(
    core: Limiter, lane: Lane, charge: Charge, amount: int, rng: Random
) -> list[tuple[int, int]]:
    """Up to three drops, each with its airtime, that cost exactly `amount`. Empty if none are found."""
    dearest, lowest = core.price(charge, 0), lane.drops[-1]
    for _ in range(8 if amount > 0 and dearest else 0):
        # Two prices with no common factor make up any amount that is larger than their product.
        drops = [rng.randint(lowest - lowest // 8, lowest) for _ in range(2)]
        first, second = (core.price(charge, drop) for drop in drops)
        bulk_us = max(amount - first * second, 0) // dearest
        if rest_us := _solve(first, second, amount - bulk_us * dearest):
            parts = [(0, bulk_us), *zip(drops, rest_us, strict=True)]
            if all(0 <= airtime_us <= _MAX_AIRTIME_US for _, airtime_us in parts):
                return [(drop, airtime_us) for drop, airtime_us in parts if airtime_us]
    return []


def _solve(a: int, b: int, total: int) -> tuple[int, int] | None:
    """The x and y with a x + b y = total, and x the least that is not negative."""
    divisor = math.gcd(a, b)
    if not a * b or total % divisor:
        return None
    a, b, total = a // divisor, b // divisor, total // divisor
    x = total * pow(a, -1, b) % b
    return x, (total - a * x) // b
