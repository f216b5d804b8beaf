"""Floors, reserves, levels, periods, settling, turns, states and resets mixed, over every rule."""

import random
from dataclasses import replace
from functools import partial
from itertools import islice
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from guard import Guard, MemoryStore, load_device, native
from guard.files.bundled import bundled_names
from guard.native.python import Core
from guard.rules import LIMIT
from tests.guard.policy.world import World
from tests.strategies import promising_devices, randoms
from tests.support import FULL, S, require

BAD_STORE = ("resets", "cuts", "dead flash", "damage")
MISHAPS = {
    "none": (),
    "overruns": ("overruns", "resets"),
    "a bad store": BAD_STORE,
    "updates": (*BAD_STORE, "updates"),
}
fewer = settings(max_examples=settings.default.max_examples // (1 if FULL else 4))


@pytest.mark.parametrize("mishaps", MISHAPS)
@fewer
@given(promising_devices(), randoms)
def test_never_over_the_limit_and_no_floor_refused(mishaps, device, rng):
    assert World(device, rng, MISHAPS[mishaps]).run(1500).peak() <= LIMIT


@pytest.fixture(scope="module")
def on_python_core():
    """A context in which guards for a fresh Device run on Python, beside others that run on the C."""
    if "TXGUARD_CORE" in native.describe():
        pytest.skip("the Python core is forced")
    require(native.describe() == "C core", "the C extension")
    return partial(mock.patch, "guard.api.core_maker", lambda _, constants: partial(Core, constants))


@settings(max_examples=settings.default.max_examples // (1 if FULL else 10))
@given(promising_devices(), st.integers(0, 2**32))
def test_both_cores_give_the_same_answers_and_records(on_python_core, device, seed):
    mishaps = (*BAD_STORE, "updates", "overruns")
    in_c = World(device, random.Random(seed), mishaps).run(500)
    with on_python_core():
        in_python = World(replace(device), random.Random(seed), mishaps).run(500)
    assert list(map(repr, in_c.answers)) == list(map(repr, in_python.answers))
    assert in_c.store.banks == in_python.store.banks


def calls(device, rng):
    """Yields a pause, a method of Guard and its arguments after the time. They are cheap to make."""
    while True:
        mode = rng.choice(device.modes)
        longest_us = device.radios[mode.radio].longest_grant_us
        duration_us = rng.choice([longest_us, rng.randint(1, longest_us)])
        powers_dbm = (rng.choice([None, None, mode.power_dbm - rng.uniform(0, span)]) for span in (3, 20))
        asked = mode.radio, duration_us, mode.name, *powers_dbm
        ask, settles = rng.choice(["request", "request", "decide"]), rng.random() < 0.3
        for _ in range(rng.choice([1, 5, 50])):
            yield duration_us, ask, asked
            if settles:
                yield 0, "settle", (mode.radio, duration_us // 2)
        yield rng.choice(
            [
                (0, "service", ()),
                (0, "power_limit", asked[:3]),
                (0, "set_state", (rng.choice(list(device.states)),)),
                (0, "charge", (mode.radio, rng.choice([50, 5 * S]), mode.name)),
                (rng.choice([-1, S, 20 * S]), "tick", ()),
            ]
        )


@pytest.mark.parametrize("name", bundled_names("devices"))
def test_both_cores_agree_on_every_bundled_device(on_python_core, name):
    device, rng, stores = load_device(name), random.Random(0), (MemoryStore(), MemoryStore())
    twin, stream, causes = replace(device), calls(device, rng), set()
    for boot in range(15 if FULL else 2):
        in_c, now_us = Guard(device, stores[0], take_turns=boot % 2), 0
        with on_python_core():
            in_python = Guard(twin, stores[1], take_turns=boot % 2)
        for pause_us, method, arguments in islice(stream, 20_000 if FULL else 2000):
            now_us += pause_us
            answer = getattr(in_c, method)(now_us, *arguments)
            assert answer == getattr(in_python, method)(now_us, *arguments)
            causes.add(getattr(answer, "cause", ""))
        assert stores[0].banks == stores[1].banks
    assert len(causes) > 2
