"""The radios as an attack works them: it sends streams of requests and keeps what was granted."""

from collections.abc import Iterator, Sequence
from heapq import heappop, heappush, heapreplace
from typing import NamedTuple

from guard import Decision, Device
from guard.compile.floors import floor_dbm
from guard.log import Row
from guard.steps import bottom_step
from guard.units import STEP_DB, steps_down
from sim.air import split_at
from sim.tally import Tally
from sim.worstcase.target import FullTarget, Target

MAX_REQUESTS = 1_500_000  # bounds the time and memory of one run, whatever the device
_PHASES = 12  # with a head start, no stretch of sending takes more than this part of the requests


class Stream(NamedTuple):
    """One radio asking for the same thing again and again."""

    mode: int  # index into Device.modes
    duration_us: int
    down_db: float = 0  # below the mode's power, as far as its minimum allows
    duty: float = 1
    rigid: bool = False  # wait rather than send at a lower power
    above_floor: bool = False  # wait rather than fall to the floor

    def power_dbm(self, device: Device) -> float:
        """A power that the radio can set."""
        mode = device.modes[self.mode]
        step = min(max(steps_down(self.down_db), 0), bottom_step(mode, mode.min_power_dbm))
        power_dbm = mode.power_dbm - step * STEP_DB
        levels_dbm = mode.levels_dbm or (power_dbm,)
        return next((dbm for dbm in levels_dbm if dbm <= power_dbm), levels_dbm[-1])


class OutOfRequests(Exception):
    """Ends an attack that has made all the requests that it may."""


