from itertools import product

import numpy as np
import pytest

from sim.tuning import parse_objective
from sim.tuning.model import build_model
from sim.tuning.static import best_caps, curves_of
from tests.sim.scenario.support import device, radio, scenario_from
from tests.sim.tuning.cases import BURSTS, PAIR


def best(target, weights=()):
    scenario = scenario_from(BURSTS.replace("60", "10"), target)
    [curves] = curves_of(
        build_model(target, [scenario]), parse_objective(scenario, weights=weights), np.eye(1)
    )
    caps = best_caps(target, scenario, curves)
    return caps and caps.steps, curves.worth


@pytest.mark.parametrize("weights", [[], ["far=10"]])
def test_the_caps_are_the_best_of_all_that_comply(weights):
    steps, worth = best(PAIR, weights)
    # Each radio is at twice the limit, and the far link closes down to 10 dB below full power.
    complying = [(a, b) for a, b in product(range(81), range(41)) if 10 ** (-a / 40) + 10 ** (-b / 40) <= 0.5]
    assert (steps["near"], steps["far"]) in complying
    most = max(worth[0, a] + worth[1, b] for a, b in complying)
    assert worth[0, steps["near"]] + worth[1, steps["far"]] == pytest.approx(most, rel=1e-4)


def test_radios_that_exclude_each_other_are_not_summed():
    target = device(radio("near"), radio("far"), ratio=1.9, top='exclusive = [["near", "far"]]')
    assert best(target)[0] == {"near": 12, "far": 12}  # 1.9 is 2.79 dB


def test_a_radio_without_traffic_is_capped_too():
    target = device(radio("near"), radio("far"), radio("bt", kind="bt"), ratio=2)
    assert sum(2 * 10 ** (-step / 40) for step in best(target)[0].values()) <= 1


def test_there_may_be_no_caps_that_comply():
    assert best(device(radio("near"), radio("far"), ratio=60))[0] is None


@pytest.mark.parametrize(("until_s", "lost"), [(5.1, []), (8, ["far"])])
def test_a_moment_of_fading_does_not_rule_a_cap_out(until_s, lost):
    change = '[[changes]]\nat_s = {}\nradio = "far"\npath_loss_db = {}\n'
    text = BURSTS.replace("60", "10") + change.format(5, 112) + change.format(until_s, 102)
    scenario = scenario_from(text, PAIR)
    [curves] = curves_of(build_model(PAIR, [scenario]), parse_objective(scenario), np.eye(1))
    assert best_caps(PAIR, scenario, curves).lost == lost
