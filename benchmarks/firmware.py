"""The C guard for `gateway` on a Cortex-M4: flash, RAM, stack, and instructions as QEMU counts them.

Under -icount, QEMU's clock advances by a fixed time for each instruction, so a timer counts them.
They are instructions and not cycles, and no physical board is involved.
"""

import shutil
import statistics
import struct
import subprocess
import tempfile
from pathlib import Path

from benchmarks.timing import show
from guard import load_device
from guard.export.c.device_source import DeviceSource
from guard.export.c.folder import write_folder
from hil.conform.link import open_link
from hil.conform.qemu import emulated
from hil.conform.run import conform

CASES = ("saturation", "reserve-abuse", "clock-wrap", "power-cuts", "mixed-calls")
GRANT, BACKOFF, DEFER, REJECT, RESUME, NOTHING, THOUSAND_NOPS = range(7)
TICKS_PER_INSTRUCTION = 2**10 / 40  # 2**10 ns each, on a 25 MHz timer
COMPILE = ["arm-none-eabi-gcc", "-std=c99", "-Os", "-mcpu=cortex-m4", "-mthumb", "-ffreestanding", "-c"]


def sizes(folder):
    """Bytes of the core's code, the tables, and RAM."""
    (folder / "memory.c").write_text('#include "txguard_device.h"\ntxg_device_t memory;\n')
    names = "txguard", "txguard_device", "memory"
    subprocess.run([*COMPILE, *(f"{name}.c" for name in names)], cwd=folder, check=True)
    listing = subprocess.check_output(["arm-none-eabi-size", *(f"{name}.o" for name in names)], cwd=folder)
    code, tables, memory = ([int(cell) for cell in row.split()[:3]] for row in listing.splitlines()[1:])
    return code[0], tables[0], sum(code[1:] + tables[1:] + memory[1:])


def probe(source, folder, cases=CASES, requests=None):
    """For each request and resume of a conformance run: kind, instructions, stack, wrote, turned."""
    samples = folder / "samples"
    shutil.copy(Path(__file__).with_name("firmware_probe.c"), folder / "reference")
    extra = "EXTRA=firmware_probe.c -Wl,--wrap=txg_request,--wrap=txg_resume,--wrap=board_write"
    with (
        emulated(folder, extra, f"QEMU_EXTRA=-icount shift=10,sleep=off -serial file:{samples}") as url,
        open_link(url, timeout_s=10) as link,
    ):
        assert conform(source, link, requests, only=cases).agrees
    rows = [
        (kind, round(ticks / TICKS_PER_INSTRUCTION), *rest)
        for kind, ticks, *rest in struct.iter_unpack("<5I", samples.read_bytes())
    ]
    # Reading the timer takes an instruction too. A known length checks the whole method.
    [overhead] = {count for kind, count, *_ in rows if kind == NOTHING}
    assert {count - overhead for kind, count, *_ in rows if kind == THOUSAND_NOPS} == {1000}
    return [(kind, count - overhead, *rest) for kind, count, *rest in rows if kind <= RESUME]


def run(cases=CASES, requests=None):
    source = DeviceSource(load_device("gateway"))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_folder(source, folder)
        code, tables, ram = sizes(folder)
        rows = probe(source, folder, cases, requests)

    def counts(*kinds, writes=True, turns=True):
        return [
            n for kind, n, _, wrote, turned in rows if kind in kinds and wrote <= writes and turned <= turns
        ]

    requests = GRANT, BACKOFF, DEFER, REJECT
    return {
        "firmware, bytes of code": code,
        "firmware, bytes of gateway's tables": tables,
        "  bytes of flash, both together (target 8,192 or less)": code + tables,
        "firmware, bytes of RAM (target 6,144 or less)": ram,
        "firmware, bytes of stack, the deepest seen": max(stack for _, _, stack, _, _ in rows),
        "instructions, median grant (target 600 or less)": statistics.median(counts(GRANT)),
        "instructions, median back-off": statistics.median(counts(BACKOFF)),
        "instructions, median deferral": statistics.median(counts(DEFER)),
        "instructions, worst grant with no slot turn or store write": max(
            counts(GRANT, BACKOFF, writes=False, turns=False)
        ),
        "instructions, worst request with no store write": max(counts(*requests, writes=False)),
        "instructions, worst request seen": max(counts(*requests)),
        "instructions, worst resume seen": max(counts(RESUME)),
    }


if __name__ == "__main__":
    show(run())
