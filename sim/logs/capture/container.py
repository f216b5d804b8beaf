"""The records of a pcap or pcapng file, plain or gzipped."""

import gzip
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from io import BufferedIOBase
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from guard.errors import InputError
from guard.units import US_PER_S

MAX_BYTES = 1 << 30  # on disk, and again after decompression
MAX_RECORDS = 2_000_000

HOW_TO_RECORD = (
    "Record in monitor mode: 'iw dev wlan0 set type monitor', then "
    "'tcpdump -i wlan0 -y IEEE802_11_RADIO -w FILE.pcap'; on macOS add -I to tcpdump instead."
)

_HOW_TO_SPLIT = "Split it with 'editcap -c 500000'."
_HOW_TO_SHRINK = "Drop the frame bodies with 'editcap -s 256', which changes no airtime."
_MAX_RECORD_BYTES = 1 << 24
_PCAPNG = b"\x0a\x0d\x0d\x0a"
# By magic number: byte order, and ticks in a microsecond.
_PCAP = {
    b"\xd4\xc3\xb2\xa1": ("<", 1),
    b"\xa1\xb2\xc3\xd4": (">", 1),
    b"\x4d\x3c\xb2\xa1": ("<", 1000),
    b"\xa1\xb2\x3c\x4d": (">", 1000),
}
_PCAPNG_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE_BLOCK, _OLD_PACKET_BLOCK, _SIMPLE_PACKET_BLOCK, _PACKET_BLOCK = 1, 2, 3, 6
_TSRESOL, _TSOFFSET = 9, 14


class Record(NamedTuple):
    interface: int  # unique within the file
    link_type: int
    host_us: int | None
    data: bytes
    full_bytes: int  # before the snapshot length cut it


class BrokenFileError(Exception):
    """Nothing more can be read. The records before this were whole."""


class _Interface(NamedTuple):
    number: int
    link_type: int
    ticks_per_s: int
    offset_us: int


def is_capture(path: str | PathLike[str]) -> bool:
    """Whether the file starts as a pcap or pcapng does, also inside gzip. False if it cannot be read."""
    try:
        with _open(Path(path)) as stream:
            magic = stream.read(4)
    except (InputError, OSError, EOFError, zlib.error):
        return False
    return magic in _PCAP or magic == _PCAPNG


def check_size(path: Path) -> None:
    """Raise InputError past either limit. Skimming is far quicker than decoding, so do this first."""
    with suppress(BrokenFileError):  # which the reading proper reports
        for _ in read_records(path):
            pass


def read_records(path: Path) -> Iterator[Record]:
    """Yield each whole record. Raises BrokenFileError where the file is cut or damaged, or InputError."""
    try:
        with _open(path) as stream:
            magic = stream.read(4)
            if magic not in _PCAP and magic != _PCAPNG:
                cause = "is not a pcap or pcapng capture" if magic else "is empty"
                raise InputError(cause, "Save the capture from Wireshark as pcapng.", path)
            if path.stat().st_size > MAX_BYTES:
                raise InputError(f"is over the limit of {MAX_BYTES >> 20:,} MiB", _HOW_TO_SHRINK, path)
            source = _Source(stream, path)
            yield from _pcapng(source) if magic == _PCAPNG else _pcap(source, *_PCAP[magic])
    except EOFError as error:
        raise BrokenFileError("is cut short") from error
    except (gzip.BadGzipFile, zlib.error, struct.error) as error:
        raise BrokenFileError("is damaged") from error
    except OSError as error:
        fix = "Check the path and its permissions."
        raise InputError(f"cannot be read: {error.strerror or error}", fix, path) from error


def _open(path: Path) -> BufferedIOBase:
    if path.exists() and not path.is_file():
        raise InputError("is not a regular file", "Name a saved capture.", path)
    with path.open("rb") as stream:
        zipped = stream.read(2) == b"\x1f\x8b"
    return gzip.open(path) if zipped else path.open("rb")


