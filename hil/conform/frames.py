"""The conformance protocol's bytes, free of I/O. firmware/reference/main.c describes it."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from operator import sub
from typing import NamedTuple

PROTOCOL = 2
HELLO, RESET, CALLS, STARTED, REFUSED = range(1, 6)
REPLY = 0x80
MAX_CALLS = 32  # in one frame

_NUMBERS = 5
_FLAG = b"\x7e"
_MAX_FRAME_BYTES = 8192


class Frame(NamedTuple):
    type: int
    sequence: int
    body: bytes = b""

    def encode(self) -> bytes:
        content = bytes((self.type, self.sequence)) + self.body
        content += zlib.crc32(content).to_bytes(4, "little")
        return _FLAG + content.replace(b"\x7d", b"\x7d\x5d").replace(_FLAG, b"\x7d\x5e") + _FLAG


class Deframer:
    """Finds the sound frames in a stream, and passes over boot banners and damage."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[Frame]:
        *parts, rest = (self._rest + data).split(_FLAG)
        self._rest = rest[-_MAX_FRAME_BYTES:]
        contents = (part.replace(b"\x7d\x5e", _FLAG).replace(b"\x7d\x5d", b"\x7d") for part in parts)
        return [
            Frame(content[0], content[1], content[2:-4])
            for content in contents
            if len(content) >= 6 and zlib.crc32(content[:-4]).to_bytes(4, "little") == content[-4:]
        ]


class Message(NamedTuple):
    """A call, or its answer."""

    call: int
    numbers: Sequence[int]
    data: bytes = b""


def pack(messages: Iterable[Message]) -> bytes:
    """Numbers go as changes from the message before, less any zeros at the end: requests mostly repeat."""
    body, before = bytearray(), [0] * _NUMBERS
    for call, numbers, data in messages:
        padded = [*numbers, *[0] * (_NUMBERS - len(numbers))]
        changes = list(map(sub, padded, before))
        while changes and not changes[-1]:
            changes.pop()
        body.append(call << 3 | len(changes))
        for change in changes:
            bits = ~(change << 1) if change < 0 else change << 1
            while bits > 0x7F:
                body.append(bits & 0x7F | 0x80)
                bits >>= 7
            body.append(bits)
        body += data
        before = padded
    return bytes(body)


def unpack(body: bytes) -> list[Message]:
    """Answers, each padded with zeros to five numbers. Raises ValueError if one is malformed."""
    stream, numbers, answers = iter(body), [0] * _NUMBERS, []
    for head in stream:
        if head & 7 > _NUMBERS:
            raise ValueError("an answer has too many numbers")
        for index in range(head & 7):
            numbers[index] += take_number(stream)
        answers.append(Message(head >> 3, tuple(numbers)))
    return answers


def take_number(stream: Iterator[int]) -> int:
    bits = 0
    for shift, byte in zip(range(0, 64, 7), stream, strict=False):
        bits |= (byte & 0x7F) << shift
        if byte < 0x80:
            return ~(bits >> 1) if bits & 1 else bits >> 1
    raise ValueError("a number does not end")
