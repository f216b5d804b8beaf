"""The stored record, and a ledger's way into and out of it. docs/resets.md gives both formats."""

import struct
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from guard.core.constants import FLOWS, FULL, RATION_BITS
from guard.core.ledger import Ledger

FORMAT = 2
MAGIC = b"TXGD"
BINS = 53
FORMAT_1_BINS = 64

_HEADER = struct.Struct("<4sHHQQQ")  # magic, format, budgets, sequence, tag, clock_us
_ENTRY = struct.Struct(f"<IIHHH{FLOWS}H{FLOWS}H{BINS}H")
_FORMAT_1_ENTRY = struct.Struct(f"<I{FORMAT_1_BINS}H")  # as long as the other
_CRC = struct.Struct("<I")


class Entry(NamedTuple):
    """One budget. Format 1 has only `bin_us` and `levels`."""

    bin_us: int
    kind: int
    name: int
    next_lease: int
    pause: int  # what is left of it, in `pause_unit_us`
    floors: Sequence[int]  # by flow
    claims: Sequence[int]
    levels: Sequence[int]  # by bin: what is still held then, lease included


class Record(NamedTuple):
    format: int
    sequence: int
    tag: int  # format 1: the fingerprint. Format 2: what `make_tag` packs
    clock_us: int
    entries: list[Entry]

    @property
    def layout(self) -> int:
        return self.tag & 0xFFFFFFFF

    @property
    def credits(self) -> int:
        return self.tag >> 32 & 0xFFFF

    @property
    def unstored(self) -> int:
        return self.tag >> 48 & 1

    @property
    def holds_anything(self) -> bool:
        if self.format == 1:
            return any(any(entry.levels) for entry in self.entries)
        return bool(self.tag >> 56 & 1)


def make_tag(layout: int, credits: int, unstored: int, holds_anything: bool) -> int:
    return layout | credits << 32 | unstored << 48 | holds_anything << 56


def record_bytes(budgets: int) -> int:
    return _HEADER.size + budgets * _ENTRY.size + _CRC.size


def pause_unit_us(bin_us: int) -> int:
    return (bin_us >> 10) + 1


def is_record(bank: bytes) -> bool:
    return decode(bank) is not None


def is_blank(bank: bytes) -> bool:
    return not any(bank[: _HEADER.size])


def encode(record: Record) -> bytes:
    body = _HEADER.pack(MAGIC, FORMAT, len(record.entries), record.sequence, record.tag, record.clock_us)
    body += b"".join(_ENTRY.pack(*e[:5], *e.floors, *e.claims, *e.levels) for e in record.entries)
    return body + _CRC.pack(zlib.crc32(body))


def decode(bank: bytes) -> Record | None:
    """None unless the bank starts with a whole record of a format that we read."""
    if len(bank) < _HEADER.size:
        return None
    magic, version, budgets, sequence, tag, clock_us = _HEADER.unpack_from(bank)
    end = record_bytes(budgets) - _CRC.size
    if magic != MAGIC or version not in (1, FORMAT):
        return None
    if bank[end : end + _CRC.size] != _CRC.pack(zlib.crc32(bank[:end])):
        return None
    body, none = bank[_HEADER.size : end], (0,) * FLOWS
    if version == 1:  # it does not say how large its leases were
        entries = [Entry(n[0], 0, 0, FULL, 0, none, none, n[1:]) for n in _FORMAT_1_ENTRY.iter_unpack(body)]
    else:
        entries = [Entry._make((*n[:5], n[5:8], n[8:11], n[11:])) for n in _ENTRY.iter_unpack(body)]
    if sequence >> 62 or clock_us >> 62 or not all(entry.bin_us for entry in entries):
        return None
    return Record(version, sequence, tag, clock_us, entries)


def dump(ledger: Ledger, now_us: int, lease: int, next_lease: int) -> Entry:
    """Bins lie on the guard's own time grid, so a record that is loaded and stored again drifts no later."""
    constants = ledger.constants
    bin_slots = (len(ledger.ring) - 1) // (BINS - 1) + 1
    held = list(ledger.still_held())[: _last_turn(ledger, now_us) + 1]
    at_starts = [held[0], *held[bin_slots - ledger.slot % bin_slots :: bin_slots]]
    levels = [min(lease - (-cost >> constants.shift), FULL) for cost in at_starts]  # rounded up
    levels += [0] * (BINS - len(levels))
    bin_us = bin_slots * constants.slot_us
    pause = -(-max(ledger.paused_until_us - now_us, 0) // pause_unit_us(bin_us))
    floors = [flow.floors for flow in constants.flows]
    ration = ledger.ration if ledger.rationed else 1 << RATION_BITS
    claims = [
        flow.floors - (-(flow.claims - flow.floors) * ration >> RATION_BITS) for flow in constants.flows
    ]
    return Entry(bin_us, constants.kind, constants.name, next_lease, pause, floors, claims, levels)


def load(ledger: Ledger, entry: Entry, clock_us: int, extra: int) -> None:
    """Hold the entry's levels, and the level `extra` as if it had just been spent."""
    shift, last_us = ledger.constants.shift, clock_us + ledger.constants.longest_hold_us
    loaded = 0
    for index, level in reversed(list(enumerate(entry.levels))):
        if level > loaded:
            bin_end_us = (clock_us // entry.bin_us + index + 1) * entry.bin_us - 1
            ledger.hold((level - loaded) << shift, min(bin_end_us, last_us))
            loaded = level
    ledger.hold(min(extra, FULL) << shift, last_us)
    ledger.saturate(clock_us)


def _last_turn(ledger: Ledger, now_us: int) -> int:
    return (now_us + ledger.constants.longest_hold_us) // ledger.slot_us - ledger.slot
