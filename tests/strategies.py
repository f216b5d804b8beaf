"""Generated devices, over every rule, and generated traffic for them."""

import copy
import random

import tomlkit
from hypothesis import assume
from hypothesis import strategies as st

from guard import InputError
from guard.budgets import budgets_of
from guard.compile.floors import fit_floors
from guard.rules import RULES
from tests.support import S, device_from

BANDS_MHZ = [[868.0, 868.6], 869.525, [902, 928], [2412, 2462], [5180, 5825], [5955, 7115]]
MODES = [
    *({"band_mhz": band} for band in BANDS_MHZ),
    {"band_mhz": [315, 390]},  # counts in ICNIRP's brief sum, but has no brief limit
    {"band_mhz": [869.7, 870], "srd_option": "low-power"},  # a cap on power, and no budget
    {"band_mhz": 917.5, "srd_option": "access-point", "bandwidth_khz": 200, "cable_loss_db": 1.2},
]
CLOSE_RULES = {"en62479", "fcc-sar-exclusion", "fcc-sar-exclusion-limb"}


def _grid(low, high):
    return st.integers(low * 10, high * 10).map(lambda tenths: tenths / 10)


@st.composite
def _radios(draw, reserves, rules):
    power_dbm = draw(_grid(10, 30) if CLOSE_RULES.intersection(rules) else _grid(20, 46))
    to_6_ghz = any("exclusion" in rule for rule in rules)
    modes = [mode for mode in MODES if not (to_6_ghz and mode["band_mhz"] == BANDS_MHZ[-1])]
    radio = {
        "kind": "wifi",
        "power_dbm": power_dbm,
        "min_power_dbm": power_dbm - draw(st.sampled_from([0, 3.1, 20, 40])),
        "tolerance_db": draw(st.sampled_from([0, 1.5])),
        "gain_dbi": draw(_grid(-2, 6)),
        "plimit_dbm": power_dbm - draw(_grid(-3, 12)),
        "max_burst_ms": draw(st.sampled_from([20, 300, 3000, 20_000])),
        "reserve": draw(st.sampled_from(reserves)),
        "hysteresis": draw(st.sampled_from([0, 0.02, 0.3])),
        "modes": {
            f"m{index}": dict(mode)
            for index, mode in enumerate(draw(st.lists(st.sampled_from(modes), min_size=1, max_size=3)))
        },
    }
    if group := draw(st.sampled_from([None, "top", "bottom"])):
        radio["antenna_group"] = group
    if draw(st.booleans()):
        used = sorted(draw(st.sets(st.sampled_from([0, 0.01, 0.3, 0.5, 0.9, 1]), max_size=3)))
        db = sorted(draw(st.lists(_grid(0, 8), min_size=len(used), max_size=len(used))))
        radio["backoff"] = [{"used": u, "db": d} for u, d in zip(used, db, strict=True)]
    return radio


@st.composite
def _limits(draw, radios):
    amounts = [{"duty": 0.01}, {"duty": 0.4}, {"mean_eirp_mw": 50}, {"mean_eirp_mw": 1500}]
    limit = {"window_s": draw(st.sampled_from([1, 20, 3600, 86_400])), **draw(st.sampled_from(amounts))}
    if draw(st.booleans()):
        limit["radios"] = [draw(st.sampled_from(radios))]
    return limit


@st.composite
def devices(draw, reserves=(0, 0, 0.02, 0.2)):
    rules = draw(st.lists(st.sampled_from(sorted(RULES)), min_size=1, max_size=3, unique=True))
    radios = {
        f"r{index}": radio
        for index, radio in enumerate(draw(st.lists(_radios(reserves, rules), min_size=1, max_size=3)))
    }
    data = {
        "rules": rules,
        "distance_cm": draw(st.sampled_from([0.5, 3] if CLOSE_RULES.issuperset(rules) else [20, 25])),
        "clock_ppm": draw(st.sampled_from([0, 100])),
        "radios": radios,
        "states": {"far": {"distance_cm": 45, "plimit_dbm": {"r0": radios["r0"]["plimit_dbm"] + 4}}},
    }
    if draw(st.integers(0, 3)) == 3:
        data["limits"] = {"own": draw(_limits(list(radios)))}
        data["rules"] = rules[: draw(st.integers(0, 2))]
    if len(radios) > 1:
        pairs = st.lists(st.sampled_from(list(radios)), min_size=2, max_size=2, unique=True)
        data["exclusive"] = draw(st.lists(pairs, max_size=2))
    if window_s := draw(st.sampled_from([None, None, 7, 60])):
        data["window_s"] = window_s
    for _ in range(4):  # reserves that cannot fit get shorter bursts
        try:
            return fit_floors(device_from(tomlkit.dumps(data)))
        except InputError:
            for radio in radios.values():
                radio["max_burst_ms"] /= 10 if radio["reserve"] else 1
    return assume(False)


