"""Back-off tables on the tuner's grid: whole per cents of the budget, and whole power steps."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from guard.compile.floors import with_floors
from guard.device import DEFAULT, BackoffRow, Device
from guard.units import STEP_DB, steps_down
from sim.scenario import Scenario

MAX_ROWS = 8
MAX_PERCENT = 99

Table = tuple[tuple[int, int], ...]  # per cent used, and steps down from there on
Policy = tuple[Table, ...]  # by slot
Slot = tuple[str, str]  # a state that the scenario visits, and a radio that has traffic


def slots_of(scenario: Scenario) -> list[Slot]:
    """By state, and within each by flow."""
    states = dict.fromkeys(leg.state for leg in scenario.flows[0].legs if leg.start_us < scenario.duration_us)
    return [(state, flow.radio) for state in states for flow in scenario.flows]


def tidy(rows: Iterable[tuple[int, int]], useful_steps: Sequence[int]) -> Table:
    """The nearest table in which both columns rise, within the limits of each."""
    steps: dict[int, int] = {}
    for percent, step in sorted(rows):
        percent = min(max(percent, 0), MAX_PERCENT)
        step = useful_steps[min(bisect_left(useful_steps, step), len(useful_steps) - 1)]
        if step > max(steps.values(), default=useful_steps[0]):
            steps[percent] = step
    return tuple(steps.items())[:MAX_ROWS]


def capped(steps: Iterable[int], from_percent: int = 0) -> Policy:
    return tuple(((from_percent, step),) if step else () for step in steps)


def policy_of(device: Device, slots: Sequence[Slot]) -> Policy:
    tables = (device.states[state].table(device.radios[radio]) for state, radio in slots)
    return tuple(tuple((round(100 * row.used), steps_down(row.db)) for row in rows) for rows in tables)


def to_rows(table: Table) -> tuple[BackoffRow, ...]:
    return tuple(BackoffRow(percent / 100, step * STEP_DB) for percent, step in table)


def with_policy(device: Device, slots: Sequence[Slot], policy: Policy) -> Device:
    """Other radios and states keep their tables."""
    radios, states = dict(device.radios), dict(device.states)
    for (state, name), table in sorted(zip(slots, policy, strict=True), key=lambda own: own[0][0] != DEFAULT):
        if state == DEFAULT:
            radios[name] = replace(radios[name], backoff=to_rows(table))
        else:
            tables = {**states[state].backoff, name: to_rows(table)}
            if tables[name] == radios[name].backoff:
                del tables[name]
            states[state] = replace(states[state], backoff=tables)
    return yielding(replace(device, radios=radios, states=states), slots)


def yielding(device: Device, slots: Sequence[Slot]) -> Device:
    """The device, with tables in these slots that never take a link down."""
    names = {name for state, name in slots if device.states[state].table(device.radios[name])}
    return device.with_radios(lambda own: replace(own, backoff_yields=True) if own.name in names else own)


def with_caps(device: Device, steps: Mapping[str, int]) -> Device:
    """As a module with no guard has it: one firm cap for each radio in every state, and so no floors."""
    tables = dict(zip(steps, map(to_rows, capped(steps.values())), strict=True))
    device = with_floors(device.with_backoff(tables), {})
    return device.with_radios(lambda radio: replace(radio, backoff_yields=False))
