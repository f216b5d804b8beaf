"""Calls that put the guard exactly on one of its comparisons, or one unit to either side."""

from collections.abc import Callable

from guard.core.constants import FULL, FULL_POWER, NO_POWER, Charge
from guard.core.ledger import Ledger
from guard.core.limiter import PATIENCE_US
from hil.conform import edges
from hil.conform.caller import Caller


def tie(caller: Caller) -> None:
    """One tie, of any kind, for any mode that pays into a budget."""
    rng = caller.rng
    mode = rng.randrange(len(caller.device.modes))
    if not caller.guard.core.lanes[mode].charges:
        return
    if rng.random() < 0.15:  # with all its writes in hand, so that leases are small
        caller.boot_from([b"", b""])
    elif rng.random() < 0.4:
        caller.now_us += max(caller.windows_us) * 9 // 8
    often = _Tie.room, _Tie.reserve, _Tie.retry, _Tie.lease, _Tie.level, _Tie.row, _Tie.state
    rng.choice([*often * 6, _Tie.slot, _Tie.slot, _Tie.credits])(_Tie(caller, mode))


class _Tie:
    """A request, and the ways to bring a budget to where its cost just matters."""

    def __init__(self, caller: Caller, mode: int) -> None:
        self.caller, self.mode, self.rng, self.guard = caller, mode, caller.rng, caller.guard
        self.core = core = caller.guard.core
        self.lane = lane = core.lanes[mode]
        self.radio = core.radios[lane.radio]
        caller.catch_up()
        busy_until_us = (core.radios[index].air_until_us for index in self.radio.constants.silences)
        caller.now_us += max(*busy_until_us, self.radio.gap_until_us, core.now_us) - core.now_us
        caller.catch_up()
        step = self.rng.choice(
            [lane.top_step, lane.floor_step, *self.rng.choices(range(len(lane.drops)), k=3)]
        )
        self.drop = lane.drops[min(step, lane.bottom_step)]
        self.power_cdbm = lane.power_cdbm - self.drop
        longest_us = self.radio.constants.max_burst_us
        self.duration_us = self.rng.choice([longest_us, self.rng.randint(1, longest_us)])

    def room(self) -> None:
        """The cost is all that the radio may spend, granted or not."""
        self._spend_tightest(lambda ledger, cost: ledger.allowed(self.lane.radio, self.core.now_us) - cost)
        if self.rng.random() < 0.25:
            self.guard.charge(self.caller.now_us, self.mode, self.duration_us, self.power_cdbm)
        self._ask()

    def reserve(self) -> None:
        """The cost is what the reserve holds now, or will after some refills."""
        charge = self._spend_tightest(
            lambda ledger, cost: edges.reserve_margin(ledger, self.lane.radio, cost)
        )
        rule = self.core.ledgers[charge.budget].constants.rule
        self.guard.reserve(self.caller.now_us, self.mode, self.duration_us, self.power_cdbm, rule)
        self._ask()

    def retry(self) -> None:
        """The cost is all that some later slot frees."""
        charge = self._spend_tightest(lambda ledger, cost: ledger.room - cost // 2)
        self._spend(charge, edges.retry_margin(self.core.ledgers[charge.budget], self._cost(charge)))
        self._ask()
        # Another radio may have to give way or keep to its floor, until this one is too late for its turn.
        other = self.rng.randrange(len(self.core.lanes))
        self.caller.request(other, 1, self.caller.power(other))
        if self.radio.wait:
            self.caller.now_us += (
                self.radio.retry_at_us + PATIENCE_US - self.core.now_us + self.rng.randrange(2)
            )
            self.caller.request(other, 1, FULL_POWER)

    def lease(self) -> None:
        """The cost is what is left of the lease."""
        self._request(1)
        self.caller.now_us += 1 + self.radio.constants.gap_us
        self._spend_tightest(
            lambda ledger, cost: (ledger.lease << ledger.constants.shift) - ledger.fresh - cost
        )
        self._ask()

    def level(self) -> None:
        """What was spent is a whole level: any, the least lease, the lease, or where the next is taken."""
        self._request(1)
        charge = self.rng.choice(self.lane.charges)
        ledger, journal = self.core.ledgers[charge.budget], self.core.journal
        least = ((FULL - 1) // max(journal.credits if journal else 1, 1) >> ledger.constants.pace) + 1
        level, spent = self.rng.choice(
            [
                (ledger.level(ledger.held) + 2, ledger.held),
                (least << ledger.constants.pace, ledger.held),
                (ledger.lease, ledger.fresh),
                (ledger.lease - least - ledger.constants.dearest, ledger.fresh),
            ]
        )
        self._spend(charge, (level << ledger.constants.shift) - spent)
        self.caller.catch_up()
        if self.rng.random() < 0.5:
            self.guard.flush(self.caller.now_us)
        self.caller.catch_up()

    def credits(self) -> None:
        """The store's writes run out, one by one, as each overdraft takes one."""
        journal = self.core.journal
        self._spend_tightest(lambda ledger, cost: ledger.whole)
        for _ in range(min(journal.credits - self.rng.randint(1, 3), 100) if journal else 0):
            self.guard.charge(self.caller.now_us, self.mode, 1)
        for _ in range(4):
            self.rng.choice([self.guard.flush, self.guard.service, self.guard.tick])(self.caller.now_us)
            self._request(1)

    def row(self) -> None:
        """What is held just enters a back-off row. When its older part leaves, the rest just stays in."""
        if len(self.radio.rows) == 1:
            return
        caller, row = self.caller, self.rng.choice(self.radio.rows[1:])
        caller.now_us += max(caller.windows_us) * 9 // 8
        caller.catch_up()
        charge = max(self.lane.charges, key=lambda c: c.price(0) / self.core.ledgers[c.budget].whole)
        ledger, left_at_us = self.core.ledgers[charge.budget], caller.now_us + charge.hold_us
        self._spend(charge, (row.rise - row.fall) << ledger.constants.shift)
        caller.now_us += 3 * ledger.slot_us
        self._spend(charge, row.fall << ledger.constants.shift)
        self.power_cdbm = self.lane.power_cdbm - max(row.drop - 25, 0)
        for at_us in (caller.now_us, left_at_us + ledger.slot_us):
            caller.now_us = at_us
            self._request(self.duration_us)
            self.guard.limit(caller.now_us, self.mode, 1)

    def state(self) -> None:
        """The rest of a transmission costs, in another state, just what is left."""
        caller, state = self.caller, self.rng.randrange(len(self.core.constants.lanes))
        if not self._request(self.duration_us):
            return
        left_us = self.rng.choice([0, 1, self.duration_us, self.rng.randint(0, self.duration_us)])
        caller.now_us += self.duration_us - left_us
        caller.catch_up()
        then = {charge.budget: charge for charge in self.core.constants.lanes[state][self.mode].charges}
        charge = min(self.lane.charges, key=lambda c: self.core.ledgers[c.budget].room / (c.price(0) or 1))
        extra = (then[charge.budget].price(self.drop) - charge.price(self.drop)) * left_us
        self._spend(charge, self.core.ledgers[charge.budget].room - extra)
        self.guard.state(caller.now_us, state)
        caller.settle(self.lane.radio)

    def slot(self) -> None:
        """The cost is due just before a slot turns, or just as it does. The record then shows which."""
        wait_us = edges.wait_for_edge_us(self.core, self.rng.choice(self.lane.charges), self.duration_us)
        self.caller.now_us += wait_us - self.rng.randrange(2)
        self._request(self.duration_us)
        self.guard.flush(self.caller.now_us)

    def _cost(self, charge: Charge) -> int:
        return charge.price(self.drop) * self.duration_us

    def _spend(self, charge: Charge, margin: int) -> None:
        """All of a margin, or the least bit more or less."""
        amount = margin + self.rng.choice([-1, 0, 0, 0, 1, 1])
        for drop, duration_us in edges.costing(self.lane, charge, amount, self.rng) or ():
            self.guard.charge(self.caller.now_us, self.mode, duration_us, self.lane.power_cdbm - drop)

    def _spend_tightest(self, margin_of: Callable[[Ledger, int], int]) -> Charge:
        """Of the budget whose margin ends first, as the airtime is paid into all of them."""
        margins = [(margin_of(self.core.ledgers[c.budget], self._cost(c)), c) for c in self.lane.charges]
        margin, charge = min(margins, key=lambda pair: pair[0] / (pair[1].price(0) or 1))
        self._spend(charge, margin)
        return charge

    def _request(self, duration_us: int) -> bool:
        return self.caller.request(self.mode, duration_us, self.power_cdbm, self.power_cdbm).granted

    def _ask(self) -> None:
        """First in ways that spend nothing, such as with a clock that has stepped back."""
        caller, rng = self.caller, self.rng
        caller.now_us -= 1
        self._request(self.duration_us)
        caller.now_us += 1 + self.radio.constants.gap_us
        self.guard.limit(caller.now_us, self.mode, self.duration_us)
        powers_cdbm = (rng.choice([self.power_cdbm, other]) for other in (FULL_POWER, NO_POWER))
        caller.request(self.mode, self.duration_us, *powers_cdbm)
