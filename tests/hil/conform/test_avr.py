"""`conform` on an AVR in simavr, where `int` and `size_t` have 16 bits."""

import subprocess
from pathlib import Path

from guard.export.c.device_source import DeviceSource
from guard.export.c.folder import write_folder
from hil.conform.run import conform
from tests.hil.conform.test_run import running
from tests.support import FULL, fcc_device, radio_toml, require_tool

HERE = Path(__file__).parent
# An AVR keeps its constants in RAM too, and has 16 KB.
DEVICE = fcc_device(
    radio_toml("wifi", 20, "max_burst_ms = 3000\nmin_power_dbm = 27\nbackoff = [{ used = 0.7, db = 1 }]"),
    radio_toml("bt", 1, "reserve = 0.05\nmax_burst_ms = 3000\nmin_gap_ms = 100", "bt"),
    radio_toml("chip", 1, "period_ms = 3000\nmax_burst_ms = 3000\nlevels_dbm = [30, 10]\nfloor_dbm = 10"),
    "[states.near]\ndistance_cm = 15\n",
    top="slots_per_window = 64",
)


def test_the_guard_conforms_where_int_has_16_bits(tmp_path):
    def build(tool, *arguments):
        done = subprocess.run([require_tool(tool), *arguments], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    require_tool("simavr")
    source = DeviceSource(DEVICE)
    write_folder(source, tmp_path)
    flags = "-mmcu=atmega1284p", "-std=c99", "-Os", "-Wall", "-Wextra", "-Werror", "-I.", "-Ireference"
    sources = *tmp_path.glob("*.c"), "reference/calls.c", "reference/main.c", HERE / "board_avr.c"
    build("avr-gcc", *flags, *sources, "-o", "avr.elf")
    build("gcc", f'-DELF="{tmp_path}/avr.elf"', HERE / "avr_simulator.c", "-lsimavr", "-o", "simulator")
    with running(tmp_path / "simulator", timeout_s=60) as wire:
        result = conform(source, wire, 3000 if FULL else 200, only=["saturation", "mixed-calls"])
    assert [case.first_difference for case in result.cases] == [None, None]
    assert result.compliant
