"""The Python twin does exactly what the proved C does: answers, records and every field."""

import ctypes
import random
import zlib
from functools import partial
from pathlib import Path

import pytest

from guard import load_device
from guard.compile.compiler import compile_device
from guard.kernel.gate import Gate
from tests.guard.kernel.firmwares import UPDATES, firmwares
from tests.guard.kernel.world import World
from tests.support import FULL


def assert_same(struct, twin, but=()):
    for name, _ in struct._fields_:
        if name not in but:
            value, expected = getattr(struct, name), getattr(twin, name)
            assert (value[:] == list(expected)) if isinstance(value, ctypes.Array) else value == expected, (
                name
            )


class Pair:
    """Both gates as one. What happens within the C's write is then played to the twin within its own."""

    def __init__(self, shipped_gate, tables, contents, write, off_time_us):
        self.store, self.within, self.written = write, None, None
        self.shipped = shipped_gate(tables, contents, write and self.write_first, off_time_us)
        self.twin = Gate(tables, contents, write and self.write_again, off_time_us)
        for bank, found in enumerate(self.twin.banks):
            assert_same(self.shipped.banks[bank], found)
        self.compare()

    def write_first(self, bank, content):
        self.within = calls = []
        self.written = bank, content, calls, self.store(bank, content)
        self.within = None
        return self.written[-1]

    def write_again(self, bank, content):
        assert (bank, content) == self.written[:2]
        for name, arguments, answer in self.written[2]:
            assert getattr(self.twin, name)(*arguments) == answer
        return self.written[-1]

    def compare(self):
        gate, budgets = self.shipped.gate, len(self.twin.kernels)
        assert_same(
            gate, self.twin, but=("tables", "kernels", "grants", "shares", "cells", "record", "store")
        )
        for budget, kernel in enumerate(self.twin.kernels):
            assert_same(gate.kernels[budget], kernel, but=("limit", "held", "promise"))
            assert gate.kernels[budget].held[: kernel.limit.slots] == kernel.held
        for radio, grant in enumerate(self.twin.grants):
            assert_same(gate.grants[radio], grant)
            for budget, share in enumerate(self.twin.shares[radio]):
                assert_same(gate.shares[radio * budgets + budget], share)

    def __getattr__(self, name):
        def call(*arguments):
            answer = getattr(self.shipped, name)(*arguments)
            if self.within is not None:
                self.within.append((name, arguments, answer))
            else:
                assert getattr(self.twin, name)(*arguments) == answer, (name, arguments)
                self.compare()
            return answer

        return call


@pytest.mark.parametrize("is_liar", [False, True])
@pytest.mark.parametrize("name", UPDATES)
def test_random_calls(shipped_gate, name, is_liar):
    world = World(2, partial(Pair, shipped_gate), firmwares(name), is_liar)
    world.run(20_000 if FULL else 1200)
    assert world.seen["grants"]


def forged(content, pick):
    """With a few bytes changed, and a CRC to match."""
    body = bytearray(content[:-4])
    for _ in range(pick.choice([0, 1, 5])):
        body[pick.choice([4, pick.randrange(64), pick.randrange(len(body))])] = pick.choice([0, 2, 3, 255])
    return bytes(body) + zlib.crc32(body).to_bytes(4, "little")


@pytest.mark.parametrize("release", ["232e04f", "e730fb0"])
def test_old_and_forged_records(shipped_gate, release):
    stored, pick = Path(__file__).parents[2] / "released" / release / "stored", random.Random(0)
    tables = compile_device(load_device(stored / "gateway.toml")).gate
    content = (stored / "gateway.state").read_bytes()
    banks = content[: len(content) // 2], content[len(content) // 2 :]
    for _ in range(40):
        Pair(shipped_gate, tables, [forged(bank, pick) for bank in banks], lambda *_: True, 0).turn(0)


def test_no_store(shipped_gate):
    for name in UPDATES:
        pair = Pair(shipped_gate, firmwares(name)[0].tables, [b"", b""], None, 5)
        assert not pair.write(0, [], 0, 0)
