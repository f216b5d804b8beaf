import csv
from pathlib import Path

import pytest

from tests.sim.logs.capture.build import AP, OTHER, STATION, ack, data, pcap, radiotap
from tests.support import fcc_toml, radio_toml

# 1536 bytes at 54 Mbit/s: 20 us, and 4 us for each of ceil((16 + 8 × 1536 + 6) / 216) = 57 symbols.
FRAME_US = 248


def record(*frames):
    """Each frame is its radiotap fields, and they come 1 ms apart."""
    records = [(1000 * n, radiotap(**fields) + data()) for n, fields in enumerate(frames)]
    Path("air.pcap").write_bytes(pcap(records))


def simulate(cli, *arguments, device="gateway", traffic="air.pcap"):
    done = cli("simulate", device, "--traffic", traffic, "--log", "log.csv", "--json", *arguments)
    assert done.status == 0, done.err
    with open("log.csv", newline="") as stream:
        return list(csv.DictReader(stream)), " ".join(done.json["warnings"])


def test_import_takes_the_busiest_and_says_what_it_left(cli):
    frames = [
        radiotap(power=15) + data(),
        radiotap() + data(),
        radiotap(0) + data(),
        radiotap() + data(OTHER),
    ]
    Path("air.pcap").write_bytes(pcap([(1000 * n, frame) for n, frame in enumerate(frames)]))
    found = cli("import", "capture", "air.pcap", "--radio", "wifi2g4", "--out", "t.csv", "--json").json
    assert (found["transmitter"], found["airtime_us"], found["untimed"]) == (AP, 2 * FRAME_US, 1)
    assert found["others"] == [{"address": OTHER, "frames": 1, "airtime_us": FRAME_US}]
    assert Path("t.csv").read_text().splitlines()[1:] == [
        "0.000000,wifi2g4,,15.0,0.000248",
        "0.001000,wifi2g4,,,0.000248",
    ]
    direct, imported = (cli("audit", "gateway", name, "--json").json for name in ("air.pcap", "t.csv"))
    assert imported["assumptions"] == direct["assumptions"]
    assert all(word in str(imported["assumptions"]) for word in ("not be timed", "did not hear", "busiest"))
    assert [row["power_dbm"] for row in simulate(cli, traffic="t.csv")[0]] == ["15.0", "29.0"]
    said = cli("import", "capture", "air.pcap", "--radio", "r", "--transmitter", OTHER, "--out", "t.csv").out
    assert AP in said
    assert "could not be timed" in said


@pytest.mark.parametrize(
    ("last", "evidence"),
    [
        (radiotap() + data(), ""),
        (radiotap() + data(OTHER), "busiest"),
        (radiotap(0) + data(), "not be timed"),
        (radiotap() + ack(AP), "that it missed"),
    ],
    ids=["alone", "another sender", "own untimed", "own missed"],
)
def test_an_import_has_five_columns_unless_it_has_assumptions_of_its_own(cli, last, evidence):
    frame = radiotap() + data()
    Path("air.pcap").write_bytes(pcap([(0, frame), (1000, frame), (500_000, last)]))
    done = cli("import", "capture", "air.pcap", "--radio", "wifi2g4", "--out", "t.csv")
    assert "did not hear" in done.out
    header = next(csv.reader(Path("t.csv").read_text().splitlines()))
    assert header[:5] == ["time_s", "radio", "mode", "power_dbm", "duration_s"]
    assert len(header) == 5 + bool(evidence)
    assert evidence in str(cli("audit", "gateway", "t.csv", "--json").json["assumptions"])


def test_frames_go_to_the_radio_of_their_channel(cli):
    record({"mhz": 2412}, {"mhz": 2472}, {"mhz": 5825}, {"mhz": 5955}, {"mhz": 5955}, {"mhz": None})
    rows, warnings = simulate(cli)
    assert [row["radio"] for row in rows] == ["wifi2g4", "wifi2g4", "wifi5g", "wifi6g", "wifi6g", "wifi6g"]
    assert "2472 MHz (1) count as wifi2g4/default, although its band is 2412-2462" in warnings
    assert "no channel (1) count as wifi6g" in warnings
    assert "--loop" in warnings


