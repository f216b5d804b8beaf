"""The simpy engine: one process per radio, each sleeping until it has something to do."""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np
import simpy

from guard import Device
from guard.log import Batch, Row
from sim.gate import Gate
from sim.tally import Counts
from sim.traffic.base import Request, Source, Traffic
from sim.turns import Turns

_BATCH_ROWS = 16_384


@dataclass(frozen=True)
class Outcome:
    end_us: int
    counts: dict[str, Counts]
    figures: dict[str, dict[str, float | None]]  # by radio, from its source


def run(
    device: Device, gate: Gate, traffic: Traffic, duration_us: int | None, emit: Callable[[Batch], None]
) -> Outcome:
    """Pass what is sent to `emit` as it happens. With no duration, run until the traffic ends."""
    engine = _Engine(device, gate, traffic.start_us, emit)
    sources = traffic.sources(device, gate)
    for name, source in sources.items():
        engine.env.process(engine.radio(name, source))
    engine.env.run(None if duration_us is None else traffic.start_us + duration_us)
    engine.flush()
    end_us = int(engine.env.now)
    return Outcome(
        end_us,
        engine.turns.tally.finish(end_us),
        {name: source.figures(end_us) for name, source in sources.items()},
    )


class _Engine:
    def __init__(self, device: Device, gate: Gate, start_us: int, emit: Callable[[Batch], None]) -> None:
        self.env = simpy.Environment(start_us)
        self.turns = Turns(device, gate, start_us)
        self._modes = {(mode.radio, mode.name): index for index, mode in enumerate(device.modes)}
        self._emit = emit
        # The log since the last flush. A transmission like the radio's last one shares its row.
        self._rows: list[Row] = []
        self._starts_us: list[int] = []
        self._row_of: list[int] = []
        # The last timeout set, and the radios that sleep on it
        self._alarm, self._alarm_us = self.env.timeout(0), start_us
        self._sleepers: list[str] = []

    def radio(self, name: str, source: Source) -> Generator[simpy.Event, None, None]:
        env, turns, starts_us, row_of = self.env, self.turns, self._starts_us, self._row_of
        now_us = int(env.now)
        awake_too: list[str] = []  # one entry for each radio that the same alarm has yet to wake
        last_request = last_decision = rows = None
        row = state = 0
        while True:
            request = source.next(now_us)
            if isinstance(request, Request):
                decision = turns.ask(now_us, name, request)
                if decision.power_dbm is not None:
                    alike = request is last_request and decision is last_decision and state == turns.state
                    if not alike or rows is not self._rows:
                        last_request, last_decision, state, rows = request, decision, turns.state, self._rows
                        row, mode = len(rows), self._modes[name, request.mode]
                        rows.append((0, request.duration_us, mode, state, decision.power_dbm))
                    starts_us.append(now_us)
                    row_of.append(row)
                    if len(row_of) >= _BATCH_ROWS:
                        self.flush()
                    wake_us = source.sent(now_us, request, decision.power_dbm)
                elif decision.retry_at_us is not None:
                    wake_us = decision.retry_at_us
                    if request.stale_at_us is not None and now_us < request.stale_at_us < wake_us:
                        wake_us = request.stale_at_us
                else:
                    source.rejected(now_us, request)
                    continue
            else:
                turns.withdraw(name, now_us)
                if request is None:
                    break
                wake_us = request
            # Events are much of the cost. A radio needs none if nothing else happens before it wakes,
            # and radios that wake together share one.
            if awake_too or wake_us >= env.peek():
                if not wake_us == self._alarm_us > now_us:
                    self._alarm, self._alarm_us, self._sleepers = env.timeout(wake_us - env.now), wake_us, []
                awake_too = self._sleepers
                awake_too.append(name)
                yield self._alarm
                awake_too.pop()
            now_us = wake_us
        yield env.timeout(now_us - env.now)

    def flush(self) -> None:
        if self._rows:
            row_of = np.array(self._row_of)
            _, duration_us, mode, state, power_dbm = Batch.from_rows(self._rows)
            start_us = np.array(self._starts_us, dtype=np.int64)
            self._emit(Batch(start_us, duration_us[row_of], mode[row_of], state[row_of], power_dbm[row_of]))
            self._rows = []
            self._starts_us.clear()
            self._row_of.clear()
