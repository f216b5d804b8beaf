from itertools import pairwise
from pathlib import Path

import pytest
from scipy.optimize import OptimizeResult

from guard import load_device
from sim.tuning import bound, static
from tests.cluster import loopback_cluster
from tests.sim.scenario.support import device_toml, radio
from tests.sim.tuning.cases import BURSTS, CALL, PAIR_TOML

BRIEF = "--narrow", "--duration", "15s", "--rounds", "0", "--held-out", "1"


@pytest.fixture
def tune(cli):
    def run(scenario, *more, device=PAIR_TOML, jobs=1):
        Path("device.toml").write_text(device, encoding="utf-8")
        Path("traffic.toml").write_text(scenario, encoding="utf-8")
        files = "device.toml", "--traffic", "traffic.toml", "--out", "out.toml"
        return cli("tune", *files, "--jobs", jobs, "--rounds", 1, *more)

    return run


def test_tuned_tables_beat_both_baselines_and_simulate_confirms_the_score(tune, cli):
    done = tune(BURSTS, "--narrow", "--json")
    found, scores = done.json, done.json["held_out"]
    assert (done.status, found["winner"], found["compliant"]) == (0, "search", True)
    assert max(scores["static"], scores["full_power"]) < scores["tuned"] < scores["bound"]
    assert scores["tuned_spread"] > 0
    assert "searching" in done.err
    seeds = [seed for group in found["seeds"].values() for seed in group]
    assert len(set(seeds)) == len(seeds)
    for table in (own.backoff for own in load_device("out.toml").radios.values()):
        assert len(table) <= 8
        assert all((4 * row.db).is_integer() for row in table)
        assert all(a.used < b.used and a.db < b.db for a, b in pairwise(table))
    again = cli("simulate", "out.toml", "--traffic", "traffic.toml", "--seed", seeds[-1], "--json").json
    assert sum(own["delivered_bytes"] for own in again["radios"].values()) == found["by_seed"]["tuned"][-1]


def test_one_core_two_and_a_cluster_agree(tune):
    alone = tune(BURSTS, *BRIEF, "--json").out
    assert tune(BURSTS, *BRIEF, "--json", jobs=2).out == alone
    with loopback_cluster(2) as cluster:
        assert tune(BURSTS, *BRIEF, "--json", "--scheduler", cluster.scheduler_address, jobs=2).out == alone


def test_a_baseline_that_wins_is_returned_and_named(tune):
    device = device_toml(radio("near"), radio("far"), radio("bt", "backoff = [{ used = 0.5, db = 1 }]", "bt"))
    done = tune(BURSTS, *BRIEF, device=device)
    assert "so it is returned: full power" in done.out
    assert "the guard holds no radio back" in done.out
    assert Path("out.toml").read_text(encoding="utf-8") == device


def test_a_product_that_no_table_makes_work_is_told_why(tune):
    done = tune(CALL.replace("108", "114"), *BRIEF, "--must-work", "--json")
    assert (done.status, done.json["compliant"], done.json["works"]) == (1, True, False)
    assert done.json["radios"]["tuned"]["far"]["works"] is False
    assert "DOES NOT WORK:" in done.json["verdict"]
    assert "far delivers nothing: it fails with no guard too" in done.json["verdict"]


def test_a_requirement_is_met_where_full_power_misses_it(tune):
    done = tune(CALL, "--narrow", "--require", "far.deadlines_missed=0", "--held-out", 1, "--json")
    assert done.status == 0
    assert done.json["unmet"]["full_power"] == ["far.deadlines_missed<=0"]
    assert done.json["radios"]["tuned"]["far"]["deadlines_missed"] == 0


def test_a_requirement_that_cannot_be_met_fails_aloud(tune):
    done = tune(BURSTS, *BRIEF, "--require", "far.throughput_mbps>=500")
    assert done.status == 1
    assert "NOT MET on the held-out seeds: far.throughput_mbps>=500" in done.out


def test_a_latency_objective_says_that_it_has_no_bound(tune):
    found = tune(CALL.replace("deadline_ms = 10", ""), *BRIEF, "--objective", "latency-p99", "--json").json
    assert found["held_out"]["tuned"] < found["held_out"]["full_power"]
    assert found["held_out"]["bound"] is None
    assert any("no upper bound" in note for note in found["notes"])


def test_the_page_has_its_charts_and_keeps_names_as_text(tune):
    tune(BURSTS, *BRIEF[1:], "--loads", 1, "--report", "page.html", device=f'name = "<b>$x^$"\n{PAIR_TOML}')
    page = Path("page.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 2 * 5  # each wide, and for a phone
    assert "&lt;b&gt;" in page
    assert all(name in page for name in ("Guard alone", "Best static caps", "Tuned", "Upper bound"))


@pytest.mark.parametrize(
    ("traffic", "out", "message"),
    [("log.csv", "out.toml", "needs a scenario"), ("bursty", "no/out.toml", "cannot be written")],
)
def test_bad_files_are_refused_at_once(cli, traffic, out, message):
    done = cli("tune", "gateway", "--traffic", traffic, "--out", out)
    assert (done.status, message in done.err, "searching" in done.err) == (2, True, False)


def test_static_caps_that_lose_a_link_do_not_win(tune):
    """The far link closes only near full power, where that radio alone is over the limit."""
    found = tune(
        CALL.replace("path_loss_db = 108", "path_loss_db = 111"), "--narrow", "--held-out", 1, "--json"
    ).json
    assert found["radios"]["static"]["far"]["delivered_bytes"] == 0
    assert found["radios"]["tuned"]["far"]["delivered_bytes"] > 0
    assert any("losing the link of far" in warning for warning in found["warnings"])
    assert found["gains"]["both"]["as_written"] is None
    assert "static caps" not in found["verdict"]


@pytest.mark.parametrize(
    ("module", "solver", "key"), [(static, "milp", "static"), (bound, "linprog", "bound")]
)
def test_a_failed_solver_is_reported_as_that(tune, monkeypatch, module, solver, key):
    failed = OptimizeResult(status=4, success=False, x=None, fun=None, message="numerical trouble")
    monkeypatch.setattr(module, solver, lambda *_, **__: failed)
    found = tune(BURSTS, *BRIEF, "--json").json
    assert found["held_out"][key] is None
    assert [
        warning for warning in found["warnings"] if "solver" in warning and "numerical trouble" in warning
    ]
    assert not [warning for warning in found["warnings"] if "no static caps comply" in warning]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--loads", "1;2"], "Write it as 0.4,1,4"),
        (["--spread-db", -1], "from 0 to 40"),
        (["--narrow", "--loads", 2], "no spread to set"),
    ],
)
def test_a_bad_spread_is_refused(tune, options, message):
    done = tune(BURSTS, *options)
    assert (done.status, message in done.err) == (2, True)
