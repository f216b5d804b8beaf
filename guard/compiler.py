"""From a device to the core's constants. Floats and regulations end here, each rounded toward safety."""

import hashlib
import json
import math
from functools import lru_cache
from typing import NamedTuple

from guard.budgets import Budget, budgets_of, cap_step
from guard.core.constants import FULL, BudgetConstants, Charge, Constants, Lane, RadioConstants, Row
from guard.device import Device, Mode, Radio
from guard.errors import InputError
from guard.formats.toml import key_path
from guard.rules import Term
from guard.units import STEP_DB, US_PER_S, from_db, steps_down

_SLOTS_PER_WINDOW = 256  # a cost is held up to one slot too long: 0.4% of the budget
_MAX_SLOTS = 1024
_PRICE_BITS = 18  # a ratio of 1 costs 2**18 or more per µs, so rounding a price wastes under 4 ppm


def compile_device(device: Device) -> Constants:
    """Raises InputError if the reserves cannot fit."""
    budgets = budgets_of(device)
    plans = [_plan(device, budget) for budget in budgets]
    names = list(device.radios)
    lanes = tuple(
        tuple(_lane(device, budgets, plans, (state, index), mode) for index, mode in enumerate(device.modes))
        for state in range(len(device.states))
    )
    # Half of the writes keep time and half buy leases.
    ticks = device.store_writes // 2 - 2
    shortest_s = min((budget.windows_s[0] for budget in budgets), default=3600)
    leases = _leases(plans, lanes, device.store_writes - ticks - 4)
    return Constants(
        budgets=tuple(plan._replace(lease=lease) for plan, lease in zip(plans, leases, strict=True)),
        radios=tuple(_radio(device, radio, names, budgets) for radio in device.radios.values()),
        lanes=lanes,
        tick_us=-(-_stretch_us(device, shortest_s * US_PER_S) // ticks),
        fingerprint=_fingerprint(device, budgets),
    )


def check_reserves(device: Device, budgets: list[Budget]) -> None:
    """Raises InputError if the reserves cannot fit."""
    if any(radio.reserve for radio in device.radios.values()):
        for budget in budgets:
            _plan(device, budget)


def bottom_step(mode: Mode, min_power_dbm: float) -> int:
    """The last step that is not below `min_power_dbm`."""
    return -steps_down(min_power_dbm - mode.power_dbm)


class _Payer(NamedTuple):
    """A radio's dealings with one budget, over all its modes and states."""

    burst_cost: int
    reserve_rate: int  # per µs
    longest_hold_us: int


def _stretch_us(device: Device, true_us: float) -> int:
    """How long that time is on a clock that runs `clock_ppm` fast."""
    return math.ceil(true_us + true_us * device.clock_ppm / 1e6)


def _hold_us(device: Device, radio: Radio, window_s: float) -> int:
    return _stretch_us(device, window_s * US_PER_S + radio.max_burst_us) - radio.max_burst_us


def _exact_price(ratio: float, window_s: float, shift: int) -> float:
    return ratio * (FULL << shift) / (window_s * US_PER_S)


def _payer(device: Device, radio: Radio, budget: Budget, terms: list[Term], shift: int) -> _Payer:
    if not terms:
        return _Payer(0, 0, 0)
    windows_s = [term.window_s for term in terms]
    # One more than the rounded-up price and rate, so that rounding never breaks the reserve's promise.
    price = max(math.ceil(_exact_price(term.ratio, term.window_s, shift)) for term in terms) + 1
    rate = math.ceil(_exact_price(radio.reserve, min(windows_s), shift)) + 1
    return _Payer(
        burst_cost=price * radio.max_burst_us,
        reserve_rate=rate if radio.reserve and not budget.is_airtime else 0,
        longest_hold_us=_hold_us(device, radio, max(windows_s)) + radio.max_burst_us,
    )


def _plan(device: Device, budget: Budget) -> BudgetConstants:
    windows_s = budget.windows_s
    shift = round(windows_s[-1] * US_PER_S).bit_length() + _PRICE_BITS - (FULL.bit_length() - 1)
    terms: dict[str, list[Term]] = {name: [] for name in device.radios}
    for (_, mode), term in budget.terms.items():
        terms[device.modes[mode].radio].append(term)
    payers = [_payer(device, radio, budget, terms[name], shift) for name, radio in device.radios.items()]
    longest_hold_us = max(payer.longest_hold_us for payer in payers)
    slot_us = max(
        round(windows_s[0] * US_PER_S) // _SLOTS_PER_WINDOW, longest_hold_us // (_MAX_SLOTS - 2) + 1
    )
    refills = [payer.reserve_rate * slot_us for payer in payers]
    depths = [refill and payer.burst_cost + refill for payer, refill in zip(payers, refills, strict=True)]

    ceilings = []
    window_us = _stretch_us(device, windows_s[0] * US_PER_S)
    reserved = [(payer, refill) for payer, refill in zip(payers, refills, strict=True) if refill]
    for k in range(longest_hold_us // slot_us + 2):
        # Leave free what the reserves can add within k slots, and still hold then.
        inflow = sum(refill * min(k, payer.longest_hold_us // slot_us + 1) for payer, refill in reserved)
        ceiling = (FULL << shift) - inflow
        if budget.envelope:
            # What is still held k slots ahead ended recently, and must fit the envelope of that short a time.
            least_age_us = max(window_us - (k + 1) * slot_us, 0)
            ceiling = min(
                ceiling, math.floor(budget.envelope.share(least_age_us / window_us) * (FULL << shift))
            )
            # A reserve's spend may begin a burst before the interval, and its refills come in whole slots.
            ceiling -= sum(
                p.reserve_rate * (p.longest_hold_us - window_us) + refill for p, refill in reserved
            )
        ceilings.append((ceiling - sum(depths)) >> shift)
    if ceilings[-1] < 0:
        greediest = max(zip(device.radios, payers, depths, strict=True), key=_claim)[0]
        raise InputError(
            f"the reserves cannot fit in {budget.label}: with one longest burst each at full power, "
            f"they need {1 - ceilings[-1] / FULL:.1%} of it",
            "Lower reserve, or max_burst_ms of a radio that has one.",
            device.file,
            key_path(("radios", greediest, "reserve")),
        )
    dearest = min(max(payer.burst_cost for payer in payers), FULL << shift)
    return BudgetConstants(
        slot_us, shift, tuple(ceilings), tuple(refills), tuple(depths), longest_hold_us, dearest, 0
    )


def _claim(entry: tuple[str, _Payer, int]) -> int:
    _, payer, depth = entry
    return depth + payer.reserve_rate * payer.longest_hold_us


@lru_cache(maxsize=4096)
def _prices(top_price: float, step_db: float, steps: int) -> tuple[int, ...]:
    return tuple(math.ceil(top_price * from_db(-step * step_db)) for step in range(steps))


def _lane(
    device: Device, budgets: list[Budget], plans: list[BudgetConstants], key: tuple[int, int], mode: Mode
) -> Lane:
    bottom = bottom_step(mode, mode.min_power_dbm)
    charges = []
    for index, (budget, plan) in enumerate(zip(budgets, plans, strict=True)):
        if term := budget.terms.get(key):
            top_price = _exact_price(term.ratio, term.window_s, plan.shift)
            prices = _prices(top_price, 0 if term.duty else STEP_DB, bottom + 1)
            charges.append(Charge(index, _hold_us(device, device.radios[mode.radio], term.window_s), prices))
    return Lane(list(device.radios).index(mode.radio), cap_step(device, key), bottom, tuple(charges))


def _radio(device: Device, radio: Radio, names: list[str], budgets: list[Budget]) -> RadioConstants:
    rows = [Row(0, 0, 0)]
    for row in radio.backoff:
        if row.used:
            rise = max(math.floor(row.used * FULL), 1)
            rows.append(Row(rise, max(rise - math.ceil(radio.hysteresis * FULL), 1), steps_down(row.db)))
        else:
            rows[0] = Row(0, 0, steps_down(row.db))
    # Backing off saves no airtime, so only exposure moves the table.
    watched = [
        index
        for index, budget in enumerate(budgets)
        if not budget.is_airtime and any(device.modes[mode].radio == radio.name for _, mode in budget.terms)
    ]
    silences = sorted(map(names.index, {radio.name, *device.excluded_by(radio.name)}))
    return RadioConstants(radio.max_burst_us, tuple(silences), tuple(rows), tuple(watched))


def _leases(plans: list[BudgetConstants], lanes: tuple[tuple[Lane, ...], ...], writes: int) -> list[int]:
    """The smallest leases that run out at most `writes` times in the shortest window.

    All leases are renewed together. So a budget that never drains faster than another needs no writes
    of its own, only a lease in proportion.
    """
    top_prices = [{c.budget: c.prices[0] for c in lane.charges} for state in lanes for lane in state]
    leaders: list[int] = []
    follows: dict[int, tuple[int, float]] = {}

    def pace(budget: int, leader: int) -> float:
        """The most that `budget` is charged for each unit that `leader` is."""
        pairs = {
            (own.prices, other.prices)
            for state in lanes
            for lane in state
            for own in lane.charges
            for other in lane.charges
            if (own.budget, other.budget) == (budget, leader)
        }
        return max(a / b for own, other in pairs for a, b in zip(own, other, strict=True))

    def drain(budget: int) -> float:
        return sum(prices.get(budget, 0) for prices in top_prices) / (1 << plans[budget].shift)

    for budget in sorted(range(len(plans)), key=drain, reverse=True):
        for leader in leaders:
            if all(leader in prices for prices in top_prices if budget in prices):
                factor = pace(budget, leader)
                if factor <= 1.05 * 2 ** (plans[budget].shift - plans[leader].shift):
                    follows[budget] = leader, factor
                    break
        else:
            leaders.append(budget)
    # Each budget also needs a write when it is first used.
    per_leader = max((writes - len(plans)) // max(len(leaders), 1) - 1, 1)
    leases = {leader: -(-(FULL << plans[leader].shift) // per_leader) for leader in leaders}
    leases |= {budget: math.ceil(leases[leader] * factor) + 1 for budget, (leader, factor) in follows.items()}
    return [leases[budget] for budget in range(len(plans))]


def _fingerprint(device: Device, budgets: list[Budget]) -> int:
    """Part of the stored format: a change here makes every stored record one of other budgets."""
    states = list(device.states)

    def entry(state: int, index: int, term: Term) -> list[str]:
        mode = device.modes[index]
        radio = device.radios[mode.radio]
        ratio_per_mw = term.ratio if term.duty else term.ratio / from_db(mode.power_dbm)
        figures = (term.window_s, ratio_per_mw, radio.reserve, radio.max_burst_us, device.clock_ppm)
        return [states[state], mode.key, *(f"{figure:.6e}" for figure in figures)]

    meaning = [
        [b.rule, b.name, sorted(entry(*key, term) for key, term in b.stored_terms.items())] for b in budgets
    ]
    return int.from_bytes(hashlib.sha256(json.dumps(meaning).encode()).digest()[:8], "little")
