"""What was simulated is what ships."""

import subprocess
from pathlib import Path

from guard.export.c.device_source import DeviceSource
from guard.export.c.folder import write_folder
from tests.compiling import SANITIZER_ENV, gcc
from tests.sim.support import logged
from tests.support import S, device_from

# Both are four times their Plimit. A LoRa frame needs so much budget that WiFi would never leave it any.
DEVICE = """rules = ["fcc-sar"]
radios.wifi = { kind = "wifi", band_mhz = 2437, power_dbm = 20, plimit_dbm = 14 }
radios.lora = { kind = "srd", band_mhz = 915, power_dbm = 20, min_power_dbm = 17, plimit_dbm = 14 }
"""


def test_the_exported_c_sends_the_frames_of_the_simulator(tmp_path):
    device = device_from(DEVICE)
    write_folder(DeviceSource(device), tmp_path)
    gcc(tmp_path, Path(__file__).with_name("frames.c"), "txguard.c", "txguard_device.c", "-o", "frames")
    printed = subprocess.check_output([tmp_path / "frames", str(3600 * S)], text=True, env=SANITIZER_ENV)
    frames = [tuple(map(int, line.split())) for line in printed.splitlines()]

    _, log = logged(device, duration_us=3600 * S)
    assert frames == [(start_us, mode, round(100 * power_dbm)) for start_us, _, mode, _, power_dbm in log]
    assert sum(mode for _, mode, _ in frames) >= 36  # LoRa gets a frame in each window
