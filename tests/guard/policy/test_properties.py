"""What must hold for every device and every sequence of requests."""

import heapq
from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from guard import Guard
from guard.budgets import budgets_of
from tests.strategies import devices, randoms, requests, row
from tests.support import S, audit_rows, device_from

ORIGINS_US = st.sampled_from([0, -(10**9), 2**32 - S, 1_700_000_000 * S])


def play(device, rng, now_us, count=400):
    """Follows most retry times, and checks that with no reserves they are the earliest. Returns the log."""
    guard, log, current = Guard(device), [], None
    for pause_us, state, asked in requests(device, rng, count):
        now_us += pause_us
        if state != current:
            guard.set_state(now_us, current := state)
        decision = guard.request(now_us, *asked)
        if decision.verdict == "defer" and rng.random() < 0.7:
            assert decision.retry_at_us > now_us
            now_us = decision.retry_at_us
            if rng.random() < 0.5 and not any(radio.reserve for radio in device.radios.values()):
                assert guard.request(now_us - 1, *asked).retry_at_us == now_us
            decision = guard.request(now_us, *asked)
            assert decision.granted
        if decision.granted:
            mode = device.radios[asked[0]].modes[asked[2]]
            floor_dbm = max(mode.min_power_dbm, asked[4] or -100)
            assert floor_dbm - 1e-9 <= decision.power_dbm <= (asked[3] or mode.power_dbm) + 1e-9
            log.append(row(device, now_us, state, asked, decision.power_dbm))
    return log


@given(devices(), randoms, ORIGINS_US)
def test_never_over_the_limit_and_retry_times_are_true_and_exclusions_hold(device, rng, origin_us):
    log = play(device, rng, origin_us)
    assert audit_rows(device, log).peak <= 1 + 1e-9
    for group in [*device.exclusive, *([name] for name in device.radios)]:
        own = [entry for entry in log if device.modes[entry[2]].radio in group]
        assert all(before[0] + before[1] <= after[0] for before, after in pairwise(own))


HOPPER = """
rules = ["fcc-sar", "ised-sar"]
[radios.wifi]
kind = "wifi"
power_dbm = 20
plimit_dbm = 12
max_burst_ms = 500
modes = { w100 = { band_mhz = 2437 }, w60 = { band_mhz = 5500 }, w30 = { band_mhz = 6135 } }
[states.on-body]
plimit_dbm = 8
"""


@given(randoms)
def test_hopping_between_sar_windows_and_states_stays_within(rng):
    device = device_from(HOPPER)
    assert 0.3 < audit_rows(device, play(device, rng, 0)).peak <= 1 + 1e-9


@given(devices(reserves=(0.02, 0.1, 0.25)), randoms)
def test_a_radio_within_its_reserve_is_never_deferred(device, rng):
    """r0 asks as fast as its reserve and one burst allow, by its own count. The others saturate."""
    device = device.with_backoff({})
    owner = device.radios["r0"]
    exposure = [budget for budget in budgets_of(device) if not budget.is_airtime]
    own = [index for index, mode in enumerate(device.modes) if mode.radio == "r0"]
    airtime_modes = {mode for budget in budgets_of(device) if budget.is_airtime for _, mode in budget.terms}
    usable = [index for index in own if index not in airtime_modes]
    ratios = [budget.ratios(device, 0) for budget in exposure]
    # In ratio × µs. With several windows in one budget, the burst is that of the cheapest mode.
    depths = [min(of_budget[index] for index in own) * owner.max_burst_us for of_budget in ratios]
    tokens = list(depths)

    guard, log, counted_us = Guard(device), [], 0
    due = [(0, name) for name in device.radios if name != "r0" and name not in device.excluded_by("r0")]
    due += [(0, "r0")] if usable else []
    index = duration_us = None
    for _ in range(600 if usable else 0):
        now_us, name = min(due)
        due.remove((now_us, name))
        if name != "r0":
            radio = device.radios[name]
            asked = name, radio.max_burst_us, rng.choice(list(radio.modes))
            decision = guard.request(now_us, *asked)
            heapq.heappush(due, (decision.retry_at_us or now_us + radio.max_burst_us, name))
        else:
            tokens = [
                min(d, t + owner.reserve * (now_us - counted_us)) for t, d in zip(tokens, depths, strict=True)
            ]
            counted_us = now_us
            if index is None:
                index = rng.choice(usable)
                fits_us = min(
                    [d / r[index] for d, r in zip(depths, ratios, strict=True) if r[index]], default=1
                )
                duration_us = max(int(fits_us * rng.choice([1, 1, rng.random()])), 1)
            short = max([r[index] * duration_us - t for r, t in zip(ratios, tokens, strict=True)], default=0)
            if short > 1e-6:
                heapq.heappush(due, (now_us + int(short / owner.reserve) + 1, name))
                continue
            asked = name, duration_us, device.modes[index].name
            decision = guard.request(now_us, *asked)
            assert decision.verdict == "grant", decision
            tokens = [t - r[index] * duration_us for r, t in zip(ratios, tokens, strict=True)]
            heapq.heappush(due, (now_us + duration_us + rng.choice([0] * 20 + [100 * S]), name))
            index = None
        if decision.granted:
            log.append(row(device, now_us, "default", asked, decision.power_dbm))
    assert audit_rows(device, log).peak <= 1 + 1e-9


@given(devices(), randoms)
def test_power_limit_foretells_the_request_and_spends_nothing(device, rng):
    asking, silent = Guard(device), Guard(device)
    now_us = 0
    for pause_us, _, asked in requests(device, rng, 200):
        now_us += pause_us
        limit_dbm = asking.power_limit(now_us, *asked[:3])
        decision = asking.request(now_us, *asked[:3])
        assert decision.power_dbm == limit_dbm
        assert decision == silent.request(now_us, *asked[:3])
