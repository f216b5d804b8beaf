"""An uplink as each network server writes it.

The fields are those of `ApplicationUp` in The Things Stack's messages.proto, of `UplinkEvent` in ChirpStack's
integration.proto and version 3's JSON marshalers, and of the JSON schema of Helium's console.
"""

import base64
import json
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from math import ceil, isfinite
from typing import Any, NamedTuple

from guard.errors import InputError
from guard.units import US_PER_S
from sim.airtime.srd import LORAWAN_HEADER_BYTES, fsk_us, lora_us

Json = dict[str, Any]

_MAX_FRAME_BYTES = 255
_MAX_AIRTIME_US = 60 * US_PER_S
_EPOCH, _US = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_LOGGERS_TIMES = ("timestamp", "_timestamp", "_date", "receivedAt")  # added by what saved the messages
# Of The Things Stack's storage and console, of MQTT clients, and of what records webhooks
_WRAPPERS = ("result", "data", "payload", "body")
_SENDER_KEYS = ("end_device_ids", "hotspots", "txInfo")
_HEX = re.compile(r"(?:[0-9a-f]{2})+|(?:[0-9A-F]{2})+")


class Rate(NamedTuple):
    spreading_factor: int  # 0 for FSK
    hz: int  # the bandwidth, or FSK's bit rate
    coding_rate: int = 5


class Uplink(NamedTuple):
    network: str
    device: str  # the DevEUI in hexadecimal, or else the name
    name: str
    end_us: int | None  # Unix time
    frequency_hz: int
    counter: int
    payload: str
    duration_us: int
    computed: bool = True  # from the payload's size, and so without the MAC commands in the header
    hex_us: int | None = None  # the duration if the payload is hexadecimal, as it may be


def read_uplink(message: Json) -> Uplink | None:
    """None for any other message. Raises an InputError that has no place yet."""
    message = _unwrapped(message)
    read: Callable[[Json], Uplink]
    if ("uplink_message" in message or "uplink_normalized" in message) and not message.get("simulated"):
        read = _things_stack
    elif "hotspots" in message and message.get("type", "uplink") == "uplink":
        read = _helium
    elif "txInfo" in message and _is_chirpstack_uplink(message):
        read = _chirpstack
    else:
        return None
    try:
        uplink = read(message)
        if not (0 < uplink.duration_us <= _MAX_AIRTIME_US and 1e8 < uplink.frequency_hz < 1e10):
            raise ValueError("its airtime or frequency is out of range")
        if not 0 <= uplink.counter < 1 << 32:
            raise ValueError("its frame counter is out of range")
    except (LookupError, TypeError, AttributeError, ValueError, ArithmeticError) as error:
        what = f"it has no {error}" if isinstance(error, KeyError) else f"{error!s:.200}"
        raise InputError(f"this uplink cannot be read: {what}", "Export whole messages.") from None
    return uplink


def _unwrapped(message: Json) -> Json:
    """The network's own message, if it was saved inside another, as an object or as text."""
    for wrapper in _WRAPPERS if message.keys().isdisjoint(_SENDER_KEYS) else ():
        inner = message.get(wrapper)
        if isinstance(inner, str) and inner.startswith("{"):
            with suppress(ValueError, RecursionError):
                inner = json.loads(inner)
        if isinstance(inner, dict) and not inner.keys().isdisjoint(_SENDER_KEYS):
            return {key: message[key] for key in _LOGGERS_TIMES if key in message} | inner
    return message


