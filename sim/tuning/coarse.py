"""The coarse simulator: traffic as a fluid, and many policies and trials side by side in each array."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guard.audit.result import Floats
from guard.units import STEP_DB
from sim.scenario.flow import Messages
from sim.scenario.sources import PERCENTILES
from sim.tuning.model import Epoch, Ints, Model
from sim.tuning.objective import Figures, Objective
from sim.tuning.policy import Policy

_TINY = 1e-30
_NOISE = 1e-12  # of a budget
_SLOT_LOSS = 0.004  # the ledger holds a cost up to a slot too long
_LEVELS = 101  # whole per cents of the budget
_STARVED = 0.05  # a radio that gets less of what it asks for is out


class Estimate(NamedTuple):
    figures: Figures  # each [policy, trial]
    exposure: Floats  # [flow, policy, trial]: budgets' worth spent; only where there is no guard


def estimate(
    model: Model, objective: Objective, policies: Sequence[Policy], guarded: bool = True
) -> Estimate:
    """Of the costlier figures, only those that the objective needs.

    Behind the guard, tables yield. Without it they are firm caps, and only airtime is limited.
    """
    run = _Run(model, objective, policies, guarded)
    for epoch in model.epochs:
        run.through(epoch)
    return run.result()


class _Ledgers:
    """Every budget, for every policy and trial."""

    def __init__(self, model: Model, shape: tuple[int, ...]) -> None:
        self._model = model
        # Nothing that is due after the run need be kept.
        longest = max([1, *model.lags, *(int(epoch.lags.max(initial=0)) for epoch in model.epochs)])
        self._size = min(longest, len(model.on_share)) + 1
        self.held, self._total = np.zeros((2, len(model.lags), *shape))
        self._due = np.zeros((self._size, *self.held.shape))
        self._totals = {budget: np.zeros((self._size, *shape)) for budget in model.envelopes}

    def room(self, tick: int) -> Floats:
        """What may be spent in this tick. To be called once in each."""
        model, due = self._model, self._due[tick % self._size]
        self.held -= due
        due.fill(0)
        room: Floats = 1 - _SLOT_LOSS - self.held
        for budget, (lags, caps) in model.envelopes.items():
            totals = self._totals[budget]
            totals[tick % self._size] = self._total[budget]
            before = totals[(tick + 1 - np.minimum(lags, self._size - 1)) % self._size] + caps[:, None, None]
            np.minimum(room[budget], before.min(axis=0) - self._total[budget], out=room[budget])
        return room

    def spend(self, tick: int, cost: Floats, holds: list[tuple[int, int, Ints | None]]) -> None:
        spent = cost.sum(axis=1)
        self.held += spent
        self._total += spent
        for budget, lag, flows in holds:
            if lag < self._size:
                part = spent[budget] if flows is None else cost[budget, flows].sum(axis=0)
                self._due[(tick + lag) % self._size, budget] += part


class _Run:
    """Its arrays are [flow, policy, trial], behind any axis of budgets."""

    def __init__(self, model: Model, objective: Objective, policies: Sequence[Policy], guarded: bool) -> None:
        self._model = model
        ticks, flows, _, trials = model.on_share.shape
        shape = flows, len(policies), trials
        self._guarded = guarded
        self._ledgers = _Ledgers(model, shape[1:])
        self._least, self._most = _lookups(model, policies)
        self._step = np.zeros(shape, np.intp)
        self._queued, self._sent, self._dropped, self._late, self._exposure = np.zeros((5, *shape))
        self._starved = np.zeros((2, *shape))  # in ticks: so far, and the longest
        needs = [objective.keys_of(flow.radio) for flow in model.flows]
        self._outages = np.zeros((2, *shape)) if any("longest_outage_s" in keys for keys in needs) else None
        # By flow: [bytes queued and ticks of service, policy, trial, tick]
        self._traces = {
            flow: np.zeros((2, *shape[1:], ticks), np.float32)
            for flow, keys in enumerate(needs)
            if any(key.startswith("latency") for key in keys)
        }

    def through(self, epoch: Epoch) -> None:
        model, ledgers, entries = self._model, self._ledgers, self._model.entries
        policies = self._step.shape[1]
        first_level = _LEVELS * (epoch.slots[:, None, None] * policies + np.arange(policies)[:, None])
        watched = model.watched[:, :, None, None]
        holds = _holds(epoch)
        self._step[:] = self._least[first_level] + (0 if self._guarded else model.steps)
        for tick in epoch.ticks:
            room = ledgers.room(tick)
            if self._guarded:
                used = (np.minimum(100 * ledgers.held, 100)[:, None] * watched).max(axis=0, initial=0)
                level = first_level + used.astype(np.intp)
                least, most = self._least.take(level), self._most.take(level)
                self._step = np.minimum(np.maximum(self._step, least), most)
            step = self._step
            if self._guarded and model.steady_ticks.any():
                step = np.maximum(step, self._steady_step(tick, room))
            entry = model.first_entry[tick] + step
            queued = self._queued + model.arrived_bytes[tick]
            wanted, cost = self._wish(tick, epoch, entry, queued, room)
            sent = wanted
            if not self._guarded:
                self._exposure += (cost * watched).sum(axis=0)
            else:
                if (cost.sum(axis=1) > room + _NOISE).any():
                    sent, cost = self._rationed(tick, epoch, queued, wanted, cost, room)
                _lengthen(self._starved, sent < _STARVED * wanted)
            ledgers.spend(tick, cost, holds)
            self._sent += sent
            for flow in model.timed_flows:
                self._late[flow] += sent[flow] * self._is_late(tick, flow, entry[flow], queued[flow])
            if self._outages is not None:
                waits = model.on_share[tick] + queued > 0
                _lengthen(self._outages, waits * (1 - sent / (wanted + _TINY)))
            queued = np.maximum(queued - sent, 0)
            self._queued = np.minimum(queued, model.most_queued_bytes[tick])
            self._dropped += queued - self._queued
            for flow, trace in self._traces.items():
                trace[..., tick] = self._queued[flow], entries.service_ticks.take(entry[flow])

    def result(self) -> Estimate:
        model, figures = self._model, {}
        ticks, tick_s = len(model.on_share), model.tick_us / 1e6
        for index, flow in enumerate(model.flows):
            own = {"delivered_bytes": self._sent[index] - self._late[index]}
            own["throughput_mbps"] = 8 * own["delivered_bytes"] / (ticks * model.tick_us)
            own["longest_starved_s"] = self._starved[1, index] * tick_s
            if self._outages is not None:
                own["longest_outage_s"] = self._outages[1, index] * tick_s
            if isinstance(flow.demand, Messages):
                size_bytes, offered = model.message_bytes[index], model.arrived_bytes[:, index].sum(0, float)
                offered *= flow.demand.size_bytes / size_bytes  # as the objective knows only the first size
                own["offered_bytes"] = np.broadcast_to(offered, self._sent[index].shape)
                own["dropped"] = (self._dropped[index] / size_bytes).round(2)
                own["deadlines_missed"] = own["dropped"] + self._late[index] / size_bytes
                if index in self._traces:
                    own |= self._delays(index)
            figures[flow.radio] = own
        return Estimate(figures, self._exposure)

    def _steady_step(self, tick: int, room: Floats) -> Ints:
        """The highest that the room could pay for during `steady_s`, once this tick's senders have paid."""
        model, is_steady = self._model, self._model.steady_ticks > 0
        ticks = is_steady * (model.steady_ticks + (model.on_share[tick] * is_steady).sum(axis=0))
        cost = (
            model.entries.price.take(model.first_entry[tick], axis=1)
            * model.watched[:, :, None, None]
            * ticks
        )
        excess = (cost / room.clip(_TINY)[:, None]).max(axis=0, initial=1)
        return np.asarray(np.ceil(np.log10(excess) * (10 / STEP_DB)).clip(max=model.steps - 1), np.intp)

    def _is_late(self, tick: int, flow: int, entry: Ints, queued: Floats) -> Floats:
        """1 where all that is sent in this tick misses its deadline.

        So it does if the link cannot keep up even without pause: once the queue is a deadline long, each
        message is begun too late to be finished. A little too little power then delivers nothing.
        """
        entries = self._model.entries
        is_swamped = queued - entries.bytes_per_tick.take(entry) > self._model.most_queued_bytes[tick, flow]
        return np.where(is_swamped, 1, entries.is_late.take(entry))

    def _wish(
        self, tick: int, epoch: Epoch, entry: Ints, queued: Floats, room: Floats
    ) -> tuple[Floats, Floats]:
        """The bytes that each flow would send at this entry if exposure were no object, and their cost."""
        entries = self._model.entries
        capacity = entries.bytes_per_tick.take(entry)
        sent = np.minimum(self._model.on_share[tick] * capacity + queued, capacity)
        duty = np.minimum(sent * entries.duty_per_byte.take(entry), entries.duty.take(entry))
        for group in self._model.exclusive:
            crowding = np.maximum(duty[group].sum(axis=0), 1)
            sent[group] /= crowding
            duty[group] /= crowding
        cost = entries.price.take(entry, axis=1) * duty
        for budget in self._model.airtime_budgets:
            share = (room[budget] / (cost[budget].sum(axis=0) + _TINY)).clip(0, 1)
            payers = epoch.lags[budget] > 0
            sent[payers] *= share
            cost[:, payers] *= share
        return sent, cost

    def _rationed(
        self, tick: int, epoch: Epoch, queued: Floats, wanted: Floats, cost: Floats, room: Floats
    ) -> tuple[Floats, Floats]:
        """Each flow has its wish for a part of the tick, and its floor, if any, for the rest.

        That part is what its reserve pays for, and an equal share of what is then left.
        """
        floor = self._model.first_entry[tick].astype(np.intp) + 2 * self._model.steps
        least_sent, least_cost = self._wish(tick, epoch, floor, queued, room)
        least_cost = np.minimum(least_cost, cost)
        extra = cost - least_cost
        spare = np.maximum(epoch.reserved[:, :, None, None] - least_cost, 0)
        own = np.minimum((spare + _TINY) / (extra + _TINY), 1).min(axis=0)
        sure = (least_cost + extra * own).sum(axis=1)
        lacks = ((cost.sum(axis=1) - room - _NOISE) / (cost.sum(axis=1) - sure + _NOISE)).clip(0, 1)
        part = 1 - (1 - own) * ((epoch.lags > 0)[:, :, None, None] * lacks[:, None]).max(axis=0)
        return least_sent + part * (wanted - least_sent), least_cost + part * extra

    def _delays(self, flow: int) -> dict[str, Floats]:
        """A tick's arrivals are through when as much has left the queue as had come by then."""
        model, (queued, service) = self._model, self._traces[flow]
        percentiles = np.zeros((len(PERCENTILES), *queued.shape[:2]))
        for policy, trial in np.ndindex(queued.shape[:2]):
            arrived = model.arrived_bytes[:, flow, 0, trial].astype(float)
            total, ticks = arrived.cumsum(), np.flatnonzero(arrived)
            if not len(ticks):
                continue
            left = np.maximum.accumulate(total - queued[policy, trial])
            last = np.searchsorted(left, total[ticks] - 0.5).clip(ticks, len(left) - 1)
            part = (total[ticks] - left[last - 1]) / np.maximum(left[last] - left[last - 1], 1)
            waited = np.where(last > ticks, last - ticks - 0.5 + part.clip(0, 1), 0)
            delays_us = np.maximum(waited, service[policy, trial, ticks]) * model.tick_us
            percentiles[:, policy, trial] = np.percentile(
                delays_us, PERCENTILES, weights=arrived[ticks], method="inverted_cdf"
            )
        return {f"latency_p{p}_ms": us / 1000 for p, us in zip(PERCENTILES, percentiles, strict=True)}


