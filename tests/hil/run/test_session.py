"""Whole runs in virtual time: traffic, the store and transcripts."""

import json
import math

import numpy as np
import pytest

from guard import InputError, load_device
from hil.bench import load_bench
from hil.link.transcript import Mismatch
from hil.run import history
from hil.run.session import replay, run_bench
from tests.hil.support import BOARDS, device_file, port, run
from tests.support import FULL

DTM = "bt=dtm@stub://dtm"


def traffic_file(folder, rows):
    path = folder / "traffic.csv"
    path.write_text("\n".join(["time_s,radio,power_dbm,duration_s", *rows]))
    return str(path)


def test_devkit_is_held_and_never_silent_by_the_stubs_own_records():
    device = load_device("devkit")
    result = run_bench(device, load_bench(device), duration_us=None if FULL else 240_000_000)
    assert (result.error, result.virtual_time, result.on_stubs) == (None, True, True)
    assert 0.8 * FULL < result.radiated.peak < result.audit.peak <= 1
    assert [(count.deferred, count.longest_starved_s) for count in result.counts.values()] == [(0, 0)] * 3
    assert min(result.radiated.airtime_s.values()) > 0.75 * result.audit.end_s


@pytest.mark.parametrize(("radio", "driver"), BOARDS)
@pytest.mark.parametrize("window_s", [2, 3, 10, 60])
def test_most_of_a_short_window_is_used(tmp_path, radio, driver, window_s):
    path = device_file(tmp_path, window_s, bt={"power_dbm": 9 if "esp" in driver else 8})
    result = run(path, port(radio, driver, f"stub://{driver}"), duration_s=2 * window_s)
    assert 0.7 < result.radiated.peak < result.audit.peak <= 1


def test_the_bundled_faulty_bench_recovers():
    device = load_device("devkit")
    result = run_bench(device, load_bench(device, "faulty-stubs"), duration_us=60_000_000)
    assert (result.error, result.compliant, len(result.faults)) == (None, True, 4)


def test_short_packets_are_gathered_into_bursts_of_the_same_airtime(tmp_path):
    rows = [f"{5 + index / 100},bt,0,0.001" for index in range(1000)]
    result = run(device_file(tmp_path), DTM, traffic=traffic_file(tmp_path, rows))
    assert 10 <= result.counts["bt"].granted <= 12
    assert result.radiated.airtime_s["bt"] == pytest.approx(1, rel=0.1)
    assert set(result.log.power_dbm) == {0}


def test_a_request_under_the_lowest_level_or_over_the_longest_burst_is_reported(tmp_path):
    path = device_file(tmp_path, bt={"min_power_dbm": -30})
    result = run(path, DTM, traffic=traffic_file(tmp_path, ["0,bt,-25,0.01", "3,bt,0,0.5"]))
    assert not len(result.log.start_us)
    assert any("1 bursts were rejected" in assumption for assumption in result.assumptions)
    assert any("max_burst_ms" in warning for warning in result.warnings)


def test_only_the_modes_of_the_traffic_must_be_in_reach_and_states_are_logged(tmp_path):
    path = tmp_path / "dual.toml"
    path.write_text(
        'rules = ["fcc-sar"]\nstates.worn.plimit_dbm = -10\n[radios.wifi]\nkind = "wifi"\npower_dbm = 21\n'
        "plimit_dbm = 18\nmodes.low.band_mhz = 2437\nmodes.high.band_mhz = 5500\n"
    )
    traffic = tmp_path / "traffic.csv"
    traffic.write_text("time_s,radio,mode,state,duration_s\n0,wifi,low,default,0.02\n2,wifi,low,worn,0.02\n")
    result = run(path, traffic=str(traffic))
    assert result.log.state.tolist() == [0, 1]
    assert result.log.power_dbm[1] < result.log.power_dbm[0] == 21
    traffic.write_text("time_s,radio,mode,duration_s\n0,wifi,low,0.02\n2,wifi,high,0.02\n")
    result = run(path, "wifi=nrf70@stub://nrf70?model=nrf7001", traffic=str(traffic))
    assert (result.started, "5500 MHz" in str(result.error)) == (False, True)


@pytest.mark.parametrize("words", ["Invalid value", "Invalid channel number"])
def test_an_nrf7001_is_known_by_either_firmwares_refusal(tmp_path, monkeypatch, words):
    monkeypatch.setattr("hil.stubs.nrf70.Nrf70Stub.NO_CHANNEL", words)
    result = run(device_file(tmp_path), "wifi=nrf70@stub://nrf70?model=nrf7001", duration_s=1)
    assert result.boards["wifi"].identity == "wifi_radio_test, 2.4 GHz"


def test_a_reserve_keeps_its_radio_going(tmp_path):
    path = device_file(tmp_path, 10, bt={"reserve": 0.3, "plimit_dbm": 14}, wifi={"plimit_dbm": 5})
    result = run(path, duration_s=30)
    assert (result.error, result.compliant) == (None, True)
    assert result.audit.airtime_s["bt"] > 25