def _things_stack(message: Json) -> Uplink:
    """It leaves out every field that is zero or empty."""
    ids, up = message["end_device_ids"], message.get("uplink_message") or message["uplink_normalized"]
    settings, payload = up["settings"], up.get("frm_payload") or ""
    airtime = str(up.get("consumed_airtime") or 0)
    try:
        duration_us = ceil(Decimal(airtime.removesuffix("s")) * US_PER_S)
    except ArithmeticError:
        raise ValueError(f"its consumed_airtime, {airtime}, is not a time like 0.061696s") from None
    if computed := not duration_us:
        if not payload and up.get("decoded_payload"):
            raise KeyError("frm_payload")
        rates = settings["data_rate"]
        if lora := rates.get("lora"):
            coding = lora.get("coding_rate") or settings.get("coding_rate")
            rate = Rate(_whole(lora, "spreading_factor"), _whole(lora, "bandwidth"), _coding_rate(coding))
        else:
            rate = _fsk(rates.get("fsk"), "bit_rate")
        duration_us = _airtime_us(rate, LORAWAN_HEADER_BYTES + _base64_bytes(payload))
    name = str(ids.get("device_id", ""))
    return Uplink(
        "The Things Stack",
        _device(ids.get("dev_eui"), name),
        name,
        _time_us([up.get("received_at"), message.get("received_at"), settings.get("time")], message),
        _whole(settings, "frequency"),
        _whole(up, "f_cnt", 0),
        str(payload),
        duration_us,
        computed,
    )


def _is_chirpstack_uplink(message: Json) -> bool:
    """Joins, acknowledgements and downlinks have a txInfo too."""
    if not message.keys().isdisjoint(("acknowledged", "gatewayID", "gatewayId", "downlinkId", "phyPayload")):
        return False
    return "deviceInfo" in message or not message.keys().isdisjoint(("fCnt", "fPort", "data"))


