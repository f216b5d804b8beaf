"""The simpy engine: one process per radio, each sleeping until it has something to do."""

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass

import simpy

from guard import Device
from guard.device import DEFAULT
from guard.log import Batch
from sim.air import Air
from sim.gate import Granter
from sim.senders import Asking, Capped, Host, Sender
from sim.tally import Counts, Tally
from sim.traffic.base import Source, Traffic

_Steps = Generator[simpy.Event, None, None]


@dataclass(frozen=True)
class Outcome:
    end_us: int
    counts: dict[str, Counts]
    figures: dict[str, dict[str, float | None]]  # by radio, from its source


def run(
    device: Device, guard: Granter, traffic: Traffic, duration_us: int | None, emit: Callable[[Batch], None]
) -> Outcome:
    """Pass what is sent to `emit` as it happens. With no duration, run until the traffic ends."""
    engine = _Engine(device, guard, traffic.start_us, emit)
    engine.env.process(engine.follow(traffic.state_changes()))
    sources = traffic.sources(device, engine)
    for radio, source in sources.items():
        engine.start(radio, source)
    engine.env.run(None if duration_us is None else traffic.start_us + duration_us)
    engine.host.air.flush()
    end_us = int(engine.env.now)
    figures = {radio: source.figures(end_us) for radio, source in sources.items()}
    return Outcome(end_us, engine.host.tally.finish(end_us), figures)


class _Engine:
    """It is also the traffic's gate."""

    def __init__(self, device: Device, guard: Granter, start_us: int, emit: Callable[[Batch], None]) -> None:
        self.env = simpy.Environment(start_us)
        self.host = Host(device, guard, self, Air(device, emit), Tally(device, start_us))
        self._senders: dict[str, Sender] = {}
        self._processes: dict[str, simpy.Process] = {}
        self._alarm, self._alarm_us = self.env.timeout(0), start_us

    def start(self, radio: str, source: Source) -> None:
        period_us = self.host.device.radios[radio].period_us
        sender = (
            Capped(self.host, radio, source, period_us) if period_us else Asking(self.host, radio, source)
        )
        self._senders[radio] = sender
        self._processes[radio] = self.env.process(self._work(sender))

    def follow(self, changes: Iterable[tuple[int, str]]) -> _Steps:
        for at_us, state in changes:
            yield self.env.timeout(at_us - self.env.now)
            self.set_state(at_us, state)

    def power_limit(self, now_us: int, radio: str, duration_us: int, mode: str | None = None) -> float | None:
        return self._senders[radio].power_limit(now_us, duration_us, mode)

    def set_state(self, now_us: int, state: str | None) -> None:
        if (state := state or DEFAULT) == self.host.air.state:
            return
        stopped = self.host.guard.set_state(now_us, state)
        self.host.air.change_state(now_us, state, stopped)
        for radio in stopped:
            self._senders[radio].stop(now_us)
            if self._processes[radio] is not self.env.active_process:
                self._processes[radio].interrupt()

    def _work(self, sender: Sender) -> _Steps:
        now_us = int(self.env.now)
        while (wake_us := sender.step(now_us)) is not None:
            # Events are much of a run's cost, so radios that wake together share one.
            if not now_us < wake_us == self._alarm_us:
                self._alarm, self._alarm_us = simpy.Timeout(self.env, wake_us - now_us), wake_us
            try:
                yield self._alarm
                now_us = wake_us
            except simpy.Interrupt:
                now_us = int(self.env.now)
