"""How much of a 6-minute budget a saturating radio gets over five windows."""

import math
import random
import tempfile
from pathlib import Path

from benchmarks.timing import show
from guard import Guard, load_device
from sim.resets import Resetting
from sim.simulation import audited_run
from sim.traffic.saturated import Saturated

WINDOW_US = 360_000_000
DURATION_US = 5 * WINDOW_US

# 1 W at 20 cm, with 20 dBi, is 19.9 mW/cm²: four times the occupational limit.
RADIO = 'kind = "wifi"\nband_mhz = 2437\npower_dbm = 30\ngain_dbi = 20\n'
ALONE = f'rules = ["fcc-mpe-occupational"]\ndistance_cm = 20\n[radios.busy]\n{RADIO}'
WITH_RESERVE = f"{ALONE}[radios.idle]\n{RADIO}reserve = 0.1\n"
BUDGET_MW_US = 5 * 4 * math.pi * 20**2 / 100 * DURATION_US


def device_of(text):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "device.toml")
        path.write_text(text)
        return load_device(path)


def percent_used(text, reset_every_us=None):
    device, sent_mw_us = device_of(text), []
    gate = Resetting(device, reset_every_us, 0) if reset_every_us else None
    run = audited_run(
        device,
        gate,
        Saturated(device_of(ALONE)),
        DURATION_US,
        lambda batch: sent_mw_us.append((10 ** (batch.power_dbm / 10) * batch.duration_us).sum()),
    )
    assert run.audit.compliant
    return 100 * sum(sent_mw_us) / BUDGET_MW_US


def percent_used_with_tries(settles, try_us=2000, loss=0.1):
    """Each frame books seven tries, and sends until one gets through."""
    guard, rng, now_us, sent_mw_us = Guard(device_of(ALONE)), random.Random(0), 0, 0
    while now_us < DURATION_US:
        decision = guard.request(now_us, "busy", 7 * try_us)
        if not decision.granted:
            now_us = decision.retry_at_us
            continue
        airtime_us = try_us * next(tries for tries in range(1, 8) if tries == 7 or rng.random() >= loss)
        sent_mw_us += 10 ** (decision.power_dbm / 10) * airtime_us
        now_us += airtime_us if settles else 7 * try_us
        if settles:
            guard.settle(now_us, "busy", airtime_us)
    return 100 * sent_mw_us / BUDGET_MW_US


def run():
    return {
        "budget used, % (target 99 or more)": percent_used(ALONE),
        "  beside an idle 10% reserve (target 99 or more)": percent_used(WITH_RESERVE),
        "  with a store and no resets (target 97 or more)": percent_used(ALONE, 2 * DURATION_US),
        "  with a reset every 45 s (target 85 or more)": percent_used(ALONE, 45_000_000),
        "  booking seven tries at 10% loss, and settling (target 98 or more)": percent_used_with_tries(True),
        "  the same without settling": percent_used_with_tries(False),
    }


if __name__ == "__main__":
    show(run())
