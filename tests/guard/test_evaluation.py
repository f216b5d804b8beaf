import itertools
import math
import random
from dataclasses import replace

import pytest

from guard import load_device
from guard.combinations import worst_combination
from guard.errors import Assumption
from guard.evaluation import Field, evaluate
from tests.support import S, audit_rows, device_from, fcc_device, fcc_toml, radio_toml


def default(device, rule=None):
    return evaluate(device).rules[rule or device.rules[0]]["default"]


@pytest.mark.parametrize("seed", range(30))
def test_the_worst_combination_equals_a_search_of_all(seed):
    rng = random.Random(seed)
    names = [f"r{n}" for n in range(7)]
    groups = [rng.sample(names, rng.randint(2, 3)) for _ in range(rng.randint(0, 6))]
    device = fcc_device(
        *(radio_toml(name, 1, "modes = { a = {}, b = {} }") for name in names), top=f"exclusive = {groups}"
    )
    weights = [rng.random() for _ in device.modes]
    allowed = (
        chosen
        for count in range(8)
        for chosen in itertools.combinations(range(7), count)
        if all(sum(names[n] in group for n in chosen) <= 1 for group in groups)
    )
    expected = max(sum(max(weights[2 * n : 2 * n + 2]) for n in chosen) for chosen in allowed)
    total, modes = worst_combination(device, weights)
    assert total == pytest.approx(expected) == sum(weights[mode] for mode in modes)


def test_a_sum_of_exactly_one_complies():
    assert evaluate(fcc_device(radio_toml("a", 0.34), radio_toml("b", 0.56), radio_toml("c", 0.1))).compliant
    assert not evaluate(
        fcc_device(radio_toml("a", 0.34), radio_toml("b", 0.56), radio_toml("c", 0.1001))
    ).compliant


def test_over_the_limit_gives_the_ways_out():
    result = default(fcc_device(radio_toml("a", 3), radio_toml("b", 1)))
    assert (result.ratio, result.max_duty, result.safe_distance_cm) == pytest.approx((4, 0.25, 40))
    assert result.backoff_db == 6.25  # 6.02 dB, in whole steps
    alone = result.modes["a/default"]
    assert alone.max_gain_dbi == pytest.approx(10 * math.log10(4 * math.pi * 400) - 30)
    field = Field.of(result.modes["b/default"].mode)  # 1 mW/cm² is 61.4 V/m and 0.163 A/m, 47 CFR 1.1310
    assert (field.density_mw_cm2, field.e_v_m, field.h_a_m) == pytest.approx((1, 61.4, 0.163), rel=1e-3)


@pytest.mark.parametrize(
    "rule", ["fcc-mpe-general", "ised-mpe-general", "icnirp2020-general", "fcc-exemption"]
)
@pytest.mark.parametrize("name", ["gateway", "wifi-bt-srd-hub", "dual-band-ac"])
def test_the_safe_distance_is_where_the_verdict_turns(name, rule):
    def at(distance_cm):
        return default(load_device(name, rules=[rule], distance_cm=distance_cm))

    result = at(20)
    assert at(result.safe_distance_cm * 1.0001).compliant
    assert not at(result.safe_distance_cm * 0.9999).compliant
    key, alone = max(result.modes.items(), key=lambda item: item[1].term.ratio)
    assert at(alone.safe_distance_cm).modes[key].term.ratio == pytest.approx(1)


def test_the_highest_gain_is_where_the_verdict_turns():
    device = load_device("wifi-bt-srd-hub")
    for rule in device.rules:
        gain_dbi = default(device, rule).modes["wifi/2g4"].max_gain_dbi
        wifi = device.radios["wifi"]
        raised = replace(wifi, modes={"2g4": replace(wifi.modes["2g4"], gain_dbi=gain_dbi)})
        assert default(replace(device, radios={"wifi": raised}, exclusive=()), rule).ratio == pytest.approx(1)