def test_of_two_modes_in_a_band_the_worse_is_taken(cli):
    modes = "[radios.wifi.modes]\nweak = { power_dbm = 10 }\nstrong = {}"
    Path("d.toml").write_text(fcc_toml(radio_toml("wifi", 2, modes)))
    record({})
    assert simulate(cli, device="d.toml")[0][0]["mode"] == "strong"


def test_a_channel_outside_every_band_needs_a_named_radio(cli):
    record({"mhz": 2484})
    done = cli("simulate", "gateway", "--traffic", "air.pcap")
    assert done.status == 2
    assert "2484 MHz, outside every WiFi band" in done.err
    rows, warnings = simulate(cli, "--radio", "wifi5g")
    assert rows[0]["radio"] == "wifi5g"
    assert "although its band" in warnings


def test_a_captured_power_is_the_request(cli):
    record({"power": 17}, {"power": 33})
    rows, warnings = simulate(cli)
    assert [row["power_dbm"] for row in rows] == ["17.0", "29.0"]
    assert "understates" in warnings


def test_a_looped_capture_fills_the_duration(cli):
    record({}, {})
    rows, warnings = simulate(cli, "--loop", "--duration", "100ms")
    starts_us = [turn + offset for turn in range(0, 100_000, 1000 + FRAME_US) for offset in (0, 1000)]
    assert [round(1e6 * float(row["time_s"])) for row in rows] == [us for us in starts_us if us < 100_000]
    assert "--loop" not in warnings


def test_a_looped_file_fills_twice_the_window(cli):
    Path("d.toml").write_text(fcc_toml(radio_toml("wifi", 10)))
    Path("t.csv").write_text("time_s,radio,duration_s\n5,wifi,0.02\n5.98,wifi,0.02\n")
    found = cli("simulate", "d.toml", "--traffic", "t.csv", "--loop", "--json").json
    assert (found["duration_s"], found["radios"]["wifi"]["granted"]) == (3600, 7200)
    assert found["rules"]["fcc-mpe-general"]["peak"] == pytest.approx(10 * 0.04)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--loop"], "--loop: applies only"),
        (["--traffic", "bursty", "--radio", "wifi5g"], "--radio: applies only"),
        (["--traffic", "t.csv", "--transmitter", AP], "--transmitter: applies only"),
        (["--traffic", "air.pcap", "--radio", "bt"], "'bt' is no WiFi radio"),
        (["--traffic", "air.pcap", "--transmitter", STATION], "sends nothing"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(cli, arguments, message):
    record({})
    Path("t.csv").write_text("time_s,radio,duration_s\n0,bt,0.001\n")
    done = cli("simulate", "gateway", *arguments)
    assert done.status == 2
    assert message in done.err


def test_transmitters_are_summed(cli):
    frames = [radiotap() + data(sender) for sender in (AP, OTHER, AP, "02:00:00:00:00:77")]
    Path("air.pcap").write_bytes(pcap([(1000 * n, frame) for n, frame in enumerate(frames)]))
    both = ["--transmitter", AP, "--transmitter", OTHER, "--transmitter", AP.upper()]
    found = cli("import", "capture", "air.pcap", "--radio", "r", "--out", "t.csv", "--json", *both).json
    assert (found["transmitter"], found["airtime_us"]) == (f"{AP}, {OTHER}", 3 * FRAME_US)
    assert len(found["others"]) == 1
    assert len(simulate(cli, *both)[0]) == 3
    assert "busiest" in simulate(cli)[1]


@pytest.mark.parametrize(("link", "name"), [(256, "Bluetooth LE"), (201, "Bluetooth HCI"), (195, "802.15.4")])
def test_another_protocol_is_named(cli, link, name):
    content = pcap([(0, bytes(20))])
    Path("air.pcap").write_bytes(content[:20] + link.to_bytes(4, "little") + content[24:])
    done = cli("import", "capture", "air.pcap", "--radio", "r", "--out", "t.csv")
    assert done.status == 2
    assert name in done.err
    assert "only WiFi" in done.err


def test_a_capture_is_audited_directly_with_what_it_lost(cli):
    record({"mhz": 5825}, {"mhz": 2412}, {"rate": 0})
    found = cli("audit", "gateway", "air.pcap", "--json").json
    assert [found["radios"][name]["transmissions"] for name in ("wifi2g4", "wifi5g")] == [1, 1]
    assert "could not be timed" in found["assumptions"][0]
