"""When a budget will have room again, if nothing more is granted."""

from guard.kernel.gate import Gate
from guard.kernel.kernel import HOLDS, covering
from guard.policy.ledger import Ledger


class Forecast:
    """For a budget that has just been turned. What is not yet in its ring ages from its latest end."""

    def __init__(self, gate: Gate, budget: int, ledger: Ledger) -> None:
        self.ledger, self.limit = ledger, ledger.limit
        self.unaged = list(ledger.kernel.fresh)  # by hold
        self.lag = 0  # turns until that end
        for grant, shares in zip(gate.grants, gate.shares, strict=True):
            if cost := shares[budget].cost:
                self.unaged[gate.tables.states[0][grant.mode].tariffs[budget].hold] += cost
                self.lag = max(self.lag, grant.end_us // self.limit.slot_us - ledger.kernel.slot)

    def room_at_us(self, room: int) -> int:
        """The start of the first slot whose turn leaves this much room, which the device's curve allows."""
        turns, age = 1, -self.lag
        while age + turns < self.limit.slots:
            if self._held(age, turns) + room > self._top(max(age + turns, 0)):
                turns += 1
            else:
                age += 1
        return self._after_us(turns)

    def below_at_us(self, used: int) -> int:
        """The start of the first slot in which less than `used`, which is positive, is in use."""
        turns = 1
        while self._held(self.limit.slots - 1 - turns, turns) - self.ledger.phantom_after(turns) >= used:
            turns += 1
        return self._after_us(turns)

    def _held(self, age: int, turns: int) -> int:
        """The most that is of this age or younger now, as the kernel will count it after these turns."""
        limit = self.limit
        grains = self.ledger.kernel.held[age] if age >= 0 else 0
        for hold in range(HOLDS):
            if self.unaged[hold] and (turns <= self.lag or limit.skip[hold] - self.lag <= age):
                grains += covering(self.unaged[hold], limit.grain) + 1
        return grains * limit.grain

    def _top(self, age: int) -> int:
        limit = self.limit
        level = limit.top[limit.bin_of(0, age)]
        return limit.cost_of_level(level) + limit.trickle(limit.rate, max(age - 1, 0))

    def _after_us(self, turns: int) -> int:
        return (self.ledger.kernel.slot + turns) * self.limit.slot_us
