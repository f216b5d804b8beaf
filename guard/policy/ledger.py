"""One budget as the policy sees it: how the kernel's room is split between claims and shared grants.

A claim is a grant at a floor or within a reserve. The claims together never outrun the kernel's trickle.
So they all hold for as long as shared grants leave them the room `promised`.
"""

from guard.kernel.kernel import FULL, GRAINS, MAX_US, TOP, Kernel, covering
from guard.policy.constants import NEVER, BudgetConstants

MOST = 2**30 - 2  # of any count of grains, levels or slots, so that the C can add two


class Ledger:
    def __init__(self, constants: BudgetConstants, kernel: Kernel) -> None:
        self.constants = constants
        self.kernel = kernel
        self.limit = kernel.limit
        self.tokens = [0] * len(constants.reserves)  # by radio: what is left of its reserve
        self.is_short = True  # the room has not covered every claim since a boot or an overdraft
        self.paused_until_us = 0  # claims do not hold before then
        self.before = 0  # the room as a report began
        self.unseen = 0  # grains that the boot assumed of the claims, beyond what the record saw in use

        # The journal's. Ages count in slots.
        self.phase = 0  # of the bins
        self.ahead = 0  # the level that the looser bank's promise left at the last turn
        self.is_carried = False  # the boot found much in use
        self.boot_age = self.record_age = self.review_age = 0

    def grains(self, cost: int) -> int:
        """Rounded up, and 0 for a cost that is not positive."""
        return min(-(-max(cost, 0) >> self.constants.grain_bits), MOST)

    def level(self, cost: int) -> int:
        return level_of(self.grains(cost))

    def room(self) -> int:
        """What the kernel would allow once the store had caught up."""
        kernel = self.kernel
        allowed = kernel.allowed[TOP]
        return (min(allowed, 0) if kernel.now_us < kernel.quiet_until_us else allowed) - kernel.open

    def unaged(self) -> int:
        """The grains that are not yet in the kernel's ring."""
        return self.grains(self.kernel.open + sum(self.kernel.fresh))

    def used(self) -> int:
        """In grains."""
        return max(self.kernel.held[-1] - self.unseen, 0) + self.unaged()

    def unseen_after(self, turns: int) -> int:
        return max(self.unseen - min(turns, self.limit.slots - 1) * self.constants.slot_grains, 0)

    def add_tokens(self, radio: int, amount: int) -> None:
        self.tokens[radio] = min(max(self.tokens[radio] + amount, 0), self.constants.reserves[radio].depth)

    def refill(self, radio: int, since_us: int) -> None:
        passed_us = self.kernel.now_us - max(since_us, self.paused_until_us)
        self.add_tokens(radio, self.constants.reserves[radio].rate * min(max(passed_us, 0), MAX_US))

    def pause(self) -> None:
        """After a boot or an overdraft: claims wait until the trickle has made room for them all."""
        if self.limit.rate:
            wait_us = _wait_us(self.constants.floors + sum(self.tokens) - self.kernel.room(), self.limit.rate)
            self.is_short |= wait_us > 0
            self.paused_until_us = self.kernel.now_us + wait_us

    def recover(self) -> None:
        """A pause follows the room. Once there is enough for every claim, the reserves are filled."""
        if self.is_short and self.kernel.room() >= self.constants.promised:
            self.is_short, self.paused_until_us = False, 0
            self.tokens = [reserve.depth for reserve in self.constants.reserves]
        elif self.paused_until_us > self.kernel.now_us:
            self.pause()

    def trickled_at_us(self, cost: int) -> int:
        """When the trickle has added `cost` to the room. There must be a trickle."""
        return self.kernel.now_us + _wait_us(cost, self.limit.rate)

    def reserved_at_us(self, radio: int, cost: int) -> int:
        """When the radio's reserve alone can first pay `cost`, or NEVER."""
        rate, depth = self.constants.reserves[radio]
        if cost > depth:
            return NEVER
        return max(self.kernel.now_us, self.paused_until_us) + _wait_us(cost - self.tokens[radio], rate)

    def claimed_at_us(self, radio: int, cost: int, on_floor: bool) -> int:
        """When the trickle pays for this as a claim, or NEVER."""
        if not self.limit.rate:
            return NEVER
        at_us = self.paused_until_us if on_floor else self.reserved_at_us(radio, cost)
        return max(at_us, self.trickled_at_us(cost - self.kernel.room()))

    def after_us(self, turns: int) -> int:
        """The start of the slot that lies this many ahead."""
        return (self.kernel.slot + turns) * self.limit.slot_us


def level_of(grains: int) -> int:
    """Rounded up, and at most the whole budget."""
    return min(covering(grains, GRAINS), FULL)


def _wait_us(cost: int, rate: int) -> int:
    return covering(cost, rate) if cost > 0 else 0
