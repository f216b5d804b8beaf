"""Airtimes are worked by hand from the SX1261/2 data sheet, 6.1.4, with 12.25 symbols of preamble."""

import base64
import gzip
import json
from datetime import UTC, datetime
from pathlib import Path

import pytest

from guard import InputError
from guard.files import text
from sim.logs.uplinks.reader import read_uplinks

T0 = 1_709_287_200  # 2024-03-01T10:00:00Z
EUI = "70b3d57ed0000001"
DATA = base64.b64encode(b"\xff" * 10).decode()
# 23 bytes. SF7: 8 + 5 × ceil(200 / 28) = 48 symbols of 1,024 us. SF12: 8 + 5 × ceil(180 / 40) of 32,768.
SF7_US, SF12_US = 61_696, 1_482_752


def iso(at_s):
    return datetime.fromtimestamp(T0 + at_s, UTC).strftime("%Y-%m-%dT%H:%M:%S.%f123Z")


def things(at_s=0, counter=0, eui=EUI, hz=868_100_000, **more):
    rate = {"lora": {"bandwidth": 125_000, "spreading_factor": 7, "coding_rate": "4/5"}}
    up = {"f_cnt": counter, "frm_payload": DATA, "settings": {"data_rate": rate, "frequency": str(hz)}}
    ids = {"device_id": f"node-{eui[-1]}", "dev_eui": eui.upper()}
    return {"end_device_ids": ids, "received_at": iso(at_s), "uplink_message": up | more}


def chirp3(sent, at_s=0, **more):
    heard = [{"gatewayID": "01"}, {"time": iso(at_s)}]
    return {"devEUI": EUI, "rxInfo": heard, "txInfo": {"frequency": 868_100_000} | sent, "data": DATA} | more


def chirp4(modulation):
    sent = {"frequency": 868_100_000, "modulation": modulation}
    return {"time": iso(0), "deviceInfo": {"devEui": EUI}, "data": DATA, "txInfo": sent}


def helium(**more):
    hotspots = [{"frequency": 868.0999755859375, "spreading": "SF12BW125"}] * 2
    return {"dev_eui": EUI.upper(), "fcnt": 1, "hotspots": hotspots, "reported_at": 1000 * T0} | more


def aws(**more):
    known = {"DevEui": EUI, "Frequency": "868100000", "Timestamp": iso(0)}
    return {"PayloadData": DATA, "WirelessMetadata": {"LoRaWAN": known | more}}


def raw(counter, address=0x260B0001):
    """A whole frame of 23 bytes, as the air carries it."""
    header = b"\x40" + address.to_bytes(4, "little") + b"\0" + counter.to_bytes(2, "little")
    return base64.b64encode(header.ljust(23, b"\x07")).decode()


def heard(at_s, counter, frame=None):
    header = {"f_hdr": {"dev_addr": "260B0001", "f_cnt": counter}}
    said = {"raw_payload": frame or raw(counter), "settings": things()["uplink_message"]["settings"]}
    return said | {"received_at": iso(at_s)} | ({} if frame else {"payload": {"mac_payload": header}})


def event(name, data):
    ids = {"gateway_ids": {"gateway_id": "roof"}} if name[:2] == "gs" else {"device_ids": {"dev_eui": EUI}}
    return {"name": name, "time": iso(0), "identifiers": [ids], "data": data}


def packet(ticks_us, **more):
    return {"tmst": ticks_us, "freq": 868.1, "datr": "SF12BW125", "codr": "4/5", "size": 23} | more


def save(*messages):
    Path("up.jsonl").write_text("".join(f"{json.dumps(message)}\n" for message in messages))
    return "up.jsonl"


@pytest.fixture(autouse=True)
def folder(cli):
    pass


LORA = {"bandwidth": 125_000, "spreadingFactor": 7}


