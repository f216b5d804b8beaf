import pytest

from sim.worstcase import baselines
from sim.worstcase.attacks import attacks_on
from sim.worstcase.comparison import rank_baseline
from tests.support import device_from, fcc_device, radio_toml

DEVICE = fcc_device(radio_toml("a", 4, "max_burst_ms = 1000"))


def standing(model, device=DEVICE):
    return rank_baseline(device, model, attacks_on(device), 0, lambda label: None)


@pytest.mark.parametrize(
    ("model", "peak", "with_resets", "burst_s"),
    [
        (baselines.StaticCap, 1, 1, 0),
        (baselines.FixedWindow, 2, 4, 1800 / 4),
        (baselines.TokenBucket, 2, 4, 1800 / (4 - 1)),  # it refills as it drains
        # The second half of a forgotten bucket is spent again in the first half of its successor.
        (baselines.SixtyBuckets, 1 + 4 / 120, 4, 1800 / 4),
    ],
)
def test_the_attacks_find_each_algorithms_own_worst_case(model, peak, with_resets, burst_s):
    found = standing(model)
    assert found.worst(resets=False)[1] == pytest.approx(peak, abs=0.01)
    assert found.worst(resets=True)[1] == pytest.approx(with_resets, abs=0.01)
    assert found.full_power_s == pytest.approx(burst_s, abs=1.1)
    assert found.budget_used == pytest.approx(1, abs=0.02)


def test_thresholds_react_too_late_for_a_short_window():
    radio = 'kind = "wifi"\nband_mhz = 6000\npower_dbm = 20\nplimit_dbm = 14\nmax_burst_ms = 100'
    found = standing(baselines.Thresholds, device_from(f'rules = ["fcc-sar"]\n[radios.a]\n{radio}'))
    # About 10 s pass at +4 dB before a check sees 70% of the last 12 s.
    assert found.worst(resets=False)[1] == pytest.approx((10 * 10**0.4 + 20) / 30, abs=0.03)
    assert found.budget_used == pytest.approx(
        1, abs=0.01
    )  # a saturated radio is held at the sustainable power


def test_a_power_cap_is_not_judged_by_an_airtime_rule():
    device = device_from(
        'rules = ["etsi-srd"]\n[radios.a]\nkind = "srd"\nband_mhz = 868.1\npower_dbm = 10\ngain_dbi = 0'
    )
    assert standing(baselines.StaticCap, device).worst(resets=True).peak is None
    assert standing(baselines.FixedWindow, device).worst(resets=False)[1] > 1.9
