import csv
from pathlib import Path

import pytest

from guard import load_device
from sim.validation.cases import cases_of
from sim.worstcase.sequences import random_dbm
from txguard.render.charts import Chart, Picture

# Four times its Plimit: the window's budget lasts 25 s at full power.
DEVICE = """rules = ["fcc-sar"]
[radios.wifi]
kind = "wifi"
band_mhz = 2437
power_dbm = 20
min_power_dbm = 20
plimit_dbm = 13.9794000867
max_burst_ms = 100
"""


@pytest.fixture
def validate(cli):
    Path("d.toml").write_text(DEVICE)
    return lambda *more: cli("validate", "d.toml", "--out", "pack", "--case", "drop", *more)


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing takes nearly all of a pack's time. The tests without this draw each kind of chart."""
    monkeypatch.setattr(Chart, "picture", lambda *_, **__: Picture(b"", ""))


def meter_log(on_s, dbm=20, until_s=160, step_s=0.1, lead_s=3):
    """It starts before the radio does, over a noise floor."""
    times_s = [n * step_s - lead_s for n in range(round((until_s + lead_s) / step_s))]
    rows = (f"{t + 50:.2f},{dbm if any(a <= t + 1e-6 < b for a, b in on_s) else -60}" for t in times_s)
    Path("meter.csv").write_text("\n".join(["time_s,power_dbm", *rows]))
    return "meter.csv"


GUARDED = [(0, 24.9), (100.5, 125.4)]


def test_a_case_has_its_schedule_trace_and_plots(cli, validate):
    done = validate("--json")
    assert done.status == 0
    assert done.json["parameters"][0]["plimit_dbm"] == pytest.approx(13.9794)
    assert done.json["cases"]["drop"]["duration_s"] == 35 + 10 + 110
    with Path("pack/drop/expected.csv").open() as file:
        rows = {row["time_s"]: row for row in csv.DictReader(file)}
    assert len(rows) == 1550
    assert (rows["10.0"]["wifi_expected_dbm"], rows["10.0"]["ratio"]) == ("20.00", "0.40000")
    assert (rows["30.0"]["wifi_requested_dbm"], rows["30.0"]["wifi_expected_dbm"]) == ("20.00", "")
    assert rows["40.0"]["wifi_requested_dbm"] == ""
    assert Path("pack/drop/plots.png").read_bytes().startswith(b"\x89PNG")
    assert "conformance to no" in Path("pack/report.html").read_text()

    played = cli("simulate", "d.toml", "--traffic", "pack/drop/schedule.csv", "--json").json
    assert played["duration_s"] == 155  # what was deferred is dropped, not queued
    assert played["rules"]["fcc-sar"]["unguarded_peak"] == pytest.approx(4)
    assert played["rules"]["fcc-sar"]["peak"] == done.json["cases"]["drop"]["peak"]
    assert played["warnings"] == []


def test_a_guarded_log_passes_and_an_unguarded_one_fails(validate, undrawn):
    done = validate("--meter", meter_log(GUARDED), "--json")
    measured = done.json["cases"]["drop"]["measured"]
    assert (done.status, measured["passed"]) == (0, True)
    assert measured["peak"] == pytest.approx(24.9 / 25, abs=1e-4)
    assert measured["start_s"] == {"wifi": pytest.approx(-3)}
    assert measured["longest_starved_s"] == 55  # from the link's return at 45 s
    assert abs(measured["deviation"]) < 0.02

    done = validate("--meter", f"drop/wifi={meter_log([(0, 35), (45, 155)])}", "--json")
    assert (done.status, done.json["compliant"]) == (1, False)
    assert done.json["cases"]["drop"]["measured"]["peak"] == pytest.approx(4, abs=1e-3)


@pytest.mark.parametrize(
    ("log", "why"),
    [
        ({"dbm": 14}, "below the expected"),  # an attenuator was forgotten
        ({"until_s": 90}, "misses 65 s of the case"),
        ({"step_s": 0.3}, "at most 100 ms apart"),
    ],
)
def test_a_log_that_shows_too_little_proves_nothing(request, validate, log, why):
    if "until_s" not in log:  # a log that ends early is drawn
        request.getfixturevalue("undrawn")
    done = validate("--meter", meter_log(GUARDED, **log))
    assert done.status == 1
    assert "NOT PROVEN" in done.out
    assert why in done.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--case", "drip"], "Did you mean 'drop'"),
        (["--meter", "random=d.toml"], "unknown case or radio 'random'"),
        (["--meter", "drop=pack/drop/expected.csv"], "expected.csv"),
        (["--meter-offset-db", "3"], "Add --meter"),
        (["--rule", "etsi-srd"], "nothing to validate"),
    ],
)
def test_bad_input_writes_nothing(validate, arguments, message):
    done = validate(*arguments)
    assert done.status == 2
    assert message in done.err
    assert not Path("pack").exists()


def test_a_measured_peak_is_compared_with_the_one_at_nominal_power(validate):
    Path("d.toml").write_text(f"{DEVICE}tolerance_db = 1\n")  # so the budget lasts 25 / 1.259 s
    done = validate("--meter", meter_log([(0, 19.8), (100.5, 120.3)]), "--json")
    measured = done.json["cases"]["drop"]["measured"]
    assert (measured["passed"], measured["peak"]) == (True, pytest.approx(19.8 / 25))
    assert measured["nominal_peak"] == pytest.approx(10**-0.1, abs=0.005)
    assert measured["tolerated_peaks"] == pytest.approx([10**-0.2, 1], abs=0.005)
    page = Path("pack/report.html").read_text()
    assert page.index("Results") < page.index("Parameters")


def test_the_body_worn_device_has_every_kind_of_case():
    cases = {case.name: case for case in cases_of(load_device("wearable"), 0)}
    assert {"band", "window-a", "window-b", "state-a", "state-b", "radios", "bt-lowest"} < set(cases)
    assert [(row[1], row[4]) for row, _ in cases["start-up-a"].steps] == [(400e6, 19), (400e6, 11)]
    assert len(cases["random"].steps) == 150
    assert all(2e6 <= row[1] <= 6e6 and row[4] % 0.5 == 0 for row, _ in cases["random"].steps)
    assert random_dbm(20, 14, 0.8) == 15  # 15.2 dBm


def test_a_case_played_on_stubs_passes_only_with_the_guard(cli):
    case = "validate", "wearable", "--out", "pack", "--case", "state-a"
    cli(*case)
    meter = "--meter", "stub://nrp", "--meter-log", "meter.csv"
    for flags, status in (([], 0), (["--no-guard"], 1)):
        cli("hil", "wearable", "--traffic", "pack/state-a/schedule.csv", *meter, *flags)
        done = cli(*case, "--meter", "meter.csv", "--json")
        assert (done.status, done.json["cases"]["state-a"]["measured"]["passed"]) == (status, not status)
