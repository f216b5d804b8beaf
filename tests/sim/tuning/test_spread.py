import pytest

from guard import InputError, load_device
from sim.scenario import load_scenario
from sim.tuning import Spread
from sim.tuning.spread import shortened
from tests.sim.scenario.support import scenario_from
from tests.sim.tuning.cases import BURSTS, CALL, PAIR

GATEWAY = load_device("gateway")


@pytest.mark.parametrize(
    ("name", "loads", "shares"),
    [("bursty", [0.4, 1, 2, 4], [0.1, 0.25, 0.5, 1]), ("saturated", [0.1, 0.32, 1], [0.1, 0.32, 1])],
)
def test_the_default_runs_from_light_to_saturated_and_six_db_either_way(name, loads, shares):
    conditions = Spread().conditions(GATEWAY, load_scenario(name, GATEWAY), 3)
    wifi = [condition.scenario.flows[0] for condition in conditions]
    assert [condition.load for condition in conditions[::3]] == loads
    assert [flow.demand.on_share for flow in wifi[::3]] == pytest.approx(shares)
    assert [flow.legs[0].path_loss_db for flow in wifi[:3]] == [99, 105, 111]
    assert {flow.fading_db for flow in wifi} == {3}


def test_a_condition_is_what_a_scenario_file_would_say():
    [condition] = Spread(0, (2,), 1.5).conditions(PAIR, scenario_from(CALL, PAIR), 3)
    assert condition.scenario == scenario_from(f"load = 2\nfading_db = 1.5\n{CALL}", PAIR)


@pytest.mark.parametrize(("stated", "option", "used"), [(0, None, 0), (5, None, 5), (5, 0, 0)])
def test_a_scenarios_own_shadowing_holds_unless_the_option_is_given(stated, option, used):
    scenario = scenario_from(f"fading_db = {stated}\n{BURSTS}", PAIR)
    assert Spread(fading_db=option).conditions(PAIR, scenario, 1)[0].scenario.flows[0].fading_db == used


def test_a_heavy_load_runs_for_less_time_unless_something_is_timed():
    def lengths_s(text):
        conditions = Spread(0, (0.5, 1.5, 9)).conditions(
            PAIR, scenario_from(text.replace("60", "9000"), PAIR), 1
        )
        return [shortened(PAIR, condition).duration_us / 1e6 for condition in conditions]

    assert lengths_s(BURSTS) == [9000, 6000, 3600]  # the last is two windows of 30 minutes
    assert lengths_s(f'{BURSTS}[[changes]]\nat_s = 50\nradio = "far"\npath_loss_db = 90') == [9000] * 3


@pytest.mark.parametrize(
    "keys",
    [{"loss_db": -1}, {"loss_db": float("nan")}, {"loads": (0,)}, {"loads": (1,) * 13}, {"fading_db": 99}],
)
def test_values_out_of_range_are_refused(keys):
    with pytest.raises(InputError):
        Spread(**keys)
