"""The exclusions from SAR testing. Expected figures are worked by hand from KDB 447498 D01 and EN 62479."""

import math

import pytest

import txguard
from guard import Guard
from guard.budgets import budgets_of, warnings_of
from guard.evaluation import evaluate
from tests.guard.rules.support import dbm, evaluated, radio, under
from tests.support import S, audit_rows, saturate
from txguard.commands.shared.inputs import open_device

BODY, LIMB = "fcc-sar-exclusion", "fcc-sar-exclusion-limb"


def at(distance_mm, *radios, rule=BODY, top=""):
    return under(rule, *radios, top=f"distance_cm = {distance_mm / 10}\n{top}")


def threshold_mw(band_mhz, distance_mm, rule=BODY):
    return budgets_of(at(distance_mm, radio("r", band_mhz, 1), rule=rule))[0].terms[0, 0].limit


@pytest.mark.parametrize(
    ("rule", "power_mw", "distance_mm", "f", "value", "limit"),
    [
        (BODY, 3, 5, 2480, 0.9, 3),
        (BODY, 10, 5, 2480, 3.1, 3),
        (BODY, 7.94, 5, 2412, 2.5, 3),
        (BODY, 9.49, 5, 2480, 2.8, 3),
        (BODY, 9.5, 5, 2480, 3.1, 3),
        (BODY, 3, 0.1, 2480, 0.9, 3),  # never closer than 5 mm
        (BODY, 10, 5.49, 2480, 3.1, 3),
        (BODY, 10, 5.5, 2480, 2.6, 3),
        (BODY, 76, 25, 1000, 3.0, 3),  # 3.04
        (BODY, 61, 20, 1000, 3.1, 3),  # 3.05
        (BODY, 96, 50.4, 2450, 3.0, 3),
        (BODY, 106, 50.5, 2450, 106, 106),
        (BODY, 596.4, 100, 2450, 596, 596),
        (BODY, 596.5, 100, 2450, 597, 596),
        (BODY, 0.4, 5, 2480, 0, 3),
        (LIMB, 24, 5, 2450, 7.5, 7.5),
        (LIMB, 25, 5, 2450, 7.8, 7.5),
    ],
)
def test_the_evaluation_rounds_as_the_rule_does(rule, power_mw, distance_mm, f, value, limit):
    result = txguard.evaluate(at(distance_mm, radio("r", f, power_mw), rule=rule))
    mode = result.to_dict()["rules"][rule]["modes"]["r/default"]
    assert (mode["value"], mode["limit"], result.compliant) == (value, limit, value <= limit)
    assert f"It is {'' if value <= limit else 'not '}excluded from SAR testing" in repr(result)


@pytest.mark.parametrize(
    ("band_mhz", "distance_mm", "expected_mw"),
    [
        (2480, 5, 9.525),
        ([2402, 2480], 5, 9.525),
        (2480, 1, 9.525),
        (2480, 6.4, 11.430),  # rounded down
        (2480, 6.6, 12.573),  # never up
        (2450, 50, 95.831),
        (2450, 51, 105.831),
        (2450, 100, 595.83),
        (900, 100, 458.11),
        (1499, 100, 622.18),
        (1501, 100, 622.43),
        ([100, 1500], 100, 369.93),  # lowest at 370 MHz, and at neither end
    ],
)
def test_the_guard_never_rounds_in_the_devices_favour(band_mhz, distance_mm, expected_mw):
    assert threshold_mw(band_mhz, distance_mm) == pytest.approx(expected_mw, rel=1e-4)


def test_limbs_get_two_and_a_half_times_as_much():
    assert threshold_mw(2480, 5, LIMB) == pytest.approx(23.8125, rel=1e-5)


def test_the_guard_holds_the_mean_to_the_threshold():
    device = at(5, radio("r", 2480, 100))
    sent = saturate(Guard(device), "r", 0, 100 * S, 100_000)
    assert 0.99 * 9.525 < sum(10 ** (power / 10) for _, power in sent) / 1000 <= 9.525


def test_a_result_that_the_rounding_decides_says_so():
    device = at(5, radio("r", 2600, 9.4))  # 9 mW gives 2.9, but the threshold is 9.303 mW
    evaluation = evaluate(device)
    assert evaluation.compliant
    assert "rounding" in evaluation.warnings[0]
    assert not audit_rows(device, [(0, 100 * S, 0, 0, dbm(9.4))]).compliant


