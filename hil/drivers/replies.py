"""Framing. Each function removes one whole reply from a buffer, or returns None and keeps it short."""

import re
from typing import NamedTuple

PROMPT = "phy> "  # of ESP-IDF's cert_test
SHELL_PROMPT = "uart:~$ "  # of Zephyr
MAX_LINE_BYTES = 1024

_ESCAPE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_LINE_END = re.compile(b"\n")
_LINE_END_OR_PROMPT = re.compile(f"\n|{PROMPT}|{re.escape(SHELL_PROMPT)}".encode())


class Event(NamedTuple):
    code: int
    parameters: bytes


def take_word(buffer: bytearray) -> int | None:
    if len(buffer) < 2:
        return None
    return int.from_bytes(_take(buffer, 2), "big")


def take_event(buffer: bytearray) -> Event | None:
    """An H4 event packet. Bytes before it, such as a boot banner, are dropped."""
    start = buffer.find(4)
    del buffer[: len(buffer) if start < 0 else start]
    if len(buffer) < 3 or len(buffer) < 3 + buffer[2]:
        return None
    packet = _take(buffer, 3 + buffer[2])
    return Event(packet[1], packet[3:])


def take_line(buffer: bytearray) -> str | None:
    text = _take_text(buffer, _LINE_END)
    return text and text.strip()


def take_line_or_prompt(buffer: bytearray) -> str | None:
    """A console line without its colours and cursor moves. One that ends in a prompt needs no line end."""
    text = _take_text(buffer, _LINE_END_OR_PROMPT)
    return text and _ESCAPE.sub("", text).strip("\r\n")


def _take_text(buffer: bytearray, ending: re.Pattern[bytes]) -> str | None:
    if end := ending.search(buffer, 0, MAX_LINE_BYTES):
        return _take(buffer, end.end()).decode("latin-1")
    return _take(buffer, MAX_LINE_BYTES).decode("latin-1") if len(buffer) >= MAX_LINE_BYTES else None


def _take(buffer: bytearray, size: int) -> bytes:
    taken = bytes(buffer[:size])
    del buffer[:size]
    return taken
