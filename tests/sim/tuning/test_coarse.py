import pytest

from sim.tuning import parse_objective
from sim.tuning.coarse import estimate
from sim.tuning.model import build_model
from sim.tuning.policy import tidy, with_policy
from tests.sim.scenario.support import STRONG, device, play, radio, scenario_from
from tests.sim.tuning.cases import BURSTS, PAIR_TOML, VIDEO
from tests.support import device_from

NONE, CAPS, LADDERS = ((), ()), (((0, 12),), ((0, 20),)), (((40, 8), (80, 24)), ((60, 16),))
DEEP = (((30, 70),), ((50, 70),))


@pytest.mark.parametrize(
    ("keys", "traffic", "policy"),
    [
        ("", "", NONE),
        ("", "", CAPS),
        ("", "", LADDERS),
        ("", "fading_db = 4\nfading_s = 2", DEEP),
        ("floor_dbm = 21", "load = 2", NONE),
        ("floor_dbm = 21", "", DEEP),
        ("floor_dbm = 15\nsteady_s = 1", "load = 2", NONE),
        ("levels_dbm = [30, 26.1, 21]", "", LADDERS),
        ("period_ms = 100\nfloor_dbm = 21", "load = 2", LADDERS),
    ],
)
def test_the_model_follows_the_full_simulator(keys, traffic, policy):
    pair = device_from(PAIR_TOML.replace("max_burst_ms", f"{keys}\nmax_burst_ms"))
    trials = [scenario_from(traffic + BURSTS, pair, seed) for seed in (3, 4)]
    model = build_model(pair, trials)
    figures = estimate(model, parse_objective(trials[0]), [policy]).figures
    for column, scenario in enumerate(trials):
        full = play(with_policy(pair, model.slots, policy), scenario)[0].outcome.figures
        exact = [full[name]["delivered_bytes"] for name in pair.radios]
        estimated = [figures[name]["delivered_bytes"][0, column] for name in pair.radios]
        assert sum(estimated) == pytest.approx(sum(exact), rel=0.03)
        assert estimated == pytest.approx(exact, rel=0.1)


def test_the_model_times_a_file_that_waits_for_budget():
    target = device(radio("a", "min_power_dbm = 30"), ratio=10, top="window_s = 10")
    scenario = scenario_from(
        f'duration_s = 30\n[radios.a]\ntraffic = "file"\nsize_bytes = 9e6\n{STRONG}', target
    )
    objective = parse_objective(scenario, "latency-p50", (), ["a.longest_outage_s=1"])
    figures = estimate(build_model(target, [scenario]), objective, [((),)]).figures["a"]
    # 6000 frames need 1.512 s of airtime. A window allows 1 s, and a second of it takes 423/252 s.
    assert figures["latency_p50_ms"].item() == pytest.approx(10_000 + 512 * 423 / 252, rel=0.02)
    assert figures["longest_outage_s"].item() == pytest.approx(10 - 423 / 252, rel=0.02)


@pytest.mark.parametrize(("load", "share"), [(1, 1), (2, 0)])
def test_a_link_that_cannot_keep_up_delivers_nothing_in_time(load, share):
    target, capped = device(radio("a"), top="window_s = 60"), (((0, 36),),)
    scenario = scenario_from(f"load = {load}\n{VIDEO}", target)
    model = build_model(target, [scenario])
    coarse = estimate(model, parse_objective(scenario), [capped]).figures["a"]
    full = play(with_policy(target, model.slots, capped), scenario)[0].outcome.figures["a"]
    for own in (coarse, full):
        assert own["delivered_bytes"] / own["offered_bytes"] == pytest.approx(share, abs=0.05)


def test_tables_are_made_monotone_and_short():
    assert tidy([(50, 4), (-3, 2), (70, 3), (50, 6), (140, 99)], range(41)) == ((0, 2), (50, 6), (99, 40))
    assert len(tidy([(percent, percent) for percent in range(20)], range(41))) == 8


def test_tables_keep_to_levels_and_floors():
    pair = device_from(
        PAIR_TOML.replace("max_burst_ms", "levels_dbm = [30, 27, 21, 12]\nfloor_dbm = 20\nmax_burst_ms")
    )
    near, _ = build_model(pair, [scenario_from(BURSTS, pair)]).useful_steps
    assert tidy([(10, 1), (50, 80)], near) == ((10, 4 * 3), (50, 4 * 9))
