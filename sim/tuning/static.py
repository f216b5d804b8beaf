"""The best static caps: one for each radio, such that all may send without pause."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from guard import Device
from guard.audit.result import Floats
from guard.budgets import budgets_of
from guard.combinations import worst_combination
from guard.rules import LIMIT
from guard.steps import bottom_step
from guard.units import STEP_DB
from sim.scenario import Scenario
from sim.scenario.flow import Flow
from sim.tuning.coarse import estimate
from sim.tuning.demand import stretch_of
from sim.tuning.model import Model, SolverError, step_count
from sim.tuning.objective import Objective
from sim.tuning.policy import capped

_UNMET = 100.0  # outweighs any gain
_TIE = 1e-7  # per step: among equals, the higher power
_MOMENT = 0.02  # of a run: a link that is down for no longer is not lost
_INFEASIBLE = 2  # scipy's status


class Caps(NamedTuple):
    steps: dict[str, int]  # by radio
    lost: list[str]  # the radios whose links they take down


class Curves(NamedTuple):
    """[flow, step]: each radio under a fixed cap in one condition, with no budget to wait for."""

    worth: Floats  # its part of the objective, scaled, less a penalty for its unmet requirements
    exposure: Floats  # as a share of what all spend at full power


def curves_of(model: Model, objective: Objective, means: Floats) -> list[Curves]:
    """By condition. `means` averages the trials of each. The requirements are of the first."""
    caps = [capped([step] * len(model.slots)) for step in range(model.steps)]
    figures, exposure = estimate(model, objective, caps, guarded=False)
    exposure = exposure @ means
    parts = {radio: part @ means for radio, part in objective.parts(figures).items()}
    scale = np.sum([part[0] for part in parts.values()], axis=0)
    worth = np.zeros_like(exposure)
    for index, flow in enumerate(model.flows):
        part = objective.sign * parts.get(flow.radio, worth[index])
        worth[index] = np.maximum(part / np.where(scale, scale, 1), -_UNMET)
        shortfall = objective.shortfall(figures, flow.radio) @ means[:, 0]
        worth[index, :, 0] -= _UNMET * ((shortfall > 0) + shortfall / (1 + shortfall))
    exposure /= exposure[:, 0].sum(axis=0) + 1e-30
    return list(map(Curves, np.moveaxis(worth, 2, 0), np.moveaxis(exposure, 2, 0)))


def best_caps(device: Device, scenario: Scenario, curves: Curves, state: str | None = None) -> Caps | None:
    """For all states, or for one. None if even the minimum powers are too much. Raises SolverError.

    Links stay up if that is possible at all.
    """
    bottom = {
        name: min(bottom_step(mode, mode.min_power_dbm) for mode in radio.modes.values())
        for name, radio in device.radios.items()
    }
    steps = curves.worth.shape[1]
    worth = np.zeros((len(bottom), steps)) - _TIE * np.arange(steps)
    closing = dict(bottom)
    for flow, own in zip(scenario.flows, curves.worth, strict=True):
        worth[list(bottom).index(flow.radio)] += own
        closing[flow.radio] = min(_closing_step(device, flow, scenario.duration_us), bottom[flow.radio])
    states = [index for index, name in enumerate(device.states) if state in (None, name)]
    found = _knapsack(device, states, worth, closing) or _knapsack(device, states, worth, bottom)
    if not found:
        return None
    return Caps(found, [name for name, step in found.items() if step > closing[name]])


def _closing_step(device: Device, flow: Flow, end_us: int) -> int:
    """The deepest cap that keeps the link up, but for shadowing and for moments."""
    spans = []
    for leg in (leg for leg in flow.legs if leg.start_us < end_us):
        stretch = stretch_of(device, flow, leg)
        if settings := stretch.settings():
            spans.append((stretch.step(min(settings)), min(leg.end_us, end_us) - leg.start_us))
    down_us = 0
    for step, span_us in sorted(spans):
        down_us += span_us
        if down_us > _MOMENT * end_us:
            return step
    return step_count(device)


def _knapsack(
    device: Device, states: list[int], worth: Floats, deepest: dict[str, int]
) -> dict[str, int] | None:
    """One step for each radio. The sets of modes that may be on together are added as they prove too much."""
    names, steps = list(device.radios), worth.shape[1]
    shares = 10 ** (-np.arange(steps) * STEP_DB / 10)
    radio_of = [names.index(mode.radio) for mode in device.modes]
    sums = [
        np.array(b.ratios(device, state)) for b in budgets_of(device) if not b.is_airtime for state in states
    ]
    allowed = np.arange(steps) <= np.array([deepest[name] for name in names])[:, None]
    constraints = [LinearConstraint(np.kron(np.eye(len(names)), np.ones(steps)), 1, 1)]
    while True:
        with _silenced():
            found = milp(
                -1e4 * worth.ravel(),
                integrality=np.ones(worth.size, dtype=int),
                bounds=Bounds(0, allowed.ravel().astype(float)),
                constraints=constraints,
                options={"mip_rel_gap": 0},
            )
        if found.status == _INFEASIBLE:
            return None
        if found.x is None or not found.success:
            raise SolverError(found.message)
        chosen = found.x.reshape(worth.shape).argmax(axis=1)
        known = len(constraints)
        for ratios in sums:
            total, modes = worst_combination(device, (ratios * shares[chosen[radio_of]]).tolist())
            if total > LIMIT:
                row = np.zeros_like(worth)
                for mode in modes:
                    row[radio_of[mode]] = ratios[mode] * shares
                # The margin is wider than the solver's tolerance.
                constraints.append(LinearConstraint(row.ravel(), -np.inf, 1 - 1e-5))
        if len(constraints) == known:
            return dict(zip(names, chosen.tolist(), strict=True))


@contextmanager
def _silenced() -> Iterator[None]:
    """HiGHS now and then prints a line of its own to standard output, which would spoil the JSON."""
    with ExitStack() as undo:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:  # there may be no standard output
            kept = os.dup(1)
            undo.callback(os.close, kept)
            undo.callback(os.dup2, kept, 1)
            os.dup2(nowhere.fileno(), 1)
        yield
