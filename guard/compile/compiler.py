"""From a device to its constants. Floats and regulations end here, each rounded toward safety."""

import math
from bisect import bisect_left

from guard import steps
from guard.budgets import Key, applied, budgets_of, cap_step
from guard.compile import identity
from guard.compile.floors import fit_floors, floor_drops
from guard.compile.plans import FloorDrops, Grid, Plan, grids_of, stretch_us
from guard.device import DEFAULT, BackoffRow, Device, Radio
from guard.kernel.gate import ONE, STEP_CDB, GateTables, Mode, Tariff, Timing
from guard.kernel.kernel import FULL, Limit, covering
from guard.policy.constants import (
    NO_FLOOR,
    BudgetConstants,
    Charge,
    Constants,
    Lane,
    RadioConstants,
    Row,
    StoreConstants,
)
from guard.units import STEP_DB, US_PER_S, from_db, steps_down

DEFAULT_WRITES_PER_DAY = 100
_MOST_CREDITS = 4096
_MOST_PACE = 6
_MOST_DROP = 2**15 - 1
_DOUBLING_CDB = 300  # the gate prices a power above the mode's by doubling one that lies this far below
_BRIEF_S = 10


def write_allowance(device: Device) -> tuple[int, float]:
    """The most writes to the store, and in how many seconds."""
    if device.counts_writes_by_window:
        return device.store_writes, min((budget.windows_s[0] for budget in budgets_of(device)), default=3600)
    return device.store_writes_per_day or DEFAULT_WRITES_PER_DAY, 86_400


