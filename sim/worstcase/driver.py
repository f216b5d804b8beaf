"""The radios as an attack works them: it sends streams of requests and keeps what was granted."""

from collections.abc import Sequence
from heapq import heapify, heappop, heapreplace
from typing import NamedTuple

from guard import Device
from guard.compiler import bottom_step
from guard.log import Row
from guard.units import STEP_DB, steps_down
from sim.worstcase.target import Target

MAX_REQUESTS = 1_500_000  # bounds the time and memory of one run, whatever the device
_PHASES = 12  # with a head start, no stretch of sending takes more than this part of the requests


class Stream(NamedTuple):
    """One radio asking for the same thing again and again."""

    mode: int  # index into Device.modes
    duration_us: int
    down_db: float = 0  # below the mode's power, as far as its minimum allows
    duty: float = 1
    rigid: bool = False  # wait rather than send at a lower power

    def power_dbm(self, device: Device) -> float:
        mode = device.modes[self.mode]
        step = min(max(steps_down(self.down_db), 0), bottom_step(mode, mode.min_power_dbm))
        return max(mode.power_dbm - step * STEP_DB, min(mode.levels_dbm, default=mode.min_power_dbm))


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
        self._target = target
        self._max_requests = 2**62 if max_requests is None else max_requests
        self._head_start = head_start
        self._state = 0
        self._free_at_us = dict.fromkeys(device.radios, start_us)

    @property
    def quiet_at_us(self) -> int:
        return max(self.now_us, *self._free_at_us.values())

    def wait(self, for_us: float) -> None:
        self.now_us += max(round(for_us), 0)

    def wait_until(self, at_us: float) -> None:
        self.wait(at_us - self.now_us)

    def set_state(self, state: int) -> None:
        self._state = state
        self._target.set_state(self.now_us, list(self.device.states)[state])

    def reset(self, cut_after_bytes: int | None = None) -> None:
        self._target.reset(self.now_us, cut_after_bytes)

    def send(self, streams: Sequence[Stream], for_us: float, impatient: bool = False) -> None:
        """Start all that is granted for that long. An impatient radio also asks 1 µs before each retry."""
        end_us = self.now_us + max(round(for_us), 1)
        self._send(streams, end_us, impatient, stop_if_deferred=False)
        self.now_us = end_us

    def send_until_deferred(self, streams: Sequence[Stream], for_us: float) -> bool:
        """Like `send`, but stop at the first deferral, if there is one."""
        end_us = self.now_us + max(round(for_us), 1)
        deferred = self._send(streams, end_us, impatient=False, stop_if_deferred=True)
        if not deferred:
            self.now_us = end_us
        return deferred

    def fill(self, streams: Sequence[Stream], for_us: float) -> None:
        """Spend the budget, in at most that time, and then what is left of it in ever shorter bursts."""
        if self._head_start:
            self._forfeit_leases(streams[0])
        if self.send_until_deferred(streams, for_us):
            for shift in (2, 4, 6):
                crumbs = [s._replace(duration_us=max(s.duration_us >> shift, 1)) for s in streams]
                self.send_until_deferred(crumbs, 4 * crumbs[0].duration_us)

    def _forfeit_leases(self, stream: Stream) -> None:
        """A reset costs the guard what it had stored as spent ahead of use, so a few spend a whole budget."""
        for _ in range(min(self.device.store_writes, self._max_requests // _PHASES)):
            self.wait_until(self.quiet_at_us)
            if self.send_until_deferred([stream], 1):
                break
            self.reset()

    def _send(self, streams: Sequence[Stream], end_us: int, impatient: bool, stop_if_deferred: bool) -> bool:
        ask, keep, free_at_us, state = self._target.request, self.rows.append, self._free_at_us, self._state
        asks = [self._prepare(stream) for stream in streams]
        queue = [(self.now_us, index) for index in range(len(streams))]
        heapify(queue)
        requests, last = self.requests, self._max_requests
        if self._head_start:
            last = min(last, requests + max(last // _PHASES, 1))
        at_us, deferred = self.now_us, False
        while queue and queue[0][0] < end_us and requests < last:
            at_us, index = queue[0]
            radio, duration_us, name, power_dbm, min_power_dbm, mode, period_us, silenced = asks[index]
            if at_us < free_at_us[radio]:
                heapreplace(queue, (free_at_us[radio], index))
                continue
            requests += 1
            decision = ask(at_us, radio, duration_us, name, power_dbm, min_power_dbm)
            if decision.power_dbm is not None:
                keep((at_us, duration_us, mode, state, decision.power_dbm))
                for other in silenced:
                    if free_at_us[other] < at_us + duration_us:
                        free_at_us[other] = at_us + duration_us
                heapreplace(queue, (at_us + period_us, index))
            elif decision.retry_at_us is not None:
                self.retry_at_us = decision.retry_at_us
                if deferred := stop_if_deferred:
                    break
                heapreplace(queue, (max(decision.retry_at_us - impatient, at_us + 1), index))
            elif duration_us > 1:  # perhaps too long for the whole budget
                asks[index] = self._prepare(streams[index]._replace(duration_us=duration_us // 2))
            else:
                heappop(queue)
        self.now_us, self.requests = at_us, requests
        if requests >= self._max_requests:
            raise OutOfRequests
        return deferred

    def _prepare(
        self, stream: Stream
    ) -> tuple[str, int, str, float | None, float | None, int, int, list[str]]:
        mode = self.device.modes[stream.mode]
        power_dbm = stream.power_dbm(self.device)
        return (
            mode.radio,
            stream.duration_us,
            mode.name,
            power_dbm if stream.down_db > 0 else None,
            power_dbm if stream.rigid else None,
            stream.mode,
            round(stream.duration_us / stream.duty),
            [mode.radio, *self.device.excluded_by(mode.radio)],
        )
