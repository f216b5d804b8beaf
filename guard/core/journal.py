"""Write-ahead accounting in two banks. docs/resets.md gives the format and why it is safe."""

import struct
import zlib
from collections.abc import Callable
from typing import NamedTuple

from guard.core.constants import FULL, Constants
from guard.core.ledger import Ledger

FORMAT = 1
MAGIC = b"TXGD"
BINS = 64

_HEADER = struct.Struct("<4sHHQQQ")  # magic, format, budgets, sequence, fingerprint, clock_us
_BUDGET = struct.Struct(f"<I{BINS}H")  # bin_us, then what is still held as each bin starts
_CRC = struct.Struct("<I")

# How the store was found
FIRST_POWER_ON, RESUMED, ONE_BANK_LOST, DAMAGED, OTHER_BUDGETS = range(5)


class _Record(NamedTuple):
    sequence: int
    fingerprint: int
    clock_us: int
    budgets: list[tuple[int, ...]]


def record_bytes(budgets: int) -> int:
    return _HEADER.size + budgets * _BUDGET.size + _CRC.size


def is_record(bank: bytes) -> bool:
    return _decode(bank) is not None


class Journal:
    def __init__(
        self, constants: Constants, ledgers: list[Ledger], write: Callable[[int, bytes], bool]
    ) -> None:
        self.constants = constants
        self.ledgers = ledgers
        self.write = write  # True once the bank durably holds the record
        self.bank = 0  # the next to write
        self.sequence = 0  # of the last record
        self.sound = False  # whether the last record could stand in for a lost next one
        self.pending = False  # whether the store holds anything that time would release
        self.tick_at_us = 0
        self.boot_us = 0  # the clock that was resumed

    def resume(self, banks: tuple[bytes, bytes]) -> tuple[int, int]:
        """Fill fresh ledgers from the banks. Returns how the store was found, and the stored clock."""
        if not banks[0] and not banks[1]:
            return FIRST_POWER_ON, 0
        newest, other = _decode(banks[0]), _decode(banks[1])
        if newest and (not other or newest.sequence > other.sequence):
            self.bank = 1
        else:
            newest, other = other, newest
        self.sequence = newest.sequence if newest else 0
        if not newest:
            found, clock_us = DAMAGED, 0
        elif newest.fingerprint != self.constants.fingerprint or len(newest.budgets) != len(self.ledgers):
            found, clock_us = OTHER_BUDGETS, 0
        else:
            self.sound = other is not None and other.sequence + 1 == newest.sequence
            found, clock_us = RESUMED if self.sound else ONE_BANK_LOST, newest.clock_us
        for index, ledger in enumerate(self.ledgers):
            constants = ledger.constants
            ledger.slot = clock_us // constants.slot_us
            if newest and found < DAMAGED:
                _load(ledger, newest.budgets[index], clock_us)
            else:
                ledger.hold(FULL << constants.shift, clock_us + constants.longest_hold_us)
            if found == ONE_BANK_LOST:
                # The lost bank may have been the newer one, and its lease may have been used.
                ledger.hold(constants.dearest + constants.lease, clock_us + constants.longest_hold_us)
            # Reserves start empty and the first slot is not a whole one, or each reset would top them up.
            ledger.tokens = [0] * len(ledger.tokens)
            ledger.unearned = 1
            ledger.measure_room()
            self.pending |= ledger.held > 0
        self.boot_us = clock_us
        self._plan_tick(clock_us)
        return found, clock_us

    def cover(self, now_us: int, costs: dict[int, int]) -> bool:
        """Make sure that the store has been charged `costs`, by budget. False if it cannot be written."""
        if all(cost < self.ledgers[budget].lease for budget, cost in costs.items()):
            return True
        if not self.sound and not self._commit(now_us):
            return False
        in_hand = [ledger.lease for ledger in self.ledgers]
        for budget, ledger in enumerate(self.ledgers):
            if ledger.lease or budget in costs:
                ledger.lease = costs.get(budget, 0) + ledger.constants.lease
        if self._commit(now_us):
            return True
        for ledger, lease in zip(self.ledgers, in_hand, strict=True):
            ledger.lease = lease
        return False

    def tick(self, now_us: int, return_leases: bool = False) -> bool:
        """Store the time that has passed, unless the store is empty anyway."""
        for ledger in self.ledgers:
            if return_leases or not ledger.held:
                ledger.lease = 0
        stored = not self.pending or self._commit(now_us)
        self._plan_tick(now_us)
        return stored

    def _plan_tick(self, now_us: int) -> None:
        """The first three of a boot come early, so that a short boot still counts."""
        tick_us, uptime_us = self.constants.tick_us, now_us - self.boot_us
        self.tick_at_us = now_us + (3 * uptime_us + (tick_us >> 5) if uptime_us < tick_us >> 2 else tick_us)

    def _commit(self, now_us: int) -> bool:
        constants = self.constants
        record = _HEADER.pack(
            MAGIC, FORMAT, len(self.ledgers), self.sequence + 1, constants.fingerprint, now_us
        )
        record += b"".join(_dump(ledger, now_us) for ledger in self.ledgers)
        if not self.write(self.bank, record + _CRC.pack(zlib.crc32(record))):
            return False
        self.bank ^= 1
        self.sequence += 1
        self.sound = True
        self.pending = any(ledger.held or ledger.lease for ledger in self.ledgers)
        self.tick_at_us = now_us + constants.tick_us
        return True


def _dump(ledger: Ledger, now_us: int) -> bytes:
    """Bins lie on the guard's own time grid, so a record that is loaded and stored again drifts no later."""
    constants, size = ledger.constants, len(ledger.ring)
    bin_slots = (size - 1) // (BINS - 1) + 1
    lease_turns = (now_us + constants.longest_hold_us) // constants.slot_us - ledger.slot
    still_held = list(ledger.still_held())
    levels = []
    for index in range(BINS):
        turns = max(index * bin_slots - ledger.slot % bin_slots, 0)
        held = still_held[min(turns, size)] + (ledger.lease if turns <= lease_turns else 0)
        # Rounded up. No more than the whole budget was ever truly held.
        levels.append(min((held + (1 << constants.shift) - 1) >> constants.shift, FULL))
    return _BUDGET.pack(bin_slots * constants.slot_us, *levels)


def _load(ledger: Ledger, stored: tuple[int, ...], clock_us: int) -> None:
    bin_us, *levels = stored
    loaded = 0
    for index in reversed(range(BINS)):
        if levels[index] > loaded:
            bin_end_us = (clock_us // bin_us + index + 1) * bin_us - 1
            until_us = min(bin_end_us, clock_us + ledger.constants.longest_hold_us)
            ledger.hold((levels[index] - loaded) << ledger.constants.shift, until_us)
            loaded = levels[index]


def _decode(bank: bytes) -> _Record | None:
    """None unless the bank starts with a whole record of our format."""
    if len(bank) < _HEADER.size:
        return None
    magic, version, budgets, sequence, fingerprint, clock_us = _HEADER.unpack_from(bank)
    end = record_bytes(budgets) - _CRC.size
    if (
        magic != MAGIC
        or version != FORMAT
        or bank[end : end + _CRC.size] != _CRC.pack(zlib.crc32(bank[:end]))
    ):
        return None
    stored = list(_BUDGET.iter_unpack(bank[_HEADER.size : end]))
    if sequence >> 62 or clock_us >> 62 or not all(budget[0] for budget in stored):
        return None
    return _Record(sequence, fingerprint, clock_us, stored)
