"""The Python twin does exactly what the proved C does: answers, records and every field."""

import ctypes
from functools import partial

import pytest

from guard.kernel.gate import Gate
from tests.guard.kernel import made_up
from tests.guard.kernel.world import World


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


@pytest.mark.parametrize("seed", range(4))
def test_random_calls(shipped_gate, seed):
    world = World(seed, partial(Pair, shipped_gate), made_up.firmwares(seed), is_liar=seed % 2)
    world.run(1500)
    assert world.seen["grants"]