class Driver:
    """Obeys the hardware whatever the limiter says: no radio overlaps itself or its exclusive group."""

    def __init__(
        self,
        device: Device,
        target: Target,
        start_us: int = 0,
        max_requests: int | None = None,
        head_start: bool = False,
    ) -> None:
        self.device = device
        self.now_us = start_us
        self.rows: list[Row] = []
        self.requests = 0
        self.retry_at_us = start_us  # of the last deferral
        self.tally: Tally | None = None  # is told the decisions of `send`
        self.target = target
        self.full = target if isinstance(target, FullTarget) else None
        self._max_requests = 2**62 if max_requests is None else max_requests
        self._head_start = head_start
        self.act_until_us = self._last_acted = 0
        self._state = 0
        self._silenced = {radio: [radio, *device.excluded_by(radio)] for radio in device.radios}
        self._free_at_us = dict.fromkeys(device.radios, start_us)
        self._began_us = dict.fromkeys(device.radios, start_us)  # each radio's last transmission

    @property
    def quiet_at_us(self) -> int:
        return max(self.now_us, *self._free_at_us.values())

    def wait(self, for_us: float) -> None:
        self.now_us += max(round(for_us), 0)

    def wait_until(self, at_us: float) -> None:
        self.wait(at_us - self.now_us)

    def set_state(self, state: int) -> None:
        """What is on the air counts in the new state from now on, unless the limiter stops it."""
        stopped = self.target.set_state(self.now_us, list(self.device.states)[state]) or ()
        if state != self._state:
            since_us = self.now_us - max(radio.longest_grant_us for radio in self.device.radios.values())
            split_at(self.device, self.rows, since_us, self.now_us, state, stopped)
        self._state = state
        for radio in stopped:
            if self.full:
                self.full.settle(self.now_us, radio, self.now_us - self._began_us[radio], None)
            self._free_at_us[radio] = self.now_us

    def act(self, actors: Sequence[Iterator[int]], for_us: float) -> None:
        """Run radios with ways of their own. Each yields the time at which it goes on.

        Once `is_acting` is false, each reports what it has sent and ends.
        """
        self.wait_until(self.quiet_at_us)
        self.act_until_us, self._last_acted = self.now_us + round(for_us), self._last_request()
        queue = [(self.now_us, index) for index in range(len(actors))]
        while queue:
            self.now_us, index = heappop(queue)
            if (wake_us := next(actors[index], None)) is not None:
                heappush(queue, (wake_us, index))
        if self.requests >= self._max_requests:
            raise OutOfRequests

    @property
    def is_acting(self) -> bool:
        return self.now_us < self.act_until_us and self.requests < self._last_acted

    def ask(
        self, mode: int, duration_us: int, power_dbm: float | None = None, bare: bool = False
    ) -> Decision:
        """For an actor. A `bare` request is a `decide`, where the limiter has one."""
        self.requests += 1
        own = self.device.modes[mode]
        ask = self.full.decide if bare and self.full else self.target.request
        return ask(self.now_us, own.radio, duration_us, own.name, power_dbm, None)

    def transmit(self, mode: int, airtime_us: int, power_dbm: float) -> int:
        """For an actor. Returns when it ends."""
        if airtime_us:
            self.rows.append((self.now_us, airtime_us, mode, self._state, power_dbm))
            self._began_us[self.device.modes[mode].radio] = self.now_us
            self.keep_clear(mode, self.now_us + airtime_us)
        return self.now_us + airtime_us

    def keep_clear(self, mode: int, until_us: int) -> None:
        for radio in self._silenced[self.device.modes[mode].radio]:
            self._free_at_us[radio] = max(self._free_at_us[radio], until_us)

    def free_at_us(self, mode: int) -> int:
        return max(self._free_at_us[self.device.modes[mode].radio], self.now_us)

    def reset(self, cut_after_bytes: int | None = None) -> None:
        self.target.reset(self.now_us, cut_after_bytes)

    def fill(self, streams: Sequence[Stream], for_us: float) -> None:
        """Spend the budget, in at most that time, and then what is left of it in ever shorter bursts."""
        streams = [stream._replace(above_floor=True) for stream in streams]
        if self._head_start and streams:
            self._forfeit_leases(streams[0])
        if self.send(streams, for_us, until_deferred=True):
            for shift in (2, 4, 6):
                crumbs = [s._replace(duration_us=max(s.duration_us >> shift, 1)) for s in streams]
                self.send(crumbs, 4 * crumbs[0].duration_us, until_deferred=True)

    def _forfeit_leases(self, stream: Stream) -> None:
        """A reset costs the guard what it had stored as spent ahead of use, so a few spend a whole budget."""
        for _ in range(min(self.device.store_writes, self._max_requests // _PHASES)):
            self.wait_until(self.quiet_at_us)
            if self.send([stream], 1, until_deferred=True):
                break
            self.reset()

    def send(
        self, streams: Sequence[Stream], for_us: float, impatient: bool = False, until_deferred: bool = False
    ) -> bool:
        """Start all that is granted for that long. Returns whether a deferral ended it sooner.

        An impatient radio also asks 1 µs before each retry.
        """
        end_us = self.now_us + max(round(for_us), 1)
        ask, keep, free_at_us, state = self.target.request, self.rows.append, self._free_at_us, self._state
        asks = [self._prepare(stream) for stream in streams]
        queue = [(self.now_us, index) for index in range(len(streams))]
        requests, last, tally, began_us = self.requests, self._last_request(), self.tally, self._began_us
        at_us, deferred = self.now_us, False
        while queue and queue[0][0] < end_us and requests < last:
            at_us, index = queue[0]
            radio, duration_us, name, power_dbm, min_power_dbm, mode, period_us, silenced = asks[index]
            if at_us < free_at_us[radio]:
                heapreplace(queue, (free_at_us[radio], index))
                continue
            requests += 1
            decision = ask(at_us, radio, duration_us, name, power_dbm, min_power_dbm)
            if tally:
                tally.add(at_us, radio, decision)
            if decision.power_dbm is not None:
                began_us[radio] = at_us
                keep((at_us, duration_us, mode, state, decision.power_dbm))
                for other in silenced:
                    if free_at_us[other] < at_us + duration_us:
                        free_at_us[other] = at_us + duration_us
                heapreplace(queue, (at_us + period_us, index))
            elif decision.retry_at_us is not None:
                self.retry_at_us = decision.retry_at_us
                if deferred := until_deferred:
                    break
                if decision.retry_at_us <= at_us:  # it is the turn of a radio that may never return
                    heapreplace(queue, (at_us + duration_us, index))
                else:
                    heapreplace(queue, (max(decision.retry_at_us - impatient, at_us + 1), index))
            elif duration_us > 1:  # perhaps too long for the whole budget
                asks[index] = self._prepare(streams[index]._replace(duration_us=duration_us // 2))
            else:
                heappop(queue)
        self.now_us, self.requests = at_us, requests
        if requests >= self._max_requests:
            raise OutOfRequests
        self.now_us = at_us if deferred else end_us
        return deferred

    def _last_request(self) -> int:
        """Of a stretch of sending that begins now."""
        most = self._max_requests
        return min(most, self.requests + max(most // _PHASES, 1)) if self._head_start else most

    def _prepare(
        self, stream: Stream
    ) -> tuple[str, int, str, float | None, float | None, int, int, list[str]]:
        mode = self.device.modes[stream.mode]
        power_dbm = stream.power_dbm(self.device)
        least_dbm = power_dbm if stream.rigid else None
        if stream.above_floor and not stream.rigid:
            floor = floor_dbm(list(self.device.states.values())[self._state].apply(mode))
            least_dbm = floor + STEP_DB if floor is not None and floor + STEP_DB <= power_dbm else None
        return (
            mode.radio,
            stream.duration_us,
            mode.name,
            power_dbm if stream.down_db > 0 else None,
            least_dbm,
            stream.mode,
            round(stream.duration_us / stream.duty),
            self._silenced[mode.radio],
        )
