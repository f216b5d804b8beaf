"""Writes and wear in a simulated week: the exported C on its flash store, on pages of 4 KiB.

`python -m benchmarks.firmware_wear DEVICE ...` takes other devices. firmware_wear.c makes the traffic, as a
saturated week is a hundred million requests. Its `bursty` has the timing of the bundled scenario.
"""

import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from benchmarks.timing import show
from guard import flash, load_device
from guard.budgets import budgets_of
from guard.export.c.device_source import DeviceSource
from guard.export.c.folder import write_folder
from guard.units import from_db

TRAFFIC = ("idle", "beacons", "bursty", "saturation", "attack")
WRITES_PER_DAY = 100


class Wear(NamedTuple):
    writes: int  # the most in any 24 hours
    years: tuple[float, float]  # of two pages, and of four
    used: float  # of the tightest budget, on average


def measure(device, days=7, kinds=TRAFFIC):
    device = replace(device, store_writes_per_day=WRITES_PER_DAY)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_folder(DeviceSource(device), folder)
        sources = *folder.glob("*.c"), Path(__file__).with_suffix(".c")
        subprocess.run(["gcc", "-O2", "-flto", "-I.", *sources, "-o", "wear", "-lm"], cwd=folder, check=True)
        return {kind: _wear(folder / "wear", device, kind, days) for kind in kinds}


def _wear(program, device, kind, days):
    radios = device.radios.values()
    modes = [device.modes.index(radio.first_mode) for radio in radios]
    words = [TRAFFIC.index(kind), days]
    for mode, radio in zip(modes, radios, strict=True):
        words += mode, radio.max_burst_us, int(radio.kind == "wifi")
    writes, two, four, *sent_mj = map(float, subprocess.check_output([program, *map(str, words)]).split())
    duties = {
        mode: mj / from_db(device.modes[mode].power_dbm) / (days * 86_400)
        for mode, mj in zip(modes, sent_mj, strict=True)
    }
    used = max(
        sum(budget.ratios(device, 0)[mode] * duty for mode, duty in duties.items())
        for budget in budgets_of(device)
    )
    years = (flash.ERASES / max(erases, 1) * days / 365.25 for erases in (two, four))
    return Wear(int(writes), tuple(years), used)


def run(names=("gateway", "wearable")):
    figures = {}
    for name in names:
        worn, label = measure(load_device(name)), Path(name).stem
        figures |= {f"{label}, most writes a day, {kind}": wear.writes for kind, wear in worn.items()}
        figures[f"{label}, % of the budget used in saturation (target 97)"] = 100 * worn["saturation"].used
        for index, pages in enumerate(("two pages (target 5)", "four pages (target 10)")):
            figures[f"{label}, least years on {pages}"] = min(wear.years[index] for wear in worn.values())
    return figures


if __name__ == "__main__":
    show(run(sys.argv[1:]) if sys.argv[1:] else run())
