"""The live meter, against its stubs."""

import socket
import sys
import threading
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from guard import InputError, load_device
from hil.bench import load_bench
from hil.errors import LinkError
from hil.link.clock import Clock
from hil.run.session import replay, run_bench
from hil.stubs import Faults
from hil.stubs.sensor import NrpStub, U2000Stub
from tests.hil.support import BOARDS, device_file, port, run
from tests.support import FULL

DTM = "bt=dtm@stub://dtm"
SENSORS = ["stub://nrp", "stub://u2000"]


def sent_mj(stub):
    """Counted packet by packet from the stub's record."""
    return sum(10 ** (dbm / 10) * duration_us / 1e6 for _, _, _, dbm, duration_us in stub.rows())


@pytest.mark.parametrize(("index", "board"), list(enumerate(BOARDS)))
def test_the_readings_hold_the_energy_that_was_radiated(tmp_path, stubs, index, board):
    radio, driver = board
    path, log = device_file(tmp_path, 10, **{radio: {"tolerance_db": 1}}), tmp_path / "meter.csv"
    meters = {radio: SENSORS[index % 2]}
    result = run(path, port(radio, driver, f"stub://{driver}"), duration_s=20, meters=meters, meter_log=log)
    measured = result.measured
    assert (result.compliant, measured.gaps, measured.how) == (True, 0, "measured by a stub")
    assert measured.audit.peak == pytest.approx(result.radiated.peak, rel=0.02)
    assert np.loadtxt(log, delimiter=",", skiprows=1)[:, 1].sum() / 100 == pytest.approx(
        sent_mj(stubs[radio]), rel=0.01
    )
    assert measured.levels
    assert all(level.real_dbm <= level.set_dbm + 0.05 for level in measured.levels)
    assert measured.levels[0].real_dbm == pytest.approx(stubs[radio].record[0].power_dbm, abs=0.05)


def test_devkit_agrees_with_its_stubs_records():
    device = load_device("devkit")
    meters = dict.fromkeys(device.radios, "stub://nrp")
    result = run_bench(device, load_bench(device), duration_us=None if FULL else 60_000_000, meters=meters)
    assert result.compliant
    assert result.measured.audit.peak == pytest.approx(result.radiated.peak, rel=0.02)


def test_the_log_has_no_column_for_a_radio_with_no_traffic(tmp_path):
    traffic, log = tmp_path / "traffic.csv", tmp_path / "meter.csv"
    traffic.write_text("time_s,radio,duration_s\n0,bt,0.01\n")
    meters = dict.fromkeys(["wifi", "bt"], "stub://nrp")
    run(device_file(tmp_path), duration_s=1, traffic=traffic, meters=meters, meter_log=log)
    assert log.read_text().startswith('time_s,power_mw,"assumed: this comes from stubs')


def test_the_tolerance_follows_from_the_real_power(tmp_path):
    path = device_file(tmp_path, bt={"tolerance_db": 2})
    result = run(path, f"{DTM}?excess=1.25", meters={"bt": "stub://nrp?excess=-30"}, meter_offset_db=30)
    assert (result.compliant, result.measured.tolerances_db) == (True, {"bt/default": 1.3})


def test_packets_over_the_tolerance_fail_even_if_their_pauses_hide_it(tmp_path):
    result = run(device_file(tmp_path), f"{DTM}?excess=0.5", meters={"bt": "stub://nrp"})
    assert (result.alarm, result.measured.agrees, result.compliant) == ("", False, False)


@pytest.mark.parametrize(("radio", "driver"), BOARDS)
def test_a_board_that_sends_3_db_too_much_is_stopped(tmp_path, stubs, radio, driver):
    path, transcript = device_file(tmp_path, 100, **{radio: {"tolerance_db": 1}}), tmp_path / "run.jsonl"
    board = port(radio, driver, f"stub://{driver}?excess=3")
    result = run(path, board, meters={radio: "stub://u2000"}, transcript=transcript)
    assert "over the charged power" in result.alarm
    assert (result.compliant, result.measured.agrees, stubs[radio].on_air) == (False, False, False)
    assert (
        result.audit.end_s < stubs[radio].record[0].start_us / 1e6 + 2.6
    )  # a block, and then an ESP's train
    again = replay(result.device, transcript)
    assert (again.error, again.alarm, again.compliant) == (None, result.alarm, False)


def test_a_radio_that_sends_with_no_burst_is_caught(tmp_path, monkeypatch):
    monkeypatch.setattr("hil.stubs.bluetooth.DtmStub.silence", lambda stub: 0)
    traffic = tmp_path / "traffic.csv"
    traffic.write_text("time_s,radio,duration_s\n0,bt,0.01\n9,bt,0.01\n")
    result = run(device_file(tmp_path, 100), DTM, traffic=traffic, meters={"bt": "stub://nrp"})
    assert "with no burst" in result.alarm
    assert result.measured.audit.peak > result.audit.peak


