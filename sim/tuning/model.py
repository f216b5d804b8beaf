"""A device under many conditions, as arrays over ticks of time, for the coarse simulator.

A *trial* is one condition on one seed. An *entry* is one link at one setting of its table.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guard import Device
from guard.audit.result import Floats
from guard.budgets import Budget, budgets_of
from guard.compile.floors import set_aside_by_budget
from guard.steps import bottom_step
from guard.units import NOISE_DB, STEP_DB, US_PER_S
from sim.link import Setting
from sim.scenario import Scenario
from sim.scenario.flow import Backlog, Flow, Leg, Messages
from sim.tuning.demand import Stretch, arrived_bytes, covered_us, spells_us, stretch_of, timeless
from sim.tuning.policy import Slot, slots_of

Ints = NDArray[np.intp]

_TICKS_PER_WINDOW = 120
_MAX_TICKS = 4000
_PARTS = np.array([0.5, *range(1, 17)]) / 16  # of a window, at which an envelope is checked


class SolverError(ArithmeticError):
    """A solver gave up, which says nothing about whether there is an answer."""


class Entries(NamedTuple):
    """Each link has one for every step of a table that yields, then of a firm cap, and last for its floor."""

    bytes_per_tick: Floats  # when the radio never pauses; 0 where it cannot send
    duty: Floats  # the share of that tick on the air
    duty_per_byte: Floats  # when messages go one by one
    service_ticks: Floats  # for one message
    is_late: Floats  # 1 where that alone misses the deadline
    price: Floats  # [budget, entry]: the share of the budget that a whole tick on the air takes


class Epoch(NamedTuple):
    """Ticks over which no state or mode changes."""

    ticks: range
    slots: Ints  # by flow
    lags: Ints  # [budget, flow]: ticks until a cost is released; 0 if the flow pays nothing
    reserved: Floats  # [budget, flow]: what its reserve lets it spend in each tick


@dataclass(frozen=True)
class Model:
    flows: tuple[Flow, ...]  # of the first trial; the others differ only in load and path
    tick_us: float
    steps: int
    slots: list[Slot]
    useful_steps: list[list[int]]  # by slot: one for each power that a table can give
    epochs: list[Epoch]
    entries: Entries
    # [tick, flow, 1, trial]
    first_entry: NDArray[np.int32]
    on_share: NDArray[np.float32]
    arrived_bytes: NDArray[np.float32]
    most_queued_bytes: NDArray[np.float32]
    message_bytes: Floats  # [flow, 1, trial]
    timed_flows: list[int]  # that have a deadline
    watched: Floats  # [budget, flow]: 1 where the budget moves the radio's table
    airtime_budgets: list[int]
    # By budget
    lags: list[int]  # its shortest window
    envelopes: dict[int, tuple[Ints, Floats]]  # the last so many ticks may spend so much
    # By flow
    hysteresis: list[float]
    steady_ticks: Floats  # [flow, 1, 1]
    exclusive: list[list[int]]


def build_model(device: Device, trials: Sequence[Scenario]) -> Model:
    budgets, flows, end_us = budgets_of(device), trials[0].flows, trials[0].duration_us
    windows_us = np.array([budget.windows_s[0] * US_PER_S for budget in budgets])
    ticks = min(math.ceil(end_us * _TICKS_PER_WINDOW / min([end_us, *windows_us])), _MAX_TICKS)
    tick_us, edges_us = end_us / ticks, np.linspace(0, end_us, ticks + 1)
    middles_us = edges_us[:-1] + tick_us / 2
    names, radios = [flow.radio for flow in flows], [device.radios[flow.radio] for flow in flows]
    slots = slots_of(trials[0])
    lags = np.maximum(np.round(windows_us / tick_us), 1).astype(int).tolist()

    links = _Links(device, budgets, slots, middles_us, tick_us)
    first_entry = np.array([[links.follow(flow, trial.seed) for flow in trial.flows] for trial in trials])
    on_share, arrived, most_queued = _offers(trials, edges_us, end_us)
    sizes = np.array([[_message_bytes(flow) for flow in trial.flows] for trial in trials], float).clip(1)
    return Model(
        flows=flows,
        tick_us=tick_us,
        steps=links.steps,
        slots=slots,
        useful_steps=[sorted(links.useful_steps[slot]) or [0] for slot in slots],
        epochs=_epochs(device, budgets, flows, slots, middles_us, tick_us),
        entries=links.entries(),
        first_entry=np.ascontiguousarray(first_entry.T[:, :, None], np.int32),
        on_share=on_share,
        arrived_bytes=arrived,
        most_queued_bytes=most_queued,
        message_bytes=sizes.T[:, None],
        timed_flows=[
            i for i, f in enumerate(flows) if isinstance(f.demand, Messages) and f.demand.deadline_us
        ],
        watched=_watched(device, budgets, names),
        airtime_budgets=[index for index, budget in enumerate(budgets) if budget.is_airtime],
        lags=lags,
        envelopes=_envelopes(device, budgets, lags),
        hysteresis=[radio.hysteresis for radio in radios],
        steady_ticks=np.array([[[radio.steady_us / tick_us]] for radio in radios]),
        exclusive=[[names.index(name) for name in group if name in names] for group in device.exclusive],
    )


def step_count(device: Device) -> int:
    return 1 + max(bottom_step(mode, mode.min_power_dbm) for mode in device.modes)


def _message_bytes(flow: Flow) -> int:
    return flow.demand.size_bytes if isinstance(flow.demand, Messages) else 0


def _watched(device: Device, budgets: list[Budget], radios: list[str]) -> Floats:
    watched = np.zeros((len(budgets), len(radios)))
    for row, budget in zip(watched, budgets, strict=True):
        if not budget.is_airtime:
            row[:] = np.isin(radios, [device.modes[mode].radio for _, mode in budget.terms])
    return watched


def _envelopes(device: Device, budgets: list[Budget], lags: list[int]) -> dict[int, tuple[Ints, Floats]]:
    """What is set aside for floors and reserves is lent out only as time passes."""
    found = {}
    for index, set_aside in enumerate(set_aside_by_budget(device)):
        if (envelope := budgets[index].envelope) or set_aside:
            parts = _PARTS[_PARTS * lags[index] >= 1]
            caps = [(envelope.share(part) if envelope else 1) - set_aside * (1 - part) for part in parts]
            found[index] = np.ceil(parts * lags[index]).astype(np.intp), np.array(caps)
    return found


def _offers(trials: Sequence[Scenario], edges_us: Floats, end_us: int) -> NDArray[np.float32]:
    """[row of `_offer`, tick, flow, 1, trial]"""
    offers: dict[object, Floats] = {}  # path losses share their traffic
    for trial in trials:
        for flow in trial.flows:
            if (key := (flow.demand, flow.dice, trial.seed)) not in offers:
                offers[key] = _offer(flow, trial.seed, edges_us, end_us)
    offered = np.array([[offers[f.demand, f.dice, t.seed] for f in t.flows] for t in trials], np.float32)
    return np.ascontiguousarray(offered.transpose(2, 3, 1, 0)[:, :, :, None])


def _offer(flow: Flow, seed: int, edges_us: Floats, end_us: int) -> Floats:
    demand, nothing = flow.demand, np.zeros(len(edges_us) - 1)
    if isinstance(demand, Backlog):
        return np.array([covered_us(spells_us(flow, seed, end_us), edges_us) / edges_us[1], nothing, nothing])
    arrived = arrived_bytes(flow, seed, edges_us, end_us)
    most_queued = nothing + float(demand.queue_messages * demand.size_bytes)
    if demand.deadline_us:  # what came before that has expired
        total = np.concatenate([[0], np.cumsum(arrived)])
        fresh = total[1:] - np.interp(edges_us[1:] - demand.deadline_us, edges_us, total)
        most_queued = np.minimum(most_queued, fresh)
    return np.array([nothing, arrived, most_queued])


def _legs_at(flow: Flow, times_us: Floats) -> Ints:
    return np.searchsorted([leg.start_us for leg in flow.legs], times_us, "right") - 1


def _lag(window_s: float, tick_us: float) -> int:
    return max(round(window_s * US_PER_S / tick_us), 1)


def _epochs(
    device: Device,
    budgets: list[Budget],
    flows: Sequence[Flow],
    slots: list[Slot],
    middles_us: Floats,
    tick_us: float,
) -> list[Epoch]:
    legs_at = np.array([_legs_at(flow, middles_us) for flow in flows])
    starts = [0, *(1 + np.flatnonzero(np.diff(legs_at).any(axis=0))).tolist()]
    reserves = np.outer([not b.is_airtime for b in budgets], [device.radios[f.radio].reserve for f in flows])
    epochs = []
    for start, end in zip(starts, [*starts[1:], len(middles_us)], strict=True):
        legs = [flow.legs[index] for flow, index in zip(flows, legs_at[:, start], strict=True)]
        lags = np.zeros((len(budgets), len(flows)), np.intp)
        for column, (flow, leg) in enumerate(zip(flows, legs, strict=True)):
            key = stretch_of(device, flow, leg).key
            lags[:, column] = [_lag(b.terms[key].window_s, tick_us) if key in b.terms else 0 for b in budgets]
        own_slots = np.array([slots.index((leg.state, leg.mode.radio)) for leg in legs])
        epochs.append(Epoch(range(start, end), own_slots, lags, reserves / lags.clip(1)))
    return epochs


class _Links:
    """Gathers the entries of every link that a trial meets."""

    def __init__(
        self, device: Device, budgets: list[Budget], slots: list[Slot], middles_us: Floats, tick_us: float
    ) -> None:
        self.steps = step_count(device)
        self.useful_steps: dict[Slot, set[int]] = {slot: set() for slot in slots}
        self._device = device
        self._budgets = budgets
        self._middles_us = middles_us
        self._tick_us = tick_us
        self._fades_db: dict[object, Floats] = {}
        self._first_entry: dict[tuple[Leg, int], int] = {}  # by leg and size of message
        self._columns: list[Floats] = []

    def follow(self, flow: Flow, seed: int) -> Ints:
        """The first entry of the flow's link in each tick."""
        # Complex numbers let numpy find the distinct pairs quickly.
        pairs, where = np.unique(_legs_at(flow, self._middles_us) + 1j * self._fades(flow, seed), False, True)
        found = []
        for pair in pairs.tolist():
            leg = flow.legs[int(pair.real)]
            key = timeless(leg)._replace(path_loss_db=leg.path_loss_db + pair.imag), _message_bytes(flow)
            if key not in self._first_entry:
                self._first_entry[key] = len(self._columns) * (2 * self.steps + 1)
                self._columns.append(self._entries(flow, stretch_of(self._device, flow, key[0])))
            found.append(self._first_entry[key])
        return np.array(found)[where]

    def entries(self) -> Entries:
        rows = np.concatenate(self._columns, axis=1)
        return Entries(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5:])

    def _fades(self, flow: Flow, seed: int) -> Floats:
        if not flow.fading_db:
            return np.zeros(len(self._middles_us))
        if (key := (flow.radio, flow.fading_db, seed)) not in self._fades_db:
            wanted = (self._middles_us // flow.fade_us).astype(np.intp)
            self._fades_db[key] = np.fromiter(islice(flow.fades_db(seed), wanted[-1] + 1), float)[wanted]
        return self._fades_db[key]

    def _entries(self, flow: Flow, stretch: Stretch) -> Floats:
        """[field of Entries, entry]"""
        settings, mode, floor_dbm = stretch.settings(), stretch.leg.mode, stretch.floor_dbm
        known = np.zeros((5 + len(self._budgets), len(settings) + 1))  # by power; the last is for none
        if not settings:
            return known[:, [0] * (2 * self.steps + 1)]
        powers_dbm = np.array(list(settings))
        known[:5, :-1] = np.array([self._figures(flow, stretch, own) for own in settings.values()]).T
        for index, budget in enumerate(self._budgets):
            if term := budget.terms.get(stretch.key):
                shares = 1 if term.duty else 10 ** ((powers_dbm - mode.power_dbm) / 10)
                known[5 + index, :-1] = term.ratio * shares / _lag(term.window_s, self._tick_us)
        limits_dbm = mode.power_dbm - STEP_DB * np.arange(self.steps)
        firm = np.searchsorted(-powers_dbm, -limits_dbm - NOISE_DB)
        floor = list(settings).index(floor_dbm) if floor_dbm in settings else len(settings)
        lowest = min(floor, len(settings) - 1)
        self.useful_steps[stretch.leg.state, flow.radio] |= set(map(stretch.step, powers_dbm[: lowest + 1]))
        return known[:, [*np.minimum(firm, lowest), *firm, floor]]

    def _figures(self, flow: Flow, stretch: Stretch, setting: Setting) -> tuple[float, ...]:
        link, least_gap_us = stretch.link, self._device.radios[flow.radio].min_gap_us
        cycle_us = link.burst_us + max(setting.gap_us, least_gap_us)
        size_bytes, airtime_us, gap_us, deadline_us = setting.burst_bytes, link.burst_us, setting.gap_us, None
        if isinstance(flow.demand, Messages):
            size_bytes, deadline_us = flow.demand.size_bytes, flow.demand.deadline_us
            airtime_us, gap_us = link.times_us(setting.rate, size_bytes)
        sendings = 1 / (1 - setting.loss) / self._tick_us
        return (
            setting.good_bytes * self._tick_us / cycle_us,
            link.burst_us / cycle_us,
            sendings * airtime_us / size_bytes,
            sendings * (airtime_us + gap_us),
            airtime_us + gap_us > (deadline_us or math.inf),
        )
