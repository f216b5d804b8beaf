import csv
from pathlib import Path
from xml.etree import ElementTree

import pytest

from guard.errors import FROM_STUBS
from tests.hil.support import device_file
from tests.support import fcc_toml, radio_toml

DTM = "bt=dtm@stub://dtm"


@pytest.fixture
def device(tmp_path):
    return device_file(tmp_path)


def outcomes(path):
    return {
        case.get("name"): [child.tag for child in case if child.tag != "system-out"]
        for case in ElementTree.parse(path).iter("testcase")
    }


def test_every_output_says_that_it_was_stubs(cli, tmp_path):
    files = ["--log", "log.csv", "--junit", "junit.xml", "--report", "page.html", "--transcript", "run.jsonl"]
    done = cli("hil", "devkit", "--duration", "1min", "--json", *files)
    found = done.json
    assert (done.status, found["compliant"], found["on_stubs"], found["virtual_time"]) == (
        0,
        True,
        True,
        True,
    )
    assert {"requests", "granted", "backed_off", "deferred", "airtime_s"} <= found["radios"]["srd"].keys()
    audited = cli("audit", "devkit", "log.csv", "--json").json
    assert audited["rules"]["fcc-exemption"]["peak"] == pytest.approx(found["rules"]["fcc-exemption"]["peak"])
    assert "(on stubs)" in ElementTree.parse("junit.xml").find("testsuite").get("name")
    assert list(outcomes("junit.xml").values()) == [[], [], []]
    for text in ((tmp_path / "page.html").read_text(), cli("hil", "devkit", "--replay", "run.jsonl").out):
        assert "On stubs, not on hardware" in text
        assert "commanded, not measured" in text


def test_a_scenario_runs_as_in_the_simulator(cli, tmp_path, device):
    (tmp_path / "audio.toml").write_text(
        'duration_s = 20\n[radios.bt]\ntraffic = "periodic"\n'
        "size_bytes = 200\nperiod_ms = 20\npath_loss_db = 50\n"
    )
    simulated = cli("simulate", device, "--traffic", "audio.toml", "--json").json["radios"]["bt"]
    bench = cli("hil", device, "--traffic", "audio.toml", "--json").json
    assert bench["radios"]["bt"]["delivered_bytes"] == pytest.approx(200 * 50 * 20, rel=0.01)
    assert bench["stub_records"]["airtime_s"]["bt"] == pytest.approx(simulated["airtime_s"], rel=0.15)


@pytest.mark.parametrize(("path_loss_db", "works"), [(50, True), (130, False)])
def test_the_product_must_work(cli, tmp_path, device, path_loss_db, works):
    (tmp_path / "audio.toml").write_text(
        'duration_s = 20\n[radios.bt]\ntraffic = "periodic"\n'
        f"size_bytes = 200\nperiod_ms = 20\npath_loss_db = {path_loss_db}\n"
    )
    run = "hil", device, "--traffic", "audio.toml", "--json", "--junit", "junit.xml"
    done = cli(*run)
    assert (done.status, done.json["works"], done.json["radios"]["bt"]["works"]) == (0, works, works)
    assert done.json["radios"]["bt"]["delivered_share"] == pytest.approx(int(works), abs=0.01)
    assert cli(*run, "--must-work").status == (not works)
    assert ("the product works" in outcomes("junit.xml")) == (not works)


def test_a_product_is_not_shown_to_work_without_all_its_radios(cli):
    done = cli(
        "hil", "devkit", "--traffic", "saturated", "--duration", "2s", "--port", DTM, "--must-work", "--json"
    )
    assert (done.status, done.json["works"]) == (1, None)


def test_a_lost_link_exits_3_and_writes_everything(cli, tmp_path, device):
    done = cli("hil", device, "--port", f"{DTM}?unplug=2", "--log", "log.csv", "--junit", "junit.xml")
    assert done.status == 3
    assert "may still be on" in done.err
    assert "LINK LOST" in done.out
    assert len((tmp_path / "log.csv").read_text().splitlines()) == 3
    assert outcomes("junit.xml")["the run ends with every radio stopped"] == ["error"]


def test_a_missing_port_exits_3_and_an_unfit_board_2(cli, tmp_path, device):
    missing = cli("hil", device, "--port", f"bt=dtm@{tmp_path / 'tty'}", "--store", "store", "--json")
    assert (missing.status, missing.json["compliant"], "txguard ports" in missing.err) == (3, False, True)
    unfit = cli("hil", "gateway", "--json")
    assert (unfit.status, unfit.out, "cannot send in 59" in unfit.err) == (2, "", True)


