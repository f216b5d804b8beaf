"""Made-up contents of a store: histories at the limit, of each format, from before an update, or damaged."""

import struct
import zlib
from random import Random

from guard.kernel import record
from guard.kernel.kernel import BINS, FULL, MAX_LEVEL, Limit, Promise
from guard.policy.constants import Constants

_MAX_BIN_US = 2**32 - 1


class Forger:
    """Each public method returns what the two banks hold, or what one of them does."""

    def __init__(self, constants: Constants, rng: Random) -> None:
        self._constants, self._rng = constants, rng
        self._limits = constants.gate.limits

    def at_the_limit(self) -> list[bytes]:
        """Room for a few bursts, even on a device that could never spend so much."""
        rng, entries = self._rng, []
        for limit, budget in zip(self._limits, self._constants.budgets, strict=True):
            # On a weak device even one level pays for more bursts than a run makes.
            burst_levels = rng.choice([1, 8]) * budget.dearest if budget.dearest > 1 else 0
            spare = rng.randint(0, budget.keep // limit.cost_of_level(1) + burst_levels)
            # The oldest part leaves in small amounts, so that the limit is met again after each wait.
            levels = [
                max(top - spare - max(BINS - 4 - index, 0) // 2, 0) for index, top in enumerate(limit.top)
            ]
            entries.append(record.encode(limit, Promise(limit.rate, levels, note=levels[-1])))
        return [record.seal(entries, 7 + bank, self._credits()) for bank in (0, 1)]

    def any_history(self) -> list[bytes]:
        """In any format, and often from another device file. The two need not be a pair."""
        rng = self._rng
        sequence, version = rng.choice([0, 1, 2, rng.randrange(2**40)]), rng.choice([1, 2, 3, 3])
        earlier = max(sequence + rng.choice([-1] * 6 + [-2, 0, 1]), 0)
        before = self._record(rng.choice([version, version, 2]), earlier)
        banks = [self._record(version, sequence), rng.choice([before] * 6 + [b"", bytes(40)])]
        rng.shuffle(banks)
        return banks

    def damaged(self, content: bytes) -> bytes:
        rng = self._rng
        flipped = bytearray(content or b"\0")
        flipped[rng.randrange(len(flipped))] ^= 1 << rng.randrange(8)
        cut = content[: rng.randrange(len(content) + 1)]
        odd = self._record(rng.randrange(record.FORMAT + 2), rng.choice([2**41, 2**62]))
        return rng.choice([b"", bytes(flipped), cut, content + b"\xff" * 9, odd])

    def _credits(self) -> int:
        most = self._constants.store.most_credits
        return self._rng.choice([0, 1, most >> 2, most >> 1, most, self._rng.randint(0, most)])

    def _record(self, version: int, sequence: int) -> bytes:
        """An update may have added, removed or moved a budget. A board's bank holds one more than its own."""
        rng, limits = self._rng, list(self._limits)
        if limits and rng.random() < 0.3:
            rng.shuffle(limits)
            limits = rng.choice([limits, limits[1:], [*limits, rng.choice(limits)]])
        note = self._credits() << (32 if version == 2 else 0) | rng.randrange(2) << 16
        if version == 1 and limits:
            note = limits[0].identity[0] ^ (rng.random() < 0.2)
        clock_us = rng.choice([0, 1, rng.randrange(2**50)]) if version < 3 else 0
        body = struct.pack("<4sHHQQQ", record.MAGIC, version, len(limits), sequence, note, clock_us)
        body += b"".join(self._entry(version, limit) for limit in limits)
        return body + struct.pack("<I", zlib.crc32(body))

    def _entry(self, version: int, limit: Limit) -> bytes:
        rng, hold_us = self._rng, limit.slots * limit.slot_us
        if rng.random() < 0.1:
            limit = limit._replace(identity=tuple(identity ^ 1 for identity in limit.identity))
        bin_us = rng.choice([min(hold_us // rng.randint(45, 64) + 1, _MAX_BIN_US)] * 40 + [0, 1, _MAX_BIN_US])
        if version == 1:
            return struct.pack("<I64H", bin_us, *self._falling(64))
        if version == 2:
            lease, pause = rng.choice([0, FULL, rng.randrange(FULL // 4)]), rng.choice([0, 0, 1])
            claims = [rng.choice([0, level, level, level + 1]) for level in limit.old_claims]
            identity = limit.identity[1].to_bytes(6, "little")
            return struct.pack("<I6sHH6x56H", bin_us, identity, lease, pause, *claims, *self._falling(53))
        rate = rng.choice([limit.rate] * 4 + [0, limit.rate + 1, 2 * limit.rate])
        quiet_us = rng.choice([0] * 6 + [rng.randrange(hold_us)])
        phase, note = rng.randrange(limit.bin_slots + 1), rng.randrange(FULL)
        return record.encode(limit, Promise(rate, self._falling(BINS)[::-1], quiet_us, phase, note))

    def _falling(self, bins: int) -> list[int]:
        rng, levels = self._rng, []
        level = rng.choice([FULL, FULL - rng.randrange(1500), rng.randrange(FULL), rng.randrange(FULL // 8)])
        for _ in range(bins):
            levels.append(level)
            level = max(level - rng.choice([0, 1, rng.randrange(FULL // 16)]), 0)
        if rng.random() < 0.05:  # sound, though no guard would write it
            levels[rng.randrange(bins)] = MAX_LEVEL
        return levels