def _chirpstack(message: Json) -> Uplink:
    info, sent, payload = message.get("deviceInfo", message), message["txInfo"], message.get("data") or ""
    if not payload and (message.get("object") or message.get("objectJSON")) and "data" not in message:
        raise KeyError("data")
    frequency_hz, modulation = _whole(sent, "frequency"), sent.get("modulation")
    modulation = modulation if isinstance(modulation, dict) else {}
    if lora := modulation.get("lora") or sent.get("loRaModulationInfo") or sent.get("loraModulationInfo"):
        hz = _whole(lora, "bandwidth")
        hz *= 1000 if hz < 2000 else 1  # version 3 gives kHz
        rate = Rate(_whole(lora, "spreadingFactor"), hz, _coding_rate(lora.get("codeRate")))
    elif modulation or "fskModulationInfo" in sent:
        rate = _fsk(modulation.get("fsk") or sent.get("fskModulationInfo"), "datarate")
    else:
        rate = _data_rate(_whole(sent if "dr" in sent else message, "dr"), frequency_hz)
    size, hex_us = LORAWAN_HEADER_BYTES + _base64_bytes(payload), None
    if _HEX.fullmatch(payload):
        hex_us = _airtime_us(rate, LORAWAN_HEADER_BYTES + len(payload) // 2)
        size = min(size, _MAX_FRAME_BYTES)
    heard = [
        gateway.get(key) for key in ("nsTime", "time", "gwTime") for gateway in message.get("rxInfo") or ()
    ]
    name = str(info.get("deviceName", ""))
    return Uplink(
        "ChirpStack 4" if "deviceInfo" in message else "ChirpStack 3",
        _device(info.get("devEui") or info.get("devEUI"), name),
        name,
        _time_us(
            [message.get("time"), message.get("publishedAt"), *map(message.get, _LOGGERS_TIMES), *heard]
        ),
        frequency_hz,
        _whole(message, "fCnt", 0),
        payload,
        _airtime_us(rate, size),
        hex_us=hex_us,
    )


def _helium(message: Json) -> Uplink:
    if not message["hotspots"]:
        raise KeyError("hotspot")
    hotspot, frame, payload = message["hotspots"][0], message.get("raw_packet"), message.get("payload")
    if not (named := re.fullmatch(r"SF(\d+)BW(\d+)", hotspot["spreading"])):
        raise ValueError(f"{hotspot['spreading']!r} is not a LoRa data rate")
    if frame:
        size = _base64_bytes(frame)
    else:
        stated = _whole(message, "payload_size", None if payload is None else 0)
        size = LORAWAN_HEADER_BYTES + max(stated, _base64_bytes(payload or ""))
    name = str(message.get("name") or message.get("id", ""))
    return Uplink(
        "Helium",
        _device(message.get("dev_eui"), name),
        name,
        _time_us([message.get("reported_at"), hotspot.get("reported_at")], message),
        round(_number(hotspot, "frequency") * 1000) * 1000,  # MHz in 32 bits are good to a kHz
        _whole(message, "fcnt", 0),
        str(payload or ""),
        _airtime_us(Rate(int(named[1]), 1000 * int(named[2])), size),
        computed=not frame,
    )


def _data_rate(number: int, frequency_hz: int) -> Rate:
    """By the LoRaWAN Regional Parameters. Only US915 numbers its uplinks in another way."""
    if 902e6 <= frequency_hz < 915e6:
        rates = [*(Rate(factor, 125_000) for factor in (10, 9, 8, 7)), Rate(8, 500_000)]
    else:  # AU915's DR6 is SF8 at 500 kHz, which is no longer than this one
        rates = [*(Rate(factor, 125_000) for factor in range(12, 6, -1)), Rate(7, 250_000), Rate(0, 50_000)]
    if frequency_hz > 1e9 or not 0 <= number < len(rates):
        raise ValueError(f"the airtime of DR{number} at this frequency is not known")
    return rates[number]


def _fsk(settings: Json | None, key: str) -> Rate:
    if not settings:
        raise ValueError("it gives no airtime, and only that of LoRa and FSK can be computed")
    return Rate(0, _whole(settings, key if key in settings else "bitrate"))


def _coding_rate(text: str | None) -> int:
    """Of "4/6" or "CR_4_6". LoRaWAN itself sends 4/5."""
    found = re.search(r"4[/_]([5-8])", text or "")
    return int(found[1]) if found else 5


@lru_cache(maxsize=4096)
def _airtime_us(rate: Rate, frame_bytes: int) -> int:
    if not LORAWAN_HEADER_BYTES - 1 <= frame_bytes <= _MAX_FRAME_BYTES:
        raise ValueError(f"no LoRaWAN frame has {frame_bytes} bytes")
    if not rate.spreading_factor:
        return fsk_us(frame_bytes, rate.hz)
    return lora_us(frame_bytes, rate.spreading_factor, bandwidth_hz=rate.hz, coding_rate=rate.coding_rate)


def _number(fields: Json, key: str) -> float:
    """Protobuf's JSON writes large numbers as text, and other tools write any so."""
    with suppress(TypeError, ValueError):
        if isfinite(number := float(fields[key])):
            return number
    raise ValueError(f"its {key}, {fields[key]!r}, is not a number")


def _whole(fields: Json, key: str, default: int | None = None) -> int:
    return default if default is not None and key not in fields else round(_number(fields, key))


def _base64_bytes(text: str) -> int:
    return len(text.rstrip("=")) * 3 // 4


def _device(eui: str | None, name: str) -> str:
    if eui and len(eui) == 12 and eui.endswith("="):
        return base64.b64decode(eui).hex()
    return eui.lower().replace("-", "").replace(":", "") if eui else name or "unnamed"


def _time_us(candidates: Iterable[object], message: Json | None = None) -> int | None:
    """The first that is a time. A server's clock comes before a gateway's, which may never have been set."""
    for time in (*candidates, *(map(message.get, _LOGGERS_TIMES) if message else ())):
        if not time:
            continue
        if isinstance(time, int | float) or str(time).isdecimal():
            number = float(str(time))  # of seconds or milliseconds
            time_us = round(number * (US_PER_S if number < 1e11 else 1000))
        else:
            moment = datetime.fromisoformat(str(time))
            time_us = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // _US
        if time_us > 4e9 * US_PER_S:
            raise ValueError(f"its time {time!r} is far in the future")
        if time_us > 1e9 * US_PER_S:
            return time_us
    return None
