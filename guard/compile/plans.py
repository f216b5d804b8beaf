"""One budget as the core holds it: its slots, and the ceilings that keep room for floors and reserves."""

import hashlib
import json
import math
from bisect import bisect_left
from collections.abc import Mapping
from typing import NamedTuple

from guard.budgets import Budget, Key, budgets_of
from guard.core.constants import FLOWS, FULL, BudgetConstants, Flow
from guard.device import Device, Radio
from guard.errors import InputError, key_path
from guard.rules import Term
from guard.units import US_PER_S, from_db

_PRICE_BITS = 18  # a ratio of 1 costs 2**18 or more per µs, so rounding a price wastes under 4 ppm
_MAX_SLOT_US = 1 << 30  # so that a stored bin fits 32 bits
_BRIEF_S = 10

FloorDrops = Mapping[Key, int]  # how far each floor is below its mode's power, in hundredths of a dB


class _Payer(NamedTuple):
    """A radio's dealings with one budget, over all its modes and states."""

    burst_cost: int
    reserve_rate: int  # per µs
    longest_hold_us: int
    flow: int  # that of its longest window


def stretch_us(device: Device, true_us: float) -> int:
    """How long that time is on a clock that runs `clock_ppm` fast."""
    return math.ceil(true_us + true_us * device.clock_ppm / 1e6)


def hold_us(device: Device, radio: Radio, window_s: float) -> int:
    return stretch_us(device, window_s * US_PER_S + radio.longest_grant_us) - radio.longest_grant_us


def exact_price(ratio: float, window_s: float, shift: int) -> float:
    return ratio * (FULL << shift) / (window_s * US_PER_S)


def digest(value: object, size: int) -> int:
    return int.from_bytes(hashlib.sha256(json.dumps(value).encode()).digest()[:size], "little")


