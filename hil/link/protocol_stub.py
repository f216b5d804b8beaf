"""The pyserial URL `stub://NAME[?model=M][&FAULT[=VALUE]]...`, known once `hil` is imported."""

from functools import cached_property
from typing import Any

from serial import PortNotOpenError, SerialBase, SerialException

from hil.link.clock import Clock
from hil.stubs import StubBoard, stub_from_url


class Serial(SerialBase):
    """The board outlives `close`, as one with its own power would."""

    clock = Clock()  # replace it before `open`, for virtual time

    @cached_property
    def board(self) -> StubBoard:
        return stub_from_url(self.port or "")

    def open(self) -> None:
        self.is_open = True
        try:
            self._now_us()
        except BaseException:
            self.is_open = False
            raise

    def close(self) -> None:
        self.is_open = False

    @property
    def in_waiting(self) -> int:
        return self.board.waiting(self._now_us())

    def read(self, size: int = 1, /) -> bytes:
        now_us = self._now_us()
        until_us = 2**62 if self.timeout is None else now_us + round(self.timeout * 1e6)
        data = self.board.read(now_us, size)
        while len(data) < size and now_us < until_us:
            self.clock.wait(until_us)
            now_us = self._now_us()
            data += self.board.read(now_us, size - len(data))
        return data

    def write(self, data: Any, /) -> int:
        self.board.receive(self._now_us(), bytes(data))
        return len(data)

    def reset_input_buffer(self) -> None:
        self.read(self.in_waiting)

    def _ignore(self) -> None:
        """A stub has no line settings, modem lines or output buffer."""

    reset_output_buffer = _reconfigure_port = _ignore
    _update_dtr_state = _update_rts_state = _update_break_state = _ignore

    def _now_us(self) -> int:
        if not self.is_open:
            raise PortNotOpenError
        now_us = self.clock.now_us()
        self.board.advance(now_us)
        if not self.board.plugged:
            raise SerialException("the stub was unplugged")
        return now_us