def _lengthen(runs: Floats, stalled: Floats | NDArray[np.bool_]) -> None:
    """`runs` holds the ticks for which each has been out, and the most. `stalled` is this tick's share."""
    lasting, longest = runs
    lasting += stalled
    np.maximum(longest, lasting, out=longest)
    lasting *= stalled > 1 - _STARVED


def _lookups(model: Model, policies: Sequence[Policy]) -> tuple[Ints, Ints]:
    """By slot, policy and level: the least step, and the most that hysteresis may hold."""
    least, most = np.zeros((2, len(model.slots), len(policies), _LEVELS), dtype=np.intp)
    for number, policy in enumerate(policies):
        for slot, table in enumerate(policy):
            slack = round(100 * model.hysteresis[slot % len(model.flows)])
            for percent, step in table:
                least[slot, number, percent:] = step
                most[slot, number, max(percent - slack, min(percent, 1)) :] = step
    return least.ravel(), most.ravel()


def _holds(epoch: Epoch) -> list[tuple[int, int, Ints | None]]:
    """Budget, lag, and the flows that it holds so long; None for all."""
    holds: list[tuple[int, int, Ints | None]] = []
    for budget, lags in enumerate(epoch.lags):
        paid = np.unique(lags[lags > 0]).tolist()
        holds += [(budget, lag, np.flatnonzero(lags == lag) if len(paid) > 1 else None) for lag in paid]
    return holds
