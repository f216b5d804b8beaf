"""Logs in many layouts and with the slips of real loggers: a result is refused, in doubt, or no lower."""

import random
from collections import Counter
from datetime import datetime, timedelta
from typing import NamedTuple

import openpyxl

import txguard
from guard import InputError
from tests.support import FULL, device_from

WINDOW_S = 100
# By radio and mode: MHz, power_dbm, and plimit_dbm in each state. The SAR rule sums power over its limit.
MODES = {
    ("wifi", "low"): (2412, 14, {"default": 16, "worn": 13}),
    ("wifi", "high"): (2462, 20, {"default": 16, "worn": 13}),
    ("bt", "le"): (2402, 10, {"default": 12, "worn": 12}),
}
WIFI = """rules = ["fcc-sar"]
[radios.wifi]
kind = "wifi"
plimit_dbm = 16
modes.low = { band_mhz = [2400, 2430], power_dbm = 14 }
modes.high = { band_mhz = [2440, 2480], power_dbm = 20 }
"""
BT = '[radios.bt]\nkind = "bt"\nplimit_dbm = 12\nmodes.le = { band_mhz = [2402, 2480], power_dbm = 10 }\n'
WORN = "[states.worn]\nplimit_dbm = { wifi = 13 }\n"
DEVICES = {"wifi": device_from(WIFI + WORN), "wifi bt": device_from(WIFI + BT + WORN)}
CLOCKS = ["plain", "unix", "iso", "wraps", "restarts", "12 hours", "12 hours with dates", "am pm", "set back"]
SLIPS = ["mode once", "no mode", "frequency", "state once", "no state", "no radio", "grouped", "formulas"]
SLIPS += ["second sheet"]


class Sent(NamedTuple):
    start_ms: int
    duration_ms: int
    radio: str
    mode: str
    state: str


def true_peak(log):
    """By brute force: the sum turns down only where a transmission ends or starts to leave the window."""
    window_ms = 1000 * WINDOW_S

    def total(end_ms):
        shares = []
        for start_ms, duration_ms, radio, mode, state in log:
            _, power_dbm, limits_dbm = MODES[radio, mode]
            inside_ms = min(start_ms + duration_ms, end_ms) - max(start_ms, end_ms - window_ms)
            shares.append(10 ** ((power_dbm - limits_dbm[state]) / 10) * max(inside_ms, 0) / window_ms)
        return sum(shares)

    return max(total(row.start_ms + later_ms) for row in log for later_ms in (row.duration_ms, window_ms))


def what_was_sent(rng, radios):
    """A busy stretch in the middle, where the clock will slip."""
    log, state = [], rng.choice(["default", "worn"])
    for radio in radios:
        mode = rng.choice([mode for owner, mode in MODES if owner == radio])
        now_ms, load = 1000 + rng.randrange(5000), rng.uniform(0.1, 0.9)
        while now_ms < 600_000:
            duration_ms = rng.randrange(1000, 6000)
            log.append(Sent(now_ms, duration_ms, radio, mode, state))
            now_ms += (
                round(duration_ms / load) if 240_000 < now_ms < 360_000 else rng.randrange(20_000, 60_000)
            )
    return sorted(log)


def clock_of(name, rng, log, number):
    """The heading of the time column, and how a start is written in it."""
    unit, per_ms = rng.choice([("s", 0.001), ("ms", 1), ("us", 1000)])
    slip_ms = rng.randrange(270_000, 330_000)
    if name == "restarts":  # which ends whatever is on the air
        slip_ms = min((row.start_ms for row in log), key=lambda start_ms: abs(start_ms - slip_ms))
    hour = 13 if name == "12 hours" else rng.choice([0, 12, 13])
    slip = datetime(2024, 5, 14, hour)

    def at(ms):
        return slip + timedelta(milliseconds=ms - slip_ms)

    return {
        "plain": (f"time_{unit}", lambda ms: number(ms * per_ms)),
        "unix": ("time_ms", lambda ms: number(1_715_000_000_000 + ms)),
        "iso": ("timestamp", lambda ms: f"{at(ms).isoformat(timespec='milliseconds')}Z"),
        "wraps": ("time_us", lambda ms: number(1000 * (ms - slip_ms) % 2**32)),
        "restarts": (f"time_{unit}", lambda ms: number((ms - slip_ms if ms >= slip_ms else ms) * per_ms)),
        "12 hours": ("time", lambda ms: f"{at(ms):%I:%M:%S.%f}"),
        "12 hours with dates": ("time", lambda ms: f"{at(ms):%Y-%m-%d %I:%M:%S.%f}"),
        "am pm": ("time", lambda ms: f"{at(ms):%d %b %Y %I:%M:%S.%f %p}"),
        "set back": ("time", lambda ms: f"{at(ms - 3_600_000 * (ms >= slip_ms)):%d.%m.%Y %X.%f}"),
    }[name]


