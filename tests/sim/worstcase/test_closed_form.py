import math

import pytest
from scipy.optimize import brentq

import txguard
from guard import load_device
from guard.audit import audit
from guard.budgets import budgets_of
from guard.log import Batch
from sim.worstcase.closed_form import unguarded_rows
from sim.worstcase.limits import limits_under
from tests.support import device_from, fcc_device, radio_toml

LONG = "max_burst_ms = 1000"

# Ratios of 10 over 100 s and of 5 over 30 s
TWO_WINDOWS = """
rules = ["fcc-sar"]
[radios.wifi]
kind = "wifi"
power_dbm = 20
modes.low = { band_mhz = 2437, plimit_dbm = 10 }
modes.high = { band_mhz = 6000, plimit_dbm = 13.010299956639812 }
"""

LORA = """
rules = ["etsi-srd"]
[radios.lora]
kind = "srd"
power_dbm = 14
gain_dbi = 2
modes.g1 = { band_mhz = 868.1 }
modes.g2 = { band_mhz = 869.0, power_dbm = 17 }
"""


def unguarded_peak(device):
    return audit(device, [Batch.from_rows(unguarded_rows(device, budgets_of(device)))]).peak


def assert_confirmed(limit, duty, burst_s):
    """Slots cost 1/256 of the duty, and the last burst that is refused 1/2000 for each radio."""
    assert limit.exact == pytest.approx((duty, burst_s))
    assert 0.99 * duty <= limit.simulated.max_duty <= duty
    assert 0.998 * burst_s <= limit.simulated.full_power_s <= burst_s


def test_each_mode_and_the_worst_set_that_exclusions_allow():
    radios = radio_toml("a", 4), radio_toml("b", 2), radio_toml("c", 0.5)
    limits = limits_under(fcc_device(*radios, top='exclusive = [["a", "b"]]'), "fcc-mpe-general")
    assert_confirmed(limits.modes["a/default"], 1 / 4, 1800 / 4)
    assert_confirmed(limits.together, 1 / 4.5, 1800 / 4.5)
    assert limits.together.heaviest.modes == (0, 2)
    assert limits.modes["c/default"].exact == limits.modes["c/default"].simulated == (1, math.inf)


def test_a_mode_exactly_at_the_limit_is_unlimited_but_the_guard_rounds_toward_safety():
    limit = limits_under(fcc_device(radio_toml("a", 1)), "fcc-mpe-general").together
    assert limit.exact == (1, math.inf)
    assert 0.99 < limit.simulated.max_duty < 1


def test_an_idle_reserve_shortens_the_first_burst_and_not_the_duty():
    device = fcc_device(radio_toml("a", 4), radio_toml("b", 0.5, f"reserve = 0.2\n{LONG}"))
    granted = limits_under(device, "fcc-mpe-general").modes["a/default"].simulated
    # 4 t + 0.2 (1800 - t) = 1800: the reserve may yet be used for the rest of the window.
    assert granted.full_power_s == pytest.approx(1440 / 3.8, rel=0.01)
    assert granted.max_duty == pytest.approx(0.25, rel=0.01)


def test_the_worst_state_and_the_shortest_window_decide():
    device = fcc_device(radio_toml("a", 1, LONG), top="window_s = 600\nstates.near.distance_cm = 10")
    limit = limits_under(device, "fcc-mpe-general").together
    assert_confirmed(limit, 1 / 4, 600 / 4)
    assert limit.heaviest.state == 1


def test_with_two_windows_duty_and_burst_come_from_different_modes():
    device = device_from(TWO_WINDOWS)
    assert_confirmed(limits_under(device, "fcc-sar").together, 1 / 10, 30 / 5)
    assert unguarded_peak(device) == pytest.approx(10 * 70 / 100 + 5)  # 70 s of one, then 30 s of the other


def test_the_granted_burst_is_the_shortest_of_any_set():
    # In closed form the 60 s mode is spent first. But a floor is kept free for all that is left of a window,
    # and the 100 s mode's floor costs most.
    device = load_device("wearable")
    limit = limits_under(device, "fcc-sar").together
    sent = txguard.simulate(device, duration=20).log
    lowered_s = sent["time_s"][(sent["radio"] == "wifi") & (sent["power_dbm"] < 19)][0]
    assert lowered_s - 0.05 < limit.simulated.full_power_s <= lowered_s
    assert (limit.quickest.modes, limit.first_limited.modes) == ((1, 2), (0, 2))


def test_a_burst_that_outlasts_the_shorter_window():
    radios = "".join(
        f'radios.r{mhz} = {{ kind = "wifi", band_mhz = {mhz}, power_dbm = 10, plimit_dbm = 12 }}\n'
        for mhz in (2437, 6000)
    )
    ratio = 10**-0.2
    limit = limits_under(device_from(f'rules = ["fcc-sar"]\n{radios}'), "fcc-sar").together
    assert limit.exact.full_power_s == pytest.approx(100 * (1 - ratio) / ratio)


def test_antenna_groups_do_not_add_up():
    radios = "".join(
        f'[radios.{name}]\nkind = "wifi"\nband_mhz = 2437\npower_dbm = 20\nplimit_dbm = 10\n'
        f'antenna_group = "{name}"\n'
        for name in ("top", "bottom")
    )
    assert_confirmed(
        limits_under(device_from(f'rules = ["ised-sar"]\n{radios}'), "ised-sar").together, 0.1, 36
    )


def test_the_brief_envelope_decides_the_burst_and_the_whole_body_the_duty():
    device = device_from(f'rules = ["icnirp2020-general"]\ndistance_cm = 20\n{radio_toml("a", 8)}')
    limit = limits_under(device, "icnirp2020-general").together
    burst_s = brentq(lambda t: 80 * t - 40 * 360 * (0.05 + 0.95 * math.sqrt(t / 360)), 1, 360)  # 80 W/m²
    assert limit.exact == pytest.approx((1 / 8, burst_s))
    assert 0.95 * burst_s < limit.simulated.full_power_s <= burst_s


def test_a_short_added_window_on_an_airtime_rule():
    assert_confirmed(
        limits_under(device_from(f"window_s = 7{LORA}"), "etsi-srd").modes["lora/g1"], 0.01, 0.07
    )


def test_airtime_and_an_erp_cap():
    modes = limits_under(device_from(LORA), "etsi-srd").modes
    assert_confirmed(modes["lora/g1"], 0.01, 36)
    assert_confirmed(modes["lora/g2"], 0.001, 3.6)
    assert [limit.cap_db for limit in modes.values()] == [0, 3]  # 16.85 dBm ERP, where 13.98 is allowed
