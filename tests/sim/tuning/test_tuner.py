import pytest

from guard import Guard
from guard.compile.floors import with_floors
from sim.parallel import open_pool
from sim.tuning import Spread, parse_objective, tune
from sim.tuning.search import Search
from tests.sim.scenario.support import device, play, radio, scenario_from
from tests.sim.tuning.cases import BURSTS, PAIR, PAIR_TOML, VIDEO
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
BOLD, GENTLE = (((0, 36),),), (((0, 8),),)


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
    found = tuned(target, SHORT, Spread(4, (0.5, 2)), rounds=4)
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


@pytest.mark.parametrize(("finalists", "kept_db"), [([BOLD], []), ([BOLD, GENTLE], [2])])
def test_tables_that_harm_a_cell_give_way_to_gentler_ones_or_none(monkeypatch, finalists, kept_db):
    monkeypatch.setattr(Search, "finalists", lambda _: finalists)
    target = device(radio("a", "max_burst_ms = 20"), ratio=4, top="window_s = 2")
    found = tuned(target, VIDEO, Spread(0, (1, 2), 0))
    assert [row.db for row in found.tables["tuned"]["a"]] == kept_db
    assert found.retreat.startswith("at load 2 and +0 dB, the score is")
    assert min(cell.gain("tuned", "full_power") for cell in found.cells) >= 0.95
    assert [cell.works for cell in found.cells] == [bool(kept_db), False]


def test_no_floor_is_suggested_that_a_link_cannot_use():
    found = tuned(
        PAIR, SATURATED.replace("30", "2") + "[radios.far]\npath_loss_db = 108"
    )  # which needs 26 dBm
    assert found.suggested_floors_dbm.keys() == {"near"}
