"""Sends recorded calls to the board, and compares its answers with Python's."""

import zlib
from dataclasses import dataclass
from typing import NamedTuple

from guard import Device
from guard.audit import AuditResult
from guard.kernel.gate import FULL_POWER, NO_POWER
from guard.log import Batch, Row
from guard.steps import to_dbm
from hil.conform.calls import CALLS, VERDICTS, Call
from hil.conform.frames import MAX_CALLS, Message
from hil.conform.link import Link

_NUMBERS = {name: number for number, name in enumerate(CALLS)}
_TIMED = {name for name, (arguments, _) in CALLS.items() if arguments.startswith("now_us")}
_MAX_GAP_US = 2**31 - 1  # the most that a 32-bit counter can be seen to advance


class Difference(NamedTuple):
    number: int  # of the call, from 1
    call: str
    arguments: dict[str, int]
    python: dict[str, int]
    board: dict[str, int]


@dataclass
class Case:
    name: str
    requests: int = 0
    resets: int = 0
    wraps: int = 0
    differences: int = 0
    first_difference: Difference | None = None
    audit: AuditResult | None = None  # of what the board granted; None where histories and clocks are made up
    head_start: bool = False  # resets spent the budget, as the requests were too few to


class Checker:
    """Counts into `case`. Give `add` to a Recorder, and call `flush` at the end."""

    def __init__(self, device: Device, link: Link, case: Case) -> None:
        self.true_us = self.state = 0  # of the next request, for the log
        self._case, self._calls = case, 0
        self._device = device
        self._beyond: dict[tuple[int, int], Row] = {}  # grants above Python's, by start and mode
        self._link = link
        self._board_us: int | None = None
        self._unsent: list[tuple[Message, tuple[Call, int, int] | None]] = []

    def add(self, call: Call) -> None:
        numbers, data = call.arguments, b""
        if call.name == "boot":
            self.flush()
            self._link.reset()
            self._case.resets += 1
            self._board_us = None
        elif call.name == "write":
            numbers, data = (*numbers, len(call.data)), call.data
        elif call.name in _TIMED:
            self._bring_clock_near(numbers[0])
            numbers = numbers[0] % 2**32, *numbers[1:]
        self._queue(Message(_NUMBERS[call.name], numbers, data), (call, self.true_us, self.state))
        if data:
            self.flush()  # a frame has room for one bank

    def flush(self) -> None:
        if self._unsent:
            messages, calls = zip(*self._unsent, strict=True)
            for waiting, answer in zip(calls, self._link.run(list(messages)), strict=True):
                if waiting:
                    self._compare(tuple(answer.numbers), *waiting)
            self._unsent = []

    def as_the_board_granted(self, sent: Batch) -> Batch:
        """What was sent on Python's decisions, and with it whatever more the board allowed."""
        if not self._beyond:
            return sent
        beyond, rows = dict(self._beyond), []
        for row in sent.rows():
            higher = beyond.pop((row[0], row[2]), row)
            rows.append((*row[:4], max(row[4], higher[4])))
        return Batch.from_rows(sorted([*rows, *beyond.values()]))

    def _bring_clock_near(self, now_us: int) -> None:
        """Stands in for the timer interrupt that keeps the widened clock through a long silence."""
        board_us = self._board_us or 0
        while abs(now_us - board_us) > _MAX_GAP_US:
            board_us += _MAX_GAP_US if now_us > board_us else -_MAX_GAP_US
            self._queue(Message(_NUMBERS["clock"], [board_us % 2**32]), None)
        if self._board_us is not None:
            self._case.wraps += max((now_us >> 32) - (self._board_us >> 32), 0)
        self._board_us = now_us

    def _queue(self, message: Message, waiting: tuple[Call, int, int] | None) -> None:
        self._unsent.append((message, waiting))
        if len(self._unsent) == MAX_CALLS:
            self.flush()

    def _compare(self, results: tuple[int, ...], call: Call, true_us: int, state: int) -> None:
        self._calls += 1
        arguments, fields = CALLS[call.name]
        expected = call.results
        if call.name == "read":
            half = len(call.data) // 2
            fields = "bytes first_half_crc second_half_crc"
            expected = len(call.data), zlib.crc32(call.data[:half]), zlib.crc32(call.data[half:])
        elif call.name in ("request", "decide"):
            self._case.requests += 1
            _, mode, duration_us, *_ = call.arguments
            if results[0] < VERDICTS.index("defer") and results[1] > expected[1] and duration_us:
                power_dbm = to_dbm(self._device.modes[mode], min(max(results[1], NO_POWER), FULL_POWER))
                self._beyond[true_us, mode] = true_us, duration_us, mode, state, power_dbm
        if results[: len(expected)] != expected:
            self._case.differences += 1
            self._case.first_difference = self._case.first_difference or Difference(
                self._calls,
                call.name,
                _named(arguments, call.arguments),
                _named(fields, expected),
                _named(fields, results),
            )


def _named(names: str, numbers: tuple[int, ...]) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=False))
