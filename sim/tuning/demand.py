"""A flow's offered traffic as arrays, and its links as the guard lets them be used."""

from collections.abc import Iterator
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from guard import Device
from guard.audit.result import Floats
from guard.budgets import cap_step
from guard.compile import floors
from guard.units import NOISE_DB, STEP_DB, from_db
from sim.link import Link, Setting
from sim.scenario.flow import Backlog, Flow, Leg, Messages


class Stretch(NamedTuple):
    """A leg of a flow, placed in the device."""

    leg: Leg
    key: tuple[int, int]  # of state and mode, as in Budget.terms
    link: Link
    powers_dbm: list[float]  # that may be granted, highest first: a rule's cap rules some out
    floor_dbm: float | None  # as it is granted

    def settings(self) -> dict[float, Setting]:
        """By the powers that may be granted and at which the link closes."""
        return {dbm: self.link.settings[dbm] for dbm in self.powers_dbm if dbm in self.link.settings}

    def share(self, power_dbm: float) -> float:
        """Of the mode's full power."""
        return from_db(power_dbm - self.leg.mode.power_dbm)

    def step(self, power_dbm: float) -> int:
        """The deepest back-off that still allows this power."""
        return int((self.leg.mode.power_dbm - power_dbm) / STEP_DB + NOISE_DB)


def stretch_of(device: Device, flow: Flow, leg: Leg) -> Stretch:
    mode = device.radios[flow.radio].modes[leg.mode.name]
    key = list(device.states).index(leg.state), device.modes.index(mode)
    link = flow.link(leg, device.radios[flow.radio].max_burst_us)
    cap_dbm = mode.power_dbm - STEP_DB * cap_step(device, key)
    powers_dbm = [dbm for dbm in link.powers_dbm if dbm <= cap_dbm + NOISE_DB]
    return Stretch(leg, key, link, powers_dbm, floors.floor_dbm(device.states[leg.state].apply(mode)))


def timeless(leg: Leg) -> Leg:
    """What legs have in common if they are alike but for their times."""
    return leg._replace(start_us=0, end_us=0)


def spells_us(flow: Flow, seed: int, end_us: int) -> Floats:
    """[spell, start and end]. Messages may be waiting at any time."""
    demand = flow.demand if isinstance(flow.demand, Backlog) else Backlog()
    spells = takewhile(lambda spell: spell[0] < end_us, demand.spells_us(flow.rng(seed)))
    return np.array(list(spells), dtype=np.float64).reshape(-1, 2).clip(0, end_us)


def covered_us(spells: Floats, edges_us: Floats) -> Floats:
    """How much of each bin the spells cover. Where they overlap, each counts."""

    def ramp(times_us: Floats) -> Floats:
        passed = np.searchsorted(times_us, edges_us)
        return np.asarray(passed * edges_us - np.concatenate([[0], np.cumsum(times_us)])[passed])

    return np.maximum(np.diff(ramp(spells[:, 0]) - ramp(spells[:, 1])), 0)


def arrived_bytes(flow: Flow, seed: int, edges_us: Floats, end_us: int) -> Floats:
    """In each bin."""
    counts = np.zeros(len(edges_us) - 1)
    if not isinstance(flow.demand, Messages):
        return counts
    if not (flow.demand.at_us or flow.demand.is_poisson):  # there may be millions, and a formula counts them
        first_us = next(flow.demand.arrivals_us(flow.rng(seed)))
        so_far = np.ceil((edges_us.clip(first_us, max(end_us, first_us)) - first_us) / flow.demand.gap_us)
        return np.asarray(np.diff(so_far) * flow.demand.size_bytes)
    times_us: Iterator[int] = takewhile(end_us.__gt__, flow.demand.arrivals_us(flow.rng(seed)))
    while len(some_us := np.fromiter(islice(times_us, 1 << 16), float)):
        counts += np.histogram(some_us, edges_us)[0]
    return counts * flow.demand.size_bytes
