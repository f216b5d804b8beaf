"""Tuned tables for six products unlike the gateway, at conditions that the tuner never saw.

The products' figures are made up, but typical.
"""

import math
import statistics
from itertools import pairwise

import txguard
from benchmarks.timing import show
from benchmarks.tuning import unseen
from guard import load_device
from sim.scenario import load_scenario
from sim.simulation import audited_run


def worn(kind, band_mhz, power_dbm, plimit_dbm, **more):
    keys = {"kind": kind, "band_mhz": band_mhz, "power_dbm": power_dbm, "plimit_dbm": plimit_dbm}
    return keys | {"gain_dbi": 0, "tolerance_db": 1} | more


def every(period_ms, size_bytes, path_loss_db, **more):
    keys = {"period_ms": period_ms, "size_bytes": size_bytes, "path_loss_db": path_loss_db}
    return {"traffic": "periodic"} | keys | more


def spells(mean_on_s, on_share, path_loss_db, **more):
    keys = {"mean_on_s": mean_on_s, "on_share": on_share, "path_loss_db": path_loss_db}
    return {"traffic": "on-off"} | keys | more


WIFI_2G4, WIFI_5G, BT = [2412, 2462], [5180, 5825], [2402, 2480]

PRODUCTS = {
    "video: a body-worn camera": (
        {
            "rules": ["fcc-sar"],
            "radios": {
                "wifi": worn("wifi", WIFI_2G4, 21, 14.5, floor_dbm=3),
                "ble": worn("bt", BT, 8, 15, floor_dbm=6),
            },
        },
        {
            "duration_s": 400,
            "radios": {
                "wifi": every(33.3, 25_000, 96.5, deadline_ms=200),
                "ble": every(100, 100, 70, phy="le"),
            },
        },
    ),
    "a voice call: a badge that also uploads": (
        {
            "rules": ["fcc-sar"],
            "radios": {
                "wifi": worn("wifi", WIFI_2G4, 18, 12, floor_dbm=6),
                "bt": worn("bt", BT, 12, 10, reserve=0.3),
            },
        },
        {
            "duration_s": 400,
            "radios": {"wifi": spells(10, 0.4, 82), "bt": every(20, 160, 88, deadline_ms=60)},
        },
    ),
    "a tracker: LoRa reports, and logs over BLE": (
        {
            "rules": ["ised-sar", "etsi-srd"],
            "radios": {
                "lora": worn("srd", [868.1, 868.5], 13, 10, gain_dbi=2),
                "ble": worn("bt", BT, 17, 10),
            },
        },
        {
            "duration_s": 7200,
            "radios": {
                "lora": every(30_000, 40, 140, deadline_ms=30_000, phy="lora"),
                "ble": spells(90, 0.4, 100, phy="le"),
            },
        },
    ),
    "a sensor with deadlines: an ECG patch": (
        {
            "rules": ["fcc-sar"],
            "radios": {"mesh": worn("srd", [2405, 2480], 15, 6), "ble": worn("bt", BT, 10, 6)},
        },
        {
            "duration_s": 400,
            "radios": {
                "mesh": every(50, 200, 88, deadline_ms=100, phy="802.15.4"),
                "ble": {"traffic": "poisson", "per_s": 2, "size_bytes": 4000, "deadline_ms": 500}
                | {"phy": "le", "path_loss_db": 88},
            },
        },
    ),
    "a phone: a video call, from desk to head": (
        {
            "rules": ["fcc-sar"],
            "radios": {"wifi": worn("wifi", WIFI_5G, 20, 21), "bt": worn("bt", BT, 12, 20, reserve=0.1)},
            "states": {"head": {"plimit_dbm": {"wifi": 11, "bt": 13}}},
        },
        {
            "duration_s": 400,
            "radios": {
                "wifi": every(33.3, 16_667, 96, deadline_ms=150),
                "bt": every(20, 640, 80, deadline_ms=100),
            },
            "changes": [{"at_s": 100, "state": "head"}, {"at_s": 350, "state": "default"}],
        },
    ),
    "a pocket hotspot: two bands, and beacons": (
        {
            "rules": ["fcc-sar"],
            "radios": {
                "low": worn("wifi", WIFI_2G4, 20, 16, floor_dbm=8, levels_dbm=[20, 17, 14, 11, 8]),
                "high": worn("wifi", WIFI_5G, 19, 15, floor_dbm=7),
            },
        },
        {
            "duration_s": 400,
            "radios": {"low": spells(8, 0.3, 78, beacon_ms=102.4), "high": spells(15, 0.5, 74, streams=2)},
        },
    ),
}


def delivered_bytes(device, scenario):
    figures = audited_run(device, None, scenario, scenario.duration_us).outcome.figures
    return sum(own["delivered_bytes"] for own in figures.values())


def gains(keys, traffic):
    """The tuned tables over the guard alone, midway between the loads that were searched."""
    alone = load_device(keys)
    result = txguard.tune(alone, traffic=traffic, jobs=1)
    if result.device == alone:
        return [1]
    searched = sorted({cell["load"] for cell in result.to_dict()["cells"]})
    loads = tuple(math.sqrt(lighter * heavier) for lighter, heavier in pairwise(searched))
    scenarios = unseen(alone, load_scenario(traffic, alone), loads)
    return [delivered_bytes(result.device, own) / delivered_bytes(alone, own) for own in scenarios]


def run():
    figures = {}
    for name, product in PRODUCTS.items():
        found = gains(*product)
        figures[f"{name}: worst (target 0.95 or more)"] = min(found)
        figures[f"{name}: mean"] = statistics.fmean(found)
    return figures


if __name__ == "__main__":
    show(run())
