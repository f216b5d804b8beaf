"""When a budget will have room again, if nothing more is granted. It counts in grains."""

from guard.kernel.gate import Gate
from guard.kernel.kernel import GRAINS
from guard.policy.ledger import MOST, Ledger


class Forecast:
    """For a budget that has just been turned. What is not yet in its ring ages from its latest end."""

    def __init__(self, gate: Gate, budget: int, ledger: Ledger) -> None:
        self.ledger, self.limit = ledger, ledger.limit
        costs = list(ledger.kernel.fresh)  # by hold
        self.lag = 0  # turns until that end
        for grant, shares in zip(gate.grants, gate.shares, strict=True):
            if cost := shares[budget].cost:
                costs[gate.tables.states[0][grant.mode].tariffs[budget].hold] += cost
                self.lag = max(self.lag, grant.end_us // self.limit.slot_us - ledger.kernel.slot)
        # The kernel may round it up twice, as it is closed in parts.
        self.unaged = [
            (skip, ledger.grains(cost) + 1) for skip, cost in zip(self.limit.skip, costs, strict=True) if cost
        ]

    def room_at_us(self, room: int) -> int:
        """The start of the first slot whose turn leaves this room, which the device's curve allows."""
        limit, grains, turns, age = self.limit, self.ledger.grains(room), 1, -self.lag
        while (then := age + turns) < limit.slots:
            top = limit.top[max(then, 0) // limit.bin_slots] * GRAINS
            if self._held(age, turns) + grains > top + self.ledger.constants.slot_grains * max(then - 1, 0):
                turns += 1
            else:
                age += 1
        return self.ledger.after_us(turns)

    def below_at_us(self, used: int) -> int:
        """The start of the first slot in which fewer grains than `used`, which is positive, are in use."""
        turns = 1
        while self._held(self.limit.slots - 1 - turns, turns) - self.ledger.unseen_after(turns) >= used:
            turns += 1
        return self.ledger.after_us(turns)

    def _held(self, age: int, turns: int) -> int:
        """The most that is of this age or younger now, as the kernel will count it after these turns."""
        held = self.ledger.kernel.held[age] if age >= 0 else 0
        for skip, grains in self.unaged:
            if turns <= self.lag or skip - self.lag <= age:
                held = min(held + grains, MOST)
        return held
