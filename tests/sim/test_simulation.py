from itertools import pairwise

import pytest
from hypothesis import given, settings

from guard import Guard, load_device
from guard.errors import Assumption
from sim.simulation import audited_run, simulate, static_backoff_db, with_backoff
from sim.traffic.saturated import Saturated
from tests.sim.support import logged, replay
from tests.strategies import devices
from tests.support import S, fcc_device, radio_toml

SHORT = "window_s = 20"


def exposure_s(log, ratios):
    """Seconds at the limit, for each mode."""
    return [
        sum(r[1] / S * ratio * 10 ** ((r[4] - 30) / 10) for r in log if r[2] == i)
        for i, ratio in enumerate(ratios)
    ]


def test_the_hub_at_5_cm_is_over_unguarded_and_within_guarded():
    device = load_device("wifi-bt-srd-hub", distance_cm=5)
    result = simulate(device, Saturated(device))
    assert result.guarded.outcome.end_us == 3600 * S
    # 1585 mW of WiFi, and the SRD's 5.6 mW nearly all the time, over 4π × 5² cm²
    assert result.unguarded.audit.rules["fcc-mpe-general"].peak == pytest.approx(5.063, abs=0.001)
    assert 0.99 < result.guarded.audit.peak <= 1


@pytest.mark.parametrize(
    "name", ["wifi-bt-module", "dual-band-ac", "wifi-ble-node", "wifi-bt-srd-hub", "dual-band-time-shared"]
)
def test_the_guard_leaves_a_compliant_device_alone(name):
    device = load_device(name)
    counts = simulate(device, Saturated(device), 60 * S).guarded.outcome.counts.values()
    assert all(count.granted and not count.backed_off and not count.deferred for count in counts)


@settings(max_examples=40)
@given(devices())
def test_generated_devices_stay_within_and_exclusive(device):
    shortest_us = min(radio.max_burst_us for radio in device.radios.values())
    result, log = logged(device, duration_us=min(1500 * shortest_us, 4000 * S))
    assert result.guarded.audit.compliant
    for group in [*device.exclusive, *([name] for name in device.radios)]:
        own = [row for row in log if device.modes[row[2]].radio in group]
        assert all(before[0] + before[1] <= after[0] for before, after in pairwise(own))


def test_replayed_rows_queue_behind_their_radio():
    device = fcc_device(radio_toml("a", 0.1), radio_toml("b", 0.1))
    rows = [
        (1000, 500, 0, 0, 30),
        (1100, 500, 0, 0, 20),
        (1200, 30_000, 0, 0, 30),
        (1300, 10, 1, 0, 0),
        (9000, 5, 0, 0, 30),
    ]
    result, log = logged(device, replay(rows))
    assert log == [(1000, 500, 0, 0, 30), (1300, 10, 1, 0, 10), (1500, 500, 0, 0, 20), (9000, 5, 0, 0, 30)]
    assert result.guarded.outcome.end_us == 9005
    assert "raised" in result.warnings[0]
    assert "a: 1 requests were rejected: duration_us must be 1 to 20000" in result.warnings[1]


@pytest.mark.parametrize("top", ["", 'exclusive = [["a", "b"]]'])
@pytest.mark.parametrize(("duration_us", "power_dbm", "peak"), [(900 * S, 30, 1.5), (20_000, 40, 0.6 / 1800)])
def test_unguarded_means_no_cap_on_length_or_power(top, duration_us, power_dbm, peak):
    device = fcc_device(radio_toml("a", 3), radio_toml("b", 1), top=top)
    result, _ = logged(device, replay([(0, duration_us, 0, 0, power_dbm)]))
    assert result.unguarded.audit.peak == pytest.approx(peak)


def test_a_short_run_and_rejected_requests_are_assumptions():
    device = fcc_device(radio_toml("a", 3))
    for result, _ in (logged(device, duration_us=S), logged(device, replay([(0, S, 0, 0, 30)]))):
        assert [type(warning) for warning in result.warnings] == [Assumption]


def test_a_deferred_request_sleeps_until_its_retry_time():
    device = fcc_device(radio_toml("a", 1000, "max_burst_ms = 1000\nmin_power_dbm = 30"))
    calls_s = []

    class Watched(Guard):
        def request(self, now_us, *asked):
            calls_s.append(now_us / S)
            return super().request(now_us, *asked)

    run = audited_run(device, Watched(device), replay([(0, S, 0, 0, 30), (S, S, 0, 0, 30)]), None)
    assert calls_s == [0, 1, pytest.approx(257 / 256 * 1800 * 1.0001, abs=0.1)]  # a slot past the window
    assert (run.outcome.counts["a"].requests, run.outcome.counts["a"].deferred) == (2, 1)


@pytest.mark.parametrize("extra", ["", "min_power_dbm = 30"])
def test_equal_radios_share_the_budget_equally(extra):
    _, log = logged(
        fcc_device(*(radio_toml(name, 30, extra) for name in "abc"), top=SHORT), duration_us=400 * S
    )
    shares_s = exposure_s(log, [30] * 3)
    assert min(shares_s) > 0.9 * max(shares_s)
    assert sum(shares_s) > 0.98 * 400


def test_small_requests_do_not_starve_a_large_one():
    device = fcc_device(
        radio_toml("small", 1.05, "min_power_dbm = 30"),
        radio_toml("large", 2, "min_power_dbm = 30\nmax_burst_ms = 1000"),
        top=SHORT,
    )
    rows = sorted([(n * 20_000, 20_000, 0, 0, 30) for n in range(5000)] + [(30 * S, S, 1, 0, 30)])
    _, log = logged(device, replay(rows))
    [large] = [row for row in log if row[2] == 1]
    assert large[0] < 33 * S


def test_exclusive_radios_take_turns_even_between_two_groups():
    radios = [
        radio_toml(name, 0.1, f"max_burst_ms = {ms}") for name, ms in (("a", 7), ("middle", 5), ("c", 11))
    ]
    result, _ = logged(
        fcc_device(*radios, top='exclusive = [["a", "middle"], ["middle", "c"]]'), duration_us=2 * S
    )
    assert all(count.granted > 80 for count in result.guarded.outcome.counts.values())


def test_a_reserve_passes_the_line():
    device = fcc_device(radio_toml("hog", 10), radio_toml("bt", 0.09, "reserve = 0.1", "bt"), top=SHORT)
    counts = logged(device, duration_us=100 * S)[0].guarded.outcome.counts
    assert (counts["bt"].granted, counts["bt"].deferred, counts["bt"].backed_off) == (5000, 0, 0)
    assert counts["hog"].deferred


def test_static_back_off_is_the_least_that_complies():
    device = load_device("gateway")  # 3.2 times Canada's limit is 5.05 dB
    assert static_backoff_db(device) == 5.25
    result, log = logged(with_backoff(device, "static"), duration_us=5 * S)
    assert {row[4] for row in log} == {23.75, 6.75, 8.75}
    assert result.unguarded.audit.peak / result.guarded.audit.peak == pytest.approx(10**0.525, rel=0.01)


def test_resets_cost_budget_but_never_break_the_limit():
    device = fcc_device(radio_toml("a", 4, "max_burst_ms = 200"), top="window_s = 360")
    result, log = logged(device, duration_us=1800 * S, reset_every_us=45 * S)
    assert result.resetting.resets == 39
    assert result.guarded.audit.compliant
    assert 0.7 < exposure_s(log, [4])[0] / 1800 < 0.99
