"""The kernel: one budget. The twin of firmware/src/kernel.c, whose header describes each field."""

from collections.abc import Sequence
from typing import NamedTuple

FULL = 32768  # levels in a whole budget
MAX_LEVEL = 65535  # stands for any cost at all
GRAINS = 16384  # in a level
MAX_GRAINS = 1 << 30
MAX_COST = 1 << 58
MAX_US = 1 << 40
BINS = 54  # levels in a curve
HOLDS = 4
TOP, OFFER = 2, 3  # the device's curve, and the one that is being written. Those of the banks are 0 and 1


class Limit(NamedTuple):
    """A budget's constants."""

    identity: tuple[int, ...]
    slot_us: int
    slots: int
    bin_slots: int
    grain: int
    rate: int
    least: int
    skip: tuple[int, ...]
    old_claims: tuple[int, ...]
    is_airtime: bool
    top: tuple[int, ...]

    def cost_of_level(self, level: int) -> int:
        return level * GRAINS * self.grain

    def trickle(self, rate: int, slots: int) -> int:
        """What `rate` adds to a curve in this many slots."""
        return rate * slots * self.slot_us

    def bin_of(self, phase: int, age: int) -> int:
        return (age + phase) // self.bin_slots


class Promise(NamedTuple):
    """What a record says of one budget. It stays true for as long as the bank holds it."""

    rate: int
    level: Sequence[int]
    quiet_us: int = 0
    phase: int = 0
    note: int = 0


def covering(cost: int, size: int) -> int:
    """How many of `size` it takes to cover `cost`."""
    return (cost + size - 1) // size