def test_what_a_burst_did_not_need_is_given_back(tmp_path):
    result = run(device_file(tmp_path, 20), DTM, duration_s=40)
    assert 0.98 < result.audit.peak <= 1  # the margins alone would be 7%


def test_floors_keep_every_radio_on_the_air(tmp_path):
    floors = {"wifi": {"floor_dbm": 10}, "bt": {"floor_dbm": -5}, "srd": {"floor_dbm": 0}}
    starved = run(device_file(tmp_path, 100), duration_s=150)
    result = run(device_file(tmp_path, 100, **floors), duration_s=150)
    assert max(count.longest_starved_s for count in starved.counts.values()) > 10
    assert [(count.deferred, count.longest_starved_s) for count in result.counts.values()] == [(0, 0)] * 3
    assert (result.compliant, result.log.power_dbm[result.log.mode == 1].min()) == (True, -4)


def test_a_floor_that_no_level_of_the_board_fits_is_lowered_with_a_warning(tmp_path):
    path = device_file(tmp_path, 100, bt={"floor_dbm": 4})
    result = run(path, "bt=hci,levels_dbm=8/0@stub://hci", duration_s=150)
    assert (result.compliant, result.counts["bt"].deferred, set(result.log.power_dbm)) == (True, 0, {0, 8})
    assert any("floor" in warning for warning in result.warnings)


def test_only_levels_that_both_the_device_and_the_board_have_are_used(tmp_path):
    result = run(device_file(tmp_path, 20, bt={"levels_dbm": [8, 1, -4]}), DTM, duration_s=30)
    assert set(result.log.power_dbm) == {8, -4}


def test_a_radio_with_a_period_changes_its_power_only_between_periods(tmp_path):
    path = device_file(tmp_path, 20, wifi={"period_ms": 300})
    result = run(path, "wifi=nrf70@stub://nrf70", duration_s=8)
    assert (result.compliant, len(result.log.start_us) > 5) == (True, True)
    assert not (np.diff(result.log.start_us) % 300_000).any()


@pytest.mark.parametrize(("radio", "driver"), [("srd", "rn2483"), ("bt", "dtm")])
def test_the_gap_after_each_burst_is_kept(tmp_path, radio, driver):
    path = device_file(tmp_path, 100, **{radio: {"min_gap_ms": 400}})
    result = run(path, f"{radio}={driver}@stub://{driver}")
    log = result.log
    assert result.compliant
    assert 400_000 <= (log.start_us[1:] - (log.start_us + log.duration_us)[:-1]).min() < 410_000


@pytest.mark.parametrize(("driver", "within_us"), [("nrf70", 30_000), ("esp-cert-test", 1_000_000)])
def test_a_change_of_state_first_stops_what_is_on_the_air(tmp_path, driver, within_us):
    path = device_file(tmp_path, 100, "states.worn.plimit_dbm = -3", wifi={"max_burst_ms": 3000})
    traffic = tmp_path / "traffic.csv"
    traffic.write_text("time_s,radio,state,duration_s\n0,wifi,default,3\n0.5,bt,worn,0.01\n")
    result = run(path, port("wifi", driver, f"stub://{driver}"), DTM, traffic=str(traffic))
    (start_us, duration_us, *_), (changed_us, _, _, state, _) = result.log.rows()[:2]
    assert (result.compliant, state) == (True, 1)
    assert start_us + duration_us <= changed_us < start_us + 500_000 + within_us


