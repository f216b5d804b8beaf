"""The C guard for `gateway` on Cortex-M4 and M0+: flash, RAM, stack, and instructions as QEMU counts them.

Under -icount, QEMU's clock advances by a fixed time for each instruction, so a timer counts them.
They are instructions and not cycles, and no physical board is involved. The emulated M4 also runs the
code that is built for the M0+, whose instructions are a subset of its own.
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

CPUS = {"M4": "cortex-m4", "M0+": "cortex-m0plus"}
CASES = ("saturation", "reserve-abuse", "floor-abuse", "turns", "late-service", "power-cuts", "mixed-calls")
GRANT, BACKOFF, DEFER, REJECT, REQUEST, SERVICE, RESUME, NOTHING, HUNDRED_NOPS = range(9)
TICKS_PER_INSTRUCTION = 2**10 / 40  # 2**10 ns each, on a 25 MHz timer
MEMORY = {
    "guard_memory": '#include "txguard_device.h"\ntxg_device_t memory;\n',
    "store_memory": '#include "txguard_flash.h"\ntxg_flash_store_t memory;\n',
}


def sizes(folder, cpu):
    """Bytes of flash and of RAM for each part, by the name of its file."""
    for name, text in MEMORY.items():
        (folder / f"{name}.c").write_text(text)
    names = "txguard", "txguard_device", "txguard_flash", *MEMORY
    flags = "-std=c99", "-Os", f"-mcpu={cpu}", "-mthumb", "-ffreestanding", "-c"
    subprocess.run(["arm-none-eabi-gcc", *flags, *(f"{name}.c" for name in names)], cwd=folder, check=True)
    listing = subprocess.check_output(["arm-none-eabi-size", *(f"{name}.o" for name in names)], cwd=folder)
    rows = ([int(cell) for cell in row.split()[:3]] for row in listing.splitlines()[1:])
    return {name: (text + data, data + bss) for name, (text, data, bss) in zip(names, rows, strict=True)}


def least_flash(folder, cpu):
    """Bytes of the guard and its tables that the linker keeps for a firmware that makes only these calls."""
    calls = "txg_init", "txg_resume", "txg_decide", "txg_service", "txg_settle", "txg_device_tables"
    flags = "-Os", f"-mcpu={cpu}", "-mthumb", "-ffreestanding", "-ffunction-sections", "-nostdlib"
    kept = "-Wl,--gc-sections,-e,txg_init" + "".join(f",-u,{name}" for name in calls)
    sources = "txguard.c", "txguard_device.c", "reference/string.c", "-lgcc"
    subprocess.run(["arm-none-eabi-gcc", *flags, kept, *sources, "-o", "least.elf"], cwd=folder, check=True)
    return int(subprocess.check_output(["arm-none-eabi-size", "least.elf"], cwd=folder).split()[6])


def probe(source, folder, cpu, cases=CASES, requests=None):
    """For each call that is measured in a conformance run: its kind, instructions and bytes of stack."""
    samples = folder / "samples"
    shutil.copy(Path(__file__).with_name("firmware_probe.c"), folder / "reference")
    extra = "EXTRA=firmware_probe.c -Wl,--wrap=txg_request,--wrap=txg_resume,--wrap=board_init"
    extra += ",--wrap=txg_decide,--wrap=txg_service"
    counting = f"QEMU_EXTRA=-icount shift=10,sleep=off -serial file:{samples}"
    with emulated(folder, f"CPU={cpu}", extra, counting) as url, open_link(url, timeout_s=10) as link:
        assert conform(source, link, requests, only=cases).agrees
    rows = [
        (kind, round(ticks / TICKS_PER_INSTRUCTION), stack)
        for kind, ticks, stack in struct.iter_unpack("<3I", samples.read_bytes())
    ]
    # Reading the timer takes an instruction too.
    [overhead] = {count for kind, count, _ in rows if kind == NOTHING}
    assert {count - overhead for kind, count, _ in rows if kind == HUNDRED_NOPS} == {100}
    return [(kind, count - overhead, stack) for kind, count, stack in rows if kind <= RESUME]


def measure(cpu, cases=CASES, requests=None):
    source = DeviceSource(load_device("gateway"))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_folder(source, folder)
        parts = sizes(folder, cpu)
        least = least_flash(folder, cpu)
        rows = probe(source, folder, cpu, cases, requests)

    def counts(*kinds):
        return [count for kind, count, _ in rows if kind in kinds]

    (code, _), (tables, _), (store, _), (_, ram), (_, store_ram) = parts.values()
    return {
        "bytes of the guard's code": code,
        "bytes of the device's constants": tables,
        "bytes of flash, both together (target 16,384 or less)": code + tables,
        "bytes linked for only resume, decide, service and settle": least,
        "bytes of RAM (target 6,144 or less)": ram,
        "bytes of the flash store's code (target 2,048 or less)": store,
        "bytes of the flash store's RAM": store_ram,
        "bytes of stack, the deepest seen": max(stack for _, _, stack in rows),
        "instructions, median txg_decide that grants": statistics.median(counts(GRANT)),
        "instructions, worst txg_decide (target 1,500 or less on the M4)": max(
            counts(GRANT, BACKOFF, DEFER, REJECT)
        ),
        "instructions, median txg_request": statistics.median(counts(REQUEST)),
        "instructions, worst txg_request": max(counts(REQUEST)),
        "instructions, worst txg_service": max(counts(SERVICE)),
        "instructions, worst txg_resume": max(counts(RESUME)),
    }


def run(cases=CASES, requests=None):
    return {
        f"{name}, {label}": figure
        for name, cpu in CPUS.items()
        for label, figure in measure(cpu, cases, requests).items()
    }


if __name__ == "__main__":
    show(run())