def test_each_state_is_evaluated():
    evaluation = evaluate(fcc_device(radio_toml("a", 0.5), "[states.worn]\ndistance_cm = 5"))
    assert [result.ratio for result in evaluation.rules["fcc-mpe-general"].values()] == pytest.approx(
        [0.5, 8]
    )
    assert evaluation.worst_state("fcc-mpe-general") == "worn"
    assert not evaluation.compliant
    assert "a/default (worn)" in evaluation.warnings[0]


def test_modes_at_different_distances_are_pointed_out():
    evaluation = evaluate(fcc_device(radio_toml("a", 0.9, "distance_cm = 30"), radio_toml("b", 0.5)))
    assert evaluation.rules["fcc-mpe-general"]["default"].ratio == pytest.approx(0.9)
    assert "different distances, 20 to 30 cm" in evaluation.warnings[0]


def test_an_airtime_rule_gives_a_duty_and_no_back_off():
    radio = '[radios.r]\nkind = "srd"\nband_mhz = 868.3\npower_dbm = 16\ngain_dbi = 2.15'
    evaluation = evaluate(device_from(f'rules = ["etsi-srd"]\n{radio}'))
    result = evaluation.rules["etsi-srd"]["default"]
    assert (result.max_duty, result.backoff_db, result.safe_distance_cm) == (pytest.approx(0.01), None, None)
    assert "39.81 mW is over the 25 mW" in evaluation.warnings[0]


def test_a_duty_cycle_lowers_the_evaluation_alone_and_is_an_assumption():
    device = fcc_device(radio_toml("a", 2, "duty_cycle = 0.25"))
    evaluation, result = evaluate(device), default(device)
    assert (result.ratio, result.safe_distance_cm) == pytest.approx((0.5, 20 * math.sqrt(0.5)))
    assert Field.of(device.modes[0]).density_mw_cm2 == pytest.approx(0.5)
    assert isinstance(evaluation.warnings[0], Assumption)
    assert evaluation.warnings[0].startswith("a/default (25%)")
    assert audit_rows(device, [(0, 1800 * S, 0, 0, 30)]).peak == pytest.approx(2)


@pytest.mark.parametrize(("duty", "ratio"), [(0.4, 1.2), (0.5, 1.5), (0.9, 1.5)])
def test_exclusive_radios_can_send_in_each_others_pauses(duty, ratio):
    radios = (radio_toml(name, 1.5, f"duty_cycle = {duty}") for name in "ab")
    assert default(fcc_device(*radios, top='exclusive = [["a", "b"]]')).ratio == pytest.approx(ratio)


def test_a_cable_lowers_what_is_radiated_and_not_the_power_that_sar_was_measured_at():
    text = fcc_toml(radio_toml("a", 5, "cable_loss_db = 10\nplimit_dbm = 30"))
    assert default(device_from(text)).ratio == pytest.approx(0.5)
    assert default(device_from(text, rules=["fcc-sar"])).ratio == pytest.approx(1)


def test_tangled_exclusions_among_32_radios():
    pairs = [[f"r{n}", f"r{n + 16}"] for n in range(16)] + [[f"r{n}", f"r{n + 17}"] for n in range(15)]
    device = fcc_device(*(radio_toml(f"r{n}", 1) for n in range(32)), top=f"exclusive = {pairs}")
    assert worst_combination(device, [1] * 32)[0] == 16  # every other radio of one chain


@pytest.mark.parametrize(
    ("share", "top", "is_assumed"),
    [
        (0.3, "", False),  # 0.3 + 0.3 + 0.3
        (0.4, "", True),
        (0.4, 'exclusive = [["a", "b"]]', False),  # 0.4 + 0.4, or 0.3
        (0.3, "states.near.distance_cm = 18", True),  # 0.9 × (20 / 18)²
    ],
)
def test_one_mode_at_a_time_is_assumed_only_where_it_decides(share, top, is_assumed):
    doubted = radio_toml("a", share, "assumes_one_mode = true\nmodes = { low = {}, high = {} }")
    found = evaluate(fcc_device(doubted, radio_toml("b", 0.3), top=top))
    assert found.compliant
    assert any("one band at a time" in warning for warning in found.warnings) == is_assumed
