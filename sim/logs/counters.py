"""The frame counters of a log, whose gaps show transmissions that it lacks."""

import re
from collections import defaultdict
from collections.abc import Sequence

_NUMBER = re.compile(r"\s*(?:(\d{1,18})(?:[.,]0)?|(0x[0-9a-f]{1,16}))\s*", re.IGNORECASE)


class _Run:
    def __init__(self) -> None:
        self.rows = self.lowest = self.highest = self._last = self._skipped = self.repeats = 0

    def add(self, number: int) -> None:
        if not self.rows:
            self.lowest, self.highest, self._last = number, number, number - 1
        self.rows += 1
        self.lowest, self.highest = min(self.lowest, number), max(self.highest, number)
        self._skipped += max(number - self._last - 1, 0)
        self.repeats += number == self._last  # a frame that is sent again keeps its number
        self._last = number

    @property
    def missing(self) -> int:
        """The span holds for rows in any order. Only if numbers come again must the steps tell too."""
        absent = self.highest - self.lowest + 1 - self.rows
        return max(absent + self.repeats, self._skipped if absent < 0 else 0)


class FrameCounter:
    """It may be the whole device's or each radio's own, so it has gaps only if it has them as both."""

    def __init__(self) -> None:
        self._whole = _Run()
        self._by_radio: defaultdict[str, _Run] = defaultdict(_Run)

    def add(self, radios: Sequence[str], cells: Sequence[str]) -> None:
        for radio, cell in zip(radios, cells, strict=True):
            if match := _NUMBER.fullmatch(cell):
                number = int(match[1]) if match[1] else int(match[2], 16)
                self._whole.add(number)
                self._by_radio[radio].add(number)

    @property
    def counts(self) -> bool:
        """False for a column that holds no counter, whatever its heading."""
        return self._whole.rows == 1 or self._whole.lowest < self._whole.highest

    @property
    def missing(self) -> int:
        own = sum(run.missing for run in self._by_radio.values())
        radios_share_a_number = self._whole.repeats > sum(run.repeats for run in self._by_radio.values())
        return own if radios_share_a_number else min(self._whole.missing, own)
