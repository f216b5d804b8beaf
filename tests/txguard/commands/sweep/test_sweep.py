import csv
import os
from pathlib import Path
from xml.etree import ElementTree

import pytest

from guard.files import bundled
from sim.sweep import Results, Row, runner
from sim.sweep.point import measure
from tests.cluster import loopback_cluster
from tests.support import fcc_toml, radio_toml
from txguard.commands.sweep.charts import plot_chart

SCENARIO = '[every.wifi]\ntraffic = "poisson"\nsize_bytes = 1000\nper_s = 20\npath_loss_db = 90\n'


@pytest.fixture
def sweep(cli):
    Path("d.toml").write_text(fcc_toml(radio_toml("wifi", 0.5)))
    Path("s.toml").write_text(SCENARIO)

    def run(*vary, more=(), out="out.csv"):
        axes = [word for axis in vary for word in ("--vary", axis)]
        jobs = [] if {"--jobs", "--scheduler"} & set(more) else ["--jobs", 1]
        return cli("sweep", "d.toml", *axes, "--duration", "18s", "--out", out, *jobs, *more)

    return run


@pytest.fixture
def runs(monkeypatch):
    """The distances that were run. It is interrupted at 30 cm, once."""
    seen = []

    def spy(point):
        seen.append(point.device.data["distance_cm"])
        if seen[-1] == 30 and seen.count(30) == 1:
            raise KeyboardInterrupt
        return measure(point)

    monkeypatch.setattr(runner, "measure", spy)
    return seen


def rows():
    with open("out.csv", newline="") as stream:
        return list(csv.DictReader(stream))


def test_exposure_follows_the_grid(sweep):
    done = sweep("distance_cm=20:40:20", "radios.wifi.power_dbm=30,20")
    assert done.status == 0
    # Half the limit for a hundredth of the window, by the inverse square and the power.
    assert [float(row["peak"]) for row in rows()] == pytest.approx([5e-3, 5e-4, 1.25e-3, 1.25e-4])
    assert sorted(os.listdir()) == ["d.toml", "out.csv", "out.png", "s.toml"]
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_each_run_says_whether_it_works(sweep):
    more = "--traffic", "s.toml", "--must-work"
    done = sweep("every.wifi.path_loss_db=90,150", more=more)
    assert (done.status, "DOES NOT WORK in 1 of 2 runs, for wifi" in done.out) == (1, True)
    assert [(row["works"], row["radios.wifi.delivered_share"]) for row in rows()] == [
        ("true", "1"),
        ("false", "0"),
    ]
    assert sweep("every.wifi.path_loss_db=90", more=more).status == 0


def test_a_run_is_what_simulate_gives(sweep, cli):
    found = sweep("load=1,2", more=["--traffic", "s.toml", "--seed", 4, "--seeds", 2, "--json"]).json
    Path("s.toml").write_text(f"load = 2\n{SCENARIO}")
    alone = cli("simulate", "d.toml", "--traffic", "s.toml", "--seed", 5, "--duration", "18s", "--json").json
    assert [(run["values"]["load"], run["seed"]) for run in found["runs"]] == [(1, 4), (1, 5), (2, 4), (2, 5)]
    assert found["runs"][3]["delivered_bytes"] == alone["radios"]["wifi"]["delivered_bytes"]
    assert found["runs"][2]["delivered_bytes"] != found["runs"][3]["delivered_bytes"]


def test_local_cores_and_a_dask_cluster_write_the_same_bytes(sweep):
    axes, more = ["distance_cm=0,5,20", "load=1,3"], ["--traffic", "s.toml", "--seeds", 2]
    assert sweep(*axes, more=[*more, "--jobs", 2], out="local.csv").status == 2
    with loopback_cluster(workers=2) as cluster:
        done = sweep(*axes, more=[*more, "--scheduler", cluster.scheduler_address])
        assert cluster.scheduler.n_tasks >= 12
    assert done.status == 2, done.err
    assert Path("out.csv").read_bytes() == Path("local.csv").read_bytes()
    assert [bool(row["error"]) for row in rows()] == [True] * 4 + [False] * 8


def test_a_failed_point_keeps_its_row_and_alone_is_tried_again(sweep, runs):
    done = sweep("distance_cm=20,-1,40", more=["--plot", "p.svg"])
    assert done.status == 2
    assert "Failed at distance_cm=-1, seed 0: d.toml: distance_cm: -1 is not allowed" in done.out
    assert [(row["compliant"], bool(row["error"])) for row in rows()] == [
        ("true", False),
        ("", True),
        ("true", False),
    ]
    assert ElementTree.parse("p.svg").getroot().tag.endswith("svg")
    sweep("distance_cm=20,-1,40")
    assert runs == [20, -1, 40, -1]


def test_an_interrupted_sweep_resumes_past_a_torn_line(sweep, runs):
    assert sweep("distance_cm=10:40:10").status == 130
    assert not Path("out.csv").exists()
    journal = Path("out.csv.journal")
    journal.write_bytes(journal.read_bytes()[:-9])
    assert sweep("distance_cm=10:40:10", more=["--json"]).json["resumed"] == 1
    assert runs == [10, 20, 30, 20, 30, 40]
    assert not journal.exists()
    sweep("distance_cm=10:40:10", out="whole.csv")
    assert Path("out.csv").read_bytes() == Path("whole.csv").read_bytes()


