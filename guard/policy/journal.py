"""When to write a promise, and how large a lease it holds. The kernel makes sure that it is true.

Both banks bound what may be spent, and a boot believes the tighter. So each write renews the tighter bank,
which becomes the looser. That one always has room for any request, so one write is enough for it.
"""

from guard.kernel.gate import Gate, Wish
from guard.kernel.kernel import BINS, FULL, MAX_US
from guard.kernel.record import FORMAT
from guard.policy.constants import NEVER, StoreConstants
from guard.policy.ledger import Ledger

# How the store was found
FIRST_POWER_ON, RESUMED, ONE_BANK_LOST, DAMAGED, OTHER_BUDGETS = range(5)

_BOOT_CREDITS = 2
_FLUSH_CREDITS = 2  # one for a flush, and one in case the device goes on after it
_RETRY_US = 1_000_000  # the least that a caller is told to wait for a store that has failed


class Journal:
    def __init__(self, constants: StoreConstants, gate: Gate, ledgers: list[Ledger]) -> None:
        self.constants = constants
        self.gate = gate
        self.ledgers = ledgers
        self.bank = 0  # the tighter
        self.sequence = 0  # of the last record
        self.may_write = False  # each call may write once
        self.is_serviced = False  # leases are taken ahead of need
        self.is_idle = True  # nothing was granted since the last write or review
        self.is_flushed = False  # nor since a flush
        self.credits = constants.most_credits
        self.credit_at_us = gate.now_us + constants.credit_us  # when the next is earned
        self.boot_us = self.written_us = gate.now_us
        self.review_at_us = 0  # when to see whether the records are stale
        self.failing_us = NEVER  # since when writes have failed
        self.retry_at_us = 0  # when to try one again

    def resume(self) -> int:
        """Take up the notes of the newest record. Returns how the store was found."""
        banks = self.gate.banks
        newest = int(banks[1].format > 0 and (not banks[0].format or banks[1].sequence > banks[0].sequence))
        found, other = banks[newest], banks[1 - newest]
        is_blank = found.is_blank and other.is_blank
        is_lost = not other.format and not (found.sequence == 1 and other.is_blank)
        self.sequence = found.sequence
        if found.format:
            self.bank = found.note >> 16 & 1 if found.format == other.format == FORMAT else 1 - newest
        if self.constants.is_strict and not is_blank and found.format != 1:
            credits = found.note >> (32 if found.format == 2 else 0) & 0xFFFF
            self.credits = min(max(credits - is_lost, 0) + _BOOT_CREDITS, self.constants.most_credits)
        for ledger in self.ledgers:
            limit, promise = ledger.limit, ledger.kernel.promise[newest]
            ledger.phase = promise.phase
            if (found.format == FORMAT and not found.is_other) or (
                is_blank and not self.gate.tables.boot_spent
            ):
                unseen = ledger.kernel.held[-1] * limit.grain - limit.cost_of_level(promise.note)
                ledger.phantom = min(max(unseen, 0) // (limit.slots - 1), limit.trickle(limit.rate, 1))
        if not found.format:
            return FIRST_POWER_ON if is_blank else DAMAGED
        return OTHER_BUDGETS if found.is_other else ONE_BANK_LOST if is_lost else RESUMED

    def measure(self, ledger: Ledger) -> None:
        """After a turn or a write. Where a promise is the device's own curve, it holds nothing back."""
        limit, promise = ledger.limit, ledger.kernel.promise[1 - self.bank]
        if not ledger.kernel.is_known[1 - self.bank]:
            ledger.ahead = 0
            return
        ledger.ahead, unit, per_slot = NEVER, limit.cost_of_level(1), limit.trickle(limit.rate, 1)
        for age, held in enumerate(ledger.kernel.held):
            index = (age + promise.phase) // limit.bin_slots
            if promise.level[index] < limit.top[index]:
                room = promise.level[index] * unit - held * limit.grain + (per_slot * (age - 1) if age else 0)
                ledger.ahead = room if room < ledger.ahead else ledger.ahead

    def renew(self) -> bool:
        """Give the tighter bank new leases. The last credits lease all, so no request waits for the next."""
        self.earn()
        is_whole = self._spare_credits() <= _FLUSH_CREDITS
        return self._write([FULL if is_whole else self._lease(ledger) for ledger in self.ledgers], True)

    def store_overdraft(self) -> None:
        """Airtime with no grant survives a reset only once both banks cover it."""
        for _ in range(2):
            if any(min(ledger.kernel.allowed[:2]) < ledger.kernel.open for ledger in self.ledgers):
                self.may_write = True
                self.renew()

    def keep_up(self) -> None:
        """Write ahead of need, or where that would leave a reset less to forfeit."""
        now_us = self.gate.now_us
        if not self.may_write or now_us < self.retry_at_us:
            return
        if self._runs_low():
            self.renew()
        elif now_us >= self.review_at_us:
            self._review()

    def service(self) -> int:
        """Returns when there may next be something to write."""
        self.is_serviced = True
        self.keep_up()
        soonest_us = self.gate.now_us + 1
        if self._runs_low():
            return self.ready_at_us(soonest_us)
        return max(self.review_at_us, self.retry_at_us, soonest_us)

    def ready_at_us(self, soonest_us: int) -> int:
        """When a write that could not be made now is worth another try."""
        at_us = soonest_us if self.failing_us == NEVER else max(self.retry_at_us, soonest_us + _RETRY_US)
        return at_us if self.credits else max(at_us, self.credit_at_us)

    def flush(self) -> bool:
        """Store the time and give the leases back."""
        if self.is_flushed and self.written_us == self.gate.now_us:
            return True
        self.earn()
        if not self.constants.is_strict:
            self.credits = min(self.credits + _BOOT_CREDITS, self.constants.most_credits)
        leases = [ledger.level(ledger.kernel.open + ledger.constants.promised) for ledger in self.ledgers]
        self.is_flushed = self._spare_credits() > 0 and self._write(leases, False)
        return self.is_flushed

    def earn(self) -> None:
        constants, now_us = self.constants, self.gate.now_us
        if now_us >= self.credit_at_us:
            earned = (now_us - self.credit_at_us) // constants.credit_us + 1
            self.credits = min(self.credits + earned, constants.most_credits)
            self.credit_at_us += earned * constants.credit_us
        if self.credits == constants.most_credits:
            self.credit_at_us = now_us + constants.credit_us

    def _spare_credits(self) -> int:
        """Those beyond the ones that it would take to lease all in both banks."""
        return self.credits - (1 if all(ledger.ahead == NEVER for ledger in self.ledgers) else 2)

    def _base(self, ledger: Ledger) -> int:
        """With leases of this cost, the credits in hand would last for a whole budget."""
        return (FULL // max(self.credits, 1) >> ledger.constants.pace) + 1 << ledger.constants.shift

    def _stride(self, ledger: Ledger) -> int:
        """What can be spent between two writes."""
        return self._base(ledger) + self._requests(ledger)

    def _requests(self, ledger: Ledger) -> int:
        """What may be spent before the next chance to write. After `decide`, that is one call later."""
        return ledger.constants.dearest * (2 if self.is_serviced else 1)

    def _lease(self, ledger: Ledger) -> int:
        """A stride more than the other bank has left, so that they run out in turn."""
        if ledger.constants.is_brief:
            return FULL
        stride, keep = self._stride(ledger), ledger.constants.keep
        other = ledger.ahead - ledger.unaged() - keep
        return ledger.level(ledger.kernel.open + keep + stride + min(max(other, 0), stride))

    def _in_hand(self, ledger: Ledger) -> int:
        """The room that `service` keeps leased. What cannot be spent needs no lease."""
        wanted = ledger.constants.promised + ledger.constants.dearest + (self._base(ledger) >> 1)
        return min(wanted, max(ledger.room(), 0)) if self.is_serviced else 0

    def _runs_low(self) -> bool:
        tight, loose = self.bank, 1 - self.bank
        for ledger in self.ledgers:
            kernel, request = ledger.kernel, ledger.constants.promised + self._requests(ledger)
            if (
                not all(kernel.is_known)
                or kernel.allowed[tight] - kernel.open < self._in_hand(ledger)
                or kernel.allowed[loose] - kernel.open < min(request, ledger.room())
                or ledger.ahead - ledger.unaged() < request
            ):
                return True
        return False

    def _review(self) -> None:
        """Store the time if that is worth a credit. Soon after a boot it is, or a boot loop never gains."""
        self.earn()
        now_us, spare = self.gate.now_us, self._spare_credits()
        is_rich = self.credits > self.constants.most_credits >> 1
        for ledger in self.ledgers:
            is_early = now_us - self.boot_us < ledger.limit.slots * ledger.limit.slot_us
            may_spend = spare > _FLUSH_CREDITS and (is_rich or not ledger.used())
            if (may_spend or (is_early and spare > 0)) and self._is_stale(ledger):
                if self.is_idle or spare <= _FLUSH_CREDITS:
                    self._write([self._least_lease(each) for each in self.ledgers], False)
                else:
                    self.renew()
                return
        self._plan_review()

    def _least_lease(self, ledger: Ledger) -> int:
        if ledger.constants.is_brief:
            return FULL
        return ledger.level(ledger.kernel.open + max(ledger.constants.promised, self._in_hand(ledger)))

    def _slack(self, ledger: Ledger) -> int:
        """How far a record may lie above what is held before it counts as stale."""
        return 3 * self._stride(ledger) + ledger.constants.keep

    def _is_suspended(self, ledger: Ledger) -> bool:
        """Whether a reset would find the claims paused."""
        first, second = ledger.kernel.promise
        is_over = _stored(ledger, ledger.limit.slots - 1) > ledger.limit.top[-1]
        return is_over or min(first.quiet_us, second.quiet_us) > 0

    def _is_stale(self, ledger: Ledger) -> bool:
        if self._is_suspended(ledger):
            return ledger.kernel.slot > self.written_us // ledger.limit.slot_us
        limit, phase, need = ledger.limit, _phase(ledger), 0
        slack = self._slack(ledger) + ledger.unaged()
        for index in range(0 if ledger.constants.is_brief else BINS):
            age = min((index + 1) * limit.bin_slots - phase, limit.slots) - 1
            need = max(need, _need(ledger, age))
            if limit.cost_of_level(_stored(ledger, age)) > need + slack:
                return True
        return False

    def _plan_review(self) -> None:
        """The first of a boot come early. The longer a record has stayed true, the later the next comes."""
        now_us = self.gate.now_us
        self.review_at_us, self.is_idle = NEVER, True
        for ledger in (ledger for ledger in self.ledgers if all(ledger.kernel.is_known)):
            limit = ledger.limit
            stored = limit.cost_of_level(_stored(ledger, limit.slots - 1))
            if (stored > self._slack(ledger) and not ledger.constants.is_brief) or self._is_suspended(ledger):
                gap_us = min(limit.slots * limit.slot_us // max(self.credits, 1), now_us - self.boot_us)
                gap_us = max(gap_us, min(now_us - self.written_us, MAX_US) >> 1, limit.slot_us)
                self.review_at_us = min(self.review_at_us, (now_us + gap_us) // limit.slot_us * limit.slot_us)

    def _write(self, leases: list[int], loosens: bool) -> bool:
        """Replace the tighter bank's record. If that `loosens` it, the other is the next."""
        constants, now_us = self.constants, self.gate.now_us
        if not self.may_write or not self.credits or (constants.is_strict and now_us < self.retry_at_us):
            return False
        self.may_write = self.is_flushed = False
        self.credits -= 1
        wishes = [
            Wish(lease, _phase(ledger), min(ledger.level(ledger.used()) + lease, FULL))
            for ledger, lease in zip(self.ledgers, leases, strict=True)
        ]
        next_bank = self.bank ^ loosens
        is_written = self.gate.write(self.bank, wishes, self.sequence + 1, self.credits | next_bank << 16)
        if is_written:
            self.bank, self.sequence, self.written_us = next_bank, self.sequence + 1, now_us
            self.failing_us, self.retry_at_us = NEVER, 0
            self._plan_review()
        else:
            self.credits += not constants.is_strict
            self.failing_us = min(self.failing_us, now_us)
            self.retry_at_us = now_us + min(now_us - self.failing_us, constants.credit_us)
        for ledger in self.ledgers:
            self.measure(ledger)
            ledger.recover()
        return is_written


def _need(ledger: Ledger, age: int) -> int:
    """The level, as a cost, that a promise needs at this age for what the ring holds."""
    limit = ledger.limit
    return ledger.kernel.held[age] * limit.grain - limit.trickle(limit.rate, max(age - 1, 0))


def _stored(ledger: Ledger, age: int) -> int:
    """The level at this age that a boot would assume."""
    return min(each.level[ledger.limit.bin_of(each.phase, age)] for each in ledger.kernel.promise)


def _phase(ledger: Ledger) -> int:
    """The bins move with the history, or each reset would round it younger. A sloping curve pins them."""
    limit = ledger.limit
    return (ledger.phase - ledger.kernel.slot) % limit.bin_slots if limit.top[0] == limit.top[-1] else 0
