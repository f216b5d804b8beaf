"""When to write a promise, and how large a lease it holds. The kernel makes sure that it is true.

Both banks bound what may be spent, and a boot believes the tighter. So each write renews the tighter bank,
which becomes the looser. That one always has room for any request, so one write is enough for it.
Amounts are levels.
"""

from guard.kernel.gate import Gate, Wish
from guard.kernel.kernel import FULL, GRAINS, MAX_LEVEL
from guard.kernel.record import FORMAT
from guard.policy.constants import StoreConstants
from guard.policy.ledger import MOST, Ledger, level_of

# How the store was found
FIRST_POWER_ON, RESUMED, ONE_BANK_LOST, DAMAGED, OTHER_BUDGETS = range(5)

# What a write leases. The first two make its bank the looser.
_ALL, _STRIDE, _IN_HAND, _NOTHING = range(4)

_BOOT_CREDITS = 2
_GATHERED = 32  # this part of a budget
_FLUSH_CREDITS = 2  # one for a flush, and one in case the device goes on after it
_FIRST_WAIT_US = 1000  # before a third try of a write that fails. Later waits double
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
        self.has_granted = False  # above a floor, since the last write or review
        self.credits = constants.most_credits
        self.credit_at_us = gate.now_us + constants.credit_us  # when the next is earned
        self.wait_us = 0  # after the next write, if that fails too. 0 unless the last one did
        self.retry_at_us = 0  # when to try again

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
            self.credits = min(max(credits - is_lost, 0) + _BOOT_CREDITS, self.credits)
        has_notes = found.format == FORMAT and not found.is_other
        for ledger in self.ledgers:
            self._take_up(ledger, newest, has_notes or (is_blank and not self.gate.tables.boot_spent))
        if not found.format:
            return FIRST_POWER_ON if is_blank else DAMAGED
        return OTHER_BUDGETS if found.is_other else ONE_BANK_LOST if is_lost else RESUMED

    def follow(self, ledger: Ledger, turns: int) -> None:
        """After these turns, or a write."""
        limit, promise = ledger.limit, ledger.kernel.promise[1 - self.bank]
        ledger.boot_age = min(ledger.boot_age + turns, MOST)
        ledger.record_age = min(ledger.record_age + turns, MOST - 1)
        # The bins move with the history, or each reset would round it younger. A sloping curve pins them.
        ledger.phase = (ledger.phase - turns) % limit.bin_slots if limit.top[0] == limit.top[-1] else 0
        ledger.ahead = MOST if ledger.kernel.is_known[1 - self.bank] else 0
        for age, need in enumerate(_needs(ledger) if ledger.ahead else ()):
            index = (age + promise.phase) // limit.bin_slots
            if promise.level[index] < limit.top[index]:  # the device's own curve holds nothing back
                ledger.ahead = min(ledger.ahead, promise.level[index] - need)

    def earn(self) -> None:
        constants, now_us = self.constants, self.gate.now_us
        while self.credits < constants.most_credits and now_us >= self.credit_at_us:
            self.credits += 1
            self.credit_at_us += constants.credit_us
        if self.credits == constants.most_credits:
            self.credit_at_us = now_us + constants.credit_us

    def renew(self) -> bool:
        """Give the tighter bank new leases. The last credits lease all, so no request waits for the next."""
        return self._write(_ALL if self._spare_credits() <= _FLUSH_CREDITS else _STRIDE)

    def store_overdraft(self) -> None:
        """Airtime with no grant survives a reset only once both banks cover it."""
        for _ in range(2):
            if any(map(self._is_overdrawn, self.ledgers)):
                self.may_write = True
                self.renew()

    def keep_up(self) -> None:
        """Write ahead of need, or where that would leave a reset less to forfeit."""
        for ledger in self.ledgers:
            if not self.may_write or self.gate.now_us < self.retry_at_us:
                return
            if self._runs_low(ledger):
                self.renew()
            elif ledger.record_age >= ledger.review_age:
                self._review(ledger)

    def due_us(self, ledger: Ledger) -> int:
        """When there may next be something to write for this budget."""
        turns = 0 if self._runs_low(ledger) else ledger.review_age - ledger.record_age
        return max(ledger.after_us(turns), self.ready_at_us(1))

    def ready_at_us(self, wait_us: int) -> int:
        """When a write that could not be made now is worth another try: `wait_us` from now at the soonest."""
        at_us = max(self.retry_at_us, self.gate.now_us + (_RETRY_US if self.wait_us else wait_us))
        return at_us if self.credits else max(at_us, self.credit_at_us)

    def flush(self) -> bool:
        """Store the time and give the leases back, unless a reset would forfeit nothing as it is."""
        if all(_stored_in_all(ledger) <= ledger.limit.least for ledger in self.ledgers):
            return True
        if not self.constants.is_strict:
            self.credits = min(self.credits + _BOOT_CREDITS, self.constants.most_credits)
        return self._spare_credits() > 0 and self._write(_NOTHING)

    def _take_up(self, ledger: Ledger, bank: int, knows_use: bool) -> None:
        """The kernel assumes that the claims were used in full. Tables follow what the record saw in use."""
        promise = ledger.kernel.promise[bank]
        if knows_use:
            trickled = ledger.constants.slot_grains * (ledger.limit.slots - 1)
            ledger.unseen = min(max(ledger.used() - promise.note * GRAINS, 0), trickled)
        ledger.phase = promise.phase
        ledger.is_carried = level_of(ledger.used()) > self._slack(ledger)

    def _spare_credits(self) -> int:
        """Those beyond the ones that it would take to lease all in both banks."""
        self.earn()
        return self.credits - (1 if all(ledger.ahead == MOST for ledger in self.ledgers) else 2)

    def _base(self, ledger: Ledger) -> int:
        """With leases of this size, the credits in hand would last for a whole budget.

        A boot that found much in use may be one of many, so it forfeits less while it has credits to spare.
        """
        is_wary = ledger.is_carried and self.credits > self.constants.most_credits // 2
        return (FULL // max(self.credits, 1) >> ledger.constants.pace + (2 if is_wary else 0)) + 1

    def _requests(self, ledger: Ledger) -> int:
        """What may be spent before the next chance to write. After `decide`, that is one call later."""
        return ledger.constants.dearest * (2 if self.is_serviced else 1)

    def _slack(self, ledger: Ledger) -> int:
        """How far a record may lie above what is held before it counts as stale."""
        return 3 * (self._base(ledger) + self._requests(ledger)) + ledger.level(ledger.constants.keep)

    def _in_hand(self, ledger: Ledger) -> int:
        """What `service` keeps leased. What cannot be spent needs no lease."""
        wanted = ledger.limit.least + ledger.constants.dearest + self._base(ledger) // 2
        return min(wanted, ledger.level(ledger.room())) if self.is_serviced else 0

    def _is_overdrawn(self, ledger: Ledger) -> bool:
        """Once credits are short, small overdrafts are gathered, so that some are left for a large one."""
        debt = ledger.level(ledger.kernel.open - min(ledger.kernel.allowed[:2]))
        return debt > (0 if self.credits > self.constants.most_credits // 4 else FULL // _GATHERED)

    def _runs_low(self, ledger: Ledger) -> bool:
        kernel, wanted = ledger.kernel, ledger.limit.least + self._requests(ledger)
        tight, loose = kernel.allowed[self.bank] - kernel.open, kernel.allowed[1 - self.bank] - kernel.open
        return (
            not kernel.is_known[self.bank]
            or self._is_overdrawn(ledger)
            or (_is_suspended(ledger) and ledger.room() > 0)
            or ledger.level(tight) < self._in_hand(ledger)
            or ledger.level(loose) < min(wanted, ledger.level(ledger.room()))
            or ledger.ahead - level_of(ledger.unaged()) < wanted
        )

    def _lease(self, ledger: Ledger, kind: int) -> int:
        if kind == _ALL or (ledger.constants.is_brief and kind != _NOTHING):
            return FULL
        lease = max(ledger.limit.least, self._in_hand(ledger) if kind == _IN_HAND else 0)
        if kind == _STRIDE:  # a stride more than the other bank has left, so that they run out in turn
            stride, keep = self._base(ledger) + self._requests(ledger), ledger.level(ledger.constants.keep)
            lease = keep + stride + min(max(ledger.ahead - level_of(ledger.unaged()) - keep, 0), stride)
        return min(lease + ledger.level(ledger.kernel.open), FULL)

    def _is_stale(self, ledger: Ledger) -> bool:
        limit, needs, need = ledger.limit, _needs(ledger), 0
        slack = self._slack(ledger) + level_of(ledger.unaged())
        for age in range(limit.bin_slots - 1 - ledger.phase, limit.slots, limit.bin_slots):
            need = max(need, needs[age])
            if _stored(ledger, age) > need + slack:
                return True
        return _is_suspended(ledger)

    def _review(self, ledger: Ledger) -> None:
        """Store the time if that is worth a credit. Soon after a boot it is, or a boot loop never gains."""
        spare = self._spare_credits()
        is_rich = self.credits > self.constants.most_credits // 2 or not ledger.used()
        is_early = ledger.is_carried and ledger.boot_age < ledger.limit.slots and spare > 0
        may_write = ledger.record_age > 0 and not ledger.constants.is_brief
        if may_write and (is_early or (is_rich and spare > _FLUSH_CREDITS and self._is_stale(ledger))):
            self._write(_STRIDE if self.has_granted and spare > _FLUSH_CREDITS else _IN_HAND)
        else:
            self._plan_review(ledger)

    def _plan_review(self, ledger: Ledger) -> None:
        """The first of a boot come early. The longer a record has stayed true, the later the next comes."""
        gap = max(min(ledger.limit.slots // max(self.credits, 1), ledger.boot_age), ledger.record_age // 2, 1)
        is_large = _stored_in_all(ledger) > self._slack(ledger) or _is_suspended(ledger)
        is_ageing = is_large and not ledger.constants.is_brief
        ledger.review_age = min(ledger.record_age + gap, MOST) if is_ageing else MOST
        self.has_granted = False

    def _write(self, kind: int) -> bool:
        """Replace the tighter bank's record."""
        constants, now_us = self.constants, self.gate.now_us
        if not self.may_write or not self.credits or (constants.is_strict and now_us < self.retry_at_us):
            return False
        wishes = []
        for ledger in self.ledgers:
            lease = self._lease(ledger, kind)
            wishes.append(Wish(lease, ledger.phase, min(level_of(ledger.used()) + lease, FULL)))
        self.may_write = False
        self.credits -= 1
        next_bank = self.bank ^ (kind <= _STRIDE)
        is_written = self.gate.write(self.bank, wishes, self.sequence + 1, self.credits | next_bank << 16)
        if is_written:
            self.bank, self.sequence = next_bank, self.sequence + 1
            self.wait_us = self.retry_at_us = 0
        else:
            self.credits += not constants.is_strict
            self.retry_at_us = now_us + self.wait_us
            self.wait_us = min(2 * self.wait_us + _FIRST_WAIT_US, constants.credit_us)
        for ledger in self.ledgers:
            if is_written:
                ledger.record_age = 0
                self._plan_review(ledger)
            self.follow(ledger, 0)
            ledger.recover()
        return is_written


def _needs(ledger: Ledger) -> list[int]:
    """By age: about the level that a promise needs for what the ring holds."""
    per_slot, held = ledger.constants.slot_grains, ledger.kernel.held
    return [-((per_slot * (age and age - 1) - grains) // GRAINS) for age, grains in enumerate(held)]


def _stored(ledger: Ledger, age: int) -> int:
    """The level at this age that a boot would assume."""
    promises = zip(ledger.kernel.promise, ledger.kernel.is_known, strict=True)
    levels = (each.level[ledger.limit.bin_of(each.phase, age)] for each, is_known in promises if is_known)
    return min(levels, default=MAX_LEVEL)


def _stored_in_all(ledger: Ledger) -> int:
    return _stored(ledger, ledger.limit.slots - 1)


def _is_suspended(ledger: Ledger) -> bool:
    """Whether a reset would find the claims paused."""
    kernel = ledger.kernel
    is_quiet = all(kernel.is_known) and all(promise.quiet_us for promise in kernel.promise)
    return is_quiet or _stored_in_all(ledger) > ledger.limit.top[-1]
