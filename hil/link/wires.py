"""The one serial link that all drivers share. Every byte and every reading of the clock passes here."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple, Protocol

import serial

from hil.bench import Port
from hil.errors import Alarm
from hil.link import protocol_stub
from hil.link.clock import Clock, VirtualClock
from hil.link.ports import PORT_ERRORS, make_serial, open_serial
from hil.stubs import StubBoard

_READ_BYTES = 4096


class Wake(NamedTuple):
    now_us: int  # no earlier than anything that it reports
    heard: dict[str, bytes]  # by board
    broken: dict[str, str]  # boards whose port has just failed, and why; it stays closed until `open`
    signal: int = 0  # the number of a signal that asks to stop
    alarm: Alarm | None = None


class Wires(Protocol):
    """No method raises for a port's sake: the next `wait` reports that."""

    def open(self, board: str) -> None: ...

    def write(self, board: str, data: bytes) -> None: ...

    def wait(self, until_us: int) -> Wake:
        """Return as soon as there is news, and at `until_us` if there is none."""


class SerialWires:
    """Time counts from when this is made."""

    def __init__(self, ports: Mapping[str, Port], clock: Clock) -> None:
        self.signal = 0  # for a signal handler to set
        self.watch: Callable[[], Alarm | None] = lambda: None  # asked all the time, so it must not block
        self.stubs: dict[str, StubBoard] = {}
        self.origin_us = clock.now_us()
        self._ports = ports
        self.clock = clock
        self._links: dict[str, serial.Serial] = {}
        self._open: dict[str, serial.Serial] = {}
        self._broken: dict[str, str] = {}

    def now_us(self) -> int:
        return self.clock.now_us() - self.origin_us

    def open(self, board: str) -> None:
        try:
            self._shut(board)
            if board not in self.stubs:  # a real port may have come back under another name
                self._links[board] = self._make(board)
            open_serial(self._links[board])
            self._open[board] = self._links[board]
        except PORT_ERRORS as error:
            self._break(board, error)

    def write(self, board: str, data: bytes) -> None:
        try:
            if board in self._open:
                self._open[board].write(data)
        except PORT_ERRORS as error:
            self._break(board, error)

    def wait(self, until_us: int) -> Wake:
        while True:
            heard = {board: data for board in list(self._open) if (data := self._read(board))}
            alarm, now_us = self.watch(), self.now_us()
            if heard or self._broken or self.signal or alarm or now_us >= until_us:
                broken, self._broken = self._broken, {}
                signal = self.signal
                if signal:
                    self.signal = 0
                return Wake(now_us, heard, broken, signal, alarm)
            self.clock.wait(self.origin_us + until_us)

    def close(self) -> None:
        for board in self._links:
            self._shut(board)

    def _make(self, board: str) -> serial.Serial:
        link = make_serial(self._ports[board])
        stub: object = link
        if isinstance(stub, protocol_stub.Serial):
            stub.clock, self.stubs[board] = self.clock, stub.board
            if isinstance(self.clock, VirtualClock):
                self.clock.alarms.append(partial(self._next_event_us, stub.board))
        return link

    def _next_event_us(self, stub: StubBoard) -> int | None:
        stub.advance(self.clock.now_us())  # it lives on while its port is closed
        return stub.next_event_us

    def _read(self, board: str) -> bytes:
        data = b""
        try:
            # Some URL handlers give one byte a call.
            while len(data) < _READ_BYTES and (more := self._open[board].read(_READ_BYTES)):
                data += more
        except PORT_ERRORS as error:
            self._break(board, error)
        return data

    def _break(self, board: str, error: Exception) -> None:
        # Closing can take long, so it waits until the other radios are stopped.
        self._open.pop(board, None)
        self._broken[board] = str(error.args[-1] if error.args else type(error).__name__)

    def _shut(self, board: str) -> None:
        self._open.pop(board, None)
        link = self._links.get(board)
        if link is not None and link.is_open:
            with suppress(*PORT_ERRORS):
                # Output that flow control holds back would block the close, and might be a start command.
                link.reset_output_buffer()
            with suppress(*PORT_ERRORS):
                link.close()
