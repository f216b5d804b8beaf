"""What floors, periods and resets do to the traffic of `gateway`, and how steady bundled WiFi is."""

from dataclasses import replace

import numpy as np

from benchmarks.timing import show
from guard import load_device
from guard.compile.floors import with_floors
from sim.loading import load_traffic
from sim.resets import Resetting
from sim.simulation import audited_run
from sim.worstcase.comparison import saturated_use
from sim.worstcase.target import GuardTarget

SEED = 100
WIFI = ("wifi2g4", "wifi5g", "wifi6g")


def measured(device, name, guard=None):
    """Bytes delivered, and the longest that a WiFi radio starved."""
    traffic = load_traffic(name, device, SEED)
    run = audited_run(device, guard, traffic, traffic.duration_us)
    assert run.audit.compliant
    delivered = sum(figures.get("delivered_bytes", 0) for figures in run.outcome.figures.values())
    return delivered, max(run.outcome.counts[radio].longest_starved_s for radio in WIFI)


def jumps_a_minute(name):
    """The most that a saturated WiFi radio's power jumps by over 3 dB, in an hour."""
    device, batches = load_device(name), []
    audited_run(device, None, load_traffic(None, device, SEED), 3600 * 10**6, batches.append)
    radios = np.array([mode.radio for mode in device.modes])[np.concatenate([each.mode for each in batches])]
    powers_dbm = np.concatenate([each.power_dbm for each in batches])
    wifi = (radio.name for radio in device.radios.values() if radio.kind == "wifi")
    return max(np.count_nonzero(abs(np.diff(powers_dbm[radios == radio])) > 3) for radio in wifi) / 60


def run():
    device = load_device("gateway")
    periods = {name: replace(device.radios[name], period_us=100_000) for name in WIFI}
    capped = replace(device, radios={**device.radios, **periods})
    figures = {
        "saturated radios with floors, % of the budget (target 99 or more)": 100
        * saturated_use(device, GuardTarget(device, stored=False))[0],
        "the demo, longest starvation of WiFi in s (target 0)": measured(device, None)[1],
    }
    for name, target in (("saturated", 108), ("bursty", 98)):
        (ours, starved_s), (bare, bare_s) = measured(device, name), measured(with_floors(device, {}), name)
        figures |= {
            f"{name}, longest starvation of WiFi in s (target 0)": starved_s,
            f"  the same with no floors, {name}": bare_s,
            f"  % of the bytes with no floors (target {target} or more)": 100 * ours / bare,
            f"  with period_ms = 100, % of the bytes, {name} (target 97)": 100
            * measured(capped, name)[0]
            / ours,
        }
    reset, steady = (
        measured(device, "saturated", guard)[0] for guard in (Resetting(device, 45 * 10**6), None)
    )
    figures["saturated with a reset every 45 s, % of the bytes"] = 100 * reset / steady
    for name in ("gateway", "wearable", "devkit"):
        figures[f"{name}, jumps of over 3 dB a minute (target 2 or less)"] = jumps_a_minute(name)
    return figures


if __name__ == "__main__":
    show(run())
