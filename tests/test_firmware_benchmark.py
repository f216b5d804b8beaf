from dataclasses import replace

import pytest

from benchmarks import firmware, firmware_wear
from guard import Guard, load_device
from guard.export.c.device_source import DeviceSource
from guard.export.c.folder import write_folder
from hil.conform.qemu import TOOLS
from tests.support import FULL, S, require_tool, saturate


def missed(figure, target, today):
    """A target that is not met is reported as an expected failure. The figure must grow no further."""
    assert figure <= today
    if figure > target:
        pytest.xfail(f"{figure:,} misses the target of {target:,}")


@pytest.fixture(scope="module")
def on_cortex_m4():
    """Sizes and instruction counts, unlike speeds, are the same on every machine with Debian's compiler."""
    for tool in TOOLS:
        require_tool(tool)
    figures = firmware.measure("cortex-m4", ["mixed-calls"], requests=400)
    return lambda words: next(figure for label, figure in figures.items() if words in label)


def test_gateway_fits_a_cortex_m4(on_cortex_m4):
    assert 2000 < on_cortex_m4("bytes of RAM") <= 6 * 1024


def test_the_flash_store_takes_2_kb(on_cortex_m4):
    assert on_cortex_m4("store's code") > 500
    missed(on_cortex_m4("store's code"), target=2048, today=2650)


def test_gateway_takes_16_kb_of_flash(on_cortex_m4):
    missed(on_cortex_m4("bytes of flash"), target=16 * 1024, today=19 * 1024)


def test_a_decision_takes_1500_instructions(on_cortex_m4):
    missed(on_cortex_m4("worst txg_decide"), target=1500, today=2600)


def test_six_sub_bands_waste_under_2_percent_and_fit_in_5_kb(tmp_path):
    require_tool("arm-none-eabi-gcc")
    device = replace(load_device("eu868-node"), slots_per_window=64)
    # The first mode's duty of 1% is 720 frames of 50 ms an hour.
    sent = saturate(Guard(device), "lora", 0, 6 * 3600 * S, 50_000)
    assert 0.98 < 5 * 3600 * S / sent[5 * 720][0] <= 1
    source = DeviceSource(device)
    assert len(source.constants.budgets) == 6
    write_folder(source, tmp_path)
    ram = sum(ram for _, ram in firmware.sizes(tmp_path, "cortex-m4").values())
    missed(ram, target=5 * 1024, today=6 * 1024)


def test_an_attack_on_the_store_keeps_to_its_writes_and_the_flash_lasts():
    require_tool("gcc")
    days = 7 if FULL else 1
    wear = firmware_wear.measure(load_device("wearable"), days, ["attack"])["attack"]
    assert 50 < wear.writes <= 100
    assert wear.years[0] > 5
