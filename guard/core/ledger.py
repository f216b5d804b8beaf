"""One budget: what is held against it, when that is released, and the radios' reserves."""

from collections.abc import Iterator
from itertools import accumulate
from operator import sub

from guard.core.constants import BudgetConstants

NEVER = 1 << 62


class Ledger:
    """A ring of time slots, each holding the costs that are released when it ends."""

    __slots__ = (
        "ceilings",
        "constants",
        "held",
        "lease",
        "ring",
        "room",
        "slot",
        "slot_us",
        "tokens",
        "unearned",
    )

    def __init__(self, constants: BudgetConstants) -> None:
        self.constants = constants
        self.slot_us = constants.slot_us
        self.ceilings = [ceiling << constants.shift for ceiling in constants.ceilings]
        self.ring = [0] * len(self.ceilings)
        self.slot = 0  # the current one, counted from time 0
        self.held = 0  # the sum of the ring
        self.room = self.ceilings[-1]  # what anyone may spend; negative while reserves run past it
        self.tokens = list(constants.depths)  # what each radio may spend whatever the room
        self.unearned = 0  # coming slot turns that refill no reserve
        self.lease = 0  # stored as spent, and not yet used

    def advance(self, now_us: int) -> None:
        """Release what has left the window. However long the gap, this is one turn of the ring."""
        turns = now_us // self.slot_us - self.slot
        if turns <= 0:
            return
        size = len(self.ring)
        for slot in range(self.slot, self.slot + min(turns, size)):
            self.held -= self.ring[slot % size]
            self.ring[slot % size] = 0
        self.slot += turns
        for radio, refill in enumerate(self.constants.refills):
            if refill:
                earned = refill * (turns - self.unearned)
                self.tokens[radio] = min(self.tokens[radio] + earned, self.constants.depths[radio])
        self.unearned = 0
        self.measure_room()

    def measure_room(self) -> None:
        if self.ceilings[0] == self.ceilings[-1]:
            self.room = self.ceilings[0] - self.held
        else:
            self.room = min(map(sub, self.ceilings, self.still_held()))

    def still_held(self) -> Iterator[int]:
        """What is held now, and after each coming slot turn until the ring is empty."""
        return accumulate(self._in_order(), sub, initial=self.held)

    def hold(self, cost: int, until_us: int) -> None:
        self.ring[until_us // self.slot_us % len(self.ring)] += cost
        self.held += cost

    def spend(self, radio: int, cost: int, until_us: int) -> None:
        self.hold(cost, until_us)
        self.room -= cost
        tokens = self.tokens[radio]
        if tokens:
            self.tokens[radio] = tokens - cost if cost < tokens else 0
        if self.lease:
            self.lease -= cost

    def affordable_at_us(self, radio: int, cost: int) -> int:
        """When the radio can first pay `cost`, if nothing is spent meanwhile: 0 for now, or NEVER."""
        if cost <= self.room:
            return 0
        return min(self.reserved_at_us(radio, cost), self._shared_at_us(cost))

    def reserved_at_us(self, radio: int, cost: int) -> int:
        """The same, from the radio's reserve alone."""
        if cost <= self.tokens[radio]:
            return 0
        if cost > self.constants.depths[radio]:
            return NEVER
        turns = (cost - self.tokens[radio] - 1) // self.constants.refills[radio] + 1
        return (self.slot + turns + self.unearned) * self.slot_us

    def below_at_us(self, level: int) -> int:
        """When less than `level` (positive, in 1/FULL of the budget) is first held: 0 for now."""
        amount = level << self.constants.shift
        turns = next(turns for turns, held in enumerate(self.still_held()) if held < amount)
        return (self.slot + turns) * self.slot_us if turns else 0

    def _in_order(self) -> list[int]:
        head = self.slot % len(self.ring)
        return self.ring[head:] + self.ring[:head]

    def _shared_at_us(self, cost: int) -> int:
        ceilings = self.ceilings
        if cost > ceilings[-1]:
            return NEVER
        # From the last slot back: `cost` and all that outlasts slot m fit under the ceiling up to k slots
        # ahead. So slot m must come that near, or pass altogether if they fit under none.
        turns, k, m, total = 1, len(ceilings) - 1, len(ceilings), cost
        for amount in reversed(self._in_order()):
            m -= 1
            if amount:
                total += amount
                while k >= 0 and ceilings[k] < total:
                    k -= 1
                if m - k > turns:
                    turns = m - k
                if k < 0:
                    break
        return (self.slot + turns) * self.slot_us