def write(folder, rng, log, clock, slips):
    separator, point = rng.choice([(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", ".")])
    is_workbook = bool(slips & {"formulas", "second sheet"}) or rng.random() < 0.05

    def number(value):
        text = f"{value:{',' * ('grouped' in slips)}.3f}".rstrip("0").rstrip(".")
        return text.translate(str.maketrans(",.", ".,")) if point == "," else text

    heading, time = clock_of(clock, rng, log, number)
    unit, per_ms = rng.choice([("s", 0.001), ("ms", 1), ("us", 1000)])
    columns = {
        heading: [time(row.start_ms) for row in log],
        rng.choice([f"duration_{unit}", f"Airtime ({unit})"]): [number(r.duration_ms * per_ms) for r in log],
        **{role: [getattr(row, role) for row in log] for role in ("radio", "mode", "state")},
    }
    for role in ("mode", "state"):
        if f"{role} once" in slips:
            columns[role] = [name * (name not in columns[role][:n]) for n, name in enumerate(columns[role])]
    if "frequency" in slips:
        name, per_mhz = rng.choice([("frequency_mhz", 1), ("Freq (GHz)", 0.001), ("frequency", 1e6)])
        columns[name] = [number(MODES[row.radio, row.mode][0] * per_mhz) for row in log]
    gone = {slip[3:] for slip in slips if slip.startswith("no ")} | (
        {"mode"} if "frequency" in slips else set()
    )
    header = [name for name in rng.sample(list(columns), len(columns)) if name not in gone]
    if "formulas" in slips:
        columns[heading][-1] = "=1+1"
    rows = [list(row) for row in zip(*map(columns.get, header), strict=True)]
    if clock in ("plain", "unix", "iso", "am pm") and rng.random() < 0.3:
        rng.shuffle(rows)
    elif rng.random() < 0.15:
        rows.reverse()
    above = [["Bench log"], []] * rng.randrange(2)
    if not is_workbook:
        lines = [
            separator.join(f'"{c}"' if separator in c else c for c in r) for r in [*above, header, *rows]
        ]
        (folder / "log").write_text(rng.choice(["\n", "\r\n"]).join(lines), rng.choice(["utf-8", "utf-16"]))
        return
    book, cut = openpyxl.Workbook(), len(rows) // 2 if "second sheet" in slips else len(rows)
    for sheet, part in ((book.active, [*above, header, *rows[:cut]]), (book.create_sheet(), rows[cut:])):
        for row in part:
            sheet.append(row)
    book.save(folder / "log")


def test_a_result_is_refused_in_doubt_or_no_lower_than_the_truth(tmp_path):
    outcomes = Counter()
    for seed in range(3000 if FULL else 250):
        rng = random.Random(seed)
        radios, clock = rng.choice(list(DEVICES)), rng.choice(CLOCKS)
        slips = set(rng.sample(SLIPS, rng.choice([0, 1, 1, 2])))
        log = what_was_sent(rng, radios.split())
        write(tmp_path, rng, log, clock, slips)
        case = seed, clock, slips
        try:
            found = txguard.audit(DEVICES[radios], tmp_path / "log").to_dict()
        except InputError as error:
            is_open = "may group thousands" in error.cause  # by chance, every number may be like 5,643
            assert slips or is_open, case
            outcomes["refused"] += 1
            continue
        if clock == "12 hours with dates" and any(
            "without AM and PM" in w for w in found["warnings"] + [found["verdict"]]
        ):
            assert not found["compliant"], case
            outcomes["refused"] += 1
            continue
        peak, truth = found["rules"]["fcc-sar"]["peak"], true_peak(log)
        if not slips and clock in ("plain", "unix", "iso", "am pm"):
            assert abs(peak - truth) < 1e-6, case
            outcomes["exact"] += 1
        elif peak > truth - 1e-6:
            outcomes["no lower"] += 1
        else:
            # Only the documented first mode and state may be lower, and then the worst is given beside them.
            assert slips & {"mode once", "no mode", "state once", "no state"}, case
            assert found["worst_peak"] > truth - 1e-6, case
            assert found["warnings"], case
            assert found["worst_peak"] <= 1 or not (found["compliant"] and found["conclusive"]), case
            outcomes["marked"] += 1
    assert min(outcomes[name] for name in ("refused", "exact", "no lower", "marked")) > 10, outcomes
    assert outcomes["refused"] < outcomes.total() / 3, outcomes