class Kernel:
    def __init__(self, limit: Limit, is_stored: bool) -> None:
        """Assume the worst, until `learn` says better. Any promise, even a lost one, allows `least`."""
        self.limit = limit
        self.is_stored = is_stored
        self.is_known = [False, False]
        self.now_us = self.slot = self.ended_us = 0
        self.quiet_until_us = MAX_US
        self.open = 0
        self.allowed = [0, 0, -MAX_COST, 0]
        self.depth = [limit.cost_of_level(level) for level in (limit.least, limit.least, limit.top[0])]
        self.fresh = [0] * HOLDS
        self.held = [MAX_GRAINS] * limit.slots
        self.promise = [Promise(0, (0,) * BINS)] * 2

    def room(self) -> int:
        """The highest cost that could be opened now."""
        allowed = self.allowed[TOP]
        if self.is_stored:
            allowed = min(allowed, self.allowed[0], self.allowed[1])
        if self.now_us < self.quiet_until_us:
            allowed = min(allowed, 0)
        return allowed - self.open

    def learn(self, promise: Promise) -> None:
        """At boot: the past kept this promise, so it cost no more than the promise allows."""
        limit, room = self.limit, MAX_COST
        for age in range(limit.slots):
            level = limit.cost_of_level(promise.level[limit.bin_of(promise.phase, age)])
            grains = covering(level + limit.trickle(promise.rate, age), limit.grain)
            self.held[age] = min(self.held[age], grains)
            faster = limit.trickle(max(promise.rate - limit.rate, 0), age)
            room = min(room, limit.cost_of_level(limit.top[limit.bin_of(0, age)]) - level - faster)
        self.allowed[TOP] = max(self.allowed[TOP], room)
        self.quiet_until_us = min(self.quiet_until_us, promise.quiet_us)

    def adopt(self, bank: int, promise: Promise, is_usable: bool, is_known: bool) -> None:
        """At boot: the bank holds this promise. One that this device cannot keep allows nothing."""
        can_keep = is_usable and promise.rate >= self.limit.rate
        self.promise[bank] = promise
        self.depth[bank] = self.limit.cost_of_level(promise.level[0]) if can_keep else 0
        self.is_known[bank] = can_keep and is_known

    def pass_time(self, now_us: int) -> None:
        """Every curve rises at `rate`, so that much becomes free with no turn and no write."""
        gain = self.limit.rate * min(now_us - self.now_us, MAX_US)
        self.now_us = now_us
        for curve, depth in enumerate(self.depth):
            if self.allowed[curve] < depth:
                self.allowed[curve] = min(self.allowed[curve] + gain, depth)

    def open_cost(self, cost: int) -> bool:
        if cost > 0 and cost > self.room():
            return False
        self.open += cost
        return True

    def close(self, opened: int, sent: int, hold: int, ended_us: int) -> None:
        """Of the cost `opened`, `sent` went on the air. Airtime that had no grant has opened nothing."""
        self.open = max(self.open - opened, 0)
        if sent <= 0:
            return
        sent = min(sent, MAX_COST)
        self.allowed = [max(allowed - sent, -MAX_COST) for allowed in self.allowed]
        self.fresh[hold] = min(self.fresh[hold] + sent, MAX_COST)
        self.ended_us = max(self.ended_us, ended_us)

    def turn(self) -> None:
        self._catch_up()
        self._raise_allowed(TOP, self.limit.top, 0)
        for bank, promise in enumerate(self.promise):
            if self.is_known[bank]:
                self._raise_allowed(bank, promise.level, promise.phase)

    def offer(self, bank: int, lease: int, phase: int, note: int) -> None:
        """Make the bank's next promise. Until it is committed the bank may hold either, so both are kept."""
        limit = self.limit
        leased = max(limit.cost_of_level(lease), self.open)
        offered = min(leased, max(self.allowed[TOP], self.open))
        self._catch_up()
        self.is_known[bank] = False
        self.allowed[OFFER] = offered
        phase = phase if phase < limit.bin_slots else 0
        level = self._levels(phase, leased)
        quiet_us = max(self.quiet_until_us - self.now_us, 0)
        self.promise[bank] = Promise(limit.rate, level, quiet_us, phase, note)
        self.allowed[bank] = min(self.allowed[bank], offered)
        self.depth[bank] = min(self.depth[bank], limit.cost_of_level(level[0]))

    def commit(self, bank: int) -> None:
        """The bank durably holds the promise that was offered last."""
        self.allowed[bank] = max(self.allowed[bank], self.allowed[OFFER])
        self.depth[bank] = self.limit.cost_of_level(self.promise[bank].level[0])
        self.is_known[bank] = True

    def _needed(self) -> list[int]:
        """By age: the level, as a cost, that a curve needs. The current slot may have only just begun."""
        grain, per_slot = self.limit.grain, self.limit.trickle(self.limit.rate, 1)
        return [held * grain - per_slot * (age - 1 if age else 0) for age, held in enumerate(self.held)]

    def _catch_up(self) -> None:
        """Bring `held` up to date. This is safe at any time, and being late loses nothing."""
        limit = self.limit
        slot = self.now_us // limit.slot_us
        age = slot - self.ended_us // limit.slot_us
        turns = min(slot - self.slot, limit.slots)
        self.held = [0] * turns + self.held[: limit.slots - turns]
        self.slot = slot
        self.ended_us = 0
        for hold, skip in enumerate(limit.skip):
            if grains := covering(self.fresh[hold], limit.grain):
                self.held[age + skip :] = [min(held + grains, MAX_GRAINS) for held in self.held[age + skip :]]
            self.fresh[hold] = 0

    def _raise_allowed(self, curve: int, level: Sequence[int], phase: int) -> None:
        """Raise what one curve allows to the most that fits under it at every age."""
        unit, bin_slots = self.limit.cost_of_level(1), self.limit.bin_slots
        rooms = [level[(age + phase) // bin_slots] * unit - need for age, need in enumerate(self._needed())]
        self.allowed[curve] = max(self.allowed[curve], min(self.depth[curve], *rooms))

    def _levels(self, phase: int, lease: int) -> list[int]:
        """Each covers what is held and offered, and up to the device's curve `lease` more than is held."""
        limit, needed, offer = self.limit, self._needed(), self.allowed[OFFER]
        levels, need, level, age = [], 0, limit.least, 0
        for index in range(BINS):
            while age < limit.slots and limit.bin_of(phase, age) <= index:
                need = max(need, needed[age])
                age += 1
            ceiling = limit.cost_of_level(limit.top[index])
            cost = max(need + offer, min(need + lease, ceiling))
            cost = min(cost, ceiling + offer - self.allowed[TOP])
            level = max(level, covering(max(cost, 0), limit.cost_of_level(1)))
            levels.append(min(level, MAX_LEVEL))
        return levels
