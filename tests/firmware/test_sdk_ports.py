"""The ports for Zephyr and ESP-IDF, under the stand-in headers of sdk/."""

import subprocess
from itertools import pairwise
from pathlib import Path

import pytest

from guard import load_device
from guard.export.c.device_source import DeviceSource
from guard.export.c.folder import write_folder
from guard.files.bundled import FIRMWARE
from tests.compiling import SANITIZER_ENV, gcc, guard_object
from tests.support import audit_rows

SDK = Path(__file__).with_name("sdk")
DEVICE = load_device(FIRMWARE / "examples" / "packet_radio.toml")
HEADERS = {
    "zephyr": "zephyr/kernel.h zephyr/drivers/flash.h zephyr/storage/flash_map.h",
    "esp_idf": "esp_partition.h esp_timer.h freertos/FreeRTOS.h freertos/semphr.h freertos/task.h",
}
BURST_US = 40_000
OK, BAD_PAGES, TOO_SMALL = 0, 2, 3


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ports")
    write_folder(DeviceSource(DEVICE), folder)
    guard_object(folder)
    gcc(folder, "-c", "txguard_device.c", "txguard_flash.c", "ports/txguard_port.c")
    for sdk, headers in HEADERS.items():
        for header in map(folder.joinpath, headers.split()):
            header.parent.mkdir(parents=True, exist_ok=True)
            header.write_text(f'#include "{sdk}.h"\n')
        sources = SDK / "product.c", f"ports/txguard_{sdk}.c", *folder.glob("*.o")
        gcc(folder, f"-I{SDK}", "-Iports", f"-D{sdk.upper()}", *sources, "-o", f"{sdk}.out")

    def run(sdk, partition, flash):
        """Each boot's fault, each self-test's result, the times of the bursts, and their audited peak."""
        command = [folder / f"{sdk}.out", partition, *flash.split()]
        done = subprocess.run(command, capture_output=True, text=True, env=SANITIZER_ENV, timeout=60)
        assert done.returncode == 0, done.stdout[-200:] + done.stderr
        lines = {"fault": [], "tested": [], "sent": []}
        for word, *numbers in map(str.split, done.stdout.splitlines()):
            lines[word].append(list(map(int, numbers)))
        rows = [(at_us, BURST_US, 0, 0, cdbm / 100) for at_us, cdbm in lines["sent"]]
        faults, tests, times_us = ([first for first, *_ in each] for each in lines.values())
        return faults, tests, times_us, audit_rows(DEVICE, rows).peak

    return run


@pytest.mark.parametrize(
    ("sdk", "flash"),
    [
        ("zephyr", "nmi 2048 3 8"),
        ("zephyr", "inverted 128 16 4"),
        ("zephyr", "ecc 512 16 512"),
        ("esp_idf", "encrypted 4096 3 16"),
    ],
)
def test_a_product_is_never_over_the_limit_and_never_silent(run, sdk, flash):
    faults, tests, times_us, peak = run(sdk, "3", flash)
    assert len(faults) > 10
    assert set(faults) == {OK}
    assert tests[0]
    assert 0.95 < peak <= 1
    # A boot takes some time, and floors may then wait for one burst.
    assert max(later - earlier for earlier, later in pairwise(times_us)) < 1_000_000


@pytest.mark.parametrize(
    ("sdk", "partition", "flash", "fault"),
    [
        ("zephyr", "9", "plain 2048 2 4", BAD_PAGES),
        ("zephyr", "4", "plain 2048 2 4", BAD_PAGES),
        ("zephyr", "3", "plain 64 2 4", TOO_SMALL),
        ("esp_idf", "other", "plain 4096 2 1", BAD_PAGES),
        ("esp_idf", "", "plain 4096 2 1", BAD_PAGES),
    ],
)
def test_a_partition_that_cannot_serve_is_named_and_leaves_the_floor(run, sdk, partition, flash, fault):
    faults, tests, times_us, peak = run(sdk, partition, flash)
    assert (set(faults), set(tests)) == ({fault}, {0})
    assert len(times_us) > 0.95 * times_us[-1] / BURST_US
    assert peak <= 1