class TestStore:
    @pytest.fixture
    def clocks_s(self, monkeypatch):
        """The wall clock and the monotonic one."""
        now_s = [1e9, 500]
        monkeypatch.setattr(history, "_clocks_us", lambda: tuple(round(s * 1e6) for s in now_s))
        return now_s

    def spent(self, folder, board=DTM, duration_s=20):
        """The share of the 40 s window's budget, which is 20 s at full power, that a run uses."""
        result = run(device_file(folder, 40), board, duration_s=duration_s, store=folder / "store")
        self.warnings = result.warnings
        return result.audit.rules["fcc-sar"].peak

    @pytest.mark.parametrize(
        ("wall_s", "monotonic_s", "refilled"),
        [(1, 1, False), (200, 200, True), (1e6, 1, False), (-1e6, 200, False), (200, -499, False)],
    )
    def test_only_time_that_both_clocks_saw_refills_the_budget(
        self, tmp_path, clocks_s, wall_s, monotonic_s, refilled
    ):
        assert self.spent(tmp_path) > 0.9
        clocks_s[:] = clocks_s[0] + wall_s, clocks_s[1] + monotonic_s
        second = self.spent(tmp_path, duration_s=15)
        assert second > 0.65 if refilled else second < 0.01

    def test_a_radio_that_was_left_on_is_charged_until_it_is_seen_to_stop(self, tmp_path, clocks_s):
        assert self.spent(tmp_path, DTM + "?unplug=1") < 0.2
        clocks_s[:] = clocks_s[0] + 1000, clocks_s[1] + 1000
        self.spent(tmp_path, "bt=dtm@" + str(tmp_path / "no-such-port"))  # which must not clear the note
        assert self.spent(tmp_path) == 0
        assert any("did not see bt stop" in warning for warning in self.warnings)
        clocks_s[:] = clocks_s[0] + 1000, clocks_s[1] + 1000
        assert self.spent(tmp_path) > 0.9

    @pytest.mark.parametrize(
        ("chip", "charged"), [(",chip=esp32c2", True), ("", True), (",chip=esp32c6", False)]
    )
    def test_a_kill_is_charged_unless_the_chip_is_known_to_end_its_bursts(
        self, tmp_path, clocks_s, monkeypatch, chip, charged
    ):
        board = f"wifi=esp-cert-test{chip}@stub://esp-cert-test"
        with monkeypatch.context() as killed:
            killed.setattr(history.History, "end", lambda *_: None)
            self.spent(tmp_path, board, duration_s=1)
        clocks_s[:] = clocks_s[0] + 1000, clocks_s[1] + 1000
        assert (self.spent(tmp_path, board) == 0) == charged
        assert any("did not see wifi stop" in warning for warning in self.warnings) == charged

    def test_nothing_is_sent_while_a_radio_that_was_left_on_has_no_port(self, tmp_path):
        self.spent(tmp_path, DTM + "?unplug=1")
        for _ in range(2):
            result = run(device_file(tmp_path, 40), "srd=rn2483@stub://rn2483", store=tmp_path / "store")
            assert (result.started, result.compliant, result.may_be_on) == (False, False, ["bt"])
            assert "may still be on" in str(result.error)

    def test_another_board_with_other_levels_inherits_what_was_spent(self, tmp_path, clocks_s):
        first = self.spent(tmp_path, duration_s=8)
        second = self.spent(tmp_path, "bt=hci,levels_dbm=8/0@stub://hci")
        assert 0.9 < first + second <= 1

    def test_a_damaged_note_counts_against_the_budget(self, tmp_path):
        (tmp_path / "store.json").write_text("{")
        result = run(device_file(tmp_path, 40), duration_s=20, store=tmp_path / "store")
        assert (result.started, result.audit.peak) == (True, 0)

    def test_another_file_is_not_overwritten(self, tmp_path):
        (tmp_path / "store").write_text("notes")
        with pytest.raises(InputError, match="is not a store"):
            self.spent(tmp_path)

    def test_two_runs_cannot_share_a_store(self, tmp_path):
        device = load_device("devkit")
        with history.open_history(tmp_path / "store", device), pytest.raises(InputError, match="another run"):
            self.spent(tmp_path)


class TestReplay:
    @pytest.fixture
    def recorded(self, tmp_path):
        path, transcript = device_file(tmp_path), tmp_path / "run.jsonl"
        ports = ["bt=dtm@stub://dtm?unplug=2&replug=200ms&banner", "srd=rn2483@stub://rn2483?split"]
        run(path, *ports, duration_s=1, store=tmp_path / "store")
        return run(path, *ports, transcript=transcript, store=tmp_path / "store"), transcript

    def test_faults_and_the_store_replay_too(self, recorded):
        result, transcript = recorded
        again = replay(result.device, transcript)
        assert (again.error, again.replayed, again.on_stubs) == (None, True, True)
        assert (again.log.rows(), again.faults) == (result.log.rows(), result.faults)

    def test_a_change_in_the_device_names_the_first_line_that_differs(self, tmp_path):
        transcript = tmp_path / "run.jsonl"  # with no store, which the changed device would read otherwise
        run(device_file(tmp_path), "bt=dtm@stub://dtm", duration_s=1, transcript=transcript)
        error = replay(load_device(device_file(tmp_path, bt={"band_mhz": 2402})), transcript).error
        lines = transcript.read_text().splitlines()
        first_start = next(number for number, line in enumerate(lines, 1) if '"93 fc"' in line)
        assert isinstance(error, Mismatch)
        assert f"line {first_start}:" in str(error)

    @pytest.mark.parametrize("edit", [lambda lines: lines[:-9], lambda lines: [*lines, lines[-1]]])
    def test_a_shorter_or_longer_transcript_differs(self, recorded, edit):
        result, transcript = recorded
        transcript.write_text("\n".join(edit(transcript.read_text().splitlines())))
        assert isinstance(replay(result.device, transcript).error, Mismatch)

    @pytest.mark.parametrize(
        "line", ["{", "[]", json.dumps({"time_us": math.inf}), '{"time_us": 1, "heard": {"bt": "zz"}}']
    )
    @pytest.mark.parametrize("number", [1, 4])
    def test_a_damaged_transcript_is_bad_input(self, recorded, line, number):
        result, transcript = recorded
        lines = transcript.read_text().splitlines()
        lines[number - 1] = line
        transcript.write_text("\n".join(lines))
        with pytest.raises(InputError, match="transcript"):
            replay(result.device, transcript)
