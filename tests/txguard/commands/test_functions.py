"""The six functions, beside their commands."""

import copy
import html
import pickle
import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.lib.recfunctions import append_fields

import txguard
from guard import InputError, load_device
from guard.device import BackoffRow
from tests.support import fcc_toml, radio_toml

RULE = "fcc-mpe-general"
SCENARIO = 'duration_s = 20\n[radios.a]\ntraffic = "saturated"\nphy = "802.11ax"\npath_loss_db = 90\n'


@pytest.fixture(autouse=True)
def files(cli):
    """One radio at four times the limit, which sends for 90 s."""
    Path("d.toml").write_text(fcc_toml(radio_toml("a", 4, "max_burst_ms = 9000")))
    Path("log.csv").write_text("time_s,radio,duration_s\n0,a,30\n100,a,60\n")
    Path("s.toml").write_text(SCENARIO)


CALLS = {
    "evaluate": {"distance": 30, "rule": "ised-mpe-general"},
    "simulate": {"duration": "10min", "reset_every": "3min", "backoff": "static"},
    "audit": {"log": "log.csv"},
    "worst_case": {"seed": 2},
    "tune": {"traffic": "s.toml", "spread_db": 0, "loads": 1, "out": "t.toml", "rounds": 0, "jobs": 1},
    "sweep": {"vary": "distance_cm=20,40", "out": "s.csv", "duration": "1min", "jobs": 1},
}


@pytest.mark.parametrize("name", CALLS)
def test_a_function_gives_what_its_command_does(cli, name):
    result = getattr(txguard, name)("d.toml", **CALLS[name])
    arguments = [name.replace("_", "-"), "d.toml"]
    for key, value in CALLS[name].items():
        arguments += [value] if name == "audit" else [f"--{key.replace('_', '-')}", value]
    assert result.to_dict() == cli(*arguments, "--json").json
    assert 0 < result.peak < 10
    assert result.compliant is result.to_dict()["compliant"]
    assert f"{result}\n" == cli(*arguments, "--report", "command.html").out

    result.write_report("function.html")
    assert Path("function.html").read_text() == Path("command.html").read_text()
    framed = re.fullmatch(r'<iframe sandbox [^<>]*srcdoc="([^"]*)"></iframe>', result._repr_html_())
    assert html.unescape(framed[1]) == Path("command.html").read_text()


def test_an_audit_gives_its_curve_and_log_as_arrays():
    result = txguard.audit(Path("d.toml"), Path("log.csv"))
    time_s, ratio = result.curves[RULE]
    assert ratio.max() == pytest.approx(4 * 90 / 1800)
    assert ratio[(time_s > 40) & (time_s < 90)] == pytest.approx(4 * 30 / 1800)
    assert result.log.tolist() == [
        (0, "a", "default", 30, 30, "default"),
        (100, "a", "default", 30, 60, "default"),
    ]


def test_a_meter_log_comes_back_in_seconds_and_milliwatts():
    Path("m.csv").write_text("time_ms,power_dbm\n0,10\n500,20\n1000,0\n")
    log = txguard.audit("d.toml", "m.csv", samples=True).log
    assert log["time_s"] == pytest.approx([0, 0.5, 1])
    assert log["power_mw"] == pytest.approx([10, 100, 1])


def test_the_log_of_a_simulation_is_the_one_that_it_wrote():
    result = txguard.simulate("d.toml", duration="40min", log="sent.csv")
    assert result.log.tolist() == txguard.audit("d.toml", "sent.csv").log.tolist()
    assert result.curves[RULE].ratio.max() <= 1
    assert result.unguarded_curves[RULE].ratio.max() == pytest.approx(4)


def test_a_notebook_needs_no_file(tmp_path):
    before = set(tmp_path.iterdir())
    device = tomllib.loads(Path("d.toml").read_text())
    device["radios"]["a"] |= {"power_dbm": np.float64(30), "band_mhz": (2437, 2437)}
    run = txguard.simulate(device, duration=90)
    checked = txguard.audit(device, run.log[::-1])
    assert run.peak == checked.peak == pytest.approx(4 * 90 / 1800)
    assert checked.log.tolist() == run.log.tolist()
    assert txguard.evaluate(device).peak == pytest.approx(4)
    swept = txguard.sweep(device, vary={"distance_cm": [20, 40]}, duration=9.0, jobs=1)
    assert swept.peak == pytest.approx(4 * 9 / 1800)
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize(
    ("field", "value"), [("radio", "b"), ("duration_s", -1), ("power_dbm", np.nan), ("time_s", np.inf)]
)
def test_a_log_that_was_spoilt_is_bad_input(field, value):
    log = txguard.audit("d.toml", "log.csv").log
    log[field][1] = value
    with pytest.raises(InputError):
        txguard.audit("d.toml", log)


