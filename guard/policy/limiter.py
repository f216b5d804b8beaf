"""The decision: may this radio send now, and at what power? The gate has the last word."""

from guard.kernel.gate import FULL_POWER, NO_POWER
from guard.policy.ask import SERVICE_US, Ask, first_step
from guard.policy.books import Books
from guard.policy.constants import NEVER, Constants
from guard.policy.line import Line, reserved_at_us
from guard.policy.radio import BACKOFF, BUDGET, BUSY, DEFER, GRANT, NOT_WAITING, REJECT, STORE, TURN, Answer
from guard.policy.states import change_state


class Limiter(Books):
    """Its public methods are those of the C, and take the same numbers."""

    def __init__(self, constants: Constants) -> None:
        super().__init__(constants)
        self.takes_turns = False
        self.line = Line()

    def request(self, now_us: int, mode: int, duration_us: int, max_cdbm: int, min_cdbm: int) -> Answer:
        return self._answer(now_us, Ask(self, mode, duration_us, max_cdbm, min_cdbm), True)

    def decide(self, now_us: int, mode: int, duration_us: int, max_cdbm: int, min_cdbm: int) -> Answer:
        """A request that neither turns a ring, searches one nor writes."""
        return self._answer(now_us, Ask(self, mode, duration_us, max_cdbm, min_cdbm), False)

    def power_limit(self, now_us: int, mode: int, duration_us: int) -> int:
        """The power that a request would get now, the line and the store aside, or NO_POWER."""
        ask = Ask(self, mode, duration_us, FULL_POWER, NO_POWER)
        if ask.never():
            return NO_POWER
        ask.ignores_store = True
        on_time = self.advance(now_us)
        ask.offer_highest()
        self.keep_up()
        is_granted = on_time and ask.step <= ask.bottom and ask.is_free()
        return ask.lane.power_cdbm - ask.lane.drops[ask.step] if is_granted else NO_POWER

    def reserve_covers_at_us(
        self, now_us: int, mode: int, duration_us: int, power_cdbm: int, rule: int
    ) -> int | None:
        lane = self.lanes[mode]
        radio = self.radios[lane.radio]
        if not radio.constants.has_reserve:
            return None
        self.advance(now_us)
        self.refill(radio)
        at_us = reserved_at_us(self, lane, duration_us, first_step(lane, power_cdbm), rule)
        return None if at_us == NEVER else self.on_callers_clock(at_us)

    def set_state(self, now_us: int, state: int) -> int:
        return change_state(self, now_us, state)

    def take_turns(self, on: bool) -> None:
        self.takes_turns = on
        for radio in self.radios:
            radio.wait = NOT_WAITING

    def withdraw(self, radio: int) -> None:
        self.radios[radio].wait = NOT_WAITING

    def _answer(self, now_us: int, ask: Ask, may_work: bool) -> Answer:
        if cause := ask.never():
            ask.radio.wait = NOT_WAITING
            return REJECT, NO_POWER, cause, 0, 0
        on_time = self.advance(now_us, may_work)
        ask.offer_highest()
        if ask.cause == STORE and may_work and self.journal and self.journal.renew():
            ask.offer_highest()
        power_cdbm = self._grant(ask) if self._admit(ask, on_time, may_work) else NO_POWER
        verdict, retry_at_us = REJECT if power_cdbm == NO_POWER else BACKOFF if ask.cause else GRANT, 0
        if power_cdbm == NO_POWER and ask.at_us != NEVER:
            verdict, retry_at_us = DEFER, self.on_callers_clock(ask.at_us)
        if verdict == DEFER and self.takes_turns:
            self.line.join(ask)
        else:
            ask.radio.wait = NOT_WAITING
        if may_work:
            self.keep_up()
        else:
            self.active_until_us = max(self.active_until_us, ask.at_us if verdict == DEFER else self.now_us)
        culprit = ask.culprit if ask.cause in (BUDGET, BUSY, TURN) else 0
        return verdict, power_cdbm, ask.cause, culprit, retry_at_us

    def _admit(self, ask: Ask, on_time: bool, may_work: bool) -> bool:
        """Whether the offer stands. If not, `ask` says until when it waits."""
        if self.takes_turns and on_time and self.line.holds_back(ask):
            return False
        if ask.step > ask.bottom or not on_time or not ask.is_free():
            ask.defer(may_work)
            return False
        return True

    def _grant(self, ask: Ask) -> int:
        """The gate's power, rounded down to the step. If the gate refuses, the request waits a moment."""
        power_cdbm = self.book(ask.mode, ask.drop, ask.duration_us)
        if power_cdbm == NO_POWER:
            ask.at_us, ask.cause, ask.culprit = self.now_us + SERVICE_US, STORE, 0
            return NO_POWER
        if self.takes_turns:
            self.line.serve(ask)
        return min(power_cdbm, ask.lane.power_cdbm - ask.lane.drops[ask.step])
