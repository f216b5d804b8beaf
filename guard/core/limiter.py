"""The decision: may this radio send now, and at which power step? A higher step is a lower power."""

from collections.abc import Callable

from guard.core.constants import Constants, Lane, RadioConstants
from guard.core.journal import Journal
from guard.core.ledger import NEVER, Ledger

# What `request` returns in place of a step
DEFER, REJECT = -1, -2

# What decided. For BUDGET and BUSY, `Limiter.culprit` is the index of the budget or the radio.
AS_ASKED, BUDGET, BUSY, TABLE, CAP, CLOCK, STORE, DURATION, POWER = range(9)

_MAX_OFF_US = 1 << 40  # 12 days, longer than any window


class RadioState:
    __slots__ = ("constants", "free_at_us", "row", "silenced_by")

    def __init__(self, constants: RadioConstants, index: int) -> None:
        self.constants = constants
        self.row = 0
        self.free_at_us = 0
        self.silenced_by = index


class Limiter:
    """Keeps its own time, which runs on across resets: the caller's clock plus `offset_us`."""

    def __init__(self, constants: Constants) -> None:
        self.constants = constants
        self.ledgers = [Ledger(budget) for budget in constants.budgets]
        self.radios = [RadioState(radio, index) for index, radio in enumerate(constants.radios)]
        self.lanes = constants.lanes[0]  # those of the current state
        self.journal: Journal | None = None
        self.started = False
        self.offset_us = 0
        self.now_us = 0  # the latest time seen
        self.turn_at_us = 0  # when any ledger's slot next ends
        self.cause = AS_ASKED
        self.culprit = 0
        self.retry_at_us = 0  # on the caller's clock

    def resume(
        self, banks: tuple[bytes, bytes], write: Callable[[int, bytes], bool], off_time_us: int
    ) -> int:
        """Take up a store, before the first request. Returns how it was found."""
        self.journal = Journal(self.constants, self.ledgers, write)
        found, clock_us = self.journal.resume(banks)
        self.now_us = clock_us + min(off_time_us, _MAX_OFF_US)
        return found

    def request(
        self, now_us: int, mode: int, duration_us: int, top: int, bottom: int, spend: bool = True
    ) -> int:
        """The first step from `top` to `bottom` that fits, or DEFER or REJECT. Charges it if `spend`."""
        lane = self.lanes[mode]
        radio = self.radios[lane.radio]
        rows = radio.constants.rows
        if not 0 < duration_us <= radio.constants.max_burst_us:
            return self._reject(DURATION)
        if bottom > lane.bottom_step:
            bottom = lane.bottom_step
        if top > bottom or lane.top_step > bottom or rows[0].step > bottom:
            return self._reject(POWER)

        on_time = self.advance(now_us)
        step = self._highest_step(lane, duration_us, top, bottom)
        if step > bottom or not on_time or self.now_us < radio.free_at_us:
            step = self._defer(lane, duration_us, bottom) if spend else DEFER
        elif spend:
            step = self._grant(lane, duration_us, step)
        if self.journal:
            self.store_time()
        return step

    def advance(self, now_us: int) -> bool:
        """Let time pass. False, and none passes, if the caller's clock has stepped back."""
        if not self.started:
            self.started = True
            self.offset_us = self.now_us - now_us
        now_us += self.offset_us
        if now_us < self.now_us:
            return False
        self.now_us = now_us
        if now_us >= self.turn_at_us:
            self.follow_tables()  # the peak before a release counts for hysteresis
            self.turn_at_us = NEVER
            for ledger in self.ledgers:
                ledger.advance(now_us)
                self.turn_at_us = min(self.turn_at_us, (ledger.slot + 1) * ledger.slot_us)
            self.follow_tables()
        return True

    def store_time(self) -> None:
        if self.journal and self.now_us >= self.journal.tick_at_us:
            self.journal.tick(self.now_us)

    def follow_tables(self) -> None:
        for radio in self.radios:
            if len(radio.constants.rows) > 1:
                self._follow_table(radio)

    def charge(self, lane: Lane, step: int, airtime_us: int, end_us: int) -> None:
        for budget, hold_us, prices in lane.charges:
            self.ledgers[budget].spend(lane.radio, prices[step] * airtime_us, end_us + hold_us)

    def silence(self, sender: int, until_us: int) -> None:
        for index in self.radios[sender].constants.silences:
            radio = self.radios[index]
            if until_us > radio.free_at_us:
                radio.free_at_us, radio.silenced_by = until_us, sender

    def _highest_step(self, lane: Lane, duration_us: int, step: int, bottom: int) -> int:
        """Past `bottom` if none fits."""
        radio = self.radios[lane.radio]
        rows = radio.constants.rows
        self.cause = AS_ASKED
        if lane.top_step > step:
            step, self.cause = lane.top_step, CAP
        if len(rows) > 1:
            self._follow_table(radio)
        if rows[radio.row].step > step:
            step, self.cause = rows[radio.row].step, TABLE
        for budget, _, prices in lane.charges:
            if step > bottom:
                break
            ledger = self.ledgers[budget]
            tokens = ledger.tokens[lane.radio]
            allowed = ledger.room if ledger.room > tokens else tokens
            if prices[step] * duration_us > allowed:
                self.cause, self.culprit = BUDGET, budget
                too_dear, step = step, bottom + 1
                while step - too_dear > 1:
                    middle = (too_dear + step) // 2
                    if prices[middle] * duration_us > allowed:
                        too_dear = middle
                    else:
                        step = middle
        return step

    def _follow_table(self, radio: RadioState) -> None:
        used = 0
        for budget in radio.constants.watched:
            ledger = self.ledgers[budget]
            used = max(used, ledger.held >> ledger.constants.shift)
        rows = radio.constants.rows
        while radio.row + 1 < len(rows) and used >= rows[radio.row + 1].rise:
            radio.row += 1
        while used < rows[radio.row].fall:
            radio.row -= 1

    def _grant(self, lane: Lane, duration_us: int, step: int) -> int:
        if self.journal:
            costs = {budget: prices[step] * duration_us for budget, _, prices in lane.charges}
            if not self.journal.cover(self.now_us, costs):
                self.cause = STORE
                self.retry_at_us = self.now_us + self.constants.tick_us - self.offset_us
                return DEFER
        end_us = self.now_us + duration_us
        self.charge(lane, step, duration_us, end_us)
        self.silence(lane.radio, end_us)
        return step

    def _defer(self, lane: Lane, duration_us: int, bottom: int) -> int:
        """Every obstacle only shrinks with time, so the request succeeds once the last is gone."""
        radio = self.radios[lane.radio]
        at_us, self.cause = self.now_us, CLOCK
        if radio.free_at_us > at_us:
            at_us, self.cause, self.culprit = radio.free_at_us, BUSY, radio.silenced_by
        for budget, _, prices in lane.charges:
            ready_us = self.ledgers[budget].affordable_at_us(lane.radio, prices[bottom] * duration_us)
            if ready_us > at_us:
                at_us, self.cause, self.culprit = ready_us, BUDGET, budget
        if at_us == NEVER:
            return REJECT
        rows, row = radio.constants.rows, radio.row
        if rows[row].step > bottom:
            while rows[row - 1].step > bottom:
                row -= 1
            for budget in radio.constants.watched:
                ready_us = self.ledgers[budget].below_at_us(rows[row].fall)
                if ready_us > at_us:
                    at_us, self.cause = ready_us, TABLE
        self.retry_at_us = at_us - self.offset_us
        return DEFER

    def _reject(self, cause: int) -> int:
        self.cause = cause
        return REJECT