@pytest.mark.parametrize(
    ("message", "duration_us"),
    [
        (things(), SF7_US),
        (things(consumed_airtime="0.071936s"), 71_936),
        ({"result": things()}, SF7_US),
        ({"name": "as.up.data.forward", "data": things()}, SF7_US),
        (chirp3({"dr": 0}), SF12_US),
        (chirp3({"dr": 7}), (23 + 11) * 8 * 20),
        (chirp3({"loRaModulationInfo": LORA | {"bandwidth": 125}}, devEUI="cLPVftAAAAE="), SF7_US),
        (chirp3({"dr": 5}, data="0123456789abcdef0123"), SF7_US),
        (chirp4({"lora": LORA | {"codeRate": "CR_4_5"}}), SF7_US),
        (chirp4({"lora": LORA | {"codeRate": "CR_4_8"}}), SF7_US + 3 * 8 * 1024),
        (chirp4({"fsk": {"datarate": 50_000}}), (23 + 11) * 8 * 20),
        (helium(payload_size=10), SF12_US),
        (helium(payload_size=10, type=None, raw_packet=None), SF12_US),
        (helium(type="join", payload_size=0), SF12_US),  # a join has 23 bytes too
        (helium(), 2_793_472),  # with no size, the longest: 64 bytes are 8 + 5 × 13 symbols
        (
            {"devEUI": EUI, "txInfo": {"frequency": 868_100_000, "dr": 5}, "devAddr": "01", "_date": T0},
            SF7_US,
        ),
        (chirp3({"dr": 5}, acknowledged=False, gatewayID=None), SF7_US),
        (chirp3({"dataRate": {"modulation": "LORA", "bandwidth": 125, "spreadFactor": 7}}), SF7_US),
        (aws(DataRate="5"), SF7_US),
        (aws(Bandwidth=125, SpreadingFactor=12, FOptLen=5), SF12_US + 5 * 32_768),
        (event("ns.up.data.process", heard(0, 1)), SF7_US),
        ({"count": 1, "items": [things(simulated=False)]}, SF7_US),
        (helium(payload_size="10", reported_at=f"{T0}000"), SF12_US),
        (chirp3({"dr": 0.0}), SF12_US),
        (helium(payload=DATA, reported_at=T0), SF12_US),
        (helium(payload=DATA, raw_packet=base64.b64encode(bytes(28)).decode()), SF12_US + 5 * 32_768),
    ],
)
def test_each_networks_shape(message, duration_us):
    found = read_uplinks(save(message))
    assert found.transmitter == EUI
    assert list(found.rows()) == [(T0 * 10**6 - duration_us, duration_us, 868_100_000)]


def test_a_data_rate_is_read_by_its_region():
    assert read_uplinks(save(chirp3({"dr": 3, "frequency": 902_300_000}))).airtime_us == SF7_US


def test_a_payload_that_only_may_be_hexadecimal_counts_as_the_longer():
    # As base64, 9 bytes: 8 + 5 × ceil(192 / 28) symbols. As hexadecimal it would be 5 symbols less.
    assert read_uplinks(save(chirp3({"dr": 5}, data="AAAAAAAAAAAA"))).airtime_us == SF7_US - 5 * 1024


def test_other_messages_and_copies_are_left_out_but_a_repeat_is_sent_again():
    others = [
        {"end_device_ids": {"dev_eui": EUI}, "join_accept": {}},
        things(50) | {"simulated": True},
        chirp3({"dr": 5}, acknowledged=True),
        chirp4({"lora": LORA}) | {"downlinkId": 7},
    ]
    found = read_uplinks(
        save(things(9, 5), things(0, 1), *others, things(0.2, 1), things(3, 1), things(0, 1))
    )
    assert [start_us + us - T0 * 10**6 for start_us, us, _ in found.rows()] == [0, 3_000_000, 9_000_000]
    assert (found.duplicates, found.skipped, found.missing) == (2, 4, 3)


def test_several_devices_are_as_the_transmitters_of_a_capture():
    other = EUI[:-1] + "2"
    path = save(things(0), things(0, eui=other), things(9, 1, eui=other))
    busiest, both = read_uplinks(path), read_uplinks(path, ["node-1", other.upper()])
    assert (busiest.transmitter, [each.address for each in busiest.others]) == (other, [EUI])
    assert "--transmitter" in busiest.warnings[-1]
    first, second, _ = both.rows()
    assert (both.airtime_us, second[0]) == (3 * SF7_US, first[0] + SF7_US)
    with pytest.raises(InputError, match="'node-3' sends nothing"):
        read_uplinks(path, "node-3")


