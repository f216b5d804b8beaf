"""Write-ahead accounting in two banks: what to write, and when. docs/resets.md says why it is safe."""

from collections.abc import Callable

from guard.core import record
from guard.core.constants import FLOWS, FULL, MAX_OFF_US, NEVER, RATION_BITS, StoreConstants
from guard.core.ledger import Ledger
from guard.core.record import Entry, Record

# How the store was found
FIRST_POWER_ON, RESUMED, ONE_BANK_LOST, DAMAGED, OTHER_BUDGETS = range(5)

_BOOT_CREDITS = 2
_RETRY_US = 1_000_000  # the least that a caller is told to wait for a store that has failed
_NOTHING = Entry(1, 0, 0, FULL, 0, (0,) * FLOWS, (0,) * FLOWS, ())

Write = Callable[[int, bytes], bool]  # True once the bank durably holds the record


def spend_all(ledger: Ledger, clock_us: int) -> None:
    """For a budget whose history is not known."""
    ledger.hold(ledger.whole, clock_us + ledger.constants.longest_hold_us)
    _restart(ledger)


def _restart(ledger: Ledger) -> None:
    """Reserves start empty and the first slot is not a whole one, or each reset would top them up."""
    ledger.tokens = [0] * len(ledger.tokens)
    ledger.unearned = 1
    ledger.history = ledger.level(ledger.held)
    ledger.measure_room()


