"""The stored record, and a ledger's way into and out of it. docs/resets.md gives both formats."""

import struct
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from guard.core.constants import FLOWS, FULL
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
    floors = [flow.floors for flow in constants.flows]
    bin_slots = (len(ledger.ring) - 1) // (BINS - 1) + 1
    held = list(ledger.still_held())[: _last_turn(ledger, now_us) + 1]
    inflow = _inflow(ledger, floors)
    levels = [0] * BINS
    for index, start in enumerate(range(-(ledger.slot % bin_slots), len(held), bin_slots)):
        start, end = max(start, 0), min(start + bin_slots, len(held))
        most = held[start]
        # `load` adds the floors' inflow back from the end of the bin, so it is left out here.
        for turns in range(start + 1, end) if inflow[start] else ():
            most = max(held[turns], most - inflow[turns - 1])
        levels[index] = min(ledger.level(most) + lease, FULL)
    bin_us = bin_slots * constants.slot_us
    pause = -(-max(ledger.paused_until_us - now_us, 0) // pause_unit_us(bin_us))
    claims = [flow.claims for flow in constants.flows]
    return Entry(bin_us, constants.kind, constants.name, next_lease, pause, floors, claims, levels)


def load(ledger: Ledger, entry: Entry, clock_us: int, extra: int) -> None:
    """Hold the entry's levels and `extra` more, and all that the floors can have sent since it was written.

    No one knows for how long they did. So what is held k slots ahead is also at least what is held a slot
    later, plus one slot of floors.
    """
    constants = ledger.constants
    floors = [max(flow.floors, old) for flow, old in zip(constants.flows, entry.floors, strict=True)]
    loaded, inflow = 0, _inflow(ledger, floors)
    for turns in reversed(range(_last_turn(ledger, clock_us) + 1)):
        start_us = (ledger.slot + turns) * ledger.slot_us
        index = max(start_us // entry.bin_us - clock_us // entry.bin_us, 0)
        level = min(extra + (entry.levels[index] if index < len(entry.levels) else 0), FULL)
        more = max((level << constants.shift) - loaded, inflow[turns])
        ledger.hold(more, start_us)
        loaded += more
    ledger.saturate(clock_us)


def _last_turn(ledger: Ledger, now_us: int) -> int:
    return (now_us + ledger.constants.longest_hold_us) // ledger.slot_us - ledger.slot


def _inflow(ledger: Ledger, floors: Sequence[int]) -> list[int]:
    """By k: what the floors can spend in one slot and still have held k slots later."""
    inflow = [0] * len(ledger.ring)
    for flow, level in zip(ledger.constants.flows, floors, strict=True):
        if level:
            inflow[: flow.slots] = [rate + flow.refill * level for rate in inflow[: flow.slots]]
    return inflow