@pytest.mark.parametrize(
    "write",
    [
        lambda messages: json.dumps(messages, indent=2).encode("utf-16"),
        lambda messages: gzip.compress(json.dumps(messages).encode()),
        lambda messages: "".join(f"v3/app/devices/node/up {json.dumps(m)}\r\n" for m in messages).encode(),
    ],
)
def test_other_layouts_across_many_blocks(cli, monkeypatch, write):
    monkeypatch.setattr(text, "BLOCK_BYTES", 1000)
    Path("up").write_bytes(write([things(10 * n, n) for n in range(200)]))
    assert cli("audit", "eu868-node", "up", "--json").json["radios"]["lora"]["transmissions"] == 200


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (json.dumps(things())[:-9], "line 2: this message is not valid JSON"),
        (json.dumps(things())[9:], "line 2: this is not a JSON message"),
        ('{"a":' * 100_000, "line 2: this message is not valid JSON"),
        (json.dumps(things(settings={})), "line 2: this frame cannot be read: it gives no frequency"),
        (json.dumps(things(consumed_airtime="-1s")), "out of range"),
        (json.dumps(chirp4({"lrFhss": {"gridSteps": 8}})), "only that of LoRa and FSK"),
    ],
    ids=range(6),
)
def test_a_bad_message_is_named(line, message):
    Path("up").write_text(f"{json.dumps(things())}\n{line}\n{json.dumps(things(9))}\n")
    with pytest.raises(InputError, match=message):
        read_uplinks("up")


def test_a_file_that_is_cut_short_or_lacks_times():
    whole = Path(save(things(), chirp3({"dr": 5}, rxInfo=[], fCnt=1), things(9, 2))).read_bytes()
    for content in (whole[:-20], gzip.compress(whole)[:-12]):
        Path("up").write_bytes(content)
        found = read_uplinks("up")
        assert len(found.sent) == 2
        assert "no time (1)" in found.warnings[-2]
        assert "cut short" in found.warnings[-1]
    with pytest.raises(InputError, match="no uplink says when"):
        read_uplinks(save(chirp3({"dr": 5}, rxInfo=[])))
    with pytest.raises(InputError, match="holds no uplink"):
        read_uplinks(save({"margin": 9}))


def test_the_commands_agree_and_the_frequency_decides_the_mode(cli):
    """1.5 s every 10 min is 9 s an hour: a quarter of 1% at 868.1 MHz, and 2.5 times 0.1% at 868.8."""
    frequencies = [868_100_000, 868_800_000] * 12
    save(*(things(300 * n, n, hz=hz, consumed_airtime="1.5s") for n, hz in enumerate(frequencies)))
    assert cli("import", "uplinks", "up.jsonl", "--out", "up.csv", "--json").json["uplinks"] == 24
    direct, imported = (cli("audit", "eu868-node", name, "--json").json for name in ("up.jsonl", "up.csv"))
    assert direct == imported
    assert sorted(direct["rules"]["etsi-srd"]["budgets"].values())[-2:] == pytest.approx([0.25, 2.5])
    assert "no gateway heard" in direct["assumptions"][0]
    simulated = cli("simulate", "eu868-node", "--traffic", "up.jsonl", "--json").json["rules"]["etsi-srd"]
    assert simulated["peak"] <= 1 < simulated["unguarded_peak"] == pytest.approx(2.5)
    assert simulated["peak_at"].startswith("2024-03-01 ")


@pytest.mark.parametrize("wrapper", ["payload", "body"])
@pytest.mark.parametrize("form", [dict, json.dumps])
def test_a_message_that_was_saved_inside_another(wrapper, form):
    inner = [things(), chirp3({"dr": 5}, 10, devEUI="70-B3-D5-7E-D0-00-00-01"), {"status": "online"}]
    found = read_uplinks(save(*({"topic": "up", wrapper: form(message)} for message in inner)))
    assert (found.airtime_us, found.skipped) == (2 * SF7_US, 1)


