"""The bytes of a stored record. The twin of firmware/src/record.c; docs/internals.md gives the layouts."""

import struct
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from guard.kernel.kernel import BINS, FULL, GRAINS, MAX_LEVEL, Limit, Promise, covering

FORMAT = 3
MAGIC = b"TXGD"

_TIME_UNIT_US = 64  # of the times in an entry. An old one has no more bins than this
_MAX_RATE = 1 << 20
_NUMBERS = 1 << 62  # only 62 bits of a number count
_HEADER = struct.Struct("<4sHHQQQ")  # magic, format, budgets, sequence, note, the clock of an old format
_ENTRY = struct.Struct(f"<IQIIHH{BINS}H")  # reach, identity, rate, quiet, phase, note, levels
_FORMAT_1_ENTRY = struct.Struct("<I64H")  # width of a bin, levels
_FORMAT_2_ENTRY = struct.Struct("<I6xHH6x3H53H")  # width of a bin, next lease, pause, claims, levels
_CRC = struct.Struct("<I")


class Bank(NamedTuple):
    """What a bank held at boot."""

    is_blank: bool = False
    is_other: bool = False  # a good record that lacks one of the device's budgets
    format: int = 0  # 0 unless it is a good record
    budgets: int = 0
    sequence: int = 0
    note: int = 0
    reach_us: int = 0  # for how long its entries that match no budget could hold a cost


def record_bytes(budgets: int) -> int:
    return _HEADER.size + budgets * _ENTRY.size + _CRC.size


def is_record(content: bytes) -> bool:
    return read(content, ()).format > 0


def is_blank(content: bytes) -> bool:
    """Whether the half of a file that holds a bank was never written."""
    return not any(content[: _HEADER.size])


def read(content: bytes, limits: Sequence[Limit]) -> Bank:
    lost = Bank(is_blank=not content)
    if len(content) < _HEADER.size:
        return lost
    magic, version, budgets, sequence, note, _ = _HEADER.unpack_from(content)
    end = record_bytes(budgets) - _CRC.size
    if magic != MAGIC or not 1 <= version <= FORMAT:
        return lost
    if content[end : end + _CRC.size] != _CRC.pack(zlib.crc32(content[:end])):
        return lost
    is_other, reach_us = budgets < len(limits), 0
    for budget in range(budgets):
        entry = _entry(content, budget)
        if budget < len(limits) and _is_entry_of(content, version, entry, limits[budget]):
            continue
        is_other = is_other or budget < len(limits)
        reach_us = max(reach_us, _number(entry[:4]) * _TIME_UNIT_US)
    return Bank(False, is_other, version, budgets, sequence % _NUMBERS, note % _NUMBERS, reach_us)


def decode(content: bytes, bank: Bank, is_newest: bool, budget: int, limit: Limit) -> Promise:
    """What a good record promises of one budget. If it lacks the budget, anything may have been spent."""
    entry = _entry(content, budget)
    if budget >= bank.budgets or not _is_entry_of(content, bank.format, entry, limit):
        return Promise(limit.rate, [MAX_LEVEL] * BINS, bank.reach_us)
    if bank.format < FORMAT:
        return Promise(limit.rate, _decode_old(content, entry, bank.format == 1, is_newest, limit))
    _, _, rate, quiet, phase, note, *level = _ENTRY.unpack(entry)
    return Promise(min(rate, _MAX_RATE), level, quiet * _TIME_UNIT_US, phase % limit.bin_slots, note)


def encode(limit: Limit, promise: Promise) -> bytes:
    quiet = covering(promise.quiet_us, _TIME_UNIT_US)
    span = covering(limit.slots * limit.slot_us, _TIME_UNIT_US)
    identity = limit.identity[FORMAT - 1]
    return _ENTRY.pack(
        max(quiet, span), identity, promise.rate, quiet, promise.phase, promise.note, *promise.level
    )


def seal(entries: Sequence[bytes], sequence: int, note: int) -> bytes:
    """Put a header and a CRC around encoded entries."""
    body = _HEADER.pack(MAGIC, FORMAT, len(entries), sequence % (1 << 64), note % (1 << 64), 0)
    body += b"".join(entries)
    return body + _CRC.pack(zlib.crc32(body))


def _number(field: bytes) -> int:
    return int.from_bytes(field, "little") % _NUMBERS


def _entry(content: bytes, budget: int) -> bytes:
    start = _HEADER.size + budget * _ENTRY.size
    return content[start : start + _ENTRY.size]


def _is_entry_of(content: bytes, version: int, entry: bytes, limit: Limit) -> bool:
    """Format 1 has one identity for the whole device."""
    identity = content[16:24] if version == 1 else entry[4:10] if version == 2 else entry[4:12]
    return _number(identity) == limit.identity[version - 1] % _NUMBERS and _number(entry[:4]) > 0


def _decode_old(content: bytes, entry: bytes, is_first: bool, is_newest: bool, limit: Limit) -> list[int]:
    """Formats 1 and 2 list what is still held as each coming bin starts. Floors went on with no write."""
    ceiling, extra = FULL, limit.least
    if is_first:
        bin_us, *old = _FORMAT_1_ENTRY.unpack(entry)
        lease = FULL
    else:
        bin_us, lease, pause, *rest = _FORMAT_2_ENTRY.unpack(entry)
        claims, old = rest[:3], rest[3:]
        extra += sum(max(then - now, 0) for then, now in zip(claims, limit.old_claims, strict=True))
        if not pause:
            ceiling -= sum(claims)  # that much was always kept free
    lease = 0 if is_newest else lease
    into_bin_us, unit = _number(content[24:32]) % bin_us, limit.grain * GRAINS
    levels, level = [0] * BINS, 0
    for age in range(BINS * limit.bin_slots):
        index = (into_bin_us + max(limit.slots - age - 1, 0) * limit.slot_us) // bin_us
        held = old[index] if index < len(old) else 0
        level = max(level, held + lease - limit.trickle(limit.rate, max(age - 1, 0)) // unit)
        levels[age // limit.bin_slots] = min(min(level, max(ceiling, 0)) + extra, MAX_LEVEL)
    return levels
