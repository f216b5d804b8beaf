"""The frame counters of a log, whose gaps show transmissions that it lacks."""

import re
from collections import defaultdict

from guard.errors import Assumption
from sim.logs.sheets.sheet import Sheet
from sim.logs.sheets.source import Chunk

_NAME = re.compile(r"\b(?:seq(?:uence)?(?:no|num|number)?|f ?cnt(?:up)?|(?:frame)?counter)\b")
_NUMBER = re.compile(r"\s*(?:\d{1,18}|(0x[0-9a-f]{1,16}))\s*", re.IGNORECASE)


class _Run:
    """The numbers of one counter."""

    def __init__(self) -> None:
        self._rows = self._lowest = self._highest = self._last = self._skipped = 0

    def add(self, number: int) -> None:
        if not self._rows:
            self._lowest = self._highest = self._last = number
        self._rows += 1
        self._lowest, self._highest = min(self._lowest, number), max(self._highest, number)
        self._skipped += max(number - self._last - 1, 0)
        self._last = number

    @property
    def missing(self) -> int:
        """The span holds for rows in any order. Only if the counter wraps or repeats must the steps tell."""
        absent = self._highest - self._lowest + 1 - self._rows
        return absent if absent >= 0 else self._skipped


class FrameCounters:
    """A counter may be the whole device's or each radio's own, so it has gaps only if it has them as both."""

    def __init__(self, sheet: Sheet, radio_column: int | None) -> None:
        self._sheet = sheet
        self._radio_column = radio_column
        self._runs: dict[int, tuple[_Run, defaultdict[str, _Run]]] = {
            index: (_Run(), defaultdict(_Run))
            for index, column in enumerate(sheet.headings)
            if _NAME.search(column.name)
        }

    def add(self, chunk: Chunk) -> None:
        radios = [""] * len(chunk.lines) if self._radio_column is None else chunk.columns[self._radio_column]
        for index, (whole, by_radio) in self._runs.items():
            for radio, cell in zip(radios, chunk.columns[index], strict=True):
                if match := _NUMBER.fullmatch(cell):
                    number = int(cell, 16 if match[1] else 10)
                    whole.add(number)
                    by_radio[radio].add(number)

    def warnings(self) -> list[str]:
        found: list[str] = []
        for index, (whole, by_radio) in self._runs.items():
            if missing := min(whole.missing, sum(run.missing for run in by_radio.values())):
                gaps = f"{self._sheet.label(index)} skips {missing:,} of its numbers"
                found.append(Assumption(f"{gaps}, and nothing is taken to have been sent under those"))
        return found
