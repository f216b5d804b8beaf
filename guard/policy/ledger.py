"""One budget as the policy sees it: how the kernel's room is split between claims and shared grants.

A claim is a grant at a floor or within a reserve. The claims together never outrun the kernel's trickle.
So they all hold for as long as shared grants leave them the room `promised`.
"""

from guard.kernel.kernel import FULL, MAX_US, TOP, Kernel, covering
from guard.policy.constants import NEVER, BudgetConstants


class Ledger:
    def __init__(self, constants: BudgetConstants, kernel: Kernel) -> None:
        self.constants = constants
        self.kernel = kernel
        self.limit = kernel.limit
        self.tokens = [0] * len(constants.reserves)  # by radio: what is left of its reserve
        self.is_short = True  # the room has not covered every claim since a boot or an overdraft
        self.paused_until_us = 0  # claims do not hold before then
        self.phantom = 0  # per slot: what the boot assumed of the claims, beyond what the record saw in use
        self.before = 0  # the room as a report began

        # The journal's
        self.phase = 0  # of the bins at boot
        self.ahead = NEVER  # the room under the looser bank's promise, as of the last turn

    def level(self, cost: int) -> int:
        """Rounded up, and at most the whole budget."""
        return min(covering(cost, 1 << self.constants.shift), FULL)

    def room(self) -> int:
        """What the kernel would allow once the store had caught up."""
        kernel = self.kernel
        allowed = kernel.allowed[TOP]
        return (min(allowed, 0) if kernel.now_us < kernel.quiet_until_us else allowed) - kernel.open

    def unaged(self) -> int:
        """The cost that is not yet in the kernel's ring."""
        return self.kernel.open + sum(self.kernel.fresh)

    def used(self) -> int:
        held = self.kernel.held[-1] * self.limit.grain
        return max(held - self.phantom_after(0), 0) + self.unaged()

    def phantom_after(self, turns: int) -> int:
        return self.phantom * max(self.limit.slots - 1 - self.kernel.slot - turns, 0)

    def is_claim(self, radio: int, cost: int, on_floor: bool) -> bool:
        return (on_floor and not self.limit.is_airtime) or cost <= self.tokens[radio]

    def trickle_pays(self, cost: int) -> bool:
        """Whether a claim of this cost holds as things are, with no write."""
        return self.kernel.now_us >= self.paused_until_us and cost <= self.kernel.room()

    def affords(self, radio: int, cost: int, on_floor: bool, steady_cost: int) -> bool:
        """A shared grant needs room for `steady_cost`. Either kind may yet need a write."""
        if self.is_claim(radio, cost, on_floor):
            return self.trickle_pays(cost) or self.room() >= self.constants.promised
        return steady_cost <= self.room() - self.constants.keep

    def is_leased(self, radio: int, cost: int, on_floor: bool) -> bool:
        """Whether the store has been charged for this already."""
        if self.is_claim(radio, cost, on_floor):
            return self.trickle_pays(cost) or self.kernel.room() >= self.constants.promised
        return cost <= self.kernel.room() - self.constants.promised

    def add_tokens(self, radio: int, amount: int) -> None:
        self.tokens[radio] = min(max(self.tokens[radio] + amount, 0), self.constants.reserves[radio].depth)

    def refill(self, radio: int, since_us: int) -> None:
        passed_us = self.kernel.now_us - max(since_us, self.paused_until_us)
        self.add_tokens(radio, self.constants.reserves[radio].rate * min(max(passed_us, 0), MAX_US))

    def pause(self) -> None:
        """After a boot or an overdraft: claims wait until the trickle has made room for them all."""
        missing = self.constants.floors + sum(self.tokens) - self.kernel.room()
        if self.limit.rate and (missing > 0 or self.paused_until_us > self.kernel.now_us):
            self.is_short, self.paused_until_us = True, self.trickled_at_us(missing)

    def recover(self) -> None:
        """A pause follows the room. Once there is enough for every claim, the reserves are filled."""
        if self.is_short and self.kernel.room() >= self.constants.promised:
            self.is_short, self.paused_until_us = False, 0
            self.tokens = [reserve.depth for reserve in self.constants.reserves]
        elif self.paused_until_us > self.kernel.now_us:
            self.pause()

    def trickled_at_us(self, cost: int) -> int:
        """When the trickle has added `cost` to the room. There must be a trickle."""
        return self.kernel.now_us + min(covering(max(cost, 0), self.limit.rate), MAX_US)

    def reserved_at_us(self, radio: int, cost: int) -> int:
        """When the radio's reserve alone can first pay `cost`, or NEVER."""
        rate, depth = self.constants.reserves[radio]
        if cost > depth:
            return NEVER
        missing = max(cost - self.tokens[radio], 0)
        return max(self.kernel.now_us, self.paused_until_us) + covering(missing, rate)

    def claimed_at_us(self, radio: int, cost: int, on_floor: bool) -> int:
        """When the trickle pays for this as a claim, or NEVER."""
        if not self.limit.rate:
            return NEVER
        at_us = self.paused_until_us if on_floor else self.reserved_at_us(radio, cost)
        return max(at_us, self.trickled_at_us(cost - self.kernel.room()), self.kernel.quiet_until_us)

    def next_turn_us(self) -> int:
        """When the room may next leap. If a turn is overdue, a slot from now."""
        kernel, slot_us = self.kernel, self.limit.slot_us
        turn_us = (kernel.slot + 1) * slot_us
        return turn_us if turn_us > kernel.now_us else kernel.now_us + slot_us