def test_a_replay_that_differs_exits_1(cli, tmp_path, device):
    assert cli("hil", device, "--port", DTM, "--transcript", "run.jsonl").status == 0
    device_file(tmp_path, bt={"power_dbm": 4})
    done = cli("hil", device, "--replay", "run.jsonl", "--junit", "junit.xml")
    assert (done.status, "where the transcript has" in done.err) == (1, True)
    assert outcomes("junit.xml")["the replay matches its transcript"] == ["failure"]
    assert cli("hil", device, "--replay", "run.jsonl", "--port", DTM).status == 2


def test_names_stay_text_in_junit(cli, tmp_path):
    path = device_file(tmp_path, top='name = "<b>&\\u0007"')
    assert cli("hil", path, "--duration", "1s", "--junit", "junit.xml").status == 0
    assert ElementTree.parse("junit.xml").find("testsuite").get("name") == "txguard hil: <b>&\\x07 (on stubs)"


class TestMeter:
    @pytest.fixture
    def overlay(self, cli, tmp_path, device):
        """Replays a run under a meter that was started 2 s early, behind a 30 dB pad."""
        assert (
            cli("hil", device, "--port", DTM, "--duration", "9s", "--transcript", "t", "--log", "log").status
            == 0
        )
        with (tmp_path / "log").open() as log:
            bursts = [
                [float(row[key]) for key in ("time_s", "duration_s", "power_dbm")]
                for row in csv.DictReader(log)
            ]

        def run(error_db, stray_at_s=None, *options):
            lines = ["time_s,power_dbm"]
            for time_ms in range(0, 12_000, 2):
                at_s = time_ms / 1000 - 2
                on = [dbm for start_s, length_s, dbm in bursts if start_s + 0.02 <= at_s < start_s + length_s]
                dbm = 8 if at_s == stray_at_s else on[0] + error_db if on else -60
                lines.append(f"{time_ms / 1000},{dbm - 30}")
            (tmp_path / "meter.csv").write_text("\n".join(lines))
            meter = ["--meter", "meter.csv", "--meter-offset-db", 30, *options]
            return cli("hil", device, "--replay", "t", "--json", *meter)

        return run

    def test_the_log_is_aligned_on_its_first_rise(self, overlay, tmp_path):
        done = overlay(-0.5, None, "--report", "page.html")
        measured = done.json["measured"]
        assert (done.status, measured["stray_samples"]) == (0, 0)
        assert (measured["start_s"], measured["excess_db"]) == pytest.approx((-2.02, -0.5), abs=0.003)
        commanded = done.json["rules"]["fcc-sar"]["peak"]
        assert measured["rules"]["fcc-sar"]["peak"] == pytest.approx(commanded * 0.98 * 10**-0.05, rel=0.01)
        assert "not measured" not in (tmp_path / "page.html").read_text()

    def test_more_than_was_charged_fails(self, overlay):
        done = overlay(2)
        assert (done.status, done.json["compliant"], done.json["measured"]["excess_db"]) == (1, False, 2)

    @pytest.mark.parametrize("at_s", [0, 9.5], ids=["in the run", "after it"])
    def test_a_transmission_outside_every_burst_fails(self, overlay, at_s):
        done = overlay(-1, at_s, "--meter-start-s", -2)
        assert (done.status, done.json["measured"]["stray_samples"]) == (1, 1)

    def test_a_log_with_no_rise_names_the_options(self, overlay):
        done = overlay(-40)
        assert (done.status, "--meter-offset-db" in done.err) == (2, True)
        done = overlay(0, None, "--meter-start-s", 100)
        assert (done.status, "no reading falls" in done.err) == (2, True)