def with_long_bursts(device, rng):
    """The keys of its file, with bursts so long that a few hundred requests span several windows."""
    data = copy.deepcopy(device.source.data)
    window_s = rng.choice([w for budget in budgets_of(device) for w in budget.windows_s] or [1])
    for radio in data["radios"].values():
        if not radio["reserve"]:
            radio["max_burst_ms"] = min(1000 * window_s / rng.choice([15, 50]), 500_000)
    return data


def with_promises(data, rng):
    """Gives the keys of a device file floors, levels, periods, gaps, tables by state and a store's keys.

    Floors are often too high, so that lowering them leaves next to nothing to share.
    """
    for key in ("store_writes", "store_writes_per_day"):
        data.pop(key, None)
    data |= rng.choice([{}, {"store_writes": 16}, {"store_writes": 128}, {"store_writes_per_day": 8}])
    data["slots_per_window"] = rng.choice([16, 64, 256, 256])
    far = data["states"]["far"] = {**data["states"]["far"], "floor_dbm": {}, "backoff": {}}
    for name, radio in data["radios"].items():
        for key in ("floor_dbm", "levels_dbm", "period_ms", "min_gap_ms"):
            radio.pop(key, None)
        top_dbm = radio["power_dbm"]
        low_dbm = radio["min_power_dbm"]
        if rng.random() < 0.3:
            radio["levels_dbm"] = [low_dbm, *(rng.uniform(low_dbm, top_dbm) for _ in range(4))]
        if rng.random() < 0.7:
            radio["floor_dbm"] = rng.choice([top_dbm, top_dbm, low_dbm, rng.uniform(low_dbm, top_dbm)])
        if rng.random() < 0.2:
            far["floor_dbm"][name] = rng.uniform(low_dbm, top_dbm)
        if rng.random() < 0.2:
            far["backoff"][name] = [{"used": rng.choice([0, 0.4]), "db": rng.uniform(0, 9)}]
        radio["steady_s"] = rng.choice([0, 0, 5])
        radio["backoff_yields"] = rng.random() < 0.3
        radio |= rng.choice([{}, {}, {}, {"period_ms": radio["max_burst_ms"] + 1}, {"min_gap_ms": 2}])
    return fit_floors(device_from(tomlkit.dumps(data)), "the test")


@st.composite
def promising_devices(draw):
    device, rng = draw(devices()), draw(randoms)
    try:
        return with_promises(with_long_bursts(device, rng), rng)
    except InputError:  # the bursts have made a reserve too deep
        return assume(False)


# Hypothesis picks the seed; drawing each of several hundred requests through it would be too slow.
randoms = st.integers(0, 2**32).map(random.Random)


def requests(device, rng, count):
    """Yields a pause in µs, a state, and `Guard.request`'s arguments after the time, in runs."""
    windows_us = [round(w * S) for budget in budgets_of(device) for w in budget.windows_s] or [S]
    state = "default"
    while count > 0:
        mode = rng.choice(device.modes)
        longest_us = device.radios[mode.radio].max_burst_us
        duration_us = rng.choice([longest_us, longest_us, rng.randint(1, longest_us)])
        power_dbm = rng.choice([None, None, mode.power_dbm - rng.uniform(0, 3)])
        min_power_dbm = rng.choice([None, mode.power_dbm - 3.5, mode.power_dbm])
        if rng.random() < 0.2:
            state = rng.choice(list(device.states))
        window_us = rng.choice(windows_us)
        pause_us = rng.choice(
            [0] * 8 + [1, rng.randrange(window_us // 100), rng.randrange(window_us), window_us]
        )
        for _ in range(rng.choice([1, 1, 3, 40])):
            yield pause_us, state, (mode.radio, duration_us, mode.name, power_dbm, min_power_dbm)
            pause_us = rng.choice([duration_us] * 9 + [duration_us // 2])
            count -= 1


def row(device, now_us, state, asked, power_dbm):
    mode = device.modes.index(device.radios[asked[0]].modes[asked[2]])
    return now_us, asked[1], mode, list(device.states).index(state), power_dbm