class _Source:
    """A stream past its magic number, which holds the file to the limits."""

    def __init__(self, stream: BufferedIOBase, path: Path) -> None:
        self._stream = stream
        self._path = path
        self._bytes = 4
        self._records = 0

    def header(self, size: int) -> bytes:
        """The start of the next record, or nothing at a clean end."""
        data = self._stream.read(size)
        if data:
            if len(data) < size:
                raise EOFError
            self._bytes += size
            self._records += 1
            if self._records > MAX_RECORDS:
                raise InputError(f"is over the limit of {MAX_RECORDS:,} records", _HOW_TO_SPLIT, self._path)
        return data

    def take(self, size: int) -> bytes:
        if not 0 <= size <= _MAX_RECORD_BYTES:
            raise BrokenFileError("is damaged")
        data = self._stream.read(size)
        if len(data) < size:
            raise EOFError
        self._bytes += size
        if self._bytes > MAX_BYTES:
            cause = f"is over the limit of {MAX_BYTES >> 20:,} MiB when decompressed"
            raise InputError(cause, _HOW_TO_SHRINK, self._path)
        return data


def _pcap(source: _Source, order: str, ticks_per_us: int) -> Iterator[Record]:
    link_type = struct.unpack(order + "16xI", source.take(20))[0] & 0xFFFF
    unpack = struct.Struct(order + "4I").unpack
    while header := source.header(16):
        seconds, ticks, saved_bytes, full_bytes = unpack(header)
        if not 0 < saved_bytes <= full_bytes:
            raise BrokenFileError("is damaged")
        host_us = seconds * US_PER_S + ticks // ticks_per_us
        yield Record(0, link_type, host_us, source.take(saved_bytes), full_bytes)


def _pcapng(source: _Source) -> Iterator[Record]:
    interfaces: list[_Interface] = []
    earlier_interfaces = 0
    order = "<"
    header = _PCAPNG + source.take(8)
    while header:
        if header.startswith(_PCAPNG):  # each section has its own byte order and interfaces
            if header[8:] not in _PCAPNG_ORDERS:
                raise BrokenFileError("is damaged")
            order = _PCAPNG_ORDERS[header[8:]]
            earlier_interfaces += len(interfaces)
            interfaces = []
        kind, block_bytes = struct.unpack_from(order + "II", header)
        rest = header[8:] + source.take(block_bytes - 12)
        body = rest[:-4]
        if rest[-4:] != header[4:8]:
            raise BrokenFileError("is damaged")
        if kind == _INTERFACE_BLOCK:
            interfaces.append(_interface(earlier_interfaces + len(interfaces), body, order))
        elif kind in (_PACKET_BLOCK, _OLD_PACKET_BLOCK, _SIMPLE_PACKET_BLOCK):
            yield _packet(kind, body, order, interfaces)
        header = source.header(12)


def _interface(number: int, body: bytes, order: str) -> _Interface:
    (link_type,) = struct.unpack_from(order + "H", body)
    ticks_per_s, offset_s = US_PER_S, 0
    at = 8
    while at + 4 <= len(body):
        code, size = struct.unpack_from(order + "HH", body, at)
        if code == 0:
            break
        if code == _TSRESOL:
            (resolution,) = struct.unpack_from("B", body, at + 4)
            ticks_per_s = (2 if resolution & 0x80 else 10) ** (resolution & 0x7F)
        elif code == _TSOFFSET:
            (offset_s,) = struct.unpack_from(order + "q", body, at + 4)
        at += 4 + size + -size % 4
    return _Interface(number, link_type, ticks_per_s, offset_s * US_PER_S)


def _packet(kind: int, body: bytes, order: str, interfaces: list[_Interface]) -> Record:
    if kind == _SIMPLE_PACKET_BLOCK and interfaces:
        (full_bytes,) = struct.unpack_from(order + "I", body)
        return Record(interfaces[0].number, interfaces[0].link_type, None, body[4:][:full_bytes], full_bytes)
    layout = "5I" if kind == _PACKET_BLOCK else "H2x4I"
    index, high, low, saved_bytes, full_bytes = struct.unpack_from(order + layout, body)
    if index >= len(interfaces) or saved_bytes > min(full_bytes, len(body) - 20):
        raise BrokenFileError("is damaged")
    number, link_type, ticks_per_s, offset_us = interfaces[index]
    host_us = (high << 32 | low) * US_PER_S // ticks_per_s + offset_us
    return Record(number, link_type, host_us, body[20 : 20 + saved_bytes], full_bytes)