def compile_device(device: Device) -> Constants:
    """Its floors and reserves are those of `fit_floors`, which raises InputError if none could be kept."""
    device = fit_floors(device)
    grids, floors = grids_of(device), floor_drops(device)
    plans = [Plan(grid, floors) for grid in grids]
    keys = [[(state, mode) for mode in range(len(device.modes))] for state in range(len(device.states))]
    modes = tuple(tuple(_mode(device, grids, key) for key in in_state) for in_state in keys)
    lanes = tuple(tuple(_lane(device, key, modes[key[0]][key[1]]) for key in in_state) for in_state in keys)
    deepest_drop = max(_DOUBLING_CDB, *(lane.drops[-1] for lane in lanes[0]))
    format_1 = identity.format_1_identity(device)
    gate = GateTables(
        limits=tuple(_limit(plan, floors, format_1) for plan in plans),
        states=modes,
        timings=tuple(_timing(device, radio) for radio in device.radios.values()),
        factors=tuple(math.ceil(ONE * from_db(-n * STEP_DB)) for n in range(deepest_drop // STEP_CDB + 3)),
        deepest_drop=deepest_drop,
        boot_state=list(device.states).index(device.boot_state or DEFAULT),
        boot_spent=device.boot_spent,
    )
    budgets = tuple(_budget(plan, _pace(index, grids, lanes)) for index, plan in enumerate(plans))
    radios = tuple(_radio(device, radio, grids) for radio in device.radios.values())
    return Constants(gate, budgets, radios, lanes, _store(device))


def _limit(plan: Plan, floors: FloorDrops, format_1: int) -> Limit:
    grid = plan.grid
    format_2 = identity.format_2_identity(grid.device, grid.budget)
    return Limit(
        identity=(format_1, format_2, identity.format_3_identity(grid)),
        slot_us=grid.slot_us,
        slots=grid.slots,
        bin_slots=grid.bin_slots,
        grain=grid.grain,
        rate=plan.rate,
        least=plan.least,
        skip=grid.skip,
        old_claims=identity.format_2_claims(grid, floors),
        is_airtime=grid.budget.is_airtime,
        top=plan.top,
    )


def _mode(device: Device, grids: list[Grid], key: Key) -> Mode:
    tariffs = []
    for grid in grids:
        term = grid.budget.terms.get(key)
        tariffs.append(Tariff(grid.scale(term) if term else 0, grid.holds.get(key[1], 0)))
    mode = device.modes[key[1]]
    least_drop = min(cap_step(device, key) * STEP_CDB, _MOST_DROP)
    return Mode(tuple(tariffs), steps.full_cdbm(mode), least_drop, list(device.radios).index(mode.radio))


def _timing(device: Device, radio: Radio) -> Timing:
    """A fast clock also ends the transmission before a gap early."""
    gap_us = stretch_us(device, radio.min_gap_us + radio.longest_grant_us) - radio.longest_grant_us
    return Timing(radio.min_gap_us and gap_us, radio.longest_grant_us)


def _lane(device: Device, key: Key, priced: Mode) -> Lane:
    mode = applied(device).modes[key[0]][key[1]]
    drops, floor = steps.drops(mode), steps.floor_step(mode)
    return Lane(
        radio=priced.radio,
        power_cdbm=priced.power_cdbm,
        drops=drops,
        has_levels=bool(mode.levels_dbm),
        top_step=bisect_left(drops, priced.least_drop) if mode.levels_dbm else priced.least_drop // STEP_CDB,
        floor_step=NO_FLOOR if floor is None else floor,
        floor_drop=NO_FLOOR if floor is None else drops[floor],
        charges=tuple(Charge(index, scale) for index, (scale, _) in enumerate(priced.tariffs) if scale),
    )


def _budget(plan: Plan, pace: int) -> BudgetConstants:
    grid, device = plan.grid, plan.grid.device
    # A record rounds the trickle up by a slot. With that much more kept, a flush leaves claims some room.
    rounding = min(plan.rate * grid.slot_us, ((plan.top[0] << grid.shift) - plan.promised) // 2)
    return BudgetConstants(
        reserves=plan.reserves,
        floors=plan.floors,
        promised=plan.promised,
        keep=plan.promised + rounding,
        dearest=min(covering(max(grid.burst_costs.values()), 1 << grid.shift), FULL),
        grain_bits=grid.grain.bit_length() - 1,
        slot_grains=plan.rate * grid.slot_us // grid.grain,
        rule=device.rules.index(grid.budget.rule),
        is_brief=_is_brief(grid),
        pace=pace,
    )


def _is_brief(grid: Grid) -> bool:
    return grid.windows_s[-1] <= _BRIEF_S and not grid.device.counts_writes_by_window


def _pace(budget: int, grids: list[Grid], lanes: tuple[tuple[Lane, ...], ...]) -> int:
    is_airtime, paces = grids[budget].budget.is_airtime, []
    peers = {
        n for n, grid in enumerate(grids) if grid.budget.is_airtime == is_airtime and not _is_brief(grid)
    }
    for lane in (lane for state in lanes for lane in state):
        drains = {index: scale / grids[index].whole for index, scale in lane.charges if index in peers}
        if budget in drains:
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


def _radio(device: Device, radio: Radio, grids: list[Grid]) -> RadioConstants:
    # Backing off saves no airtime, so only exposure moves the table.
    watched = (n for n, grid in enumerate(grids) if radio.name in grid.terms and not grid.budget.is_airtime)
    return RadioConstants(
        steady_us=radio.steady_us,
        silences=tuple(sorted(map(list(device.radios).index, {radio.name, *device.excluded_by(radio.name)}))),
        tables=tuple(_rows(radio, state.table(radio)) for state in device.states.values()),
        watched=tuple(watched),
        yields=radio.backoff_yields,
        has_reserve=radio.reserve > 0,
    )


def _store(device: Device) -> StoreConstants:
    # Half of the writes can be saved up, and two more that lease all. The rest are earned over the period.
    writes, period_s = write_allowance(device)
    most_credits = min(writes // 2 + 2, _MOST_CREDITS)
    return StoreConstants(
        credit_us=stretch_us(device, period_s * US_PER_S) // (writes - most_credits) + 1,
        most_credits=most_credits,
        is_strict=device.store_writes_per_day is not None,
    )
