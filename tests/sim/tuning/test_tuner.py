import pytest

from guard import Guard
from guard.compile.floors import with_floors
from sim.parallel import open_pool
from sim.tuning import Spread, parse_objective, tune, tuner
from sim.tuning.policy import with_policy
from tests.sim.scenario.support import device, play, radio, scenario_from
from tests.sim.tuning.cases import BURSTS, PAIR, PAIR_TOML
from tests.support import device_from

SHORT = "fading_s = 0.5" + BURSTS.replace("60", "30")
SATURATED = 'duration_s = 30\n[every.wifi]\ntraffic = "saturated"\nphy = "802.11n"\npath_loss_db = 98\n'
# A lower power gives the reports a longer airtime, and leaves more exposure to the uploads.
REPORTS = """
duration_s = 30
[radios.near]
traffic = "saturated"
phy = "802.11n"
path_loss_db = 98
[radios.far]
traffic = "periodic"
phy = "802.11a"
size_bytes = 1500
period_ms = 50
deadline_ms = 1
path_loss_db = 92
"""


def tuned(target, text, spread=None, rounds=0, **options):
    scenario = scenario_from(text, target)
    with open_pool(1) as pool:
        return tune(target, scenario, parse_objective(scenario), pool, 1, rounds, spread=spread, **options)


def change(at_s, keys):
    return f"[[changes]]\nat_s = {at_s}\n{keys}\n"


def delivered(target, scenario):
    return {name: own["delivered_bytes"] for name, own in play(target, scenario)[0].outcome.figures.items()}


def test_one_table_serves_the_spread_and_a_cell_is_what_simulate_gives():
    target = with_floors(PAIR, {"near": 20, "far": 20})
    found = tuned(target, SHORT, Spread(4, (0.5, 2)), rounds=1)
    assert [(cell.load, cell.loss_db) for cell in found.cells] == [
        (n, db) for n in (0.5, 2) for db in (-4, 0, 4)
    ]
    assert found.winner == "search"
    assert min(cell.ratio for cell in found.cells) > 0.93
    assert max(row.db for rows in found.tables["tuned"].values() for row in rows) <= 30 - 20
    assert not found.suggested_floors_dbm
    text = "load = 2\nfading_db = 3\n" + SHORT.replace("= 92", "= 96").replace("= 102", "= 106")
    again = delivered(found.devices["tuned"], scenario_from(text, target, found.seeds.held_out[0]))
    assert sum(again.values()) == found.cells[-1].scores["tuned"]


def test_a_tuned_table_keeps_a_link_that_is_weaker_than_any_it_saw():
    found = tuned(PAIR, SATURATED)
    assert max(row.db for row in found.tables["tuned"]["far"]) > 3
    weaker = scenario_from(SATURATED.replace("98", "111"), PAIR)  # which closes only from 29 dBm
    alone, with_tables = (sum(delivered(own, weaker).values()) for own in (PAIR, found.devices["tuned"]))
    assert with_tables > 0.95 * alone
    Guard(with_floors(PAIR, found.suggested_floors_dbm))
    assert found.suggested_floors_dbm.keys() == {"near", "far"}


def test_a_faded_moment_does_not_switch_the_tuner_off():
    losses = [(14, 112), (14.3, 98)]
    fade = "".join(change(s, f'radio = "{r}"\npath_loss_db = {db}') for r in PAIR.radios for s, db in losses)
    steady, faded = (tuned(PAIR, SATURATED + more).scores for more in ("", fade))
    assert faded["tuned"].mean > max(0.96 * steady["tuned"].mean, 1.5 * faded["full_power"].mean)


def test_each_state_gets_its_own_tables():
    target = device_from(f"{PAIR_TOML}[states.worn]\ndistance_cm = 3\n[states.unused]\ndistance_cm = 5")
    found = tuned(target, SATURATED.replace("98", "92") + change(15, 'state = "worn"'), rounds=1)
    own = found.devices["tuned"]
    assert own.states["worn"].backoff["near"][0].db > own.radios["near"].backoff[0].db + 3
    assert any("never enters unused" in warning for warning in found.warnings)


def test_reports_are_not_given_up_for_bytes_unless_harm_is_allowed():
    target = device(
        radio("near", "max_burst_ms = 50"), radio("far", "reserve = 0.2"), ratio=20, top="window_s = 10"
    )
    kept, given_up = (
        tuned(target, REPORTS.replace("30", "12"), rounds=1, allow_harm=allowed) for allowed in (False, True)
    )
    assert kept.winner == "search"
    assert kept.runs["tuned"][0].outcome.figures["far"]["deadlines_missed"] == 0
    assert [harm.radio for harm in given_up.written.harms if harm.key == "deadlines_missed"] == ["far"]


@pytest.mark.parametrize(("allow_harm", "winner"), [(False, "full_power"), (True, "search")])
def test_tables_that_do_harm_on_the_held_out_seeds_are_withdrawn(monkeypatch, allow_harm, winner):
    target = device(radio("near", "max_burst_ms = 50"), radio("far"))
    harmful = with_policy(target, [("default", "far")], (((0, 80),),))
    monkeypatch.setattr(tuner._Trials, "pick", lambda *_: ("search", harmful))
    found = tuned(target, REPORTS.replace("30", "2"), allow_harm=allow_harm)
    assert (found.winner, found.devices["tuned"]) == (winner, harmful if allow_harm else target)
    assert any("far.deadlines_missed is 40, against 0" in warning for warning in found.warnings)
