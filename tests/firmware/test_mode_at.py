"""txg_mode_at, against the sub-bands of ETSI EN 300 220-2."""

import subprocess

from guard import load_device
from guard.export.c.device_source import DeviceSource
from guard.export.c.folder import write_folder
from tests.compiling import SANITIZER_ENV, gcc
from tests.support import fcc_device

TWO_RADIOS = """
[radios.bt]
kind = "bt"
power_dbm = 0
band_mhz = [2402, 2480]
[radios.wifi]
kind = "wifi"
power_dbm = 10
modes.low = { band_mhz = [2412, 2462] }
modes.high = { band_mhz = [5955, 7115] }
modes.boosted = { band_mhz = [2457, 2472] }
modes.single = { band_mhz = 5500, bandwidth_khz = 20000 }
"""
CASES = {
    "txg_mode_at(TXG_RADIO_LORA, 868100000, 125000)": "TXG_MODE_LORA_G1",
    "txg_mode_at(TXG_RADIO_LORA, 867900000, 125000)": "TXG_MODE_LORA_G",
    "txg_mode_at(TXG_RADIO_LORA, 869525000, 250000)": "TXG_MODE_LORA_G3",  # it fills the sub-band
    "txg_mode_at(TXG_RADIO_LORA, 869525000, 250001)": "-1",
    "txg_mode_at(TXG_RADIO_LORA, 869400000, 125000)": "-1",  # half of it lies outside
    "txg_mode_at(TXG_RADIO_LORA, 868000000, 125000)": "-1",  # across two sub-bands
    "txg_mode_at(TXG_RADIO_LORA, 868650000, 0)": "-1",
    "txg_mode_at(TXG_RADIO_LORA, INT64_MIN, UINT32_MAX)": "-1",
    "txg_mode_at(1, 868100000, 125000)": "-1",
    "txg_two_mode_at(TXG_TWO_RADIO_BT, 2412000000, 0)": "TXG_TWO_MODE_BT",
    "txg_two_mode_at(TXG_TWO_RADIO_WIFI, 2412000000, 0)": "TXG_TWO_MODE_WIFI_LOW",
    "txg_two_mode_at(TXG_TWO_RADIO_WIFI, 7115000000, 0)": "TXG_TWO_MODE_WIFI_HIGH",
    "txg_two_mode_at(TXG_TWO_RADIO_WIFI, 2462000000, 0)": "-1",  # in two modes
    "txg_two_mode_at(TXG_TWO_RADIO_WIFI, 5500000000, 20000000)": "TXG_TWO_MODE_WIFI_SINGLE",
}


def test_a_channel_has_the_one_mode_that_holds_all_of_it(tmp_path):
    write_folder(DeviceSource(load_device("eu868-node")), tmp_path)
    write_folder(DeviceSource(fcc_device(TWO_RADIOS)), tmp_path, "two")
    checks = "".join(f'if ({call} != {mode}) puts("{call}");\n' for call, mode in CASES.items())
    includes = '#include <stdio.h>\n#include "txguard_device.h"\n#include "txguard_device_two.h"\n'
    (tmp_path / "main.c").write_text(f"{includes}int main(void) {{\n{checks}}}\n")
    gcc(tmp_path, "main.c", "-o", "main")
    assert subprocess.check_output([tmp_path / "main"], text=True, env=SANITIZER_ENV) == ""
