"""One budget: what is held against it, when that is released, and the radios' reserves."""

from collections.abc import Iterator
from itertools import accumulate
from operator import sub

from guard.core.constants import FULL, NEVER, RATION_BITS, BudgetConstants


class Ledger:
    """A ring of time slots, each holding the costs that are released when it ends."""

    def __init__(self, constants: BudgetConstants) -> None:
        self.constants = constants
        self.slot_us = constants.slot_us
        self.whole = FULL << constants.shift
        self.ceilings = [ceiling << constants.shift for ceiling in constants.ceilings]
        self.ring = [0] * len(self.ceilings)
        self.slot = 0  # the current one, counted from time 0
        self.late = 0  # spent while a turn of the ring was overdue, and not yet in it
        self.held = 0  # the sum of the ring, and `late`
        self.room = self.ceilings[-1]  # what anyone may spend; negative while promises run past it
        self.tokens = list(constants.depths)  # what each radio may spend whatever the room
        self.unearned = 0  # coming slot turns that refill no reserve
        self.paused_until_us = 0  # floors and reserves do not hold before then
        self.rationed = 0  # after an update has raised the reserves: coming turns that refill only `ration`
        self.ration = 0
        self.booked = [0] * len(self.tokens)  # what is held for each radio's last grant
        self.unmeasured = 0  # a bit for each radio whose last grant came after `measure_room`

        # The journal's. All are levels, but for the two costs.
        self.lease = 0  # what the store counts as spent since its record
        self.fresh = 0  # the cost that the lease has to cover
        self.since = 0  # the cost of all that was spent since the record, at a floor or not
        self.next_lease = FULL  # the most that the next record may lease
        self.history = 0  # what was held when the record was written
        self.stored_suspended = False  # whether a reset would find a pause or a ration

    def level(self, cost: int) -> int:
        """Rounded up, and at most the whole budget."""
        return min(-(-cost >> self.constants.shift), FULL)

    def advance(self, now_us: int, late_us: int, late_radios: int) -> None:
        """Release what has left the window. However long the gap, this is one turn of the ring."""
        turns = now_us // self.slot_us - self.slot
        if not turns and not self.late:
            return
        size = len(self.ring)
        for slot in range(self.slot, self.slot + min(turns, size)):
            self.held -= self.ring[slot % size]
            self.ring[slot % size] = 0
        self.slot += turns
        self.held -= self.late
        self.hold(self.late, late_us + self.constants.longest_hold_us)
        if turns:
            self._refill(turns, late_radios)
        self.late = 0
        self.forget_released()
        self.measure_room()
        if self.room >= 0:
            self.rationed = 0

    def is_suspended(self, now_us: int) -> bool:
        return now_us < self.paused_until_us or self.rationed > 0

    def forget_released(self) -> None:
        """A lease bounds only what is still held, so steady traffic does not use it up."""
        self.fresh, self.since = min(self.fresh, self.held), min(self.since, self.held)

    def measure_room(self) -> None:
        self.room = min(map(sub, self.ceilings, self.still_held()))
        self.unmeasured = 0

    def still_held(self) -> Iterator[int]:
        """What is held now, and after each coming slot turn until the ring is empty."""
        return accumulate(self._in_order(), sub, initial=self.held)

    def hold(self, cost: int, until_us: int) -> None:
        """Nothing is held in a slot that has passed."""
        slot = until_us // self.slot_us
        if slot >= self.slot:
            self.ring[slot % len(self.ring)] += cost
            self.held += cost

    def saturate(self, now_us: int) -> None:
        """Far past the limit only the time matters, and the sums must stay within 64 bits."""
        if self.held > 4 * self.whole:
            self.ring, self.held = [0] * len(self.ring), 0
            self.booked = [0] * len(self.booked)
            self.hold(2 * self.whole, now_us + self.constants.longest_hold_us)
            self.forget_released()
            self.measure_room()

    def give_tokens(self, radio: int, amount: int) -> None:
        self.tokens[radio] = min(self.tokens[radio] + amount, self.constants.depths[radio])

    def allowed(self, radio: int, now_us: int) -> int:
        """The most that the radio may spend, its floor aside."""
        tokens = self.tokens[radio] if now_us >= self.paused_until_us else 0
        return self.room if self.room > tokens else tokens

    def spend(self, radio: int, cost: int, on_floor: bool) -> None:
        """The caller also holds the cost. A floor has its own share, and needs neither reserve nor lease."""
        if cost <= self.room:
            self.paused_until_us = 0  # there is room for every promise again
        self.room -= cost
        self.since += cost
        if not on_floor:
            self.fresh += cost
            tokens = self.tokens[radio]
            self.tokens[radio] = tokens - cost if cost < tokens else 0

    def pause(self, now_us: int, debt: int, on_air: int = 0) -> None:
        """Stop floors and reserves until the floors' unused share makes up for `debt`, or it is released.

        Grants at a floor that are still on the air will use `on_air` of that share.
        """
        until_us = now_us + self.constants.longest_hold_us
        if repay := self.constants.repay:
            from_us = max(self.paused_until_us, now_us + -(-on_air // repay))
            until_us = min(until_us, from_us + -(-debt // repay))
        self.paused_until_us = until_us

    def reserved_at_us(self, radio: int, cost: int) -> int:
        """When the radio's reserve alone can first pay `cost`: 0 for now, or NEVER."""
        if cost <= self.tokens[radio]:
            return self.paused_until_us if cost else 0
        if cost > self.constants.depths[radio]:
            return NEVER
        turns = (cost - self.tokens[radio] - 1) // self.constants.refills[radio] + 1
        return max((self.slot + turns + self.unearned) * self.slot_us, self.paused_until_us)

    def shared_at_us(self, cost: int) -> int:
        """When the room can first pay `cost`, which it cannot now, if nothing is spent meanwhile."""
        ceilings = self.ceilings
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

    def below_at_us(self, level: int) -> int:
        """When less than `level`, which is positive, is first held: 0 for now."""
        amount = level << self.constants.shift
        turns = next(turns for turns, held in enumerate(self.still_held()) if held < amount)
        return (self.slot + turns) * self.slot_us if turns else 0

    def next_turn_us(self, now_us: int) -> int:
        """When the room may next grow. If a turn is overdue, a slot from now."""
        turn_us = (self.slot + 1) * self.slot_us
        return turn_us if turn_us > now_us else now_us + self.slot_us

    def _refill(self, turns: int, late_radios: int) -> None:
        self.rationed = max(self.rationed - turns, 0)
        for radio, refill in enumerate(self.constants.refills):
            if self.rationed:
                refill = (refill >> RATION_BITS) * self.ration
            amount = refill * (turns - self.unearned)
            if late_radios >> radio & 1:
                # Turns that came before its grant cannot make up for it: they would have found a full bucket.
                amount = min(amount, max(self.constants.depths[radio] - self.late - self.tokens[radio], 0))
            self.give_tokens(radio, amount)
        self.unearned = 0

    def _in_order(self) -> list[int]:
        head = self.slot % len(self.ring)
        return self.ring[head:] + self.ring[:head]
