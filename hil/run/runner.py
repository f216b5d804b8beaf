"""Traffic through the guard and onto boards. Free of I/O: its only inputs are the wires and the store."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from guard import Device, Guard
from guard.budgets import longest_window_s
from guard.core.constants import NEVER
from guard.log import Row
from guard.units import US_PER_S, format_duration
from hil.bench import Bench, boards_of
from hil.drivers import Level, Talk
from hil.errors import Fault, Hopeless, LinkError, Overpower, Unsuitable
from hil.link.wires import Wires
from hil.run.backlog import Backlog
from hil.run.boards import Board, BoardFault, Boards, Interrupted
from hil.run.history import Past
from hil.run.levels import LevelGate, Plan, for_bench, plan_mode
from sim.traffic.base import Request, Traffic
from sim.turns import Turns

_STRIKES = 3  # faults with no good burst between them
_HOLD_US = 5000


@dataclass
class _Burst:
    """From the grant until the board confirms the stop."""

    plan: Plan
    state: int
    start_us: int
    charged_until_us: int
    power_dbm: float


@dataclass
class Record:
    """What a run leaves, however it ends."""

    rows: list[Row] = field(default_factory=list)  # in order of start
    started_us: int | None = None  # when the traffic began; None if it never did
    end_us: int = 0
    faults: list[tuple[int, str]] = field(default_factory=list)  # with their times
    late_stops: int = 0
    latest_stop_us: int = 0  # beyond the margin
    may_be_on: list[str] = field(default_factory=list)  # radios
    figures: dict[str, dict[str, float | None]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    error: Exception | None = None
    signal: int = 0


class Runner:
    def __init__(self, device: Device, bench: Bench, traffic: Traffic, wires: Wires, past: Past) -> None:
        self.record = Record()
        self.boards = Boards(bench, wires, self._close)
        self.plans: dict[str, Plan] = {}  # by mode
        self._device = device
        self._guard = Guard(for_bench(device, boards_of(bench).values()), past.store, past.off_time_us)
        self._gate = LevelGate(self._guard, self._plan, lambda: self.boards.now_us)
        self.turns = Turns(self._guard.device, self._gate)
        self._traffic = traffic
        self._past = past
        self._backlogs: dict[str, Backlog] = {}
        self._bursts: dict[Board, _Burst] = {}
        self._free_at_us: dict[str, int] = {}  # by radio
        self._strikes = dict.fromkeys(self.boards.all, 0)
        self._proven: set[Board] = set()  # by a good burst
        self._unreachable = [radio for radio in past.left_on if radio not in bench]
        self._missed: set[Board] = set()  # their last burst came too late to start
        self._end_us = NEVER
        self._progress: Callable[[int], None] | None = None

    def run(self, duration_us: int | None, progress: Callable[[int], None] | None = None) -> Record:
        """Whatever goes wrong, every radio is stopped before this returns. The error is in the record."""
        record, self._progress = self.record, progress
        try:
            self.boards.connect()
            if self._unreachable:
                raise LinkError(
                    f"the last run did not see {', '.join(self._unreachable)} stop, so it may still be on. "
                    "Give it a port. If you know that it is off, delete the .json file beside the store"
                )
            self._begin(duration_us)
            while not self._serve_all():
                self.boards.connect()
                self.plans = {
                    key: self._make_plan(plan.mode.radio, plan.mode.name) for key, plan in self.plans.items()
                }
            for board, strikes in self._strikes.items():
                if strikes and board not in self._proven:
                    raise LinkError(f"{board.label}: every burst ended in a fault")
        except Interrupted:
            pass
        except Exception as error:
            record.error = error
        finally:
            self.boards.halt()
            self._finish()
        return record

    def _begin(self, duration_us: int | None) -> None:
        now_us, past = self.boards.now_us, self._past
        sources = self._traffic.sources(self._device, self._gate)
        sources = {radio: source for radio, source in sources.items() if radio in self.boards.of}
        for radio, source in sources.items():
            power_dbm = partial(self._gate.power_limit, 0, radio, 0)
            offset_us = now_us - self._traffic.start_us
            self._backlogs[radio] = Backlog(self._device.radios[radio], source, offset_us, power_dbm)
        for radio, mode in self._traffic.modes_used(self._device):
            if radio in sources:
                self._plan(radio, mode)
        self.record.started_us = now_us
        if duration_us is not None:
            self._end_us = now_us + duration_us
        if self._guard.store_warning:
            self.record.warnings.append(self._guard.store_warning)
        if past.left_on:
            on_us = min(past.left_on_us + now_us, round(longest_window_s(self._device) * US_PER_S))
            # Neither the mode nor the state is known, so each is charged.
            for state in reversed(list(self._device.states)):
                self._guard.set_state(now_us, state)
                for own in self._device.modes:
                    if own.radio in past.left_on:
                        self._guard.charge(now_us, own.radio, on_us, own.name)
            self.record.warnings.append(
                f"the last run did not see {', '.join(past.left_on)} stop, so "
                f"{format_duration(on_us / US_PER_S)} at full power is charged for it"
            )

    def _serve_all(self) -> bool:
        """False after a fault from which the boards may recover."""
        try:
            self.boards.run([(self.boards.of[radio], self._serve(radio)) for radio in self._backlogs])
        except BoardFault as failure:
            board, fault = failure.board, failure.fault
            self.record.faults.append((self.boards.now_us, str(failure)))
            if isinstance(fault, Overpower):
                # Its grant does not cover it, so all of it is charged again.
                burst = self._bursts[board]
                burst.power_dbm, burst.charged_until_us = fault.used_dbm, burst.start_us
            self._strikes[board] += 1
            if isinstance(fault, Hopeless):
                raise LinkError(str(failure)) from None
            if self._strikes[board] >= _STRIKES:
                raise LinkError(f"{failure}, after {_STRIKES} tries") from None
            return False
        return True

    def _serve(self, radio: str) -> Talk[None]:
        board, backlog = self.boards.of[radio], self._backlogs[radio]
        yield from board.line.pause(self._free_at_us.get(radio, 0))  # a fault may have cut a slot short
        while (now_us := self.boards.now_us) < self._end_us:
            if any(burst.charged_until_us <= now_us for burst in self._bursts.values()):
                # What an overdue burst costs is not known yet, so nothing is granted until it is.
                yield from board.line.pause(now_us + _HOLD_US)
                continue
            wake_us = backlog.gather(now_us, self._end_us, lambda mode: self._plan(radio, mode).gather_us)
            if backlog.owed is not None:
                wake_us = yield from self._offer(radio, backlog, backlog.owed)
            if wake_us is None:
                break
            wake_us = min(wake_us, self._end_us)
            yield wake_us  # even if that is now, so that the other radios get their turn
            yield from board.line.pause(wake_us)
        self.turns.withdraw(radio)
        if self._end_us < NEVER:
            yield from board.line.pause(self._end_us)

    def _offer(self, radio: str, backlog: Backlog, owed: Request) -> Talk[int | None]:
        """Ask for one burst, and send it if granted. Returns when to go on; None near the run's end."""
        now_us, plan = self.boards.now_us, self._plan(radio, owed.mode)
        if now_us + plan.slot_us(1) > self._end_us:
            return None
        slot_us = min(plan.slot_us(owed.duration_us), self._end_us - now_us)
        slot_us = self._gate.thrifty_slot_us(now_us, plan, slot_us)
        decision = self.turns.ask(now_us, radio, replace(owed, duration_us=slot_us))
        if decision.power_dbm is None:
            if decision.retry_at_us is not None:
                return decision.retry_at_us
            backlog.owed = None
            return now_us
        if self._progress:
            self._progress(now_us - (self.record.started_us or 0))
        level = next(level for level in plan.tuning.levels if level.dbm == decision.power_dbm)
        burst = _Burst(plan, self.turns.state, now_us, now_us + slot_us, level.dbm)
        backlog.pay((yield from self._send(burst, level, owed.duration_us)))
        return burst.charged_until_us

    def _send(self, burst: _Burst, level: Level, airtime_us: int) -> Talk[int]:
        plan, board = burst.plan, burst.plan.board
        self._bursts[board], self._free_at_us[plan.mode.radio] = burst, burst.charged_until_us
        yield self.boards.now_us  # read the clock again: the grant may have waited for the store
        stop_at_us = burst.charged_until_us - plan.margin_us()
        sent_us = yield from board.driver.send(plan.tuning, level, airtime_us, stop_at_us)
        if sent_us:
            self._strikes[board] = 0
            self._proven.add(board)
            self._missed.discard(board)
            self._close(board)
            return sent_us
        del self._bursts[board]
        if board in self._missed:
            lag = format_duration(board.line.lag_us / US_PER_S)
            raise Fault(f"no burst can be started in its time, with answers that take up to {lag}")
        self._missed.add(board)
        return 0

    def _close(self, board: Board) -> None:
        """The board's burst, if it has one, ends now."""
        if (burst := self._bursts.pop(board, None)) is None:
            return
        now_us, mode, record = self.boards.now_us, burst.plan.mode, self.record
        duration_us = max(now_us - burst.start_us, 1)
        record.rows.append(
            (burst.start_us, duration_us, self._device.modes.index(mode), burst.state, burst.power_dbm)
        )
        if (late_us := now_us - burst.charged_until_us) > 0:
            self._guard.charge(now_us, mode.radio, late_us, mode.name, burst.power_dbm)
            record.late_stops += 1
            record.latest_stop_us = max(record.latest_stop_us, late_us)

    def _finish(self) -> None:
        record, boards = self.record, self.boards
        record.end_us, record.signal = boards.now_us, boards.signal
        left_on = {boards.of.get(radio) for radio in self._past.left_on}
        lost = [board for board in boards.all if (board.answered or board in left_on) and not board.stopped]
        record.may_be_on = [radio for board in lost for radio in board.radios] + self._unreachable
        for board in lost:
            self._close(board)
        record.rows.sort()
        if lost:
            # Nothing matters more than this, so it takes the place of any other error.
            cause = "; ".join(f"{board.label}: {board.failure}" for board in lost)
            record.error = LinkError(
                f"{cause}. The stop was not confirmed, so the radio may still be on: cut the board's power"
            )
        if record.started_us is None:
            return
        if not self._guard.flush(record.end_us):
            record.warnings.append(
                "the store could not be written at the end, so the next run has less budget"
            )
        for radio, backlog in self._backlogs.items():
            record.figures[radio] = backlog.figures(min(record.end_us, self._end_us))
            if backlog.too_long:
                record.warnings.append(f"{radio}: {backlog.too_long} requests were longer than max_burst_ms")

    def _plan(self, radio: str, mode: str | None) -> Plan:
        name = mode or self._device.radios[radio].first_mode.name
        if (plan := self.plans.get(f"{radio}/{name}")) is None:
            plan = self.plans[f"{radio}/{name}"] = self._make_plan(radio, name)
        return plan

    def _make_plan(self, radio: str, mode: str) -> Plan:
        board = self.boards.of[radio]
        try:
            return plan_mode(self._guard.device, self._device.radios[radio].modes[mode], board)
        except Unsuitable as error:
            raise board.refusal(error) from None
