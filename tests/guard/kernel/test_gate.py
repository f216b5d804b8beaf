"""Whatever the policy does, the gate keeps the limit."""

import math
import re

import pytest

from guard.kernel.gate import ONE, factor_of, price_of
from guard.kernel.kernel import BINS, FULL, GRAINS, MAX_LEVEL
from tests.guard.kernel.firmwares import UPDATES, firmware, firmwares
from tests.guard.kernel.shipped import SOURCES
from tests.guard.kernel.world import World
from tests.support import FULL as FULL_SIZE


@pytest.mark.parametrize("name", UPDATES)
def test_a_policy_that_answers_at_random_never_passes_the_limit(shipped_gate, name):
    """At full size that is a million calls in all."""
    world = World(1, shipped_gate, firmwares(name))
    calls, reached = (340_000, 0.97) if FULL_SIZE else (40_000, 0.8)
    assert reached < world.run(calls) <= 1 + 1e-9
    assert min(world.seen[event] for event in ("grants", "resets", "damage", "updates")) > 0


def test_no_price_is_under_the_true_one():
    tables = firmwares("mixed windows")[0].tables
    for drop in range(-1, tables.deepest_drop + 1):
        share = min(10 ** (-drop / 1000), 1)
        assert share <= factor_of(tables, drop) / ONE <= share * 1.0005
        assert price_of(tables.limits[0], 12_345, factor_of(tables, drop)) >= 12_345 * share


@pytest.mark.parametrize("window_s", [0.01, 86_400])
@pytest.mark.parametrize("burst_ms", [0.001, 600_000])
@pytest.mark.parametrize("slots", [16, 1000])
def test_the_largest_and_smallest_devices_have_sizes_that_the_proof_covers(window_s, burst_ms, slots):
    """The bounds are those of `Limit` and `Built` in firmware/proof."""
    floor = "floor_dbm = 29" if burst_ms < 1 else ""
    tables = firmware(
        f'rules = ["fcc-mpe-general"]\ndistance_cm = 20\nwindow_s = {window_s}\nclock_ppm = 200000\n'
        f"slots_per_window = {slots}\n[limits.rare]\nwindow_s = {max(window_s, 1)}\nduty = 1e-9\n"
        f'[radios.one]\nkind = "srd"\nband_mhz = 2437\npower_dbm = 30\ngain_dbi = 6\n{floor}\n'
        f"max_burst_ms = {burst_ms}\nmin_gap_ms = 3600000\n"
    ).tables
    for limit in tables.limits:
        assert 1 <= limit.slot_us <= 2**30
        assert 1 <= limit.slots <= min(4096, 2**37 // limit.slot_us)
        assert math.ceil((limit.slots - 1) / (BINS - 1)) <= limit.bin_slots <= 128
        assert 1 <= limit.grain <= 2**26
        assert limit.rate <= 2**20
        assert 0 <= limit.least <= limit.top[0] <= MAX_LEVEL
        assert list(limit.top) == sorted(limit.top)
        trickle = limit.rate * (limit.slots - 1) * limit.slot_us
        assert limit.top[-1] * GRAINS * limit.grain + trickle <= FULL * GRAINS * limit.grain
    assert tables.timings[0].gap_us <= 2**40
    assert tables.timings[0].max_burst_us <= 2**30


def test_only_the_gate_calls_a_kernel_and_only_a_kernel_changes_one():
    for path in SOURCES.glob("*.c"):
        text = re.sub(r"//.*", "", path.read_text())
        if path.name not in ("kernel.c", "gate.c"):
            assert set(re.findall(r"txg_kernel_(\w+)\(", text)) <= {"room"}, path.name
            assert not re.search(r"(?<!const )txg_(kernel|grant|share)_t \*\w+ =", text), path.name
        if path.name != "kernel.c":
            assert not re.search(r"kernels?(\[[^]]*\]\.|->)[\w.\[\]]+ [-+|&]?= ", text), path.name
