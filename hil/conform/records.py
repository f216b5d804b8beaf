"""Made-up contents of a store: histories at the limit, from before an update, and damaged."""

import struct
import zlib
from collections.abc import Sequence
from random import Random

from guard.core import record
from guard.core.constants import FULL, BudgetConstants, Constants
from guard.core.record import BINS, FORMAT_1_BINS, Entry, Record

_MAX_BIN_US = 2**32 - 1


class Forger:
    """Each public method returns what the two banks hold, or what one of them does."""

    def __init__(self, constants: Constants, rng: Random) -> None:
        self._constants, self._rng = constants, rng
        self._budgets = constants.budgets

    def at_the_limit(self) -> list[bytes]:
        """Room for a few bursts, even on a device that could never spend so much."""
        rng, entries = self._rng, []
        for budget in self._budgets:
            spare = rng.randrange(2 + rng.choice([1, 8]) * budget.dearest)
            level, bins = max(budget.ceilings[-1] - spare, 0), rng.choice([BINS, BINS, rng.randrange(BINS)])
            # The oldest part leaves in small amounts, so that the limit is met again after each wait.
            levels = [max(level - index // 2, 0) if index < bins else 0 for index in range(BINS)]
            entries.append(_entry(budget, levels))
        return self._pair(entries)

    def any_history(self) -> list[bytes]:
        """In either format, and often from another device file. The two need not be a pair."""
        rng = self._rng
        sequence, clock_us = (rng.choice([0, 1, 2, rng.randrange(top)]) for top in (2**40, 2**50))
        make = rng.choice([self._format_1, self._format_2, self._format_2])
        before = make(max(sequence + rng.choice([-1] * 6 + [-2, 0, 1]), 0), 0)
        banks = [make(sequence, clock_us), rng.choice([before] * 6 + [b"", bytes(40), bytes(31) + b"\1"])]
        rng.shuffle(banks)
        return banks

    def damaged(self, content: bytes) -> bytes:
        rng, newer = self._rng, 2**41 + self._rng.randrange(3)
        flipped = bytearray(content or b"\0")
        flipped[rng.randrange(len(flipped))] ^= 1 << rng.randrange(8)
        make = rng.choice([self._format_1, self._format_2])
        sound = make(newer, 0)
        return rng.choice(
            [
                b"",
                bytes(flipped),
                content[: rng.randrange(len(content) + 1)],
                content + b"\xff" * 9,
                sound,
                make(*rng.choice([(2**62, 0), (newer, 2**62)])),
                _sealed(sound[:4] + bytes([rng.choice([0, record.FORMAT + 1])]) + sound[5:-4]),
            ]
        )

    def _pair(self, entries: list[Entry]) -> list[bytes]:
        tag = record.make_tag(self._constants.store.layout, self._credits(), 0, True)
        clock_us = self._rng.randrange(2**40)
        return [record.encode(Record(record.FORMAT, 7 + bank, tag, clock_us, entries)) for bank in (0, 1)]

    def _credits(self) -> int:
        most = self._constants.store.most_credits
        return self._rng.choice([0, 1, most >> 2, most >> 1, most, self._rng.randint(0, most)])

    def _format_2(self, sequence: int, clock_us: int) -> bytes:
        rng, updated = self._rng, self._rng.random() < 0.6
        entries = [self._any_entry(budget, updated) for budget in self._some_budgets(updated)]
        layout = self._constants.store.layout ^ updated << rng.randrange(32)
        tag = record.make_tag(layout, self._credits(), rng.random() < 0.2, rng.random() < 0.85)
        return record.encode(Record(record.FORMAT, sequence, tag, clock_us, entries))

    def _format_1(self, sequence: int, clock_us: int) -> bytes:
        rng, updated = self._rng, self._rng.random() < 0.3
        budgets = self._some_budgets(updated)
        fingerprint = self._constants.store.fingerprint ^ (updated and rng.randrange(2)) << rng.randrange(64)
        body = struct.pack("<4sHHQQQ", record.MAGIC, 1, len(budgets), sequence, fingerprint, clock_us)
        empty = rng.random() < 0.15
        for budget in budgets:
            levels = [0] * FORMAT_1_BINS if empty else self._falling(FORMAT_1_BINS)
            body += struct.pack(f"<I{FORMAT_1_BINS}H", self._any_bin_us(budget), *levels)
        return _sealed(body)

    def _some_budgets(self, updated: bool) -> list[BudgetConstants]:
        """An update may have added, removed or moved one. A board's bank holds one more than its own."""
        rng, budgets = self._rng, list(self._budgets)
        if updated and budgets:
            rng.shuffle(budgets)
            budgets = rng.choice([budgets, budgets, budgets[1:], [*budgets, rng.choice(budgets)]])
        return budgets

    def _any_entry(self, budget: BudgetConstants, updated: bool) -> Entry:
        rng = self._rng
        entry = _entry(budget, self._falling(BINS))._replace(
            next_lease=rng.choice([0, FULL, rng.randrange(FULL // 4)]),
            pause=rng.choice([0, 0, 0, 1, rng.randrange(2**16)]),
        )
        if not updated:
            return entry

        def near(levels: Sequence[int]) -> list[int]:
            return [rng.choice([0, level, level, max(level - 1, 0), level + 1]) for level in levels]

        return entry._replace(
            bin_us=self._any_bin_us(budget),
            kind=budget.kind ^ (rng.random() < 0.15),
            name=budget.name ^ (rng.random() < 0.3),
            floors=near(entry.floors),
            claims=near(entry.claims),
        )

    def _any_bin_us(self, budget: BudgetConstants) -> int:
        """Now and then one that no guard would write."""
        usual_us = min(budget.longest_hold_us // self._rng.randint(45, 64) + 1, _MAX_BIN_US)
        return self._rng.choice([usual_us] * 40 + [0, 1, _MAX_BIN_US])

    def _falling(self, bins: int) -> list[int]:
        rng, levels = self._rng, []
        level = rng.choice([FULL, FULL - rng.randrange(1500), rng.randrange(FULL), rng.randrange(FULL // 8)])
        for _ in range(bins):
            levels.append(level)
            level = max(level - rng.choice([0, 1, rng.randrange(FULL // 16)]), 0)
        if rng.random() < 0.05:  # sound, though no guard would write it
            levels[rng.randrange(bins)] = 2**16 - 1
        return levels


def _entry(budget: BudgetConstants, levels: list[int]) -> Entry:
    bin_us = min(budget.slot_us * (len(budget.ceilings) // BINS + 1), _MAX_BIN_US)
    floors, claims = [flow.floors for flow in budget.flows], [flow.claims for flow in budget.flows]
    return Entry(bin_us, budget.kind, budget.name, FULL, 0, floors, claims, levels)


def _sealed(body: bytes) -> bytes:
    return body + struct.pack("<I", zlib.crc32(body))
