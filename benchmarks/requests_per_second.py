"""Guard.request beside pyrate-limiter's InMemoryBucket.put, both holding a 6- and a 30-minute window."""

import random
from dataclasses import replace
from functools import partial
from unittest import mock

from pyrate_limiter import InMemoryBucket, Rate, RateItem

from benchmarks.timing import show, side_by_side
from guard import Guard, load_device, native
from guard.native.python import Core

REQUESTS = 360_000
PERIOD_US = 5000  # 30 minutes in all
TIMES_US = range(0, REQUESTS * PERIOD_US, PERIOD_US)

# With 1 ms bursts all are granted as asked. With 5 ms bursts the 6-minute budget runs out.
# Each limit is the number of such bursts that the gateway's 2.4 GHz radio may send in that window.
CASES = {"within budget": (1000, 243_000, 2_272_000), "over budget": (5000, 48_600, 454_000)}


def on_python_core(device):
    with mock.patch("guard.api.core_maker", lambda _, constants: partial(Core, constants)):
        return Guard(replace(device))


def requests(make_guard, duration_us, powers_dbm):
    request = make_guard().request

    def work():
        for now_us, power_dbm in zip(TIMES_US, powers_dbm, strict=True):
            request(now_us, "wifi2g4", duration_us, None, power_dbm)
        return REQUESTS

    return work


def bucket(items, per_6_min, per_30_min):
    # pyrate-limiter wants the longer window's rate to be no higher; that limit is not reached anyway.
    put = InMemoryBucket([Rate(per_6_min, 360_000), Rate(min(per_30_min, 5 * per_6_min), 1_800_000)]).put

    def work():
        for item in items:
            put(item)
        return REQUESTS

    return work


def run():
    device, rng = load_device("gateway"), random.Random(0)
    # Both are made outside the timing. No two powers are alike, and hardly any lies on a step.
    items = [RateItem("wifi", now_us // 1000) for now_us in TIMES_US]
    powers_dbm = [rng.uniform(27.5, 29) for _ in TIMES_US]

    def compare(make_guard, case, rounds=7):
        duration_us, *limits = CASES[case]
        ours = partial(requests, partial(make_guard, device), duration_us, powers_dbm)
        return side_by_side(ours, partial(bucket, items, *limits), rounds)

    figures = {}
    for case in CASES if native.describe() == "C core" else ():
        guard_per_s, bucket_per_s, ratio = compare(Guard, case)
        figures[f"Guard.request per second, {case}"] = guard_per_s
        figures[f"InMemoryBucket.put per second, {case}"] = bucket_per_s
        figures[f"  ratio, {case} (target 2.5 or more)"] = ratio
    guard_per_s, _, ratio = compare(on_python_core, "within budget", rounds=1)
    figures["Guard.request per second on the Python core, within budget"] = guard_per_s
    figures["  ratio, on the Python core"] = ratio
    return figures


if __name__ == "__main__":
    show(run())