def test_a_journal_of_other_inputs_is_not_used(sweep, runs):
    sweep("distance_cm=20,30")
    Path("d.toml").write_text(fcc_toml(radio_toml("wifi", 0.25)))
    stale = Path("out.csv.journal").read_bytes()
    assert "It is kept as out.csv.journal.bak" in sweep("distance_cm=20,30").out
    assert Path("out.csv.journal.bak").read_bytes() == stale
    assert float(rows()[0]["peak"]) == pytest.approx(2.5e-3)


def test_a_recording_travels_with_its_run(sweep):
    Path("t.csv").write_text("time_s,radio,duration_s\n0,wifi,0.01\n0.99,wifi,0.01\n")
    done = sweep("distance_cm=20,40", more=["--traffic", "t.csv", "--loop", "--distance", 10])
    assert [float(row["airtime_s"]) for row in rows()] == pytest.approx([0.36, 0.36])
    assert "distance_cm has no effect" in done.out


@pytest.mark.parametrize(
    ("vary", "more", "message"),
    [
        (["radios.wifi.gain=1,2"], [], "Did you mean 'gain_dbi'?"),
        (["distance_cm=10cm,20cm"], [], "no point of the grid is valid"),
        (["distance_cm=1:200:1", "window_s=1:51:1"], [], "10,200 runs, and the limit is 10,000"),
        (["radios.*.reserve=0", "radios.wifi.reserve=0.1"], [], "both set radios.wifi.reserve"),
        (["distance_cm=20"], ["--seeds", 2], "only a scenario depends on the seed"),
        (["distance_cm=20"], ["--plot", "p.pdf"], "neither a PNG nor an SVG"),
    ],
)
def test_bad_input_fails_before_any_run(sweep, runs, vary, more, message):
    done = sweep(*vary, more=more)
    assert (done.status, runs, sorted(os.listdir())) == (2, [], ["d.toml", "s.toml"])
    assert message in done.err


def test_names_across_and_a_figure_that_no_run_has_are_plotted(sweep):
    more = ["--traffic", "s.toml", "--metric", "radios.wifi.deadlines_missed"]
    assert sweep("every.wifi.phy=802.11n,802.11ax", more=more).status == 0


def test_a_misspelt_metric_stops_after_one_run(sweep, runs):
    assert "Did you mean 'airtime_s'?" in sweep("distance_cm=10,20", more=["--metric", "airtime"]).err
    assert runs == [10]


def test_a_file_that_is_no_journal_is_left_alone(sweep):
    Path("out.csv.journal").write_text("notes")
    assert sweep("distance_cm=20").status == 2
    assert Path("out.csv.journal").read_text() == "notes"


def test_an_assumption_survives_the_journal_and_fails_strict(sweep, runs):
    axes = "distance_cm=20,30", 'assumptions=["one chain sends"],[]'
    assert sweep(*axes).status == 130
    done = sweep(axes[0].replace(",30", ""), axes[1], more=["--strict", "--json"])
    assert (done.status, done.json["resumed"], done.json["conclusive"]) == (1, 2, False)
    assert "in 1 of 2 runs: one chain sends" in done.json["assumptions"]


def test_a_point_at_which_nothing_was_checked_is_no_pass(sweep):
    done = sweep('rules=["fcc-mpe-general"],["etsi-srd"]')
    assert (done.status, "NOT PROVEN: nothing was checked" in done.out) == (1, True)


def test_a_journal_of_a_bundled_device_as_released_is_finished_with_that(cli, monkeypatch, runs):
    earlier = Path("earlier.toml")
    earlier.write_text(fcc_toml(radio_toml("wifi", 0.5)))
    more = "--vary", "distance_cm=20,30", "--duration", "18s", "--jobs", 1, "--out", "out.csv"
    assert cli("sweep", earlier, *more).status == 130
    monkeypatch.setattr(bundled, "as_released", lambda name, release: earlier if name == "gateway" else None)
    assert "begun with an earlier release's gateway" in cli("sweep", "gateway", *more).out
    assert [float(row["peak"]) for row in rows()] == pytest.approx([5e-3, 5e-3 * 4 / 9])


def test_the_page_names_distances_and_gains(sweep):
    sweep("distance_cm=20,40", "radios.wifi.gain_dbi=1.5,2.5", more=["--report", "page.html"])
    page = Path("page.html").read_text(encoding="utf-8")
    assert all(
        text in page for text in ("The distances are 20 to 40 cm", ">1.5</td>", ">2.5</td>", "first point")
    )


def test_the_plot_follows_the_highest_peak_and_the_mean_of_other_figures(monkeypatch):
    drawn = []
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda canvas, *_, **__: drawn.extend(canvas.axes)
    )
    rows = [Row((1,), seed, {"peak": value, "airtime_s": value}, "") for seed, value in enumerate([0.5, 1.1])]
    plot_chart(Results(["load"], rows, 0, []), ["peak", "airtime_s"], "").picture()
    assert [panel.lines[1].get_ydata()[0] for panel in drawn] == pytest.approx([1.1, 0.8])


def test_a_rule_that_shows_nothing_at_one_point_leaves_the_sweep_not_proven(sweep, runs):
    more = ["--rule", "fcc-sar-exclusion"]
    assert sweep("distance_cm=4,25,30", more=more).status == 130
    done = sweep("distance_cm=4,25", more=more)
    assert (done.status, "NOT PROVEN: in 1 of 2 runs" in done.out) == (1, True)


def test_floors_that_a_swept_value_leaves_no_room_are_lowered(sweep):
    Path("d.toml").write_text(fcc_toml(radio_toml("wifi", 0.5) + "floor_dbm = 29\n"))
    done = sweep("distance_cm=10,20")
    assert (done.status, "in 1 of 2 runs: with the swept values the floors cannot fit" in done.out) == (
        0,
        True,
    )