def test_the_remedies_allow_for_the_rounding():
    result = evaluated(at(5, radio("r", 2480, 10.4)))  # it must get under 9.5 mW
    assert (result.backoff_db, result.safe_distance_cm) == (0.5, 0.6)
    assert result.max_duty == pytest.approx(9.5 / 10.4, rel=1e-4)


def several(count, power_mw, distance_mm=5, **keywords):
    return at(distance_mm, *(radio(f"r{n}", 1000, power_mw) for n in range(count)), **keywords)


@pytest.mark.parametrize(
    ("rule", "count", "power_mw", "sum_w_kg", "limit_w_kg"),
    [(BODY, 4, 15, 1.6, 1.6), (BODY, 5, 12, 1.6, 1.6), (BODY, 5, 13, 1.7333, 1.6), (LIMB, 11, 36, 4.224, 4)],
)
def test_estimates_of_sar_are_summed(rule, count, power_mw, sum_w_kg, limit_w_kg):
    device = several(count, power_mw, rule=rule)
    expected = pytest.approx(sum_w_kg / limit_w_kg, rel=1e-4)
    assert evaluated(device).ratio == expected
    assert audit_rows(device, [(0, 100 * S, n, 0, dbm(power_mw)) for n in range(count)]).peak == expected


@pytest.mark.parametrize(("count", "excluded"), [(4, True), (5, False)])
def test_a_radio_beyond_50_mm_counts_as_a_quarter_at_any_power(count, excluded):
    device = several(count, 1, 60)
    assert evaluated(device).ratio == count / 4
    assert {alone.ratio for alone in evaluated(device).modes.values()} == {1 / 217}  # 150 + 10 × 1000/150 mW
    verdict = txguard.simulate(device, duration="1s").to_dict()["verdict"]
    assert verdict.startswith("Within" if excluded else "NOT PROVEN")


def test_the_guard_sets_the_share_of_far_radios_aside():
    far = [radio(f"far{n}", 1000, 1, "distance_cm = 6") for n in range(3)]
    device = at(5, radio("a", 1000, 15), radio("b", 1000, 15), *far)
    assert evaluated(device).ratio == pytest.approx(1.25)
    assert audit_rows(device, [(0, 100 * S, n, 0, dbm(7.5)) for n in (0, 1)]).peak == pytest.approx(1)


@pytest.mark.parametrize(
    ("distance_mm", "verdict"), [(199, (True, True)), (200, (True, False)), (201, (False, False))]
)
def test_it_shows_nothing_beyond_20_cm(distance_mm, verdict):
    """At 20 cm, this radio's power density is over six times the limit."""
    result = txguard.evaluate(at(distance_mm, radio("r", 2450, 1000, gain_dbi=15)))
    assert (result.compliant, result.conclusive) == verdict


def test_a_device_that_is_mobile_in_one_state_and_worn_in_another_can_pass():
    device = at(300, radio("r", 2450, 1), "[states.worn]\ndistance_cm = 0.5\n")
    assert not txguard.evaluate(device).compliant
    assert txguard.evaluate(device, rule=[BODY, "fcc-mpe-general"]).compliant


def test_it_is_not_to_be_mixed_with_the_exemption():
    device = open_device(at(5, radio("r", 2450, 1)), None, [BODY, "fcc-exemption"])
    assert "but not both" in warnings_of(device)[0]


@pytest.mark.parametrize(
    ("powers_mw", "gain_dbi", "ratio"),
    [
        ([20], 0, 1),
        ([20.01], 0, 1.0005),
        ([6.31], 0, 0.3155),
        ([10], 10 * math.log10(3), 1.5),
        ([30], -5, 1.5),
        ([12, 12], 0, 1.2),
    ],
)
def test_en62479_sums_the_higher_of_conducted_power_and_eirp_with_no_distance(powers_mw, gain_dbi, ratio):
    device = under(
        "en62479", *(radio(f"r{n}", 2450, mw, gain_dbi=gain_dbi) for n, mw in enumerate(powers_mw))
    )
    assert evaluated(device).ratio == pytest.approx(ratio)
    log = [(0, 360 * S, n, 0, dbm(mw)) for n, mw in enumerate(powers_mw)]
    assert audit_rows(device, log).peak == pytest.approx(ratio)