@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize(("fault", "ends_by_s"), [("unplug=4", 4.2), ("lose=4", 8.2)])
def test_a_lost_meter_proves_nothing_and_stops_the_radio(tmp_path, stubs, sensor, fault, ends_by_s):
    result = run(device_file(tmp_path, 100), DTM, meters={"bt": f"{sensor}?{fault}"})
    assert "was lost at 3.0 s" in result.doubt
    assert (result.error, result.compliant, result.late_stops, stubs["bt"].on_air) == (None, False, 0, False)
    assert result.audit.end_s < ends_by_s
    assert result.measured.audit.peak >= result.radiated.peak  # so its gap was not silence


@pytest.mark.parametrize(("late", "proven"), [("300ms", True), ("2s", False)])
def test_a_slow_meter_changes_no_burst_and_its_gaps_count_as_charged(tmp_path, late, proven):
    path = device_file(tmp_path)
    result = run(path, DTM, meters={"bt": f"stub://nrp?late={late}"})
    assert result.log.rows() == run(path, DTM).log.rows()
    assert result.compliant == proven
    assert any("gaps" in assumption for assumption in result.assumptions)
    assert result.radiated.peak < result.measured.audit.peak <= result.audit.peak


def test_a_meter_that_sees_nothing_is_no_pass(tmp_path):
    result = run(device_file(tmp_path), DTM, meters={"bt": "stub://nrp?excess=-30"})
    assert (result.compliant, "--meter-offset-db" in result.doubt) == (False, True)


def test_averaged_readings_do_not_stretch_airtime(tmp_path):
    path = tmp_path / "node.toml"
    path.write_text(
        'rules = ["etsi-srd"]\nwindow_s = 50\n'
        '[radios.srd]\nkind = "srd"\nband_mhz = 868.1\npower_dbm = 10\nmax_burst_ms = 300\n'
    )
    result = run(path, duration_s=60, meters={"srd": "stub://nrp"})
    assert result.measured.audit.airtime_s["srd"] == pytest.approx(result.radiated.airtime_s["srd"], rel=0.02)


def test_in_real_time_a_slow_meter_does_not_hold_up_the_run(tmp_path):
    options = {"real_time": True, "meters": {"bt": "stub://u2000?late=300ms"}}
    result = run(device_file(tmp_path, 100), DTM, duration_s=0.7, **options)
    assert (result.virtual_time, result.may_be_on, result.measured.stray_samples) == (False, [], 0)
    assert result.measured.samples


class TestThroughVisa:
    @contextmanager
    def sensor(self, stub=NrpStub, **changes):
        """Serves a stub on a loopback socket, and yields its resource name."""
        sleeper = Clock().sleeper()
        sensor = type("Other", (stub,), changes)(Faults(), list, sleeper.now_us, sleeper.sleep_until)

        def serve():
            with suppress(OSError), server.accept()[0] as client, client.makefile() as lines:
                for line in lines:
                    client.sendall(f"{sensor.query(line)}\n".encode())

        with socket.create_server(("127.0.0.1", 0)) as server:
            server.settimeout(30)
            threading.Thread(target=serve, daemon=True).start()
            yield f"TCPIP::127.0.0.1::{server.getsockname()[1]}::SOCKET"

    def test_a_block_is_read(self, tmp_path):
        with self.sensor() as resource:
            result = run(device_file(tmp_path, 100), DTM, duration_s=0.5, meters={"bt": resource})
        assert result.measured.samples
        assert "never read within 10 dB" in result.doubt  # this sensor is wired to no board

    @pytest.mark.parametrize("name", ["Maker,Scope", "ROHDE&SCHWARZ,NRP-Z21", "ROHDE&SCHWARZ,NRPZ311"])
    def test_another_instrument_is_refused_before_a_port_is_opened(self, tmp_path, stubs, name):
        with self.sensor(IDENTITY=f"{name},1,1") as resource, pytest.raises(InputError, match=name):
            run(device_file(tmp_path), DTM, meters={"bt": resource})
        assert not stubs

    def test_a_refused_setting_is_named(self, tmp_path):
        known = {key: value for key, value in U2000Stub.DEFAULTS.items() if key != "DET:FUNC"}
        with self.sensor(U2000Stub, DEFAULTS=known) as resource, pytest.raises(LinkError, match="DET:FUNC"):
            run(device_file(tmp_path), DTM, meters={"bt": resource})

    def test_a_meter_that_is_not_there_exits_3(self, cli):
        with socket.socket() as ours:
            ours.bind(("127.0.0.1", 0))  # and never listens
            done = cli("hil", "devkit", "--meter", f"bt=TCPIP::127.0.0.1::{ours.getsockname()[1]}::SOCKET")
        assert (done.status, "the meter of bt" in done.err) == (3, True)

    def test_only_a_real_meter_needs_pyvisa(self, tmp_path, monkeypatch):
        monkeypatch.setitem(sys.modules, "pyvisa", None)
        assert run(device_file(tmp_path), DTM, duration_s=1, meters={"bt": "stub://nrp"}).measured.samples
        with pytest.raises(InputError, match="`meter` extra"):
            run(device_file(tmp_path), DTM, meters={"bt": "TCPIP::127.0.0.1::5025::SOCKET"})
