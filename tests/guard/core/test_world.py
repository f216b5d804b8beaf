"""Floors, reserves, levels, periods, settling, turns, states and resets mixed, over every rule."""

import random
from dataclasses import replace
from functools import partial
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from guard import native
from guard.native.python import Core
from guard.rules import LIMIT
from tests.guard.core.world import World
from tests.strategies import promising_devices, randoms
from tests.support import FULL, require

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


@fewer
@given(promising_devices(), st.integers(0, 2**32))
def test_both_cores_give_the_same_answers_and_records(device, seed):
    if "TXGUARD_CORE" in native.describe():
        pytest.skip("the Python core is forced")
    require(native.describe() == "C core", "the C extension")
    mishaps = (*BAD_STORE, "updates", "overruns")
    in_c = World(device, random.Random(seed), mishaps).run(500)
    with mock.patch("guard.api.core_maker", lambda _, constants: partial(Core, constants)):
        in_python = World(replace(device), random.Random(seed), mishaps).run(500)
    assert list(map(repr, in_c.answers)) == list(map(repr, in_python.answers))
    assert in_c.store.banks == in_python.store.banks
