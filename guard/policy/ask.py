"""One request while it is decided: the step that it can have now, or else when to ask again.

A higher step is a lower power.
"""

from bisect import bisect_left, bisect_right

from guard.kernel.gate import FULL_POWER, STEP_CDB
from guard.kernel.kernel import GRAINS, TOP
from guard.policy.books import Books
from guard.policy.constants import NEVER, Charge, Lane
from guard.policy.forecast import Forecast
from guard.policy.radio import (
    AS_ASKED,
    BEHIND,
    BUDGET,
    BUSY,
    CAP,
    CLOCK,
    DURATION,
    FOR_AIR,
    FOR_BUDGET,
    GAP,
    LEVEL,
    POWER,
    STORE,
    TABLE,
)

SERVICE_US = 1000  # how long `decide` expects `service` to take to come


def first_step(lane: Lane, max_cdbm: int) -> int:
    """The first that is not above this power."""
    return 0 if max_cdbm == FULL_POWER else bisect_left(lane.drops, lane.power_cdbm - max_cdbm)


class Ask:
    def __init__(self, books: Books, mode: int, duration_us: int, max_cdbm: int, min_cdbm: int) -> None:
        self.books, self.mode, self.duration_us, self.max_cdbm = books, mode, duration_us, max_cdbm
        self.lane = lane = books.lanes[mode]
        self.radio = books.radios[lane.radio]
        self.top = first_step(lane, max_cdbm)  # the steps that it accepts
        self.bottom = bisect_right(lane.drops, lane.power_cdbm - min_cdbm) - 1
        self.step = self.drop = 0  # what it is offered, and charged at
        self.cause, self.culprit = AS_ASKED, 0
        self.at_us = 0  # until when it is deferred
        self.place = BEHIND  # in the line, if it is
        self.ignores_store = False

    def never(self) -> int:
        """Why no wait could help, whatever the budgets hold; AS_ASKED if one could."""
        if not 0 < self.duration_us <= self.books.gate.tables.timings[self.lane.radio].max_burst_us:
            return DURATION
        if max(self.top, self.lane.top_step, self._row_step(self.radio.rows[0].drop)) > self.bottom:
            return POWER
        return AS_ASKED

    def offer_highest(self) -> None:
        """Offer the first step that fits. It is past the bottom if none does."""
        lane, step, self.cause = self.lane, self.top, AS_ASKED
        asked = lane.drops[step] if self.max_cdbm == FULL_POWER else lane.power_cdbm - self.max_cdbm
        if asked < (lane.drops[lane.top_step] if lane.top_step else 0):
            step, self.cause = max(step, lane.top_step), CAP
        elif asked != lane.drops[step] and lane.has_levels:
            self.cause = LEVEL
        if (row_step := self._row_step(self.books.follow_table(self.radio))) > step:
            step, self.cause = row_step, TABLE
        self._offer(step)
        # A plain grant is charged as asked, and a hundredth more: the caller's power may lie between two.
        if not self.cause and asked % STEP_CDB and asked != self.drop:
            self.drop = asked - 1
        self.books.refill(self.radio)
        for charge in lane.charges:
            if self.step <= self.bottom and (cause := self.fit(charge, self.bottom)):
                self.cause, self.culprit = cause, charge.budget

    def fit(self, charge: Charge, last: int) -> int:
        """Lower the offer to the first step up to `last` that one budget pays for, or else to the next.

        Returns what refused the step above it, BUDGET or STORE, or AS_ASKED if the offer stands.
        """
        drops = self.lane.drops
        if not (cause := self._refusal(charge, self.step, self.drop)):
            return AS_ASKED
        too_dear, step = self.step - (self.drop < drops[self.step]), last + 1
        while step - too_dear > 1:
            middle = (too_dear + step) // 2
            if refusal := self._refusal(charge, middle, drops[middle]):
                too_dear, cause = middle, refusal
            else:
                step = middle
        self._offer(step)
        return cause

    def offer_floor(self, cause: int, culprit: int) -> None:
        """Lower the offer to the floor, if it is not there already."""
        self._offer(max(self.step, self.lane.floor_step))
        self.cause, self.culprit = cause, culprit

    def on_air(self) -> int:
        """Of the radio and those that it is never on the air with, the one that sends longest."""
        grants, last = self.books.gate.grants, self.lane.radio
        for index in self.radio.constants.silences:
            if grants[index].end_us > grants[last].end_us:
                last = index
        return last

    def is_free(self) -> bool:
        grants = self.books.gate.grants
        own = grants[self.lane.radio]
        return max(grants[self.on_air()].end_us, own.free_us, own.rest_us) <= self.books.now_us

    def defer(self, may_work: bool) -> None:
        """Every obstacle only shrinks with time, so the request succeeds once the last is gone.

        Unless it may work, no ring is searched, and the next turn stands for when it has room.
        """
        grants, sending = self.books.gate.grants, self.on_air()
        own = grants[self.lane.radio]
        self.at_us, self.cause = self.books.now_us, CLOCK
        self._wait_until(grants[sending].end_us, BUSY, sending)
        self._wait_until(max(own.free_us, own.rest_us), GAP, 0)
        for charge in self.lane.charges:
            self._offer(self.bottom)
            if cause := self.fit(charge, self.bottom):
                self._wait_until(self._paid_at_us(charge, cause, may_work), cause, charge.budget)
        if self._row_step(self.radio.rows[self.radio.row].drop) > self.bottom:
            self._wait_for_table(may_work)
        self.place = FOR_BUDGET if self.cause == BUDGET else FOR_AIR if self.cause == BUSY else BEHIND

    def _offer(self, step: int) -> None:
        self.step, self.drop = step, self.lane.drops[min(step, self.bottom)]

    def _row_step(self, drop: int) -> int:
        """Where a back-off row puts a request: never under the floor, nor under its bottom if it yields."""
        step = min(bisect_left(self.lane.drops, drop), self.lane.floor_step)
        return min(step, self.bottom) if self.radio.constants.yields else step

    def _refusal(self, charge: Charge, step: int, drop: int) -> int:
        lane, ledger = self.lane, self.books.ledgers[charge.budget]
        price, promised, room = self.books.price(charge, drop), ledger.constants.promised, ledger.room()
        cost, leased = price * self.duration_us, room if self.ignores_store else ledger.kernel.room()
        is_exposure = not ledger.limit.is_airtime
        if (is_exposure and drop >= lane.floor_drop) or cost <= ledger.tokens[lane.radio]:
            if leased >= promised or (cost <= leased and self.books.now_us >= ledger.paused_until_us):
                return AS_ASKED
            return STORE if room >= promised else BUDGET
        # Above its floor, or else its lowest power, a radio takes only what it could keep up steadily.
        steady_us = (
            self.radio.constants.steady_us if is_exposure and step < min(lane.floor_step, self.bottom) else 0
        )
        if price * max(self.duration_us, steady_us) > room - ledger.constants.keep:
            return BUDGET
        return STORE if cost > leased - promised else AS_ASKED

    def _wait_until(self, at_us: int, cause: int, culprit: int) -> None:
        if at_us > self.at_us:
            self.at_us, self.cause, self.culprit = at_us, cause, culprit

    def _paid_at_us(self, charge: Charge, cause: int, may_work: bool) -> int:
        """When one budget can pay for the lowest power, as a claim or from what is shared, or NEVER."""
        books, lane, ledger = self.books, self.lane, self.books.ledgers[charge.budget]
        cost = books.price(charge, self.drop) * self.duration_us
        on_floor = self.drop >= lane.floor_drop and not ledger.limit.is_airtime
        is_claim = on_floor or cost <= ledger.tokens[lane.radio]
        room = ledger.constants.promised if is_claim else cost + ledger.constants.keep
        if cause == STORE and books.journal:
            at_us = books.journal.ready_at_us(1 if may_work else SERVICE_US)
        elif room > ledger.kernel.depth[TOP]:
            at_us = NEVER
        elif not may_work:
            at_us = self._next_turn_us()
        else:
            at_us = Forecast(books.gate, charge.budget, ledger).room_at_us(room)
            if ledger.limit.rate and room + ledger.kernel.open <= ledger.kernel.depth[TOP]:
                at_us = min(at_us, ledger.trickled_at_us(room - ledger.room()))
        return max(min(at_us, ledger.claimed_at_us(lane.radio, cost, on_floor)), ledger.kernel.quiet_until_us)

    def _next_turn_us(self) -> int:
        return max(self.books.turn_at_us, self.books.now_us + SERVICE_US)

    def _wait_for_table(self, may_work: bool) -> None:
        rows, row = self.radio.rows, self.radio.row
        while rows[row - 1].drop > self.lane.drops[self.bottom]:
            row -= 1
        for budget in self.radio.constants.watched:
            ledger = self.books.ledgers[budget]
            if ledger.used() >= (fall := rows[row].fall * GRAINS):
                forecast = Forecast(self.books.gate, budget, ledger)
                self._wait_until(forecast.below_at_us(fall) if may_work else self._next_turn_us(), TABLE, 0)
