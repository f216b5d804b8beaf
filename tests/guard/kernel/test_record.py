"""Stored format 3, byte for byte, and what a record that is not ours counts as."""

import zlib

import pytest

from guard.kernel import record
from guard.kernel.gate import NO_POWER, Gate, Wish
from guard.kernel.kernel import BINS, Promise
from tests.guard.kernel.firmwares import firmwares
from tests.support import S

TABLES = firmwares("mixed windows")[0].tables
LIMIT = TABLES.limits[0]
PROMISE = Promise(rate=77, level=list(range(100, 100 + BINS)), quiet_us=640, phase=1, note=0xBEEF)
CONTENT = record.seal([record.encode(LIMIT, PROMISE)], sequence=5, note=6)


def little(*fields):
    return b"".join(number.to_bytes(size, "little") for size, number in fields)


def test_the_layout_is_as_documented():
    reach = -(-LIMIT.slots * LIMIT.slot_us // 64)
    body = b"TXGD" + little((2, 3), (2, 1), (8, 5), (8, 6), (8, 0))
    body += little((4, reach), (8, LIMIT.identity[2]), (4, 77), (4, 10), (2, 1), (2, 0xBEEF))
    body += little(*((2, level) for level in PROMISE.level))
    assert body + little((4, zlib.crc32(body))) == CONTENT
    assert len(CONTENT) == 36 + 132


def test_a_promise_is_read_as_it_was_written():
    assert record.decode(CONTENT, record.read(CONTENT + b"more", [LIMIT]), False, 0, LIMIT) == PROMISE


def test_any_changed_or_missing_byte_spoils_a_record():
    for at in range(len(CONTENT)):
        assert not record.is_record(CONTENT[:at])
        assert not record.is_record(CONTENT[:at] + bytes([CONTENT[at] ^ 1]) + CONTENT[at + 1 :])


def boot(tables, banks):
    def write(bank, content):
        banks[bank] = content
        return True

    return Gate(tables, list(banks), write)


def step(gate, now_us):
    """Whether a policy that leases everything could send now."""
    gate.clock(now_us)
    gate.turn(0)
    for bank in range(2):
        gate.write(bank, [Wish(65535)], 0, 0)
    return gate.grant(0, 1000, 2000) != NO_POWER


@pytest.mark.parametrize("boot_s", [1000, 25])
def test_other_budgets_count_as_all_spent_for_the_longer_window_through_resets(boot_s):
    banks = [b"", b""]
    assert step(boot(TABLES, banks), 0)
    shorter = firmwares("mixed windows")[-1].tables  # its longest window is 60 s, where it was 100 s
    for now_s in range(200):
        if now_s % boot_s == 0:
            gate = boot(shorter, banks)
        if step(gate, now_s * S):
            break
    assert 100 <= now_s <= 110
