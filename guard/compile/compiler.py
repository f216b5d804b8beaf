"""From a device to the core's constants. Floats and regulations end here, each rounded toward safety."""

import math
from bisect import bisect_left
from functools import lru_cache

from guard import steps
from guard.budgets import Budget, Key, applied, budgets_of, cap_step
from guard.compile.floors import check_floors, floor_drops
from guard.compile.plans import check_reserves, digest, exact_price, hold_us, plan_budget, stretch_us
from guard.core.constants import (
    FULL,
    NO_FLOOR,
    STEP_CDB,
    BudgetConstants,
    Charge,
    Constants,
    Lane,
    RadioConstants,
    Row,
    StoreConstants,
)
from guard.device import BackoffRow, Device, Mode, Radio
from guard.rules import Term
from guard.units import STEP_DB, US_PER_S, from_db, steps_down

DEFAULT_WRITES_PER_DAY = 100
_MOST_CREDITS = 4096
_MOST_PACE = 6


def compile_device(device: Device) -> Constants:
    """Raises InputError if the reserves or the floors cannot fit."""
    budgets, floors = budgets_of(device), floor_drops(device)
    plans = [plan_budget(device, budget, floors) for budget in budgets]
    if any(plan.ceilings[-1] < 0 for plan in plans):
        check_reserves(device, budgets)
    check_floors(device)
    windows_s = _windows_by_mode(device, budgets)
    lanes = tuple(
        tuple(
            _lane(device, budgets, plans, (state, index), mode, windows_s[index])
            for index, mode in enumerate(modes)
        )
        for state, modes in enumerate(applied(device).modes)
    )
    radios = tuple(_radio(device, radio, budgets) for radio in device.radios.values())
    plans = [plan._replace(pace=_pace(index, plans, lanes)) for index, plan in enumerate(plans)]
    return Constants(tuple(plans), radios, lanes, _store(device, budgets, plans))


def write_allowance(device: Device) -> tuple[int, float]:
    """The most writes to the store, and in how many seconds."""
    if device.counts_writes_by_window:
        return device.store_writes, min((budget.windows_s[0] for budget in budgets_of(device)), default=3600)
    return device.store_writes_per_day or DEFAULT_WRITES_PER_DAY, 86_400


def _windows_by_mode(device: Device, budgets: list[Budget]) -> list[dict[int, float]]:
    """The budgets that each mode pays into in any state, and its longest window in each."""
    found: list[dict[int, float]] = [{} for _ in device.modes]
    for index, budget in enumerate(budgets):
        for (_, mode), term in budget.terms.items():
            found[mode][index] = max(found[mode].get(index, 0), term.window_s)
    return found


@lru_cache(maxsize=4096)
def _prices(top_price: float, step_db: float, count: int) -> tuple[int, ...]:
    return tuple(math.ceil(top_price * from_db(-step * step_db)) for step in range(count))


def _lane(
    device: Device,
    budgets: list[Budget],
    plans: list[BudgetConstants],
    key: Key,
    mode: Mode,
    windows_s: dict[int, float],
) -> Lane:
    drops = steps.drops(mode)
    charges = []
    for index, window_s in windows_s.items():
        term = budgets[index].terms.get(key)
        top_price = exact_price(term.ratio, term.window_s, plans[index].shift) if term else 0
        prices = _prices(
            top_price, 0 if budgets[index].is_airtime else STEP_DB, -(-drops[-1] // STEP_CDB) + 1
        )
        charges.append(Charge(index, hold_us(device, device.radios[mode.radio], window_s), prices))
    cap, floor = cap_step(device, key), steps.floor_step(mode)
    return Lane(
        radio=list(device.radios).index(mode.radio),
        power_cdbm=steps.full_cdbm(mode),
        drops=drops,
        has_levels=bool(mode.levels_dbm),
        top_step=bisect_left(drops, cap * STEP_CDB) if mode.levels_dbm else cap,
        floor_step=NO_FLOOR if floor is None else floor,
        charges=tuple(charges),
    )


def _pace(budget: int, plans: list[BudgetConstants], lanes: tuple[tuple[Lane, ...], ...]) -> int:
    own, paces = plans[budget], []
    for lane in (lane for state in lanes for lane in state):
        drains = {
            index: prices[0] / 2 ** plans[index].shift
            for index, _, prices in lane.charges
            if plans[index].is_airtime == own.is_airtime and not plans[index].is_brief
        }
        if drains.get(budget):
            paces.append(math.floor(math.log2(max(drains.values()) / drains[budget])))
    return min([*paces, _MOST_PACE]) if paces else 0


def _rows(radio: Radio, table: tuple[BackoffRow, ...]) -> tuple[Row, ...]:
    rows = [Row(0, 0, 0)]
    for row in table:
        drop = steps_down(row.db) * STEP_CDB
        if row.used:
            rise = max(math.floor(row.used * FULL), 1)
            rows.append(Row(rise, max(rise - math.ceil(radio.hysteresis * FULL), 1), drop))
        else:
            rows[0] = Row(0, 0, drop)
    return tuple(rows)


def _radio(device: Device, radio: Radio, budgets: list[Budget]) -> RadioConstants:
    # Backing off saves no airtime, so only exposure moves the table.
    watched = [
        index
        for index, budget in enumerate(budgets)
        if not budget.is_airtime and any(device.modes[mode].radio == radio.name for _, mode in budget.terms)
    ]
    return RadioConstants(
        max_burst_us=radio.longest_grant_us,
        # A fast clock also ends the transmission early.
        gap_us=radio.min_gap_us
        and stretch_us(device, radio.min_gap_us + radio.longest_grant_us) - radio.longest_grant_us,
        silences=tuple(sorted(map(list(device.radios).index, {radio.name, *device.excluded_by(radio.name)}))),
        tables=tuple(_rows(radio, state.table(radio)) for state in device.states.values()),
        watched=tuple(watched),
        yields=radio.backoff_yields,
        has_reserve=radio.reserve > 0,
    )


def _store(device: Device, budgets: list[Budget], plans: list[BudgetConstants]) -> StoreConstants:
    # Half of the writes can be saved up, and the other half are earned over the period.
    writes, period_s = write_allowance(device)
    most_credits = min(writes // 2, _MOST_CREDITS)
    return StoreConstants(
        credit_us=stretch_us(device, period_s * US_PER_S) // (writes - most_credits) + 1,
        most_credits=most_credits,
        wary_us=max((p.longest_hold_us for p in plans if any(f.floors for f in p.flows[1:])), default=0),
        is_strict=device.store_writes_per_day is not None,
        boot_spent=device.boot_spent,
        layout=digest([[plan.kind, plan.name, plan.flows] for plan in plans], 4),
        fingerprint=_fingerprint(device, budgets),
    )


def _fingerprint(device: Device, budgets: list[Budget]) -> int:
    """Part of format 1: a change here makes every record of that format one of other budgets."""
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
    return digest(meaning, 8)
