"""Devices and logs for tests."""

import math
import os
import shutil

import pytest

from guard.audit import audit
from guard.files.device_file import parse_device
from guard.files.toml import TomlFile
from guard.log import Batch

S = 1_000_000

# Set in CI: a missing tool is a failure, and long runs are made at full size.
FULL = os.environ.get("TXGUARD_REQUIRE_TOOLS") == "1"

# 1 mW/cm² at 20 cm, the FCC's general limit above 1500 MHz, takes 4π × 20² mW of EIRP.
LIMIT_DBM = 10 * math.log10(4 * math.pi * 400)


def device_from(text, **overrides):
    return parse_device(TomlFile.parse(text, "test.toml"), **overrides)


def radio_toml(name, ratio, extra="", kind="wifi", band_mhz=2437):
    """A radio at `ratio` times the FCC's general limit at 20 cm. Its power_dbm is 30."""
    gain_dbi = LIMIT_DBM - 30 + 10 * math.log10(ratio)
    keys = f'kind = "{kind}"\nband_mhz = {band_mhz}\npower_dbm = 30\ngain_dbi = {gain_dbi!r}'
    return f"[radios.{name}]\n{keys}\n{extra}\n"


def fcc_toml(*radios, top=""):
    return f'rules = ["fcc-mpe-general"]\ndistance_cm = 20\n{top}\n' + "".join(radios)


def fcc_device(*radios, top=""):
    return device_from(fcc_toml(*radios, top=top))


def audit_rows(device, rows):
    """Rows are start_us, duration_us, mode index, state index and power_dbm."""
    return audit(device, [Batch.from_rows(sorted(rows))])


def saturate(guard, radio, start_us, end_us, duration_us, **asked):
    """Send back to back, sleeping until each retry time. Returns start and power of each grant."""
    sent, now_us = [], start_us
    while now_us < end_us:
        decision = guard.request(now_us, radio, duration_us, **asked)
        if decision.granted:
            sent.append((now_us, decision.power_dbm))
            now_us += duration_us
        else:
            now_us = decision.retry_at_us
    return sent


def require(found, name):
    """Without it the test is skipped, or in CI fails."""
    if not found:
        (pytest.fail if FULL else pytest.skip)(f"{name} is not installed")
    return found


def require_tool(name):
    return require(shutil.which(name), name)
