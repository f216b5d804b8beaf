"""The serial link to a board that runs the reference firmware: one frame out, one frame back."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import serial

from guard import InputError
from hil.bench import Port
from hil.conform import frames
from hil.conform.frames import REPLY, Deframer, Frame, Message
from hil.errors import LinkError
from hil.link.ports import PORT_ERRORS, make_serial, open_serial

_TRIES = 5
_POLL_S = 0.05


class Link:
    """Every method raises LinkError if the board does not answer as the protocol says."""

    def __init__(self, port: serial.Serial, url: str, timeout_s: float) -> None:
        self.url = url
        self.resent = 0  # frames
        self._port = port
        self._timeout_s = timeout_s
        self._deframer = Deframer()
        self._sequence = 0

    def hello(self) -> tuple[int, str, str]:
        """The firmware's protocol, the id of its device, and the board's name."""
        body = iter(self._exchange(frames.HELLO))
        try:
            protocol, device_id = frames.take_number(body), frames.take_number(body)
            return protocol, f"{device_id:015x}", bytes(body).decode("ascii", "replace")
        except ValueError:
            raise self._fault("the board's greeting is cut short") from None

    def reset(self) -> None:
        """Returns once the firmware has started again."""
        resent = self.resent
        self._exchange(frames.RESET)
        if self.resent > resent:
            self.hello()  # the board may yet act on a second copy

    def run(self, calls: list[Message]) -> list[Message]:
        """At most MAX_CALLS, of which one may have data. Returns their answers."""
        body = self._exchange(frames.CALLS, frames.pack(calls))
        with suppress(ValueError):
            answers = frames.unpack(body)
            if [answer.call for answer in answers] == [asked.call for asked in calls]:
                return answers
        raise self._fault("the board's answers do not match the calls")

    def _exchange(self, kind: int, body: bytes = b"") -> bytes:
        self._sequence = (self._sequence + 1) % 256
        sent = Frame(kind, self._sequence, body)
        try:
            for attempt in range(_TRIES):
                self.resent += attempt > 0
                self._port.write(sent.encode())
                deadline = time.monotonic() + self._timeout_s
                while time.monotonic() < deadline:
                    for frame in self._deframer.feed(self._port.read(self._port.in_waiting or 1)):
                        if self._is_reply(frame, sent):
                            return frame.body
        except PORT_ERRORS as error:
            raise self._fault(f"the port failed: {error}", "Check the cable.") from error
        fix = "Check that it runs the reference firmware, and check --baud."
        raise self._fault(f"no answer from the board in {_TRIES * self._timeout_s:g} s", fix)

    def _is_reply(self, frame: Frame, sent: Frame) -> bool:
        if frame == sent:
            raise self._fault("the port only echoes", "Name the port of a board that runs the firmware.")
        if frame.type == frames.STARTED | REPLY:
            if sent.type == frames.CALLS:
                raise self._fault("the board reset by itself", "Check its power, watchdog and stack size.")
            return sent.type == frames.RESET
        if frame[:2] == (frames.REFUSED | REPLY, sent.sequence):
            raise self._fault("the board refused a call", "Check its store against reference/board.h.")
        return frame[:2] == (sent.type | REPLY, sent.sequence)

    def _fault(self, cause: str, fix: str = "Build the firmware from a fresh export.") -> LinkError:
        return LinkError(f"{self.url}: {cause}. {fix}")


@contextmanager
def open_link(url: str, baud: int = 115_200, timeout_s: float = 2) -> Iterator[Link]:
    """`timeout_s` is the wait before a frame is sent again."""
    if not url:
        raise InputError("no port is named", "Give a device name or a pyserial URL.", place="--port")
    try:
        port = make_serial(Port(driver="", port=url, baud=baud, rtscts=False))
        port.timeout = _POLL_S
        if port.write_timeout:
            port.write_timeout = _TRIES * timeout_s
        open_serial(port)
    except PORT_ERRORS as error:
        if isinstance(error, ValueError):
            raise InputError(str(error), "Give a device name or a pyserial URL.", place="--port") from error
        fix = "Check the name with `txguard ports`, or start the firmware in QEMU first."
        raise LinkError(f"{url}: cannot be opened: {error.args[-1]}. {fix}") from error
    try:
        yield Link(port, url, timeout_s)
    finally:
        with suppress(*PORT_ERRORS):
            port.close()
