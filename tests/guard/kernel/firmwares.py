"""Devices for the gate's tests. Each comes with the firmwares that an update may bring."""

from functools import cache
from typing import NamedTuple

from guard.budgets import budgets_of
from guard.compile.compiler import compile_device
from tests.support import S, device_from

MIXED_WINDOWS = """
rules = ["fcc-sar"]
clock_ppm = 0
slots_per_window = 64
[radios.wifi]
kind = "wifi"
power_dbm = 24
plimit_dbm = 16
floor_dbm = 7
max_burst_ms = 1500
modes.2g4 = { band_mhz = 2437 }
modes.5g = { band_mhz = 5500 }
modes.6g = { band_mhz = 6500, floor_dbm = 4 }
[radios.bt]
kind = "bt"
band_mhz = 2480
power_dbm = 20
plimit_dbm = 16
reserve = 0.05
max_burst_ms = 500
[states.body]
plimit_dbm = 14
"""
BRIEF_BOUND = """
rules = ["icnirp2020-general"]
distance_cm = 5
clock_ppm = 0
[radios.wifi]
kind = "wifi"
band_mhz = 2437
power_dbm = 38
floor_dbm = 12
gain_dbi = 6
max_burst_ms = 4000
[radios.link]
kind = "srd"
band_mhz = 5800
power_dbm = 30
gain_dbi = 6
max_burst_ms = 900
"""
DUTY_AND_GAP = """
clock_ppm = 0
slots_per_window = 100
[limits.duty]
window_s = 20
duty = 0.1
[limits.mean]
window_s = 60
mean_eirp_mw = 20
[radios.one]
kind = "srd"
band_mhz = 868.3
power_dbm = 27
gain_dbi = 0
max_burst_ms = 200
min_gap_ms = 300
[radios.two]
kind = "srd"
band_mhz = 433
power_dbm = 14
gain_dbi = 0
max_burst_ms = 30
"""
UPDATES = {
    "mixed windows": (
        MIXED_WINDOWS,
        [("floor_dbm = 7", "floor_dbm = 9"), ("floor_dbm = 7", ""), ("modes.2g4 = { band_mhz = 2437 }", "")],
    ),
    "brief bound": (
        BRIEF_BOUND,
        [
            ("floor_dbm = 12", "floor_dbm = 6"),
            ("distance_cm = 5", "distance_cm = 4"),
            ("max_burst_ms = 4000", "max_burst_ms = 500"),
        ],
    ),
    "duty and gap": (
        DUTY_AND_GAP,
        [
            ("clock_ppm = 0", "clock_ppm = 0\nboot_spent = true"),
            ("= 27", "= 30"),
            ("window_s = 60", "window_s = 10"),
        ],
    ),
}


class Firmware(NamedTuple):
    tables: object
    terms: dict  # by state and mode: the name of a sum, the ratio at full power, its window, and is_airtime


def firmware(text):
    """The terms are the rules' own, and owe nothing to the compiler."""
    device = device_from(text)
    terms = {(state, mode): [] for state in range(len(device.states)) for mode in range(len(device.modes))}
    for budget in budgets_of(device):
        name = budget.label
        for key, term in budget.terms.items():
            for part in (1, 0.9, 0.3, 0.03, 0.001) if term.envelope else (1,):
                share = term.envelope.share(part) if term.envelope else 1
                row = (name, part), term.ratio * part / share, term.window_s * part * S, budget.is_airtime
                terms[key].append(row)
    return Firmware(compile_device(device).gate, terms)


@cache
def firmwares(name):
    text, changes = UPDATES[name]
    assert all(old in text for old, _ in changes)
    return [firmware(text), *(firmware(text.replace(old, new)) for old, new in changes)]
