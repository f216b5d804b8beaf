"""The decision: may this radio send now, and at which step? A higher step is a lower power."""

from bisect import bisect_left, bisect_right

from guard.core.books import Books
from guard.core.constants import FULL_POWER, MAX_OFF_US, NEVER, NO_POWER, STEP_CDB, Charge, Constants, Lane
from guard.core.radio import (
    AS_ASKED,
    BACKOFF,
    BEHIND,
    BEHIND_FOR_AIR,
    BUDGET,
    BUSY,
    CAP,
    CLOCK,
    DEFER,
    DURATION,
    FOR_AIR,
    FOR_BUDGET,
    GAP,
    GRANT,
    LEVEL,
    NOT_WAITING,
    POWER,
    REJECT,
    STORE,
    TABLE,
    TURN,
    Answer,
    RadioState,
)

PATIENCE_US = 1_000_000  # a radio that is this late for its turn holds no one back
_SERVICE_US = 1000  # how long `decide` expects `service` to take to come


class Limiter(Books):
    """Its public methods are those of the C, and take the same numbers."""

    def __init__(self, constants: Constants) -> None:
        super().__init__(constants)
        self.takes_turns = False
        self.count = 0  # orders the line
        self.active_until_us = 0  # `service` keeps up with the slots until then

        # The request that is being decided
        self._cause = AS_ASKED
        self._culprit = 0
        self._place = BEHIND  # in the line, if it is deferred

    def request(self, now_us: int, mode: int, duration_us: int, max_cdbm: int, min_cdbm: int) -> Answer:
        return self._answer(now_us, mode, duration_us, max_cdbm, min_cdbm, True)

    def decide(self, now_us: int, mode: int, duration_us: int, max_cdbm: int, min_cdbm: int) -> Answer:
        """A request that neither turns a ring, searches one nor writes."""
        return self._answer(now_us, mode, duration_us, max_cdbm, min_cdbm, False)

    def service(self, now_us: int) -> int:
        """What `decide` leaves undone. Returns when it is next due."""
        self.advance(now_us)
        now_us = self.now_us
        due_us = now_us + MAX_OFF_US
        for ledger in self.ledgers:
            # An empty ledger has nothing to release, but the next credit may let the store catch up.
            idle_us = 0 if ledger.held else self.constants.store.credit_us
            due_us = min(due_us, now_us + max(ledger.constants.longest_hold_us, idle_us))
        if self.active_until_us != -1:
            due_us = min(due_us, self.turn_at_us)
            if now_us > self.active_until_us:
                self.active_until_us = -1
        if self.journal:
            due_us = min(due_us, self.journal.service(now_us))
        return due_us - self.offset_us

    def power_limit(self, now_us: int, mode: int, duration_us: int) -> int:
        """The power that a request would get now, the line and the store aside, or NO_POWER."""
        lane = self.lanes[mode]
        radio = self.radios[lane.radio]
        if self._never(lane, duration_us, 0, lane.bottom_step):
            return NO_POWER
        on_time = self.advance(now_us)
        step, _ = self._highest(lane, duration_us, FULL_POWER, 0, lane.bottom_step)
        free = on_time and self._free_at_us(radio) <= self.now_us
        self._keep_up()
        return lane.power_cdbm - lane.drops[step] if free and step <= lane.bottom_step else NO_POWER

    def reserve_covers_at_us(
        self, now_us: int, mode: int, duration_us: int, power_cdbm: int, rule: int
    ) -> int | None:
        lane = self.lanes[mode]
        if not self.radios[lane.radio].constants.has_reserve:
            return None
        self.advance(now_us)
        at_us = self._reserved_at_us(lane, duration_us, _first_step(lane, power_cdbm), rule)
        return None if at_us == NEVER else at_us - self.offset_us

    def take_turns(self, on: bool) -> None:
        self.takes_turns = on
        for radio in self.radios:
            radio.wait = NOT_WAITING

    def withdraw(self, radio: int) -> None:
        self.radios[radio].wait = NOT_WAITING

    def _answer(
        self, now_us: int, mode: int, duration_us: int, max_cdbm: int, min_cdbm: int, may_work: bool
    ) -> Answer:
        lane = self.lanes[mode]
        radio = self.radios[lane.radio]
        top = _first_step(lane, max_cdbm)
        bottom = bisect_right(lane.drops, lane.power_cdbm - min_cdbm) - 1
        if cause := self._never(lane, duration_us, top, bottom):
            radio.wait = NOT_WAITING
            return REJECT, NO_POWER, cause, 0, 0

        on_time = self.advance(now_us, may_work)
        now_us = self.now_us
        step, drop = self._highest(lane, duration_us, max_cdbm, top, bottom)
        self._place, at_us = BEHIND, None
        if self.takes_turns and on_time:
            at_us, yields = self._stand_in_line(lane, duration_us, top, bottom)
            if at_us is None and yields and step <= bottom and not self.is_floor(lane, drop):
                step = max(step, lane.floor_step)
                drop, self._cause, self._culprit = lane.drops[step], TURN, yields.index
        if at_us is None and (step > bottom or not on_time or self._free_at_us(radio) > now_us):
            at_us = self._ready_at_us(lane, duration_us, bottom, may_work)
        if at_us is None and self.journal and not self._is_leased(lane, duration_us, drop, may_work):
            step, self._cause = max(step, lane.floor_step), STORE
            if step <= bottom and self._is_leased(lane, duration_us, lane.drops[step], False):
                drop = lane.drops[step]
            else:
                at_us = self.journal.ready_at_us(now_us + (1 if may_work else _SERVICE_US))

        cause = self._cause
        culprit = self._culprit if cause in (BUDGET, BUSY, TURN) else 0
        if at_us is None:
            self.book(mode, drop, duration_us)
            if self.takes_turns:
                self._serve(radio)
            answer = BACKOFF if cause else GRANT, lane.power_cdbm - lane.drops[step], cause, culprit, 0
        elif at_us == NEVER:
            radio.wait = NOT_WAITING
            answer = REJECT, NO_POWER, cause, culprit, 0
        else:
            if self.takes_turns:
                self._wait(radio, mode, at_us)
            answer = DEFER, NO_POWER, cause, culprit, at_us - self.offset_us
        if not may_work:
            self.active_until_us = max(self.active_until_us, now_us if at_us in (None, NEVER) else at_us or 0)
        elif self.journal:
            self.journal.keep_up(now_us)
        return answer

    def _never(self, lane: Lane, duration_us: int, top: int, bottom: int) -> int:
        """Why no wait could help, whatever the budgets hold; AS_ASKED if one could."""
        radio = self.radios[lane.radio]
        if not 0 < duration_us <= radio.constants.max_burst_us:
            return DURATION
        if (
            top > bottom
            or lane.top_step > bottom
            or self._row_step(lane, radio.rows[0].drop, bottom) > bottom
        ):
            return POWER
        return AS_ASKED

    def _row_step(self, lane: Lane, drop: int, bottom: int) -> int:
        """Where a back-off row puts a request: never under the floor, nor under `bottom` if it yields."""
        if not drop:
            return 0
        step = min(bisect_left(lane.drops, drop), lane.floor_step)
        return min(step, bottom) if self.radios[lane.radio].constants.yields else step

    def _highest(
        self, lane: Lane, duration_us: int, max_cdbm: int, step: int, bottom: int
    ) -> tuple[int, int]:
        """The first step from `step` on that fits, and the drop to charge. Past `bottom` if none does."""
        drop, self._cause = lane.drops[step], AS_ASKED
        asked = drop if max_cdbm == FULL_POWER else lane.power_cdbm - max_cdbm
        if asked < (lane.drops[lane.top_step] if lane.top_step else 0):
            step, self._cause = max(step, lane.top_step), CAP
        elif asked != drop and lane.has_levels:
            self._cause = LEVEL
        row_step = self._row_step(lane, self.follow_table(self.radios[lane.radio]), bottom)
        if row_step > step:
            step, self._cause = row_step, TABLE
        if step > bottom:
            return step, 0
        # A plain grant is charged as asked, and a hundredth more: the caller's power may lie between two.
        drop = asked - 1 if not self._cause and asked % STEP_CDB and asked != drop else lane.drops[step]
        for charge in lane.charges:
            if not self._affords(lane, charge, duration_us, drop):
                self._cause, self._culprit = BUDGET, charge.budget
                too_dear, step = step - (drop < lane.drops[step]), bottom + 1
                while step - too_dear > 1:
                    middle = (too_dear + step) // 2
                    if self._affords(lane, charge, duration_us, lane.drops[middle]):
                        step = middle
                    else:
                        too_dear = middle
                if step > bottom:
                    break
                drop = lane.drops[step]
        return step, drop

    def _affords(self, lane: Lane, charge: Charge, duration_us: int, drop: int) -> bool:
        ledger = self.ledgers[charge.budget]
        if charge.price(drop) * duration_us <= ledger.allowed(lane.radio, self.now_us):
            return True
        return self.is_floor(lane, drop) and self.floor_holds(ledger)

    def _is_leased(self, lane: Lane, duration_us: int, drop: int, may_write: bool) -> bool:
        """A reset counts the floors anyway, so they need no lease once the store knows of them."""
        assert self.journal
        exempt = self.is_floor(lane, drop) and not self.journal.unstored
        costs = {
            charge.budget: charge.price(drop) * duration_us
            for charge in lane.charges
            if not exempt or self.constants.budgets[charge.budget].is_airtime
        }
        if all(self.journal.covers(*pair) for pair in costs.items()):
            return True
        return (
            may_write
            and self.journal.renew(self.now_us, costs)
            and self._is_leased(lane, duration_us, drop, False)
        )

    def _sender(self, radio: RadioState) -> RadioState:
        """Of itself and those that it is never on the air with, the one that sends longest."""
        last = radio
        for index in radio.constants.silences:
            if self.radios[index].air_until_us > last.air_until_us:
                last = self.radios[index]
        return last

    def _free_at_us(self, radio: RadioState) -> int:
        return max(self._sender(radio).air_until_us, radio.gap_until_us)

    def _ready_at_us(self, lane: Lane, duration_us: int, bottom: int, exact: bool) -> int:
        """Every obstacle only shrinks with time, so the request succeeds once the last is gone.

        Unless `exact`, no ring is searched, and its next turn stands for when it has room.
        """
        radio, now_us = self.radios[lane.radio], self.now_us
        at_us, self._cause = now_us, CLOCK
        sender = self._sender(radio)
        if sender.air_until_us > at_us:
            at_us, self._cause, self._culprit = sender.air_until_us, BUSY, sender.index
        if radio.gap_until_us > at_us:
            at_us, self._cause = radio.gap_until_us, GAP
        drop = lane.drops[bottom]
        for charge in lane.charges:
            if self._affords(lane, charge, duration_us, drop):
                continue
            ledger, cost = self.ledgers[charge.budget], charge.price(drop) * duration_us
            if self.is_floor(lane, drop) and not ledger.constants.is_airtime:
                ready_us = ledger.paused_until_us
            else:
                ready_us = ledger.reserved_at_us(lane.radio, cost)
            if cost <= ledger.ceilings[-1]:
                ready_us = min(ready_us, ledger.shared_at_us(cost) if exact else ledger.next_turn_us(now_us))
            if ready_us <= now_us:  # the turn that refills its reserve is overdue
                ready_us = ledger.next_turn_us(now_us)
            if ready_us > at_us:
                at_us, self._cause, self._culprit = ready_us, BUDGET, charge.budget
        rows, row = radio.rows, radio.row
        if at_us != NEVER and self._row_step(lane, rows[row].drop, bottom) > bottom:
            while rows[row - 1].drop > drop:
                row -= 1
            for budget in radio.constants.watched:
                ledger = self.ledgers[budget]
                if ledger.held >> ledger.constants.shift >= rows[row].fall:
                    ready_us = ledger.below_at_us(rows[row].fall) if exact else ledger.next_turn_us(now_us)
                    if ready_us > at_us:
                        at_us, self._cause = ready_us, TABLE
        self._place = FOR_BUDGET if self._cause == BUDGET else FOR_AIR if self._cause == BUSY else BEHIND
        return at_us

    def _reserved_at_us(self, lane: Lane, duration_us: int, step: int, rule: int) -> int:
        at_us, drop = self.now_us, lane.drops[min(step, lane.bottom_step)]
        for charge in lane.charges:
            ledger = self.ledgers[charge.budget]
            if ledger.constants.rule == rule:
                at_us = max(at_us, ledger.reserved_at_us(lane.radio, charge.price(drop) * duration_us))
        return at_us

    def _stand_in_line(
        self, lane: Lane, duration_us: int, top: int, bottom: int
    ) -> tuple[int | None, RadioState | None]:
        """Until when the request waits for others, if it does, and any radio that holds it to its floor."""
        radio, now_us = self.radios[lane.radio], self.now_us
        first, first_at_us, yields = None, None, None
        for other in self.radios:
            if other.wait < FOR_AIR or now_us > other.retry_at_us + PATIENCE_US:
                continue
            # The later it is for its turn, the less often others ask.
            at_us = max(other.retry_at_us, now_us + (now_us - other.retry_at_us >> 2))
            if other.wait == FOR_AIR:
                if other.aired >= radio.aired or other.index not in radio.constants.silences:
                    continue
            else:
                budget = self.constants.budgets[other.wait_budget]
                if other.served >= radio.served or not self._compete(lane, other, budget.rule):
                    continue
                # Within its reserve or at its floor, a radio takes nothing from anyone.
                if radio.constants.has_reserve:
                    covered_at_us = self._reserved_at_us(lane, duration_us, top, budget.rule)
                    if covered_at_us == now_us:
                        continue
                    at_us = min(at_us, covered_at_us)
                if lane.floor_step <= bottom and not budget.is_airtime:
                    yields = other
                    continue
            if not first or other.joined < first.joined:
                first, first_at_us = other, at_us
        if first:
            self._cause, self._place = (BUSY, BEHIND_FOR_AIR) if first.wait == FOR_AIR else (TURN, BEHIND)
            self._culprit = first.index
            return first_at_us, None
        sender = self._sender(radio)
        if sender is not radio and sender.air_until_us > now_us:
            self._cause, self._culprit, self._place = BUSY, sender.index, FOR_AIR
            return sender.air_until_us, None
        return None, yields

    def _compete(self, lane: Lane, other: RadioState, rule: int) -> bool:
        """Whether the lane and the radio's waiting request pay into one budget of the rule."""
        theirs = self.lanes[other.wait_mode].charges
        return any(
            own.budget == charge.budget and self.constants.budgets[own.budget].rule == rule
            for own in lane.charges
            for charge in theirs
        )

    def _wait(self, radio: RadioState, mode: int, at_us: int) -> None:
        if not radio.wait:
            self.count = radio.joined = self.count + 1
        radio.wait, radio.wait_mode, radio.retry_at_us = self._place, mode, at_us
        radio.wait_budget = self._culprit if self._place == FOR_BUDGET else 0

    def _serve(self, radio: RadioState) -> None:
        """A radio that got only what another left over keeps its turn."""
        if not (self._cause and radio.wait == BEHIND):
            self.count = radio.aired = self.count + 1
            if not (radio.on_floor and self._cause in (BUDGET, TURN)):
                radio.served = self.count
        radio.wait = NOT_WAITING


def _first_step(lane: Lane, max_cdbm: int) -> int:
    """The first that is not above this power."""
    return 0 if max_cdbm == FULL_POWER else bisect_left(lane.drops, lane.power_cdbm - max_cdbm)