def test_a_log_with_another_field_is_not_passed():
    log = txguard.audit("d.toml", "log.csv").log
    with pytest.raises(InputError, match="no other field"):
        txguard.audit("d.toml", append_fields(log, "count", [100, 100], usemask=False))


def test_a_device_object_takes_another_distance_and_rule():
    found = txguard.evaluate(
        load_device("d.toml", rules=["ised-mpe-general"]), distance=40, rule=[RULE]
    ).to_dict()
    assert {name: rule["ratio"] for name, rule in found["rules"].items()} == {RULE: pytest.approx(1)}


def test_a_sweep_of_a_device_object_keeps_its_tables_and_distance_and_writes_nothing():
    device = load_device("d.toml", distance_cm=40).with_backoff({"a": (BackoffRow(0, 10),)})
    before = set(Path().iterdir())
    runs = txguard.sweep(
        device, vary={"radios.a.tolerance_db": np.array([0.0, 10.0])}, duration="3min", jobs=1
    ).runs
    assert runs["peak"] == pytest.approx([0.01, 0.1], rel=1e-3)
    assert set(Path().iterdir()) == before


def test_a_sweep_refuses_a_device_that_its_file_does_not_describe():
    with pytest.raises(InputError, match="no longer matches its file"):
        txguard.sweep(replace(load_device("d.toml"), clock_ppm=7), vary="distance_cm=20,30")


@pytest.mark.parametrize(
    ("keyword", "value"),
    [
        *[("seed", -1), ("seed", 1.5), ("backoff", "tabel"), ("duration", -60), ("reset_every", "soon")],
        *[("distance", "40"), ("distance", True), ("strict", "no"), ("rule", [3]), ("log", True)],
    ],
)
def test_a_bad_keyword_is_named(keyword, value):
    with pytest.raises(InputError, match=f"--{keyword.replace('_', '-')}"):
        txguard.simulate("d.toml", **{keyword: value})


@pytest.mark.parametrize("name", CALLS)
def test_what_is_no_device_is_bad_input(name):
    with pytest.raises(
        InputError, match=r"device: None is not allowed\. Give a string or a path or a Device"
    ):
        getattr(txguard, name)(None, **CALLS[name])


@pytest.mark.parametrize("distance", [np.int64(40), np.float32(40), np.array(40.0)])
def test_numpy_values_count_as_pythons_own(distance):
    rules = [RULE, "ised-mpe-general"]
    found = txguard.evaluate("d.toml", distance=distance, rule=np.array(rules), strict=np.True_)
    assert found.to_dict() == txguard.evaluate("d.toml", distance=40, rule=rules).to_dict()


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_device_can_be_copied_and_pickled(clone):
    device = load_device("d.toml")
    expected = txguard.audit(device, "log.csv").to_dict()
    assert txguard.audit(clone(device), "log.csv").to_dict() == expected


def test_a_picture_that_was_not_named_is_kept():
    Path("s.png").write_bytes(b"a photograph")
    [warning] = [w for w in txguard.sweep("d.toml", **CALLS["sweep"]).to_dict()["warnings"] if "s.png" in w]
    assert "s.png.bak" in warning
    assert Path("s.png.bak").read_bytes() == b"a photograph"


def test_tuning_keeps_another_device_file_but_makes_no_copy_of_its_own():
    Path("t.toml").write_text("# another device")
    assert "t.toml.bak" in str(txguard.tune("d.toml", **CALLS["tune"]))
    txguard.tune("d.toml", **CALLS["tune"] | {"out": "d.toml"})
    assert {path.name: path.read_text() for path in Path().glob("*.bak")} == {
        "t.toml.bak": "# another device"
    }


def test_an_import_keeps_the_device_file_that_it_replaces(cli):
    Path("p.csv").write_text("Mode,Frequency (MHz),Power (dBm),Gain (dBi),Distance (cm)\nWiFi,2437,20,3,20\n")
    before = Path("d.toml").read_text()
    assert "d.toml.bak" in cli("import", "table", "p.csv", "--out", "d.toml").out
    assert Path("d.toml.bak").read_text() == before


@pytest.mark.parametrize(
    "arguments",
    [
        "simulate d.toml --log x --report ./x",
        "simulate d.toml --log x.csv --report X.csv",
        "simulate d.toml --log s.toml",
        "audit d.toml log.csv --report hard-link",
        "hil devkit --store x --log x",
        "hil devkit --store x --junit x.json",
        "hil d.toml --store d.toml",
    ],
)
def test_no_output_replaces_another_file_of_the_run_or_a_toml_file(cli, arguments):
    Path("hard-link").hardlink_to("log.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = cli(*arguments.split())
    assert (done.status, "Choose another name" in done.err) == (2, True)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
