import math
from itertools import islice, pairwise

import numpy as np
import pytest

from tests.sim.scenario.support import device, play, radio, scenario_from

PAIR = device(radio("a"), radio("b"))
SATURATED = '[every.wifi]\ntraffic = "saturated"\nphy = "802.11a"\n'


def losses_db(flow, seed=0):
    return np.array([leg.path_loss_db for leg in islice(flow.faded_legs(seed), 20_000)])


def test_shadowing_has_the_deviation_and_correlation_time_given():
    text = f"fading_db = 4\n{SATURATED}path_loss_db = 90\n[radios.b]\nfading_db = 2\nfading_s = 20"
    for flow, deviation_db, time_s in zip(scenario_from(text, PAIR).flows, (4, 2), (10, 20), strict=True):
        found, lag = losses_db(flow), round(time_s * 1e6 / next(flow.faded_legs(0)).end_us)
        assert found.mean() == pytest.approx(90, abs=0.3)
        assert found.std() == pytest.approx(deviation_db, rel=0.05)
        assert np.corrcoef(found[lag:], found[:-lag])[0, 1] == pytest.approx(1 / math.e, abs=0.05)


def test_each_radio_and_seed_fades_in_its_own_way_and_repeats():
    a, b = scenario_from(f"{SATURATED}path_loss_db = 90\nfading_db = 3", PAIR).flows
    assert (losses_db(a) == losses_db(a)).all()
    assert abs(np.corrcoef([losses_db(a), losses_db(a, 1), losses_db(b)]) - np.eye(3)).max() < 0.06


def test_a_change_takes_effect_on_time_amid_fades():
    text = (
        f'{SATURATED}path_loss_db = 90\nfading_db = 1\n[[changes]]\nat_s = 3\nradio = "a"\npath_loss_db = 140'
    )
    legs = list(islice(scenario_from(text, PAIR).flows[0].faded_legs(0), 4))
    assert all(one.end_us == other.start_us for one, other in pairwise(legs))
    assert [(leg.start_us / 1e6, leg.path_loss_db > 115) for leg in legs] == [
        (0, False),
        (2, False),
        (3, True),
        (4, True),
    ]
    assert legs[2].path_loss_db - legs[1].path_loss_db == 50


def test_a_link_at_its_edge_is_down_half_the_time():
    target = device(radio("a"))
    text = f"duration_s = 100\n{SATURATED}path_loss_db = 112\nfading_db = 3\nfading_s = 0.25"
    rows = play(target, scenario_from(text, target))[1]
    assert len({row[0] // 50_000 for row in rows}) == pytest.approx(1000, rel=0.15)
