"""Where each publisher's JSON keeps what is known of a frame. A new export is a new row of `SHAPES`.

A path joins keys with dots. `*` is any item of a list, and `^` starts from the messages around this one.
`path=text` holds if that text is there. Of paths between spaces, the first with a value counts.
"""

from typing import NamedTuple


class Shape(NamedTuple):
    network: str
    marks: str  # all of these hold
    paths: dict[str, str]  # by field, as `frames.py` names them
    unless: str = ""  # any of these makes it a message that is no frame on the air
    is_join: bool = False
    is_downlink: bool = False
    may_be_hex: bool = False  # the payload is base64, but some loggers convert it


SIGNS_OF_A_FRAME = "frequency Frequency freq fCnt FCnt fcnt"  # in a message of no known shape
_LOGGED = "timestamp _timestamp _date receivedAt ^timestamp ^_timestamp ^_date ^receivedAt ^time"


def _things_stack(up: str, settings: str) -> dict[str, str]:
    """ApplicationUp, UplinkMessage and DownlinkMessage of its messages.proto, also within console events."""
    rate = f"{settings}.data_rate"
    return {
        "eui": "end_device_ids.dev_eui ^identifiers.*.device_ids.dev_eui "
        "payload.join_request_payload.dev_eui",
        "name": "end_device_ids.device_id ^identifiers.*.device_ids.device_id",
        "address": "end_device_ids.dev_addr payload.mac_payload.f_hdr.dev_addr",
        "gateway": "^identifiers.*.gateway_ids.gateway_id",
        "time": f"{up}received_at received_at {settings}.time {_LOGGED}",
        "frequency": f"{settings}.frequency",
        "counter": f"{up}f_cnt payload.mac_payload.full_f_cnt payload.mac_payload.f_hdr.f_cnt",
        "airtime": f"{up}consumed_airtime",
        "frame": "raw_payload",
        "payload": f"{up}frm_payload",
        "decoded": f"{up}decoded_payload",
        "sf": f"{rate}.lora.spreading_factor",
        "bandwidth": f"{rate}.lora.bandwidth",
        "coding": f"{rate}.lora.coding_rate {settings}.coding_rate",
        "bit_rate": f"{rate}.fsk.bit_rate {rate}.fsk.bitrate",
        "power": f"{settings}.downlink.tx_power",
    }


def _lora_of_chirpstack(*keys: str) -> str:
    places = ("modulation.lora", "loRaModulationInfo", "loraModulationInfo", "dataRate")
    return " ".join(f"txInfo.{place}.{key}" for place in places for key in keys)


# UplinkEvent of its integration.proto, version 3's JSON marshalers, and the topic `rx` of those before.
_CHIRPSTACK = {
    "eui": "deviceInfo.devEui devEUI devEui",
    "name": "deviceInfo.deviceName deviceName nodeName",
    # A server's clock comes before a gateway's, which may never have been set.
    "time": f"time publishedAt {_LOGGED} rxInfo.*.nsTime rxInfo.*.time rxInfo.*.gwTime",
    "frequency": "txInfo.frequency",
    "counter": "fCnt",
    "payload": "data",
    "decoded": "object objectJSON",
    "sf": _lora_of_chirpstack("spreadingFactor", "spreadFactor"),
    "bandwidth": _lora_of_chirpstack("bandwidth"),
    "coding": f"{_lora_of_chirpstack('codeRate')} txInfo.codeRate",
    "bit_rate": "txInfo.modulation.fsk.datarate txInfo.fskModulationInfo.datarate "
    "txInfo.fskModulationInfo.bitrate txInfo.dataRate.bitrate",
    "dr": "txInfo.dr dr",
}
_NO_UPLINK = "acknowledged gatewayID gatewayId downlinkId phyPayload"

# The JSON schema of its console's integrations.
_HELIUM = {
    "eui": "dev_eui",
    "name": "name id",
    "time": f"reported_at hotspots.*.reported_at {_LOGGED}",
    "frequency": "hotspots.*.frequency",
    "counter": "fcnt",
    "frame": "raw_packet",
    "payload": "payload",
    "payload_bytes": "payload_size",
    "decoded": "hotspots",  # it always states a size, so none is no proof of an empty payload
    "rate": "hotspots.*.spreading",
}

# The AWS IoT Wireless developer guide, "View format of uplink messages sent from LoRaWAN devices".
_AWS = {"name": "WirelessDeviceId", "payload": "PayloadData"} | {
    field: f"WirelessMetadata.LoRaWAN.{key}"
    for field, key in {
        "eui": "DevEui",
        "time": "Timestamp",
        "frequency": "Frequency",
        "counter": "FCnt",
        "options_bytes": "FOptLen",
        "sf": "SpreadingFactor",
        "bandwidth": "Bandwidth",
        "coding": "CodeRate",
        "dr": "DataRate",
    }.items()
}

# PROTOCOL.TXT of Semtech's packet forwarder, sections 4 and 6.
_FORWARDER = {
    "ticks": "tmst",
    "no_ticks": "imme tmms",  # sent at once or by GPS time, whatever tmst holds
    "frequency": "freq",
    "frame": "data",
    "frame_bytes": "size",
    "rate": "datr",
    "coding": "codr",
    "preamble": "prea",
    "no_crc": "ncrc",
    "power": "powe",
}

_TTS = "The Things Stack"
# The first that fits is taken.
SHAPES = (
    *(
        Shape(_TTS, up, _things_stack(f"{up}.", f"{up}.settings"), "simulated")
        for up in ("uplink_message", "uplink_normalized")
    ),
    Shape(_TTS, "raw_payload settings", _things_stack("", "settings")),
    Shape(_TTS, "scheduled ^name=gs.down.send", _things_stack("", "scheduled"), is_downlink=True),
    Shape("Helium", "hotspots type=join", _HELIUM, is_join=True),
    Shape("Helium", "hotspots", _HELIUM),
    Shape("ChirpStack 4", "txInfo deviceInfo", _CHIRPSTACK, _NO_UPLINK, may_be_hex=True),
    *(
        Shape("ChirpStack 3", f"txInfo {key}", _CHIRPSTACK, _NO_UPLINK, may_be_hex=True)
        for key in ("fCnt", "fPort", "data")
    ),
    Shape("ChirpStack 3", "txInfo devAddr", _CHIRPSTACK, _NO_UPLINK, is_join=True),
    Shape("AWS IoT", "WirelessMetadata.LoRaWAN.Frequency", _AWS),
    Shape("Semtech's packet forwarder", "datr ^txpk", _FORWARDER, is_downlink=True),
    Shape("Semtech's packet forwarder", "datr ^rxpk", _FORWARDER, "stat=-1"),  # that is a failed CRC
)
