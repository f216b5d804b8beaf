"""Traffic through the guard and onto boards. Free of I/O: its only inputs are the wires and the store."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import takewhile

from guard import Device, Guard
from guard.budgets import longest_window_s
from guard.errors import Assumption
from guard.log import Row
from guard.policy.constants import NEVER
from guard.units import US_PER_S, format_us
from hil.bench import Bench, boards_of
from hil.drivers import Level, Talk
from hil.drivers.esp import LONGEST_TRAIN_US
from hil.errors import Fault, Hopeless, LinkError, Overpower
from hil.link.wires import Wires
from hil.run.backlog import Backlog, Outlook
from hil.run.boards import Board, BoardFault, Boards, Interrupted
from hil.run.history import Past
from hil.run.levels import Plan, for_bench, plan_mode, tune_mode
from sim.tally import Counts, Tally
from sim.traffic.base import Request, Traffic

_STRIKES = 3  # faults with no good burst between them
_HOLD_US = 5000


@dataclass
class _Burst:
    """From the grant until the board confirms the stop."""

    plan: Plan
    state: int
    start_us: int
    booked_until_us: int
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
    alarm: str = ""
    counts: dict[str, Counts] = field(default_factory=dict)


class Runner:
    """`device` is what the guard is to hold. Only the replay of an old transcript turns `settles` off."""

    _guard: Guard  # made once the boards have told their levels
    _tally: Tally

    def __init__(
        self, device: Device, bench: Bench, traffic: Traffic, wires: Wires, past: Past, settles: bool = True
    ) -> None:
        self.record = Record(counts={radio: Counts() for radio in device.radios})
        self.boards = Boards(bench, wires, self._close)
        self.plans: dict[str, Plan] = {}  # by mode
        self._device = device
        self._bench = bench
        self._traffic = traffic
        self._past = past
        self._settles = settles
        self._outlook = Outlook(device)
        self._backlogs: dict[str, Backlog] = {}
        self._bursts: dict[Board, _Burst] = {}
        self._ended: list[Row] = []  # in order of their ends
        self._free_at_us: dict[str, int] = {}  # by radio
        self._strikes = dict.fromkeys(self.boards.all, 0)
        self._proven: set[Board] = set()  # by a good burst
        self._unreachable = [radio for radio in past.left_on if radio not in bench]
        self._missed: set[Board] = set()  # their last burst came too late to start
        self._states = list(device.states)
        self._state = self._states[0]
        self._last_states: dict[str, str] = {}  # that each radio's traffic has named
        self._changing: str | None = None  # the radio that waits for the air to clear, to change the state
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
                self._check_boards()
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

    def commanded(self, radios: Sequence[str], from_us: int) -> list[Row]:
        """These radios' bursts that end after `from_us`, in order. One on the air has no end yet."""
        ended = takewhile(lambda row: row[0] + row[1] > from_us, reversed(self._ended))
        on_air = (self._row(burst, NEVER) for burst in self._bursts.values())
        return sorted(row for row in (*ended, *on_air) if self._device.modes[row[2]].radio in radios)

    def _make_plans(self) -> Device:
        """Returns the device for the guard."""
        device, tunings = self._device, {}
        used = [device.radios[r].modes[m] for r, m in self._traffic.modes_used(device) if r in self._bench]
        for mode in used:
            with self.boards.of[mode.radio].refusing() as board:
                tunings[mode.key] = tune_mode(device, mode, board)
        device = for_bench(device, boards_of(self._bench).values(), tunings)
        for mode in used:
            with self.boards.of[mode.radio].refusing() as board:
                self.plans[mode.key] = plan_mode(device, mode, board, tunings[mode.key])
        return device

    def _check_boards(self) -> None:
        """After a new probe."""
        for plan in self.plans.values():
            with plan.board.refusing() as board:
                if tune_mode(self._device, plan.mode, board) != plan.tuning:
                    raise LinkError(f"{board.label}: the board came back with other levels than it had")

    def _begin(self, duration_us: int | None) -> None:
        now_us, past = self.boards.now_us, self._past
        self._guard = Guard(self._make_plans(), past.store, past.off_time_us, take_turns=True)
        self._tally = Tally(self._guard.device, now_us)
        self._outlook.last_dbm = {key: plan.tuning.levels[0].dbm for key, plan in self.plans.items()}
        self.record.warnings += self._guard.device.warnings
        for radio, source in self._traffic.sources(self._device, self._outlook).items():
            if radio in self._bench:
                offset_us = now_us - self._traffic.start_us
                self._backlogs[radio] = Backlog(self._device.radios[radio], source, offset_us, self._outlook)
                if past.was_killed:  # its last train may be one that no stop command has ended
                    self._free_at_us[radio] = LONGEST_TRAIN_US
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
                f"{format_us(on_us)} at full power is charged for it"
            )

    def _serve_all(self) -> bool:
        """False after a fault from which the boards may recover."""
        self._changing = None
        try:
            self.boards.run([(self.boards.of[radio], self._serve(radio)) for radio in self._backlogs])
        except BoardFault as failure:
            board, fault = failure.board, failure.fault
            self.record.faults.append((self.boards.now_us, str(failure)))
            if isinstance(fault, Overpower):
                self._bursts[board].power_dbm = fault.used_dbm
            self._strikes[board] += 1
            if isinstance(fault, Hopeless):
                raise LinkError(str(failure)) from None
            if self._strikes[board] >= _STRIKES:
                raise LinkError(f"{failure}, after {_STRIKES} tries") from None
            return False
        return True

    def _serve(self, radio: str) -> Talk[None]:
        board, backlog = self.boards.of[radio], self._backlogs[radio]
        yield from board.line.pause(self._free_at_us.get(radio, 0))
        while (now_us := self.boards.now_us) < self._end_us:
            if any(burst.booked_until_us <= now_us for burst in self._bursts.values()):
                # What an overdue burst costs is not known yet, so nothing is granted until it is.
                yield from board.line.pause(now_us + _HOLD_US)
                continue
            wake_us = backlog.gather(now_us, self._end_us, lambda m: self.plans[f"{radio}/{m}"].gather_us)
            if backlog.owed is not None:
                wake_us = yield from self._offer(radio, backlog, backlog.owed)
            if wake_us is None:
                break
            yield from self._rest(min(wake_us, self._end_us))
        self._guard.withdraw(radio)
        if backlog.owed is None:  # or else it goes on starving to the end
            self._tally.withdraw(now_us, radio)
        if self._changing == radio:
            self._changing = None
        if self._end_us < NEVER:
            yield from board.line.pause(self._end_us)

    def _rest(self, until_us: int) -> Talk[None]:
        """Yields even if that is now, so that the other radios get their turn. Keeps the store up to date."""
        while True:
            has_store = self._past.store is not None and self._settles
            yield min(until_us, self._guard.service(self.boards.now_us) if has_store else NEVER)
            if self.boards.now_us >= until_us:
                return

    def _offer(self, radio: str, backlog: Backlog, owed: Request) -> Talk[int | None]:
        """Ask for one burst, and send it if granted. Returns when to go on; None near the run's end."""
        now_us, plan = self.boards.now_us, self.plans[f"{radio}/{owed.mode}"]
        if now_us + plan.slot_us(1) > self._end_us:
            return None
        if not self._enter(radio, owed.state):
            return now_us + _HOLD_US
        slot_us = min(plan.slot_us(owed.duration_us), self._end_us - now_us)
        slot_us = plan.thrifty_slot_us(self._guard, now_us, slot_us)
        decision = self._guard.request(now_us, radio, slot_us, owed.mode, owed.power_dbm, owed.min_power_dbm)
        self._tally.add(now_us, radio, decision)
        if decision.power_dbm is None:
            if decision.retry_at_us is not None:
                return decision.retry_at_us
            backlog.owed = None
            return now_us
        if self._progress:
            self._progress(now_us - (self.record.started_us or 0))
        level = plan.level_at(decision.power_dbm)
        self._outlook.last_dbm[plan.mode.key] = level.dbm
        burst = _Burst(plan, self._states.index(self._state), now_us, now_us + slot_us, level.dbm)
        backlog.pay((yield from self._send(burst, level, owed.duration_us)))
        return self._free_at_us[radio]

    def _enter(self, radio: str, state: str | None) -> bool:
        """Whether the device is in that state now.

        A board takes time to stop, which the new state might not afford. So all are stopped before a change.
        """
        if self._changing not in (None, radio):
            return False
        if state is None:
            return True
        # A radio whose traffic only lags behind the others' may wait.
        is_news = self._last_states.get(radio, self._states[0]) != state
        self._last_states[radio] = state
        if state != self._state:
            if self._bursts:
                self._changing = radio
                for board in self._bursts:
                    board.line.hurried |= is_news
                return False
            self._guard.set_state(self.boards.now_us, state)
        self._state, self._changing = state, None
        return True

    def _send(self, burst: _Burst, level: Level, airtime_us: int) -> Talk[int]:
        plan, board = burst.plan, burst.plan.board
        self._bursts[board] = burst
        yield self.boards.now_us  # read the clock again: the grant may have waited for the store
        stop_at_us = burst.booked_until_us - plan.margin_us()
        sent_us = yield from board.driver.send(plan.tuning, level, airtime_us, stop_at_us)
        if sent_us:
            self._strikes[board] = 0
            self._proven.add(board)
            self._missed.discard(board)
            self._close(board)
            return sent_us
        self._settle(self._bursts.pop(board), 0)
        if board in self._missed:
            lag = format_us(board.line.lag_us)
            raise Fault(f"no burst can be started in its time, with answers that take up to {lag}")
        self._missed.add(board)
        return 0

    def _close(self, board: Board) -> None:
        """The board's burst, if it has one, ends now."""
        if (burst := self._bursts.pop(board, None)) is None:
            return
        now_us, record = self.boards.now_us, self.record
        self._ended.append(self._row(burst, now_us))
        self._settle(burst, self._ended[-1][1])
        if (late_us := now_us - burst.booked_until_us) > 0:
            record.late_stops += 1
            record.latest_stop_us = max(record.latest_stop_us, late_us)

    def _settle(self, burst: _Burst, duration_us: int) -> None:
        """What was not needed goes back, and time or power beyond the grant is charged."""
        now_us, plan = self.boards.now_us, burst.plan
        if not self._settles:
            duration_us = max(duration_us, burst.booked_until_us - burst.start_us)
        if burst.start_us + duration_us <= now_us + 1:
            self._guard.settle(now_us, plan.mode.radio, duration_us, burst.power_dbm)
        self._free_at_us[plan.mode.radio] = burst.start_us + plan.whole_periods_us(duration_us)
        plan.board.line.hurried = False

    def _row(self, burst: _Burst, end_us: int) -> Row:
        mode = self._device.modes.index(burst.plan.mode)
        return burst.start_us, max(end_us - burst.start_us, 1), mode, burst.state, burst.power_dbm

    def _finish(self) -> None:
        record, boards = self.record, self.boards
        record.end_us, record.signal = boards.now_us, boards.signal
        record.alarm = boards.alarm.text if boards.alarm else ""
        left_on = {boards.of.get(radio) for radio in self._past.left_on}
        lost = [board for board in boards.all if (board.answered or board in left_on) and not board.stopped]
        record.may_be_on = [radio for board in lost for radio in board.radios] + self._unreachable
        for board in lost:
            self._close(board)
        record.rows = sorted(self._ended)
        if lost:
            # Nothing matters more than this, so it takes the place of any other error.
            cause = "; ".join(f"{board.label}: {board.failure}" for board in lost)
            record.error = LinkError(
                f"{cause}. The stop was not confirmed, so the radio may still be on: cut the board's power"
            )
        if record.started_us is None:
            return
        record.counts = self._tally.finish(min(record.end_us, self._end_us))
        if (alarm := boards.alarm) and (plan := self.plans.get(alarm.mode)):
            # No grant covered what the meter saw, and the next run must know.
            seen_us = max(record.end_us - alarm.since_us, 0)
            self._guard.charge(record.end_us, plan.mode.radio, seen_us, plan.mode.name, alarm.power_dbm)
        if not self._guard.flush(record.end_us):
            unsaved = "the store could not be written at the end, so the next run has less budget"
            record.warnings.append(unsaved)
        for radio, backlog in self._backlogs.items():
            record.figures[radio] = backlog.figures(min(record.end_us, self._end_us))
            if backlog.too_long:
                text = f"{radio}: {backlog.too_long} requests were longer than max_burst_ms"
                record.warnings.append(Assumption(f"{text}, and so not counted"))
