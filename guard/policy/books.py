"""The budgets and radios through time: boots, turns and reports."""

from collections.abc import Sequence

from guard.kernel.gate import ANY_GRANT, Gate, Write, factor_of, price_of
from guard.kernel.kernel import GRAINS, MAX_US
from guard.policy.constants import NEVER, Charge, Constants
from guard.policy.journal import DAMAGED, FIRST_POWER_ON, Journal
from guard.policy.ledger import MOST, Ledger, level_of
from guard.policy.radio import RadioState

NO_STORE, STORE_WORKS, STORE_FAILS = range(3)


class Books:
    """Its public methods are those of the C, and take the same numbers."""

    def __init__(self, constants: Constants) -> None:
        self.constants = constants
        self.origin_us = 0  # the caller's clock at its first call
        self.active_until_us = 0  # `service` keeps up with the slots until then
        self.resume(None, None, 0)

    @property
    def now_us(self) -> int:
        """The latest time seen, counted from the boot."""
        return self.gate.now_us

    def resume(self, banks: Sequence[bytes] | None, write: Write | None, off_time_us: int) -> int:
        """Take up a store, if there is one, before any other call. Returns how it was found."""
        constants = self.constants
        self.gate = gate = Gate(constants.gate, banks or (b"", b""), write if banks else None, off_time_us)
        self.lanes = constants.lanes[gate.state]
        self.ledgers = [Ledger(*pair) for pair in zip(constants.budgets, gate.kernels, strict=True)]
        self.radios = [RadioState(radio, index, gate.state) for index, radio in enumerate(constants.radios)]
        self.journal = Journal(constants.store, gate, self.ledgers) if gate.store else None
        found = self.journal.resume() if self.journal else FIRST_POWER_ON
        self.turn_at_us = 0  # when a slot of any budget next ends
        self._turn(every=True)
        for ledger in self.ledgers:
            ledger.boot_age = 0
            ledger.pause()
        for radio in self.radios:
            radio.refilled_us = gate.now_us
        for _ in range(2):  # a bank that is blank, lost or of other firmware is replaced at once
            self._work()
            if self.journal and found in (FIRST_POWER_ON, DAMAGED):
                self.journal.renew()  # even with no budget, as gaps must know of a reset
            self.keep_up()
        return found

    def tick(self, now_us: int) -> None:
        self.advance(now_us)
        self.keep_up()

    def flush(self, now_us: int) -> bool:
        self.advance(now_us)
        return self.journal is None or self.journal.flush()

    def service(self, now_us: int) -> int:
        """What `decide` leaves undone. Returns when it is next due."""
        self.advance(now_us)
        if self.journal:
            self.journal.is_serviced = True
            self.journal.keep_up()
        due_us = self.now_us + MAX_US
        for ledger in self.ledgers:
            if self.journal:
                due_us = min(due_us, self.journal.due_us(ledger))
            # An empty budget has nothing to release, but the next credit may let the store catch up.
            idle_us = 0 if ledger.used() else self.constants.store.credit_us
            due_us = min(due_us, self.now_us + max(ledger.limit.slots * ledger.limit.slot_us, idle_us))
        if self.active_until_us != -1:
            due_us = min(due_us, self.turn_at_us)
            if self.now_us > self.active_until_us:
                self.active_until_us = -1
        return self.on_callers_clock(due_us)

    def status(self, now_us: int) -> tuple[int, int, list[int]]:
        """The store's health, the writes in credit, and by budget the level in use. Never writes."""
        self.advance(now_us)
        used = [level_of(ledger.used()) for ledger in self.ledgers]
        if not self.journal:
            return NO_STORE, 0, used
        self.journal.earn()
        return STORE_FAILS if self.journal.wait_us else STORE_WORKS, self.journal.credits, used

    def settle(
        self, now_us: int, radio: int, airtime_us: int, power_cdbm: int, granted_at_us: int = ANY_GRANT
    ) -> bool:
        """End the radio's grant, and keep only what was sent. False if it has none, or not that one."""
        if self.gate.grants[radio].is_settled or airtime_us < 0:
            return False
        self.advance(now_us, may_work=False)  # a turn would close the grant in full
        self.begin_report()
        named_us = ANY_GRANT if granted_at_us == ANY_GRANT else granted_at_us - self.origin_us
        is_settled = self.gate.settle(radio, named_us, airtime_us, power_cdbm)
        self._end_report(radio, self.radios[radio].on_floor)
        return is_settled

    def last_mode(self, radio: int) -> int:
        return self.gate.grants[radio].mode

    def charge(self, now_us: int, mode: int, airtime_us: int, power_cdbm: int) -> None:
        """Count airtime that has just ended with no grant, whether it fits or not."""
        self.advance(now_us)
        self.begin_report()
        self.gate.charge(mode, airtime_us, power_cdbm)
        self._end_report(self.lanes[mode].radio, False)
        self.keep_up()

    def advance(self, now_us: int, may_work: bool = True) -> bool:
        """Let time pass. False, and none passes, if the caller's clock has stepped back or left all range."""
        if not self.gate.has_clock:
            self.origin_us = now_us
        on_time = self.gate.clock(now_us - self.origin_us)
        if may_work:
            self._work()
        return on_time

    def on_callers_clock(self, at_us: int) -> int:
        return at_us - self.gate.offset_us + self.origin_us

    def keep_up(self) -> None:
        if self.journal:
            self.journal.keep_up()

    def price(self, charge: Charge, drop: int) -> int:
        return price_of(self.ledgers[charge.budget].limit, charge.scale, factor_of(self.gate.tables, drop))

    def refill(self, radio: RadioState) -> None:
        if radio.constants.has_reserve:
            for ledger in self.ledgers:
                ledger.refill(radio.index, radio.refilled_us)
            radio.refilled_us = self.now_us

    def book(self, mode: int, drop: int, duration_us: int) -> int:
        """Ask the gate. Returns the highest power that it allows, or NO_POWER."""
        lane = self.lanes[mode]
        power_cdbm = self.gate.grant(mode, duration_us, drop)
        self.radios[lane.radio].on_floor = drop >= lane.floor_drop
        if drop < lane.floor_drop:  # a floor has a share of its own
            for charge in lane.charges:
                cost = self.gate.shares[lane.radio][charge.budget].cost
                self.ledgers[charge.budget].add_tokens(lane.radio, -cost)
            if self.journal:
                self.journal.has_granted = True
        return power_cdbm

    def follow_table(self, radio: RadioState) -> int:
        """Returns the drop of its back-off row."""
        rows = radio.rows
        if len(rows) > 1:
            ledgers = (self.ledgers[budget] for budget in radio.constants.watched)
            used = max((ledger.used() // GRAINS for ledger in ledgers), default=0)
            while radio.row + 1 < len(rows) and used >= rows[radio.row + 1].rise:
                radio.row += 1
            while used < rows[radio.row].fall:
                radio.row -= 1
        return rows[radio.row].drop

    def follow_tables(self) -> None:
        for radio in self.radios:
            self.follow_table(radio)

    def _work(self) -> None:
        """What takes more than bounded time, or may write."""
        if self.now_us >= self.turn_at_us:
            self._turn(every=False)
        if self.journal:
            self.journal.may_write = True

    def _turn(self, every: bool) -> None:
        """Age each budget whose slot has ended, or else `every` budget."""
        self.follow_tables()  # the peak before a release counts for hysteresis
        for radio, grant in enumerate(self.gate.grants):
            if grant.end_us < self.now_us:
                self.gate.expire(radio)
        self.turn_at_us = NEVER
        for budget, ledger in enumerate(self.ledgers):
            if every or self.now_us >= ledger.after_us(1):
                slot = ledger.kernel.slot
                self.gate.turn(budget)
                turns = min(ledger.kernel.slot - slot, MOST)
                ledger.unseen = ledger.unseen_after(turns)
                ledger.recover()
                if self.journal:
                    self.journal.follow(ledger, turns)
            self.turn_at_us = min(self.turn_at_us, ledger.after_us(1))
        self.follow_tables()

    def begin_report(self) -> None:
        for radio in self.radios:
            self.refill(radio)
        for ledger in self.ledgers:
            ledger.before = ledger.room()

    def _end_report(self, radio: int, on_floor: bool) -> None:
        """The radio's reserve follows what the report did to the room. An overdraft may pause the claims."""
        is_overdraft = False
        for ledger in self.ledgers:
            gain = ledger.room() - ledger.before
            if gain < 0 or not on_floor:
                ledger.add_tokens(radio, gain)
            is_overdraft |= gain < 0
        self._work()
        if is_overdraft:
            if self.journal:
                self.journal.store_overdraft()
            for ledger in self.ledgers:
                if ledger.room() < ledger.before:
                    ledger.pause()
