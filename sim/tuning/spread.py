"""The conditions that one table must serve: the scenario at other loads and path losses, with shadowing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import NamedTuple

import numpy as np

from guard import Device, InputError
from guard.budgets import budgets_of, longest_window_s
from guard.units import STEP_DB, US_PER_S
from sim.scenario import Scenario
from sim.scenario.flow import MIN_GAP_US, Backlog, Flow, Messages
from sim.scenario.schema import MAX_FADING_DB

FADING_DB = 3.0
MAX_LOSS_DB = 40
MAX_LOADS = 12

_LIGHT_LOAD, _LIGHT_SHARE = 0.4, 0.1
_HEAVY_LOAD, _MOST_MESSAGES = 4.0, 10.0
_SPELLS_PER_WINDOW = 12  # the mean spell of saturated traffic that is made lighter


class Condition(NamedTuple):
    load: float  # times the scenario's
    loss_db: float  # added to every path
    scenario: Scenario


@dataclass(frozen=True)
class Spread:
    """Raises InputError for a value out of range."""

    loss_db: float = 6.0  # either way
    loads: tuple[float, ...] = ()  # by default, from light to saturated
    fading_db: float | None = None  # by default, each radio's own, or else FADING_DB

    def __post_init__(self) -> None:
        _check("--spread-db", [self.loss_db], 0, MAX_LOSS_DB)
        _check("--loads", self.loads, 0.001, 1000)
        _check("--fading-db", [self.fading_db or 0], 0, MAX_FADING_DB)
        if len(self.loads) > MAX_LOADS:
            raise InputError(
                f"{len(self.loads)} loads are too many", f"Give {MAX_LOADS} at most.", place="--loads"
            )

    def conditions(self, device: Device, scenario: Scenario, losses: int) -> list[Condition]:
        """By load, at so many path losses from end to end. Loads that come to the same are given once."""
        steps = np.linspace(-self.loss_db, self.loss_db, losses) / STEP_DB
        losses_db = sorted({STEP_DB * round(step) for step in steps.tolist()})
        spell_us = _shortest_window_us(device) / _SPELLS_PER_WINDOW
        loaded: dict[tuple[Flow, ...], float] = {}
        for load in sorted(self.loads or _default_loads(scenario)):
            flows = tuple(
                replace(flow, demand=_loaded(flow.demand, load, spell_us)) for flow in scenario.flows
            )
            loaded.setdefault(flows, load)
        return [
            Condition(load, loss_db, replace(scenario, flows=tuple(self._placed(f, loss_db) for f in flows)))
            for flows, load in loaded.items()
            for loss_db in losses_db
        ]

    def _placed(self, flow: Flow, loss_db: float) -> Flow:
        fading_db = next(db for db in (self.fading_db, flow.fading_db, FADING_DB) if db is not None)
        legs = tuple(leg._replace(path_loss_db=leg.path_loss_db + loss_db) for leg in flow.legs)
        return replace(
            flow, legs=legs, fading_db=fading_db if fading_db or flow.fading_db else flow.fading_db
        )


def shortened(device: Device, condition: Condition) -> Scenario:
    """A heavier load needs less time for as much traffic, unless something in it is timed.

    A run spends one budget in each window that it begins, so it lasts for whole windows. The first is not
    typical, as it starts with all its budget, so the run spans two of the longest at least.
    """
    scenario, window_us = condition.scenario, _shortest_window_us(device)
    if scenario.last_event_us():
        return scenario
    needed_us = max(scenario.duration_us / condition.load, 2 * longest_window_s(device) * US_PER_S)
    return replace(
        scenario, duration_us=min(scenario.duration_us, window_us * math.ceil(needed_us / window_us))
    )


def _shortest_window_us(device: Device) -> int:
    windows_s = (budget.windows_s[0] for budget in budgets_of(device))
    return round(US_PER_S * min(windows_s, default=longest_window_s(device)))


def _default_loads(scenario: Scenario) -> set[float]:
    """Light, as written, and heavy enough to saturate, with one more in the wider gap."""
    demands = [flow.demand for flow in scenario.flows]
    shares = [demand.on_share for demand in demands if isinstance(demand, Backlog) and demand.on_share]
    light = min([_LIGHT_LOAD, *(_LIGHT_SHARE / share for share in shares)])
    heavy = max([1, *(math.ceil(10 / share) / 10 for share in shares)])
    if any(isinstance(demand, Messages) for demand in demands):  # which never saturate, and only multiply
        heavy = min(max(heavy, _HEAVY_LOAD), _MOST_MESSAGES)
    between = math.sqrt(heavy if heavy * light >= 1 else light)
    return {float(f"{light:.2g}"), float(f"{between:.2g}"), 1.0, float(heavy)}


def _loaded(demand: Backlog | Messages, load: float, spell_us: float) -> Backlog | Messages:
    """As a scenario's `load` does it, except that saturated traffic too can be made lighter."""
    if load == 1:
        return demand
    if isinstance(demand, Backlog):
        share = min(demand.on_share * load, 1)
        is_endless = math.isinf(demand.mean_on_us) and 0 < share < 1
        return Backlog(spell_us if is_endless else demand.mean_on_us, share)
    if demand.at_us:
        return replace(demand, size_bytes=max(round(demand.size_bytes * load), 1))
    return replace(demand, gap_us=max(demand.gap_us / load, MIN_GAP_US))


def _check(option: str, values: Sequence[float], least: float, most: float) -> None:
    for value in values:
        if not (isinstance(value, Real) and least <= value <= most):
            raise InputError(
                f"{value!r} is not allowed", f"Give a number from {least} to {most}.", place=option
            )
