import numpy as np

from sim.tuning import parse_objective
from sim.tuning.judge import Judge, by_condition
from tests.sim.scenario.support import scenario_from
from tests.sim.tuning.cases import CALL, PAIR

OBJECTIVE = parse_objective(scenario_from(CALL, PAIR))


def figures(delivered, missed=(0, 0, 0), starved_s=(0, 0, 0)):
    """Of three conditions, in each of which the far radio is offered a thousand messages."""
    far = {
        "delivered_bytes": [0] * 3,
        "offered_bytes": [400_000] * 3,
        "deadlines_missed": missed,
        "dropped": missed,
    }
    near = {"delivered_bytes": delivered, "longest_starved_s": starved_s}
    radios = {"near": near, "far": far}
    return {name: {key: np.array([row], float) for key, row in own.items()} for name, own in radios.items()}


def merit(own, leads=(1, 1, 1), allow_harm=False):
    alone = figures([100] * 3, missed=[10] * 3, starved_s=[20] * 3)
    return Judge(OBJECTIVE, by_condition([0, 1, 2]), alone, np.array(leads), allow_harm).merits(own)[0]


def test_an_even_gain_beats_a_higher_mean_with_a_bad_cell():
    assert merit(figures([105, 105, 105])) > merit(figures([130, 130, 80]))


def test_the_worst_cell_is_judged_against_its_better_baseline():
    assert merit(figures([100, 100, 150]), (1, 1, 1.5)) > merit(figures([125, 125, 120]), (1, 1, 1.5))


def test_no_gain_pays_for_harm_unless_that_is_allowed():
    plain = figures([100] * 3)
    for harmful in (figures([200] * 3, missed=[11, 0, 0]), figures([200] * 3, starved_s=[0, 0, 30])):
        assert merit(harmful) < merit(plain)
        assert merit(harmful, allow_harm=True) > merit(plain, allow_harm=True)


def test_a_condition_under_095_of_the_guard_alone_is_harm():
    assert merit(figures([200, 200, 94])).harmless < merit(figures([200, 200, 96])).harmless == 0


def test_a_radio_that_stops_working_is_harm():
    alone, own = figures([100] * 3), figures([200] * 3)
    alone["far"]["works"], own["far"]["works"] = np.array([[1, 1, 0]]), np.array([[1, 0, 0]])
    harms = Judge(OBJECTIVE, by_condition([0, 1, 2]), alone, np.ones(3), False).harms(own)
    assert [(radio, key) for radio, key, *_, harm in harms if harm.any()] == [("far", "works")]


def test_a_few_bytes_do_not_pay_for_another_radios_messages():
    assert merit(figures([100] * 3)) > merit(figures([100.2] * 3, missed=[10] * 3))
