from pathlib import Path

import pytest

import txguard
from tests.support import fcc_toml, radio_toml


def device(extra=""):
    Path("d.toml").write_text(fcc_toml(radio_toml("a", 4, f"max_burst_ms = 1000\n{extra}")))
    return "d.toml"


def test_the_verdict_names_starvation_and_a_floor_ends_it(cli):
    starved = txguard.simulate(device("min_power_dbm = 30"))
    # The budget lasts a quarter of the 30 minutes, and returns within a slot of their end.
    assert starved.to_dict()["radios"]["a"]["longest_starved_s"] == pytest.approx(1355, abs=5)
    assert (starved.compliant, starved.view.tone) == (True, "marked")
    assert "STARVED: a " in starved.view.verdict.text
    assert "floor_dbm" in starved.view.verdict.text

    fed = txguard.simulate(device("floor_dbm = 20"))
    assert (fed.to_dict()["radios"]["a"]["longest_starved_s"], fed.view.tone) == (0, "good")


def test_a_product_that_does_not_work_is_marked_and_fails_only_if_it_must_work(cli):
    Path("s.toml").write_text('duration_s = 9\n[radios.a]\ntraffic = "saturated"\npath_loss_db = 150')
    done = cli("simulate", device(), "--traffic", "s.toml", "--json")
    assert (done.status, done.json["works"], done.json["radios"]["a"]["works"]) == (0, False, False)
    assert "DOES NOT WORK: a delivers nothing" in done.json["verdict"]
    assert "It would work with radios.a.path_loss_db = " in done.json["verdict"]
    assert cli("simulate", device(), "--traffic", "s.toml", "--must-work").status == 1

    near = {"traffic": "saturated", "path_loss_db": done.json["radios"]["a"]["max_path_loss_db"]}
    result = txguard.simulate(device(), traffic={"radios": {"a": near}}, duration=9, must_work=True)
    assert (result.status, result.to_dict()["works"]) == (0, True)


def test_with_no_scenario_nothing_is_shown_to_work(cli):
    done = cli("simulate", device(), "--duration", "1s", "--must-work", "--json")
    assert (done.status, done.json["works"], done.json["radios"]["a"]["works"]) == (1, None, None)
    assert "needs a scenario" in done.json["verdict"]


def test_the_verdict_names_rejected_requests(cli):
    Path("long.csv").write_text("time_s,radio,duration_s\n0,a,900\n2000,a,1\n")
    done = cli("simulate", device(), "--traffic", "long.csv", "--json")
    assert (done.status, done.json["conclusive"]) == (0, False)
    assert "REJECTED: 1 of 2 requests" in done.json["verdict"]
    assert done.json["rules"]["fcc-mpe-general"]["unguarded_peak"] == pytest.approx(2)


def test_what_the_store_costs_is_printed_and_kept_to(cli):
    done = cli("simulate", device(), "--duration", "1d", "--reset-every", "2d", "--json")
    store = done.json["store"]
    assert 0 < store["writes"] <= store["writes_per_day"] + 2 == 102
    # A record of 168 bytes takes 13 rows of 16, so 19 fit a page.
    assert store["flash_life_days"] == 2 * 10_000 * 19 / 100
    assert "flash" not in cli("simulate", device(), "--duration", "1s").out
    printed = cli("simulate", device(), "--duration", "1s", "--reset-every", "1d").out
    assert all(words in printed for words in ("100 writes a day", "10.4 years", "A reset forfeits"))