class TestLiveMeter:
    def test_the_verdict_the_page_and_the_log(self, cli, tmp_path, device):
        files = "--meter-log", "meter.csv", "--report", "page.html"
        done = cli("hil", device, "--meter", "stub://nrp", "--duration", "100s", "--json", *files)
        found = done.json
        assert (done.status, "measured by a stub" in found["verdict"]) == (0, True)
        assert (found["conclusive"], found["assumptions"]) == (False, [FROM_STUBS])
        assert found["measured"]["tolerance_db"].keys() == {"wifi/default", "bt/default", "srd/default"}
        assert "Each level" in (tmp_path / "page.html").read_text()
        audited = cli(
            "audit", device, "meter.csv", "--samples", "--radio", "bt", "--power-column", "bt", "--json"
        )
        assert 0 < audited.json["rules"]["fcc-sar"]["peak"] < found["measured"]["rules"]["fcc-sar"]["peak"]

    @pytest.mark.parametrize(
        ("board", "meter", "verdict"),
        [("?excess=3", "", "NOT AS COMMANDED"), ("", "?unplug=3", "NOT PROVEN: the meter of bt was lost")],
    )
    def test_a_run_that_the_meter_ends_is_no_pass(self, cli, tmp_path, board, meter, verdict):
        options = "--port", DTM + board, "--meter", f"bt=stub://nrp{meter}", "--junit", "junit.xml", "--json"
        done = cli("hil", device_file(tmp_path, 100), *options)
        assert (done.status, done.json["compliant"], done.json["conclusive"]) == (1, False, False)
        assert done.json["verdict"].startswith(verdict)
        assert outcomes("junit.xml")["the limits are shown to be held"] == ["failure"]

    def test_with_no_guard_the_meter_sees_the_limit_broken(self, cli, device):
        done = cli("hil", device, "--port", DTM, "--meter", "stub://u2000", "--no-guard", "--json")
        assert (done.status, done.json["conclusive"], done.json["radios"]["bt"]["backed_off"]) == (
            1,
            False,
            0,
        )
        assert done.json["measured"]["rules"]["fcc-sar"]["peak"] == pytest.approx(2 * 0.848, rel=0.05)

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ("--meter stub://nrq", "Did you mean 'nrp'"),
            ("--meter stub://nrp?reset=2", "unknown fault"),
            ("--meter wify=stub://nrp", "Did you mean 'wifi'"),
            ("--meter bt=WHAT::EVER", "no VISA resource name"),
            ("--meter WHAT::EVER", "--meter-radio"),
            ("--meter stub://nrp --port bt=dtm@loop:// --store s", "only a stub:// port"),
            ("--meter stub://nrp --replay run.jsonl", "a meter's log"),
            ("--meter-log meter.csv", "no live meter"),
            ("--no-guard --port bt=dtm@loop://", "only stubs"),
        ],
    )
    def test_refusals(self, cli, device, options, message):
        done = cli("hil", device, *options.split())
        assert (done.status, message in done.err) == (2, True)


@pytest.mark.parametrize(
    ("options", "assumed"),
    [
        ([], "commanded, not measured"),
        (["--meter", "stub://nrp", "--duration", "99s"], "of a 100 s window"),
        (["--meter", "stub://nrp", "--port", DTM], "wifi, srd: no port was given"),
    ],
)
def test_what_is_taken_on_trust_is_listed_and_fails_under_strict(cli, tmp_path, options, assumed):
    device = device_file(tmp_path, 100)
    done = cli("hil", device, "--json", *options)
    _, assumption = done.json["assumptions"]
    assert (done.status, done.json["conclusive"], assumed in assumption) == (0, False, True)
    assert cli("hil", device, "--strict", "--junit", "junit.xml", *options).status == 1
    assert outcomes("junit.xml")["the limits are shown to be held"] == ["failure"]


def test_a_starved_radio_marks_the_verdict(cli, tmp_path):
    found = cli("hil", device_file(tmp_path, 100), "--port", DTM, "--duration", "80s", "--json").json
    assert found["radios"]["bt"]["longest_starved_s"] > 20  # 50 s at full power is the whole budget
    assert all(words in found["verdict"] for words in ("STARVED", "floor_dbm"))


def test_floors_are_lowered_for_another_distance(cli, tmp_path):
    radio = radio_toml("wifi", 2, "floor_dbm = 20\nmin_power_dbm = 2")
    (tmp_path / "d.toml").write_text(fcc_toml(radio))
    done = cli("hil", "d.toml", "--distance", 4, "--duration", "3s", "--json")
    assert (done.status, "with --distance the floors cannot fit" in " ".join(done.json["warnings"])) == (
        0,
        True,
    )


def test_an_old_transcript_that_now_differs_says_why_and_is_no_fault(cli, tmp_path):
    lines = (Path(__file__).parents[3] / "released" / "232e04f" / "stored" / "run.jsonl").read_text()
    # The C61 was once charged 0.75 dB less for each setting.
    (tmp_path / "old.jsonl").write_text(lines.replace('"chip": "esp32c6"', '"chip": "esp32c61"'))
    done = cli("hil", "devkit", "--replay", "old.jsonl", "--junit", "junit.xml", "--json")
    found = done.json
    assert (done.status, done.err, found["faults"], found["may_be_on"]) == (1, "", [], [])
    assert found["verdict"].startswith("NOT PROVEN: the transcript is from an earlier release")
    assert "esp-cert-test driver" in found["verdict"]
    assert outcomes("junit.xml")["the replay matches its transcript"] == ["skipped"]


def test_ports_and_a_wrong_stub(cli):
    assert isinstance(cli("ports", "--json").json["ports"], list)
    assert cli("ports").status == 0
    assert cli("stub", "dtm", "--fault", "slow").status == 2