class Journal:
    def __init__(self, constants: StoreConstants, ledgers: list[Ledger], write: Write) -> None:
        self.constants = constants
        self.ledgers = ledgers
        self.write = write
        self.bank = 0  # the next to write
        self.sequence = 0  # of the last record
        self.pending = False  # whether the store holds anything that time would release
        self.unstored = 0  # banks that do not know of the present floors; until none, floors need a lease
        self.owed = 0  # writes that are wanted whatever the leases
        self.may_write = False  # each call may write once
        self.serviced = False  # leases are taken ahead of need
        self.flushed = False  # in this boot
        self.credits = constants.most_credits
        self.credit_at_us = 0  # when the next is earned
        self.boot_us = 0  # the clock that was resumed
        self.written_us = 0  # that of the last record
        self.review_at_us = 0  # when to consider storing the time
        self.rest_at_us = 0  # when an idle guard may next give its leases back
        self.failing_us = NEVER  # since when writes have failed
        self.retry_at_us = 0  # when to try one again

    def resume(self, banks: tuple[bytes, bytes]) -> int:
        """Fill fresh ledgers from the banks. Returns how the store was found; `boot_us` is its clock."""
        if not banks[0] and not banks[1]:
            return FIRST_POWER_ON
        newest, other = record.decode(banks[0]), record.decode(banks[1])
        if newest and (not other or newest.sequence > other.sequence):
            self.bank = 1
        else:
            newest, other = other, newest
        if not newest:
            for ledger in self.ledgers:
                spend_all(ledger, 0)
            self.pending = True
            self._start(0, 0)
            self._supersede(0)  # a bank that could not be read this time may be read the next
            return DAMAGED

        paired = other is not None and other.sequence + 1 == newest.sequence
        lost = not paired and not (newest.sequence == 1 and record.is_blank(banks[self.bank]))
        updated = newest.format != 1 and newest.layout != self.constants.layout
        self.sequence = newest.sequence
        self.pending = newest.holds_anything or not paired
        self.unstored = newest.unstored if newest.format != 1 else 0
        carried = [self._carry(index, newest, paired) for index in range(len(self.ledgers))]
        self._start(
            newest.clock_us, self.constants.most_credits if newest.format == 1 else newest.credits - lost
        )
        if not paired or updated or (newest.format == 1 and not self._is_ours(newest)):
            self._supersede(newest.clock_us)
        return OTHER_BUDGETS if not all(carried) else ONE_BANK_LOST if lost else RESUMED

    def covers(self, budget: int, cost: int) -> bool:
        """Whether the store has been charged for this already."""
        ledger = self.ledgers[budget]
        return (
            not cost or ledger.lease == FULL or ledger.fresh + cost <= ledger.lease << ledger.constants.shift
        )

    def renew(self, now_us: int, costs: dict[int, int]) -> bool:
        """Store leases for `costs`, by budget, as far as the last record allows. False if it cannot write."""
        self._earn(now_us)
        leases = []
        for budget, ledger in enumerate(self.ledgers):
            lease = ledger.lease
            if costs.get(budget) or (self.serviced and self._runs_low(ledger)):
                # Slow traffic soon fits under a lease that doubles. Fast traffic gets one once it must.
                hold_us = ledger.constants.longest_hold_us
                slow = (
                    min(now_us - self.written_us, self.constants.credit_us)
                    > hold_us >> 3 + ledger.constants.pace
                )
                doubles = slow or self.credits <= self.constants.most_credits >> 2
                lease = max(lease, self._wanted(ledger, doubles, ledger.level(costs.get(budget, 0))))
            leases.append(lease)
        return self._commit(now_us, leases)

    def ready_at_us(self, soonest_us: int) -> int:
        """When a write that could not be made now is worth another try."""
        at_us = soonest_us if self.failing_us == NEVER else max(self.retry_at_us, soonest_us + _RETRY_US)
        return at_us if self.credits else max(at_us, self.credit_at_us)

    def store_overdraft(self, now_us: int) -> None:
        """After airtime with no grant. If the record does not cover that, it goes into both banks."""
        if any(ledger.paused_until_us > now_us or self._is_overdrawn(ledger) for ledger in self.ledgers):
            self.owed = 2
            self.renew(now_us, {})

    def store_repricing(self, now_us: int) -> bool:
        """For grants that outgrew the lease. False unless the last record could stand in for this one."""
        self._earn(now_us)
        if self.credits < 2 or any(ledger.level(ledger.fresh) > ledger.next_lease for ledger in self.ledgers):
            return False
        return self._commit(now_us, [ledger.lease for ledger in self.ledgers])

    def keep_up(self, now_us: int) -> None:
        """Make any write that is owed, or that would leave a reset less to forfeit."""
        if not self.may_write or not (self.owed or now_us >= self.review_at_us):
            return
        self._earn(now_us)
        # The last credit is kept for a lease.
        if self.credits >= 2 and now_us >= self.retry_at_us:
            idle = not self.serviced and not any(ledger.held for ledger in self.ledgers)
            if self.pending and idle and now_us >= self.rest_at_us:
                if self._commit(now_us, [0] * len(self.ledgers)):
                    self.rest_at_us = now_us + self.constants.credit_us * (self.constants.most_credits >> 2)
            elif self.owed:
                self._commit(now_us, [ledger.lease for ledger in self.ledgers])
            elif self.pending and any(self._is_stale(ledger, now_us) for ledger in self.ledgers):
                leases = [min(ledger.lease, self._wanted(ledger, True, 0)) for ledger in self.ledgers]
                self._commit(now_us, leases)
        self.review_at_us = NEVER
        for ledger in self.ledgers:
            if self._is_ageing(ledger):
                # The longer the record has stayed true, the less often a sleeper wakes to check it.
                gap_us, age_us = self._gap_us(ledger), min(now_us - self.written_us, MAX_OFF_US)
                self.review_at_us = min(
                    self.review_at_us, now_us + (gap_us - age_us if age_us < gap_us else age_us)
                )

    def service(self, now_us: int) -> int:
        """Lease ahead of need. Returns when there may next be something to write."""
        self.serviced = True
        self._earn(now_us)
        if self._needs_leases() and now_us >= self.retry_at_us:
            self.renew(now_us, {})
        self.keep_up(now_us)
        if self._needs_leases() or (self.owed and self.credits >= 2):
            return self.ready_at_us(now_us + 1)
        return max(self.review_at_us, now_us + 1)

    def flush(self, now_us: int) -> bool:
        """Store the time and give the leases back."""
        if not self.pending and not self.owed:
            return True
        self._earn(now_us)
        if not self.constants.is_strict:
            self.credits = min(self.credits + _BOOT_CREDITS, self.constants.most_credits)
        if self.credits < 2 and self.flushed:
            return False  # the guard went on after the last one, so it may need that credit
        self.flushed = True
        return self._commit(now_us, [0] * len(self.ledgers), final=True)

    def _start(self, clock_us: int, stored_credits: int) -> None:
        if self.constants.is_strict:
            self.credits = min(max(stored_credits, 0) + _BOOT_CREDITS, self.constants.most_credits)
        self.boot_us = self.written_us = clock_us
        self.credit_at_us = clock_us + self.constants.credit_us

    def _supersede(self, clock_us: int) -> None:
        """What the store holds could not stand in for a lost next record, so that one leases nothing."""
        for ledger in self.ledgers:
            ledger.next_lease = 0
        self.may_write = True
        self._commit(clock_us, [0] * len(self.ledgers))

    def _is_ours(self, old: Record) -> bool:
        return old.tag == self.constants.fingerprint and len(old.entries) == len(self.ledgers)

    def _carry(self, index: int, old: Record, paired: bool) -> bool:
        """Load what the record says of one budget. False if all of that has to count as spent."""
        ledger, clock_us = self.ledgers[index], old.clock_us
        own = ledger.constants
        ledger.slot = clock_us // own.slot_us
        entries = self._entries_for(index, old)
        carried = bool(entries) or not self.pending
        for entry in entries:
            # A bank that was lost may have been the newer one, and its lease may have been used.
            extra = 0 if paired else entry.next_lease
            # Floors are sent with no write. The ceilings allow for one entry's, up to the present ones.
            for flow, floors in zip(own.flows, entry.floors, strict=True):
                extra += max(floors - flow.floors, 0) if len(entries) == 1 else floors
            record.load(ledger, entry, clock_us, extra)
        if not carried:
            ledger.hold(ledger.whole, clock_us + own.longest_hold_us)
        before = entries[0] if len(entries) == 1 else _NOTHING
        self._take_over(ledger, before, clock_us, same_reserves=old.format == 1 and bool(entries))
        return carried

    def _take_over(self, ledger: Ledger, before: Entry, clock_us: int, same_reserves: bool) -> None:
        """Where the old firmware left no room, higher floors pause and higher reserves keep the old rate."""
        own = ledger.constants
        _restart(ledger)
        ledger.next_lease = before.next_lease
        debt, ledger.ration = 0, 1 << RATION_BITS
        for flow, floors, claims in zip(own.flows, before.floors, before.claims, strict=True):
            if flow.floors > floors:
                self.unstored = 2
            reserves = flow.claims - flow.floors
            old_reserves = reserves if same_reserves else max(claims - floors, 0)
            debt += max(flow.floors - floors - max(old_reserves - reserves, 0), 0)
            if reserves > old_reserves and ledger.room < 0:
                ledger.ration = min(ledger.ration, (old_reserves << RATION_BITS) // reserves)
                ledger.rationed = len(ledger.ring)
        if before.pause:
            ledger.paused_until_us = clock_us + min(
                before.pause * record.pause_unit_us(before.bin_us), own.longest_hold_us
            )
        if debt and ledger.room < 0:
            ledger.pause(clock_us, min(debt << own.shift, -ledger.room))
        ledger.stored_suspended = ledger.is_suspended(clock_us)

    def _entries_for(self, index: int, old: Record) -> list[Entry]:
        """Its own, and any of its kind that has lost its name. With a new name it takes all of its kind."""
        if old.format == 1:
            return [old.entries[index]] if self._is_ours(old) else []
        own = self.ledgers[index].constants
        names = {other.constants.name for other in self.ledgers if other.constants.kind == own.kind}
        alike = [entry for entry in old.entries if entry.kind == own.kind]
        is_new = all(entry.name != own.name for entry in alike)
        return [entry for entry in alike if is_new or entry.name == own.name or entry.name not in names]

    def _earn(self, now_us: int) -> None:
        constants = self.constants
        if now_us >= self.credit_at_us:
            earned = (now_us - self.credit_at_us) // constants.credit_us + 1
            self.credits = min(self.credits + earned, constants.most_credits)
            self.credit_at_us += earned * constants.credit_us
        if self.credits == constants.most_credits:
            self.credit_at_us = now_us + constants.credit_us

    def _base(self, ledger: Ledger) -> int:
        """The least lease: with it, the credits in hand would last for a whole budget."""
        return ((FULL - 1) // self.credits >> ledger.constants.pace) + 1 if self.credits > 1 else FULL

    def _margin(self, ledger: Ledger) -> int:
        """What `service` keeps leased ahead."""
        return (self._base(ledger) >> 1) + ledger.constants.dearest

    def _wanted(self, ledger: Ledger, doubles: bool, cost: int) -> int:
        if ledger.constants.is_brief:
            return FULL
        lease = max(self._base(ledger), 2 * ledger.level(ledger.fresh) if doubles else 0)
        return min(lease + (self._margin(ledger) if self.serviced else cost), FULL)

    def _is_overdrawn(self, ledger: Ledger) -> bool:
        return ledger.level(ledger.fresh) > ledger.lease

    def _runs_low(self, ledger: Ledger) -> bool:
        """What cannot be spent needs no lease."""
        ahead = min(self._margin(ledger), ledger.level(max(ledger.room, *ledger.tokens)))
        return ledger.lease < min(ledger.level(ledger.fresh) + ahead, FULL)

    def _needs_leases(self) -> bool:
        return self.unstored > 0 or any(map(self._runs_low, self.ledgers))

    def _is_ageing(self, ledger: Ledger) -> bool:
        """Whether the record holds more than the least lease, so that its time matters."""
        return ledger.history > min(self._base(ledger) << ledger.constants.pace, FULL - 1)

    def _gap_us(self, ledger: Ledger) -> int:
        """Between two records of the time. The first of a boot come early, so that a short boot counts."""
        gap_us = ledger.constants.longest_hold_us // max(self.credits, 1)
        return min(gap_us, 3 * (self.written_us - self.boot_us) + (gap_us >> 5)) + 1

    def _is_stale(self, ledger: Ledger, now_us: int) -> bool:
        if ledger.stored_suspended and not ledger.is_suspended(now_us):
            return True  # or a reset would bring the suspension back
        hold_us, age_us = ledger.constants.longest_hold_us, now_us - self.written_us
        if age_us >= hold_us:
            would_store = ledger.level(ledger.held) + self._wanted(ledger, True, 0)
            if ledger.history + ledger.lease > 2 * would_store:
                return True
        if not self._is_ageing(ledger) or age_us < self._gap_us(ledger):
            return False
        if not ledger.lease and now_us < self.boot_us + hold_us:
            return True  # a device in a boot loop regains its budget only so
        # Traffic that replaces what leaves the window keeps the record true.
        replaced = 2 * ledger.level(ledger.since) * hold_us >= ledger.history * min(age_us, hold_us)
        return (
            not replaced and not ledger.constants.is_brief and self.credits > self.constants.most_credits >> 1
        )

    def _commit(self, now_us: int, leases: list[int], final: bool = False) -> bool:
        constants = self.constants
        if not self.may_write or not self.credits or (constants.is_strict and now_us < self.retry_at_us):
            return False
        self.may_write = False
        self.credits -= 1
        entries, history, pending = [], [], False
        for index, ledger in enumerate(self.ledgers):
            # The last credit leases all, so that no request ever waits for the next.
            lease = leases[index] = min(leases[index] if self.credits or final else FULL, ledger.next_lease)
            next_lease = min(2 * max(lease, self._base(ledger)) + self._margin(ledger), FULL)
            entries.append(
                record.dump(ledger, now_us, lease, FULL if ledger.constants.is_brief else next_lease)
            )
            history.append(ledger.level(ledger.held))
            pending |= bool(ledger.held or lease)
            # While it is written, and if that fails, a reset may find either record.
            ledger.lease = min(ledger.lease, lease)
            ledger.since = 0
        unstored = max(self.unstored - 1, 0)
        tag = record.make_tag(constants.layout, self.credits, unstored, pending)
        content = record.encode(Record(record.FORMAT, self.sequence + 1, tag, now_us, entries))
        if not self.write(self.bank, content):
            self.credits += not constants.is_strict
            self.failing_us = min(self.failing_us, now_us)
            self.retry_at_us = now_us + min(now_us - self.failing_us, constants.credit_us)
            return False
        for ledger, lease, entry, level in zip(self.ledgers, leases, entries, history, strict=True):
            ledger.lease, ledger.next_lease, ledger.history = lease, entry.next_lease, level
            ledger.fresh, ledger.stored_suspended = ledger.since, ledger.is_suspended(now_us)
        self.bank ^= 1
        self.sequence += 1
        self.pending, self.unstored = pending, unstored
        self.owed = max(self.owed - 1, unstored, int(self.sequence == 1))  # the first record gets a twin
        self.written_us, self.review_at_us = now_us, 0
        self.failing_us, self.retry_at_us = NEVER, 0
        return True
