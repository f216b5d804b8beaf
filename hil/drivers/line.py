"""A driver's view of its serial line: two byte queues and the time, with no I/O.

A `Talk` is a generator. It puts bytes in the outbox and yields a time; it is resumed when bytes have
arrived in the inbox or that time has come.
"""

from collections import deque
from collections.abc import Callable, Generator
from typing import TypeVar

from hil.errors import Hopeless, NoAnswer

T = TypeVar("T")
Talk = Generator[int, None, T]
Take = Callable[[bytearray], T | None]  # removes one whole reply from the front of a buffer, if it has one

REPLY_TIMEOUT_US = 500_000
ECHO = "the line only echoes what is sent. Remove the loopback, or check that TX and RX reach the board"

_QUIET_US = 30_000  # well over the 5 ms after which a DTM board forgets half a word
_MAX_INBOX_BYTES = 65_536  # a board may babble while nobody listens


class Line:
    def __init__(self, baud: int) -> None:
        self.baud = baud
        self.now_us = 0
        self.inbox = bytearray()
        self.outbox = bytearray()
        self.hurried = False  # the burst on the air is to end as soon as it can
        self._command = b""
        self._heard = b""  # since the command, and only while it may be an echo
        self._due_us = 0  # when the command is out, until its first answer
        self._lags_us = deque([0], maxlen=8)

    @property
    def lag_us(self) -> int:
        """The slowest recent answer, beyond the time that the command itself takes on the wire."""
        return max(self._lags_us)

    def wire_us(self, size: int) -> int:
        return size * 10_000_000 // self.baud + 1

    def hear(self, data: bytes) -> None:
        self.inbox += data
        del self.inbox[:-_MAX_INBOX_BYTES]
        self._heard = (self._heard + data)[: len(self._command) + 1]
        if self._due_us:
            self._lags_us.append(min(max(self.now_us - self._due_us, 0), REPLY_TIMEOUT_US))
            self._due_us = 0

    def write(self, command: bytes, timeout_us: int = REPLY_TIMEOUT_US) -> int:
        """Returns when the answer is overdue."""
        self.outbox += command
        self._command, self._heard = command, b""
        self._due_us = self.now_us + self.wire_us(len(command))
        return self._due_us + timeout_us

    def poll(self, take: Take[T], until_us: int) -> Talk[T | None]:
        """The next reply, or None at `until_us`."""
        while (reply := take(self.inbox)) is None and self.now_us < until_us:
            yield until_us
        return reply

    def hold(self, take: Take[T], until_us: int) -> Talk[T | None]:
        """As `poll`, for the time that a burst is on the air: it also returns None once `hurried`."""
        while (reply := take(self.inbox)) is None and self.now_us < until_us and not self.hurried:
            yield until_us
        return reply

    def expect(self, take: Take[T], until_us: int, command: str) -> Talk[T]:
        reply = yield from self.poll(take, until_us)
        if reply is None:
            self.refuse_echo()
            raise NoAnswer(f"no answer to {command}")
        return reply

    def refuse_echo(self) -> None:
        if self._heard == self._command:
            raise Hopeless(ECHO)

    def pause(self, until_us: int) -> Talk[None]:
        while self.now_us < until_us:
            yield until_us

    def drain(self) -> Talk[None]:
        """Discard input until the line is quiet, or has babbled for a whole timeout."""
        give_up_us = self.now_us + REPLY_TIMEOUT_US
        while True:
            self.inbox.clear()
            yield from self.pause(self.now_us + _QUIET_US + self.lag_us)
            if not self.inbox or self.now_us >= give_up_us:
                self.inbox.clear()
                return
