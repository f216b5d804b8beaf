"""A flow as a queue: it sizes each request to the power that it will get, and counts what arrives."""

from collections import deque

from guard import Device
from guard.compile import floors
from sim.gate import Gate
from sim.link import Link, Plan
from sim.scenario.flow import NEVER_US, Backlog, Flow, Messages
from sim.scenario.latency import Latencies
from sim.traffic.base import Request, Source

PERCENTILES = (50, 95, 99)


class _Sender(Source):
    """Follows the legs of a flow."""

    def __init__(self, flow: Flow, seed: int, gate: Gate, device: Device) -> None:
        self._flow = flow
        self._gate = gate
        self._max_burst_us = device.radios[flow.radio].max_burst_us
        self._legs = flow.faded_legs(seed)
        self._leg = next(self._legs)
        self._link = flow.link(self._leg, self._max_burst_us)
        self._delivered_bytes = 0.0
        self._served_us = 0  # data has waited since then, with none getting through
        self._outage_us = 0

    def rejected(self, now_us: int, request: Request) -> None:
        # A shorter burst may fit the budget. If the power is at fault, this ends with the link down.
        self._link = self._flow.link(self._leg, request.duration_us // 2)

    def figures(self, end_us: int) -> dict[str, float | None]:
        return {
            "delivered_bytes": round(self._delivered_bytes),
            "offered_bytes": None,
            "delivered_share": None,
            "throughput_mbps": 8 * self._delivered_bytes / end_us if end_us else 0.0,
            **{f"latency_p{percent}_ms": None for percent in PERCENTILES},
            "dropped": None,
            "deadlines_missed": None,
            "longest_outage_s": self._outage_us / 1e6,
            "clients_lost": None,
        }

    def _follow(self, now_us: int) -> Link:
        if now_us >= self._leg.end_us:
            state = self._leg.state
            self._leg = next(leg for leg in self._legs if now_us < leg.end_us)
            self._link = self._flow.link(self._leg, self._max_burst_us)
            if self._leg.state != state:
                self._gate.set_state(now_us, self._leg.state)  # rate control asks before the request does
        return self._link

    def _request(self, duration_us: int, min_power_dbm: float | None, stale_at_us: int) -> Request:
        leg = self._leg
        return Request(duration_us, leg.mode.name, None, min_power_dbm, leg.state, stale_at_us)

    def _next_leg_us(self) -> int | None:
        return self._leg.end_us if self._leg.end_us < NEVER_US else None

    def _end_outage(self, at_us: int) -> None:
        if at_us - self._served_us > self._outage_us:
            self._outage_us = at_us - self._served_us


class BacklogSource(_Sender):
    """Always asks for a whole burst, and fills it at whatever power is granted."""

    def __init__(self, flow: Flow, demand: Backlog, seed: int, gate: Gate, device: Device) -> None:
        super().__init__(flow, seed, gate, device)
        self._spells = demand.spells_us(flow.rng(seed))
        self._on_us = self._off_us = self._stale_at_us = 0
        self._burst: Request | None = None
        self._yields: dict[float, tuple[float, int]] = {}  # by power: bytes delivered, and the time taken

    def next(self, now_us: int) -> Request | int | None:
        if now_us < self._stale_at_us:
            return self._burst
        self._reach(now_us)
        if now_us < self._on_us:
            return self._on_us if self._on_us < NEVER_US else None
        link = self._follow(now_us)
        if not link.settings:
            return self._next_leg_us()
        self._stale_at_us = min(self._off_us, self._leg.end_us)
        self._burst = self._request(link.burst_us, link.min_power_dbm, self._stale_at_us)
        self._yields = {}
        return self._burst

    def sent(self, now_us: int, request: Request, power_dbm: float) -> int:
        if power_dbm not in self._yields:
            setting = self._link.at(power_dbm)
            self._yields[power_dbm] = setting.good_bytes, request.duration_us + setting.gap_us
        good_bytes, cycle_us = self._yields[power_dbm]
        self._delivered_bytes += good_bytes
        if now_us > self._served_us:
            self._end_outage(now_us)
        self._served_us = now_us + cycle_us
        return self._served_us

    def rejected(self, now_us: int, request: Request) -> None:
        super().rejected(now_us, request)
        self._stale_at_us = now_us

    def figures(self, end_us: int) -> dict[str, float | None]:
        self._reach(end_us)
        self._end_outage(end_us)
        return super().figures(end_us)

    def _reach(self, now_us: int) -> None:
        while now_us >= self._off_us:
            self._end_outage(self._off_us)
            self._on_us, self._off_us = next(self._spells, (NEVER_US, NEVER_US))
            self._served_us = max(self._served_us, self._on_us)


class MessageSource(_Sender):
    """First in, first out. A burst carries as much of the queue as fits."""

    def __init__(self, flow: Flow, demand: Messages, seed: int, gate: Gate, device: Device) -> None:
        super().__init__(flow, seed, gate, device)
        self._size_bytes = demand.size_bytes
        self._room = demand.queue_messages
        self._deadline_us = demand.deadline_us or NEVER_US
        self._arrivals = demand.arrivals_us(flow.rng(seed))
        self._arrival_us = next(self._arrivals, NEVER_US)
        self._queue: deque[int] = deque()  # times of arrival
        self._head_bytes = 0  # of the first message, already through
        self._floors_dbm = {
            (state.name, mode.name): floors.floor_dbm(state.apply(mode))
            for state in device.states.values()
            for mode in device.radios[flow.radio].modes.values()
        }
        self._plan: Plan  # of the last offer
        self._spurned_floor = False  # whether that is still waiting, and needs more than the floor
        self._frames_owed = 0.0  # losses come evenly, so that the seed alone decides a run
        self._is_out = False  # a message has expired, and nothing has got through since
        self._latencies = Latencies()
        self._offered = self._dropped = self._missed = 0

    def next(self, now_us: int) -> Request | int | None:
        self._reach(now_us)
        queue = self._queue
        if not queue:
            return self._arrival_us if self._arrival_us < NEVER_US else None
        waiting_bytes = len(queue) * self._size_bytes - self._head_bytes
        link = self._follow(now_us)
        if not link.settings:
            return self._next_leg_us()
        floor_dbm = self._floors_dbm[self._leg.state, link.mode.name]
        if floor_dbm not in link.settings:
            floor_dbm = None
        if self._spurned_floor and floor_dbm is not None:
            self._plan = plan = link.plan(floor_dbm, waiting_bytes)
        else:
            self._plan = plan = self._rate_control(now_us, link, waiting_bytes)
        # Rate control cannot see whose turn it is. If its choice has to wait, the floor is taken instead.
        self._spurned_floor = floor_dbm is not None and plan.floor_dbm > floor_dbm
        stale_at_us = now_us + 1 if self._spurned_floor else self._leg.end_us
        return self._request(plan.airtime_us, plan.floor_dbm, stale_at_us)

    def sent(self, now_us: int, request: Request, power_dbm: float) -> int:
        plan, self._spurned_floor = self._plan, False
        done_us = now_us + plan.airtime_us + plan.gap_us
        good_bytes, frame_bytes = plan.size_bytes, plan.rate.frame_bytes
        self._frames_owed += -(-good_bytes // frame_bytes) * self._link.loss(plan.rate, power_dbm)
        if self._frames_owed >= 1:
            lost, self._frames_owed = divmod(self._frames_owed, 1)
            good_bytes -= int(lost) * frame_bytes
            if good_bytes <= 0:
                return done_us
        if now_us > self._served_us:
            self._end_outage(now_us)
        self._served_us, self._is_out = done_us, False
        whole, self._head_bytes = divmod(self._head_bytes + good_bytes, self._size_bytes)
        for _ in range(whole):
            latency_us = done_us - self._queue.popleft()
            self._latencies.add(latency_us)
            if latency_us > self._deadline_us:
                self._missed += 1
            else:
                self._delivered_bytes += self._size_bytes
        # With no beacon to fit in, the radio need not wake only to find its queue empty.
        is_idle = not (self._queue or self._flow.beacon_us) and done_us < self._arrival_us < NEVER_US
        return self._arrival_us if is_idle else done_us

    def figures(self, end_us: int) -> dict[str, float | None]:
        self._reach(end_us - 1)
        if self._queue:
            self._end_outage(end_us)
        has_deadline = self._deadline_us < NEVER_US
        if not has_deadline:  # part of a file is worth its bytes; part of a timed message is not
            self._delivered_bytes += self._head_bytes
            self._head_bytes = 0
        ages_us = [end_us - arrival_us for arrival_us in self._queue]
        due_bytes = (self._offered - has_deadline * len(self._queue)) * self._size_bytes
        return super().figures(end_us) | {
            "delivered_share": self._delivered_bytes / due_bytes if due_bytes else None,
            "offered_bytes": self._offered * self._size_bytes,
            **{f"latency_p{p}_ms": self._latencies.percentile_ms(p, ages_us) for p in PERCENTILES},
            "dropped": self._dropped,
            "deadlines_missed": self._missed if has_deadline else None,
        }

    def _rate_control(self, now_us: int, link: Link, waiting_bytes: int) -> Plan:
        """A lower power needs longer, which may lower the power again.

        If nothing fits now, wait with the sturdiest rate, which no back-off table holds up needlessly.
        """
        plan = link.plan(link.mode.power_dbm, waiting_bytes)
        while plan.floor_dbm != link.min_power_dbm:
            limit_dbm = self._gate.power_limit(now_us, self._flow.radio, plan.airtime_us, link.mode.name)
            if limit_dbm is not None and limit_dbm >= plan.floor_dbm:
                break
            plan = link.plan(limit_dbm, waiting_bytes)
        return plan

    def _reach(self, now_us: int) -> None:
        """Arrivals and expiries up to now, in their order."""
        queue = self._queue
        while True:
            if (
                queue
                and (expiry_us := queue[0] + self._deadline_us) <= now_us
                and expiry_us <= self._arrival_us
            ):
                queue.popleft()
                self._head_bytes = 0
                self._dropped += 1
                self._missed += 1
                self._end_outage(expiry_us)
                self._is_out = True
            elif self._arrival_us <= now_us:
                self._offered += 1
                if not (queue or self._is_out) and self._arrival_us > self._served_us:
                    self._served_us = self._arrival_us
                if len(queue) < self._room:
                    queue.append(self._arrival_us)
                else:
                    self._dropped += 1
                    self._missed += 1
                self._arrival_us = next(self._arrivals, NEVER_US)
            else:
                return