def test_a_frame_counts_once_whichever_events_carry_it():
    join = base64.b64encode(bytes(9) + bytes.fromhex(EUI)[::-1] + bytes(6)).decode()
    events = [
        event("gs.up.receive", {"message": heard(0, 0, join)}),
        event("ns.up.join.process", heard(0.1, 0, join)),
        event("gs.up.receive", {"message": heard(10, 1)}),
        event("ns.up.data.process", heard(10.05, 1)),
        event("as.up.data.forward", things(10.25, 65_537)),
        event("ns.up.data.process", heard(20, 2)),
        event("gs.up.receive", {"message": heard(30, 3)}),
    ]
    found = read_uplinks(save(*events))
    assert (found.transmitter, found.others) == (EUI, ())
    assert (found.airtime_us, found.duplicates) == (4 * SF7_US, 3)


def test_the_verdict_is_that_of_the_worst_device(cli):
    """One sends most, but in the band of 10%. The other sends 4 s in that of 0.1%, which allows 3.6 s."""
    other = EUI[:-1] + "2"
    busy = [things(60 * n, n, hz=869_525_000, consumed_airtime="2s") for n in range(30)]
    worst = [things(60 * n, n, other, 868_900_000, consumed_airtime="2s") for n in range(2)]
    done = cli("audit", "eu868-node", save(*busy, *worst), "--json")
    assert (done.status, done.json["rules"]["etsi-srd"]["peak"]) == (1, pytest.approx(4 / 3.6))
    assert any(f"{other} is the worst" in warning for warning in done.json["warnings"])


def test_a_gateways_downlinks_across_a_wrap_of_its_counter(cli):
    lines = ['INFO: server hostname is configured to "localhost"'] * 100
    for n in range(30):
        ticks_us = (4_000_000_000 + 100_000_000 * n) % 2**32
        lines.append("JSON up: " + json.dumps({"rxpk": [packet(ticks_us, data=raw(n, n), stat=1)]}))
        lines.append("JSON down: " + json.dumps({"txpk": packet(ticks_us + 10**6, imme=False, powe=27)}))
    Path("gateway.log").write_text("\n".join(lines))
    found = cli("audit", "eu868-node", "gateway.log", "--json").json
    assert found["rules"]["etsi-srd"]["peak"] == pytest.approx(30 * SF12_US / 36e6)
    assert any("powers up to 27 dBm" in doubt for doubt in found["assumptions"])
    assert read_uplinks("gateway.log", "00000007").airtime_us == SF12_US


def test_a_downlink_in_a_gateways_console():
    sent = {"raw_payload": raw(1), "scheduled": things()["uplink_message"]["settings"]}
    found = read_uplinks(save(event("gs.down.send", sent)))
    assert (found.transmitter, list(found.rows())) == ("roof", [(T0 * 10**6, SF7_US, 868_100_000)])


def test_a_list_within_an_object_may_be_of_any_length():
    Path("up").write_text(json.dumps({"n": 1, "items": [things(9 * n, n) for n in range(6000)], "next": 0}))
    assert read_uplinks("up").airtime_us == 6000 * SF7_US


def test_a_message_that_is_not_understood_but_names_a_frequency_is_an_assumption():
    found = read_uplinks(save(things(), {"battery": 3}, {"radio": {"freq": 868.1, "len": 20}}))
    assert "not understood are left out, as in line 3" in found.warnings[-1]


def test_text_and_a_frame_with_no_settings_are_assumptions():
    lines = [f"a/topic {json.dumps(things())}", "", "Beacon sent.", json.dumps({"devEUI": EUI, "fCnt": 2})]
    Path("up").write_text("\n".join(lines))
    assert "left out, as in line 3, 4" in read_uplinks("up").warnings[-1]


def test_immediate_downlinks_are_no_copies_for_having_no_time():
    sent = {"freq": 869.525, "datr": "SF7BW125", "data": raw(1)}
    timed = [{"txpk": sent | {"tmst": at_s * 10**6}} for at_s in (10, 20, 30)]
    at_once = {"txpk": sent | {"data": raw(2), "imme": True, "tmst": 0}}
    found = read_uplinks(save(timed[0], at_once, timed[1], at_once, timed[2]))
    starts_us = [start_us for start_us, _, _ in found.rows()]
    assert (len(starts_us), starts_us[-1] - starts_us[0]) == (5, 20 * 10**6)


def test_a_channel_that_spills_over_its_sub_band_is_no_pass(cli):
    assert cli("audit", "eu868-node", save(things(hz=869_450_000))).status == 1
    assert cli("audit", "eu868-node", save(things(hz=869_470_000))).status == 0
