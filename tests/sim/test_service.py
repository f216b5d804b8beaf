"""802.11a carries 1500 bytes in 252 us of airtime at 54 Mbit/s, and closes at -82 dBm."""

import pytest

from sim import advice
from sim.advice import advised
from sim.scenario import load_scenario
from sim.service import all_work, judge
from sim.simulation import audited_run
from sim.traffic.saturated import Saturated
from tests.sim.scenario.support import device, radio

FIXED = "min_power_dbm = 30"
WINDOW = "window_s = 2"


def stream(period_ms=10, path_loss_db=90, **more):
    keys = {"traffic": "periodic", "phy": "802.11a", "size_bytes": 1500, "deadline_ms": 20}
    return keys | {"period_ms": period_ms, "path_loss_db": path_loss_db} | more


def endless(path_loss_db):
    return {"traffic": "saturated", "phy": "802.11a", "path_loss_db": path_loss_db}


def served(target, how=judge, load=1, **radios):
    scenario = load_scenario({"duration_s": 6, "load": load, "radios": radios}, target)
    return how(target, scenario, audited_run(target, None, scenario, scenario.duration_us).outcome)


@pytest.mark.parametrize(("least", "works"), [({}, False), ({"min_delivered": 0.45}, True)])
def test_a_radio_works_if_its_share_arrives_in_time(least, works):
    # 2.52% of the time at 80 times the limit is twice the budget.
    own = served(device(radio("a", FIXED), ratio=80, top=WINDOW), a=stream(**least))["a"]
    assert (own.works, own.delivered_share) == (works, pytest.approx(0.5, abs=0.02))


@pytest.mark.parametrize(
    ("keys", "path_loss_db", "works"), [("", 90, False), ("floor_dbm = 15", 90, True), ("", 113, False)]
)
def test_endless_data_works_unless_it_starves_or_has_no_link(keys, path_loss_db, works):
    target = device(radio("a", keys), ratio=20, top="window_s = 5")
    own = served(target, a=endless(path_loss_db))["a"]
    assert (own.works, own.delivered_share, own.needs_dbm) == (works, None, max(path_loss_db - 82, 10))


def test_with_nothing_to_deliver_there_is_no_verdict():
    target = device(radio("a"))
    assert (
        served(target, a={"traffic": "file", "size_bytes": 9, "at_s": 7, "path_loss_db": 90})["a"].works
        is None
    )
    assert judge(target, Saturated(target), None) == {}
    assert [all_work(own) for own in ([], [None, True], [True, None, False])] == [None, True, False]


@pytest.mark.parametrize(
    ("keys", "needs_dbm"),
    [
        (stream(path_loss_db=100), 18),
        (stream(path_loss_db=100, deadline_ms=0.5), 100 - 66),  # 48 Mbit/s takes 451 us, and 36 takes 535
        (stream(path_loss_db=100, deadline_ms=0.3), None),
        (stream(path_loss_db=100, fading_db=3, fading_s=0.05), pytest.approx(18 + 1.645 * 3, abs=1)),
    ],
)
def test_the_power_that_a_link_needs(keys, needs_dbm):
    if keys["deadline_ms"] == 0.5:
        needs_dbm = pytest.approx(needs_dbm, abs=0.25)  # at its sensitivity, a tenth is sent again
    assert served(device(radio("a")), a=keys)["a"].needs_dbm == needs_dbm


def test_a_run_that_works_costs_no_more_runs(monkeypatch):
    monkeypatch.delattr(advice, "_Trials")
    assert served(device(radio("a")), advised, a=stream())["a"].why is None


def test_traffic_beyond_the_budget_gets_no_floor_but_a_load_that_works():
    target = device(radio("a", FIXED), ratio=80, top=WINDOW)
    own = served(target, advised, a=stream())["a"]
    assert "needs more than the whole budget (202% of" in own.why
    assert (own.floor_fits, own.would_help) == (False, (f"load = {own.max_load}",))
    assert 0.45 < own.max_load < 0.55
    assert served(target, load=own.max_load, a=stream())["a"].works


def test_a_link_that_fails_with_no_guard_gets_a_path_loss():
    own = served(device(radio("a")), advised, a=stream(path_loss_db=120))["a"]
    assert "fails with no guard too; its link needs 38 dBm, and the radio has 30" in own.why
    assert (own.floor_fits, own.max_load, own.max_path_loss_db) == (False, None, 112)


@pytest.mark.parametrize(
    ("keys", "path_loss_db", "remedy"),
    [
        ("", 94, "radios.a.floor_dbm = 12"),
        (FIXED, 90, "radios.a.reserve = 0.38"),  # half as much again as its 25.2%
        ("reserve = 0.4\nbackoff = [{ used = 0, db = 19 }]", 94, "no back-off tables"),
    ],
)
def test_a_change_of_the_device_is_advised_if_it_works(keys, path_loss_db, remedy):
    target = device(radio("a", keys), radio("b", "floor_dbm = 10\nmax_burst_ms = 20"), ratio=10, top=WINDOW)
    found = served(target, advised, a=stream(path_loss_db=path_loss_db, deadline_ms=5), b=endless(90))
    assert found["a"].would_help[0] == remedy
    assert found["b"].works


def test_a_load_so_light_that_nothing_is_offered_is_no_remedy():
    found = served(device(radio("a"), radio("b")), advised, a=stream(1000, 120), b=stream())
    assert found["a"].would_help == ("radios.a.path_loss_db = 112",)