def plan_budget(device: Device, budget: Budget, floors: FloorDrops) -> BudgetConstants:
    """Its last ceiling is negative if the promises cannot fit."""
    windows_s = budget.windows_s
    shift = round(windows_s[-1] * US_PER_S).bit_length() + _PRICE_BITS - (FULL.bit_length() - 1)
    if budget.is_airtime:  # a duty of a second a day must still have a price of 32 bits
        ratio = max(term.ratio for term in budget.terms.values())
        shift -= max(math.ceil(ratio).bit_length() + _PRICE_BITS + 1 - 32, 0)
    payers = _payers(device, budget, shift)
    longest_hold_us = max(payer.longest_hold_us for payer in payers)
    slots = device.slots_per_window
    slot_us = max(round(windows_s[0] * US_PER_S) // slots, longest_hold_us // (4 * slots - 2) + 1)
    slot_us = min(slot_us, _MAX_SLOT_US)
    refills = [payer.reserve_rate * slot_us for payer in payers]
    depths = [refill and payer.burst_cost + refill for payer, refill in zip(payers, refills, strict=True)]
    reserved = [(payer, refill) for payer, refill in zip(payers, refills, strict=True) if refill]

    rates = _floor_rates(device, budget, floors, shift)
    flows, inflows = [Flow(0, 0)] * FLOWS, []
    for index, window_s in enumerate(_flow_windows_s(budget)):
        unit_rate = exact_price(1 / FULL, window_s, shift)
        level = math.ceil(rates[index] / unit_rate)
        reserves = math.ceil(sum(p.reserve_rate for p in payers if p.flow == index) / unit_rate)
        flows[index] = Flow(level, level + reserves)
        # What the floors can add in one slot, and for how many slots it stays
        inflows.append(
            (math.ceil(level * unit_rate * slot_us), stretch_us(device, window_s * US_PER_S) // slot_us + 1)
        )

    ceilings = []
    window_us = stretch_us(device, windows_s[0] * US_PER_S)
    for k in range(longest_hold_us // slot_us + 2):
        # Leave free what reserves and floors can add by the end of slot k, and still hold then.
        inflow = sum(refill * min(k, payer.longest_hold_us // slot_us + 1) for payer, refill in reserved)
        inflow += sum(refill * min(k + 1, stay) for refill, stay in inflows)
        ceiling = (FULL << shift) - inflow
        if budget.envelope:
            # What is still held k slots ahead ended recently, and must fit the envelope of that short a time.
            least_age_us = max(window_us - (k + 1) * slot_us, 0)
            ceiling = min(
                ceiling, math.floor(budget.envelope.share(least_age_us / window_us) * (FULL << shift))
            )
            # A reserve's spend may begin a burst before the interval, and inflow comes in whole slots.
            ceiling -= sum(
                p.reserve_rate * (p.longest_hold_us - window_us) + refill for p, refill in reserved
            )
            ceiling -= sum(refill for refill, _ in inflows)
        ceilings.append((ceiling - sum(depths)) >> shift)

    kind, name = _identity(device, budget)
    return BudgetConstants(
        slot_us=slot_us,
        shift=shift,
        ceilings=tuple(ceilings),
        refills=tuple(refills),
        depths=tuple(depths),
        flows=tuple(flows),
        repay=math.floor(rates[-1] / (1 + device.clock_ppm / 1e6)),
        longest_hold_us=longest_hold_us,
        dearest=min(-(-max(payer.burst_cost for payer in payers) >> shift), FULL),
        rule=device.rules.index(budget.rule),
        is_airtime=budget.is_airtime,
        is_brief=windows_s[-1] <= _BRIEF_S and not device.counts_writes_by_window,
        kind=kind,
        name=name,
    )


def check_reserves(device: Device, budgets: list[Budget]) -> None:
    """Raises InputError if the reserves cannot fit, floors aside."""
    for budget in budgets if any(radio.reserve for radio in device.radios.values()) else ():
        plan = plan_budget(device, budget, {})
        if plan.ceilings[-1] < 0:
            payers = zip(device.radios, _payers(device, budget, plan.shift), plan.depths, strict=True)
            greediest = max(payers, key=lambda p: p[2] + p[1].reserve_rate * p[1].longest_hold_us)[0]
            raise InputError(
                f"the reserves cannot fit in {budget.label}: with one longest burst each at full power, "
                f"they need {1 - plan.ceilings[-1] / FULL:.1%} of it",
                "Lower reserve, or max_burst_ms of a radio that has one.",
                device.file,
                key_path(("radios", greediest, "reserve")),
            )


def _identity(device: Device, budget: Budget) -> tuple[int, int]:
    """The kind and the name by which a budget finds its history after an update.

    Users name their limits and antenna groups, and can swap those names or move a radio. So such a budget is
    also known by the places and bands of its radios, and all the groups of a rule are of one kind.
    """
    groups = {radio.antenna_group for radio in device.radios.values()}
    own_limit, is_group = budget.rule in device.limits, budget.name in groups
    name: list[object] = [budget.rule, budget.name]
    if own_limit or is_group:
        radios, modes = list(device.radios), (device.modes[index] for _, index in budget.terms)
        name.append(sorted({(radios.index(mode.radio), *map(float, mode.band_mhz)) for mode in modes}))
    peers = [b for b in budgets_of(device) if b.rule == budget.rule and b.name in groups] if is_group else []
    windows_s = sorted({float(window_s) for peer in (budget, *peers) for window_s in peer.windows_s})
    kind = ["" if own_limit else budget.rule, budget.is_airtime, bool(budget.envelope), windows_s]
    return digest(kind, 4), digest(name, 2)


def _flow_windows_s(budget: Budget) -> list[float]:
    """Where there are more windows than flows, some count as the longest."""
    return sorted({*budget.windows_s[: FLOWS - 1], budget.windows_s[-1]})


def _payers(device: Device, budget: Budget, shift: int) -> list[_Payer]:
    terms: dict[str, list[Term]] = {name: [] for name in device.radios}
    for (_, mode), term in budget.terms.items():
        terms[device.modes[mode].radio].append(term)
    return [_payer(device, radio, budget, terms[name], shift) for name, radio in device.radios.items()]


def _payer(device: Device, radio: Radio, budget: Budget, terms: list[Term], shift: int) -> _Payer:
    if not terms:
        return _Payer(0, 0, 0, 0)
    windows_s = [term.window_s for term in terms]
    # One more than the rounded-up price and rate, so that rounding never breaks the reserve's promise.
    price = max(math.ceil(exact_price(term.ratio, term.window_s, shift)) for term in terms) + 1
    rate = math.ceil(exact_price(radio.reserve, min(windows_s), shift)) + 1
    return _Payer(
        burst_cost=price * radio.longest_grant_us,
        reserve_rate=rate if radio.reserve and not budget.is_airtime else 0,
        longest_hold_us=hold_us(device, radio, max(windows_s)) + radio.longest_grant_us,
        flow=bisect_left(_flow_windows_s(budget), max(windows_s)),
    )


def _floor_rates(device: Device, budget: Budget, floors: FloorDrops, shift: int) -> list[int]:
    """By flow: the cost per µs of the floors that its window is the longest to hold.

    A radio sends one thing at a time, and so does an exclusive group. Each is taken to send without pause,
    in whichever of its modes and states costs most.
    """
    windows_s = _flow_windows_s(budget)
    dearest: dict[tuple[str, ...], list[int]] = {}
    for key, drop in () if budget.is_airtime else floors.items():
        if term := budget.terms.get(key):
            radio = device.modes[key[1]].radio
            group = next((group for group in device.exclusive if radio in group), (radio,))
            price = math.ceil(exact_price(term.ratio * from_db(-drop / 100), term.window_s, shift)) + 1
            prices = dearest.setdefault(group, [0] * (len(windows_s) + 1))
            for index in range(bisect_left(windows_s, term.window_s) + 1):
                prices[index] = max(prices[index], price)
    return [sum(prices[i] - prices[i + 1] for prices in dearest.values()) for i in range(len(windows_s))]
