"""The ledgers and radios through time: what is booked, settled, charged and priced anew."""

from guard.core import journal
from guard.core.constants import FULL_POWER, MAX_OFF_US, NEVER, NO_FLOOR, STEP_CDB, Charge, Constants, Lane
from guard.core.journal import Journal, Write
from guard.core.ledger import Ledger
from guard.core.radio import CHARGED, OPEN, SETTLED, RadioState

_MAX_TIME_US = NEVER + NEVER // 2
_MAX_PRICE = 1 << 48  # a few seconds at it fill any budget


class Books:
    """Keeps its own time, which runs on across resets: the caller's clock plus `offset_us`."""

    def __init__(self, constants: Constants) -> None:
        self.constants = constants
        self.ledgers = [Ledger(budget) for budget in constants.budgets]
        self.radios = [RadioState(radio, index) for index, radio in enumerate(constants.radios)]
        self.state = 0
        self.lanes = constants.lanes[0]  # those of that state
        self.journal: Journal | None = None
        self.started = False
        self.offset_us = 0
        self.now_us = 0  # the latest time seen
        self.turn_at_us = min((ledger.slot_us for ledger in self.ledgers), default=NEVER)  # of any ring
        self.late_us = 0  # of the last grant that came while that was overdue
        self.wary_until_us = 0
        if constants.store.boot_spent:
            for ledger in self.ledgers:
                journal.spend_all(ledger, 0)
            self._keep_gaps()

    def resume(self, banks: tuple[bytes, bytes] | None, write: Write | None, off_time_us: int) -> int:
        """Take up a store, if there is one, before any other call. Returns how it was found."""
        found = journal.FIRST_POWER_ON
        if banks and write:
            self.ledgers = [Ledger(budget) for budget in self.constants.budgets]
            self.journal = Journal(self.constants.store, self.ledgers, write)
            found = self.journal.resume(banks)
            self.now_us = self.journal.boot_us
            self.wary_until_us = self.now_us + self.constants.store.wary_us
            self._keep_gaps(found != journal.FIRST_POWER_ON)
            # A floor that no record shows may have been on the air for the first part of that time.
            off_time_us -= self._longest_floor_us()
        self.now_us += min(max(off_time_us, 0), MAX_OFF_US)
        self._turn()
        return found

    def tick(self, now_us: int) -> None:
        self.advance(now_us)
        self._keep_up()

    def flush(self, now_us: int) -> bool:
        self.advance(now_us)
        return self.journal is None or self.journal.flush(self.now_us)

    def settle(self, now_us: int, index: int, airtime_us: int, power_cdbm: int) -> bool:
        """End the radio's grant, and keep only what was sent. False if it has none."""
        radio = self.radios[index]
        if radio.grant == SETTLED or airtime_us < 0:
            return False
        self.advance(now_us)
        lane = self.lanes[radio.mode]
        drop = radio.drop if power_cdbm == FULL_POWER else lane.power_cdbm - power_cdbm
        within_us = min(airtime_us, radio.allowed_us)
        booked_end_us = radio.start_us + radio.duration_us
        end_us = min(max(self.now_us, radio.start_us + airtime_us), booked_end_us)
        radio.allowed_us = min(radio.allowed_us, end_us - radio.start_us)  # it may still be on the air
        radio.air_until_us = max(end_us, self.now_us) if airtime_us > radio.duration_us else end_us
        radio.gap_until_us = radio.air_until_us + radio.constants.gap_us if airtime_us else 0

        overdrawn = False
        for position, charge in enumerate(lane.charges):
            ledger = self.ledgers[charge.budget]
            granted = self._dearest(radio, radio.states, position, max(drop, radio.drop))
            refund = max(ledger.booked[index] - granted * within_us, 0)
            if refund:
                self._refund(ledger, radio, refund, self._release_us(radio, charge))
            # More power or more time than was granted is airtime with no grant.
            sent = self._dearest(radio, radio.states, position, drop)
            beyond = self._dearest(radio, radio.states | 1 << self.state, position, drop)
            if excess := max(sent - granted, 0) * within_us + beyond * (airtime_us - within_us):
                self._overdraw(charge, index, excess, max(end_us - self.now_us, 0))
                overdrawn = True
        radio.grant = SETTLED
        if overdrawn and self.journal:
            self.journal.store_overdraft(self.now_us)
        return True

    def last_mode(self, radio: int) -> int:
        return self.radios[radio].mode

    def charge(self, now_us: int, mode: int, airtime_us: int, power_cdbm: int) -> None:
        """Count airtime that has just ended with no grant, whether it fits or not."""
        self.advance(now_us)
        lane = self.lanes[mode]
        radio = self.radios[lane.radio]
        drop = 0 if power_cdbm == FULL_POWER else lane.power_cdbm - power_cdbm
        if airtime_us:
            if radio.grant == OPEN:
                radio.grant = CHARGED
            radio.gap_until_us = max(radio.gap_until_us, self.now_us + radio.constants.gap_us)
            for charge in lane.charges:
                self._overdraw(charge, lane.radio, self._any_price(lane, charge, drop) * airtime_us)
            if self.journal:
                self.journal.store_overdraft(self.now_us)
        self._keep_up()

    def set_state(self, now_us: int, state: int) -> int:
        """Returns a bit for each radio that must stop at once. The others on the air are priced anew."""
        self.advance(now_us)
        self._follow_tables()
        self.state, self.lanes = state, self.constants.lanes[state]
        stop = unleased = 0
        for radio in self.radios:
            if radio.rows != radio.constants.tables[state]:
                radio.rows, radio.row = radio.constants.tables[state], 0
            if (left_us := radio.start_us + radio.allowed_us - self.now_us) > 0:
                if not self._can_go_on(radio, left_us):
                    radio.allowed_us -= left_us
                    stop |= 1 << radio.index
                elif not self._reprice(radio, left_us):
                    unleased |= 1 << radio.index
        # A radio that must stop cannot wait for a write.
        if unleased and self.journal and not stop and self.journal.store_repricing(self.now_us):
            unleased = 0
        if not stop | unleased:
            self._keep_up()
        return stop | unleased

    def advance(self, now_us: int, may_work: bool = True) -> bool:
        """Let time pass. False, and none passes, if the caller's clock has stepped back or left all range."""
        if not self.started:
            self.started = True
            self.offset_us = self.now_us - now_us
        now_us += self.offset_us
        on_time = self.now_us <= now_us < _MAX_TIME_US
        if on_time:
            self.now_us = now_us
        if may_work:
            if self.now_us >= self.turn_at_us:
                self._turn()
            if self.journal:
                self.journal.may_write = True
        return on_time

    def book(self, mode: int, drop: int, duration_us: int) -> None:
        """Charge a grant in full."""
        lane, now_us = self.lanes[mode], self.now_us
        index = lane.radio
        radio = self.radios[index]
        end_us = radio.air_until_us = now_us + duration_us
        radio.gap_until_us = end_us + radio.constants.gap_us
        radio.grant, radio.mode, radio.drop, radio.states = OPEN, mode, drop, 1 << self.state
        radio.start_us, radio.duration_us, radio.allowed_us = now_us, duration_us, duration_us
        radio.on_floor = on_floor = self.is_floor(lane, drop)
        radio.late = now_us >= self.turn_at_us
        radio.longest_from_us = now_us if now_us < self.wary_until_us else -1
        if radio.late:
            self.late_us = now_us
        for charge in lane.charges:
            ledger = self.ledgers[charge.budget]
            # However long floors run with no turn of the ring, the sums stay within 64 bits.
            uncounted = on_floor and ledger.late >= 4 * ledger.whole
            cost = ledger.booked[index] = 0 if uncounted else charge.price(drop) * duration_us
            ledger.spend(index, cost, on_floor and not ledger.constants.is_airtime)
            ledger.unmeasured |= 1 << index
            if radio.late:
                ledger.late += cost
                ledger.held += cost
            else:
                ledger.hold(cost, self._release_us(radio, charge))
        if self.journal and not self.journal.pending and lane.charges:
            self.journal.owed = max(self.journal.owed, 1)  # an update would take its history for empty

    def is_floor(self, lane: Lane, drop: int) -> bool:
        return lane.floor_step < len(lane.drops) and drop >= lane.drops[lane.floor_step]

    def floor_holds(self, ledger: Ledger) -> bool:
        return not ledger.constants.is_airtime and self.now_us >= ledger.paused_until_us

    def follow_table(self, radio: RadioState) -> int:
        """Returns the drop of its back-off row."""
        rows = radio.rows
        if len(rows) > 1:
            used = 0
            for budget in radio.constants.watched:
                ledger = self.ledgers[budget]
                used = max(used, ledger.held >> ledger.constants.shift)
            while radio.row + 1 < len(rows) and used >= rows[radio.row + 1].rise:
                radio.row += 1
            while used < rows[radio.row].fall:
                radio.row -= 1
        return rows[radio.row].drop

    def _follow_tables(self) -> None:
        for radio in self.radios:
            self.follow_table(radio)

    def _turn(self) -> None:
        self._follow_tables()  # the peak before a release counts for hysteresis
        self.turn_at_us = NEVER
        late_radios = sum(radio.late << radio.index for radio in self.radios)
        for ledger in self.ledgers:
            ledger.advance(self.now_us, self.late_us, late_radios)
            self.turn_at_us = min(self.turn_at_us, (ledger.slot + 1) * ledger.slot_us)
        for radio in self.radios:
            if radio.late:
                radio.late, radio.longest_from_us = False, self.late_us
        self._follow_tables()
        if self.journal:
            self.journal.review_at_us = 0

    def _keep_up(self) -> None:
        if self.journal:
            self.journal.keep_up(self.now_us)

    def _keep_gaps(self, sent_before: bool = True) -> None:
        """A radio may have begun to send just before this boot, and a modem would go on."""
        for radio in self.radios:
            gap_us = radio.constants.gap_us if sent_before else 0
            radio.gap_until_us = gap_us and self.now_us + radio.constants.max_burst_us + gap_us

    def _longest_floor_us(self) -> int:
        """The longest grant of any radio that has a floor."""
        lanes = (lane for state in self.constants.lanes for lane in state if lane.floor_step != NO_FLOOR)
        return max((self.constants.radios[lane.radio].max_burst_us for lane in lanes), default=0)

    def _release_us(self, radio: RadioState, charge: Charge) -> int:
        """Of its last grant."""
        if radio.longest_from_us >= 0:
            return radio.longest_from_us + self.constants.budgets[charge.budget].longest_hold_us
        return radio.start_us + radio.duration_us + charge.hold_us

    def _any_price(self, lane: Lane, charge: Charge, drop: int) -> int:
        """Also for a power that could never be granted."""
        price = charge.price(min(max(drop, 0), lane.drops[-1]))
        if not self.constants.budgets[charge.budget].is_airtime:
            while drop < 0 < price < _MAX_PRICE:
                price += (price * 243 >> 12) + 1  # just over one step
                drop += STEP_CDB
        return price

    def _dearest(self, radio: RadioState, states: int, position: int, drop: int) -> int:
        """The highest price of its last grant's mode, in any of these states, for one of its charges."""
        price = 0
        for state, lanes in enumerate(self.constants.lanes):
            if states >> state & 1:
                lane = lanes[radio.mode]
                price = max(price, self._any_price(lane, lane.charges[position], drop))
        return price

    def _refund(self, ledger: Ledger, radio: RadioState, refund: int, release_us: int) -> None:
        ledger.hold(-refund, release_us)
        ledger.forget_released()
        # A bucket that filled up beside the grant has had this back already, and a charge may have spent it.
        if not radio.on_floor and radio.grant != CHARGED:
            ledger.give_tokens(radio.index, refund)
        if ledger.unmeasured >> radio.index & 1:
            ledger.room += refund
        else:
            ledger.measure_room()

    def _overdraw(self, charge: Charge, radio: int, cost: int, ahead_us: int = 0) -> None:
        """`ahead_us` is how long it will still be on the air, if its grant was settled ahead."""
        ledger = self.ledgers[charge.budget]
        cost = min(cost, 2 * ledger.whole)
        debt = cost - ledger.allowed(radio, self.now_us)
        ledger.spend(radio, cost, False)
        wary = self.now_us < self.wary_until_us
        ledger.hold(
            cost, self.now_us + (ledger.constants.longest_hold_us if wary else ahead_us + charge.hold_us)
        )
        ledger.saturate(self.now_us)
        if debt > 0 and any(flow.claims for flow in ledger.constants.flows):
            on_air = ahead_us * ledger.constants.repay + sum(
                ledger.booked[other.index]
                for other in self.radios
                if other.on_floor and other.air_until_us > self.now_us
                if any(own.budget == charge.budget for own in self.lanes[other.mode].charges)
            )
            ledger.pause(self.now_us, debt, on_air)

    def _extra(self, radio: RadioState, position: int, left_us: int) -> int:
        """What the rest of its grant costs in this state, beyond what is booked."""
        price = self.lanes[radio.mode].charges[position].price(radio.drop)
        return max(price - self._dearest(radio, radio.states, position, radio.drop), 0) * left_us

    def _can_go_on(self, radio: RadioState, left_us: int) -> bool:
        lane = self.lanes[radio.mode]
        if lane.top_step > lane.bottom_step or (lane.top_step and radio.drop < lane.drops[lane.top_step]):
            return False
        on_floor = self.is_floor(lane, radio.drop)
        for position, charge in enumerate(lane.charges):
            ledger = self.ledgers[charge.budget]
            if not (on_floor and self.floor_holds(ledger)) and (
                self._extra(radio, position, left_us) > ledger.allowed(radio.index, self.now_us)
            ):
                return False
        return True

    def _reprice(self, radio: RadioState, left_us: int) -> bool:
        """False if the leases do not cover that."""
        lane, leased = self.lanes[radio.mode], True
        on_floor = self.is_floor(lane, radio.drop)
        for position, charge in enumerate(lane.charges):
            if extra := self._extra(radio, position, left_us):
                ledger = self.ledgers[charge.budget]
                exempt = on_floor and not ledger.constants.is_airtime
                if self.journal and (not exempt or self.journal.unstored):
                    leased &= self.journal.covers(charge.budget, extra)
                ledger.spend(radio.index, extra, exempt)
                ledger.hold(extra, self._release_us(radio, charge))
                ledger.booked[radio.index] += extra
                radio.on_floor |= on_floor
        radio.states |= 1 << self.state
        return leased
