from dataclasses import replace

from benchmarks import firmware, firmware_wear
from guard import Guard, load_device
from guard.export.c.device_source import DeviceSource
from guard.export.c.folder import write_folder
from hil.conform.qemu import TOOLS
from tests.support import FULL, S, require_tool, saturate


def test_gateway_fits_a_cortex_m4():
    """Sizes and instruction counts, unlike speeds, are the same on every machine with Debian's compiler."""
    for tool in TOOLS:
        require_tool(tool)
    figures = firmware.measure("cortex-m4", ["mixed-calls"], requests=400)
    [flash], [ram], [store], [decide] = (
        [figure for label, figure in figures.items() if words in label]
        for words in ("bytes of flash", "bytes of RAM", "store's code", "worst txg_decide")
    )
    assert 2000 < flash <= 18 * 1024  # which misses the target of 12 KB, and must grow no further
    assert 2000 < ram <= 6 * 1024
    assert 500 < store <= 2600  # which misses the target of 2 KB, and must grow no further
    assert 100 < decide <= 1500


def test_six_sub_bands_fit_in_5_kb_and_waste_under_2_percent(tmp_path):
    require_tool("arm-none-eabi-gcc")
    device = replace(load_device("eu868-node"), slots_per_window=64)
    source = DeviceSource(device)
    assert len(source.constants.budgets) == 6
    write_folder(source, tmp_path)
    assert sum(ram for _, ram in firmware.sizes(tmp_path, "cortex-m4").values()) <= 5 * 1024
    # The first mode's duty of 1% is 720 frames of 50 ms an hour.
    sent = saturate(Guard(device), "lora", 0, 6 * 3600 * S, 50_000)
    assert 0.98 < 5 * 3600 * S / sent[5 * 720][0] <= 1


def test_an_attack_on_the_store_keeps_to_its_writes_and_the_flash_lasts():
    require_tool("gcc")
    days = 7 if FULL else 1
    wear = firmware_wear.measure(load_device("wearable"), days, ["attack"])["attack"]
    assert 50 < wear.writes <= 100
    assert wear.years[0] > 5
