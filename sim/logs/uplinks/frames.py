"""What was on the air, from a message of any known shape."""

import base64
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from math import ceil, isfinite
from typing import Any, NamedTuple

from guard.errors import InputError
from guard.units import US_PER_S
from sim.airtime.srd import LORAWAN_HEADER_BYTES, fsk_us, lora_us
from sim.logs.uplinks.paths import Values
from sim.logs.uplinks.shapes import Shape

NO_COUNTER = -1  # of a join or a downlink

_JOIN_BYTES = 23  # LoRaWAN 1.0.4, 6.2.4: MHDR, two EUIs, DevNonce and MIC
_MAX_FRAME_BYTES = 255
_MAX_AIRTIME_US = 60 * US_PER_S
_EPOCH, _US = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_HEX = re.compile(r"(?:[0-9a-f]{2})+|(?:[0-9A-F]{2})+")


class Rate(NamedTuple):
    spreading_factor: int  # 0 for FSK
    hz: int  # the bandwidth, or FSK's bit rate
    coding_rate: int = 5
    preamble_symbols: int = 8
    has_crc: bool = True


class Sender(NamedTuple):
    """Whatever the message says of it. The rest is empty."""

    eui: str = ""
    name: str = ""
    address: str = ""  # LoRaWAN's DevAddr, which changes at each join


class Frame(NamedTuple):
    shape: Shape
    sender: Sender
    time_us: int | None  # Unix time: the end of an uplink, or the start of a downlink
    ticks_us: int | None  # the same, on a gateway's 32-bit counter
    frequency_hz: int
    width_khz: float | None
    power_dbm: float | None
    counter: int
    payload: str
    duration_us: int
    doubt: str  # about the duration: "", "no options" or "no size"
    hex_us: int | None  # the duration if the payload is hexadecimal, as it may be


class _Fields:
    def __init__(self, shape: Shape, values: Values) -> None:
        self.shape, self._values = shape, values

    def all(self, field: str) -> list[Any]:
        return self._values.get(field, [])

    def text(self, field: str) -> str:
        return str(self._values[field][0]) if field in self._values else ""

    def number(self, field: str) -> float | None:
        """Protobuf's JSON writes large numbers as text, and other tools write any so."""
        if field not in self._values:
            return None
        text = self.text(field)
        with suppress(ValueError):
            if isfinite(number := float(text)):
                return number
        raise ValueError(f"its {field}, {text!r}, is not a number")

    def whole(self, field: str) -> int | None:
        return None if (number := self.number(field)) is None else round(number)


def read_frame(shape: Shape, values: Values) -> Frame:
    """Raises an InputError that has no place yet."""
    try:
        frame = _frame(_Fields(shape, values))
        if not (0 < frame.duration_us <= _MAX_AIRTIME_US and 1e8 < frame.frequency_hz < 1e10):
            raise ValueError("its airtime or frequency is out of range")
        if not NO_COUNTER <= frame.counter < 1 << 32:
            raise ValueError("its frame counter is out of range")
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"this frame cannot be read: {error!s:.200}", "Export whole messages.") from None
    return frame


def _frame(fields: _Fields) -> Frame:
    frequency = fields.number("frequency")
    if frequency is None:
        raise ValueError("it gives no frequency")
    # Some give MHz in 32 bits, which are good to a kHz.
    frequency_hz = round(frequency) if frequency > 1e5 else 1000 * round(1000 * frequency)
    rate, whole, payload = _rate(fields, frequency_hz), fields.text("frame"), fields.text("payload")
    duration_us, doubt, hex_us = _stated_us(fields.text("airtime")), "", None
    if not duration_us:
        if not rate:
            raise ValueError("it gives no airtime, and only that of LoRa and FSK can be computed")
        frame_bytes, doubt = _frame_bytes(fields, rate)
        if fields.shape.may_be_hex and _HEX.fullmatch(payload):
            hex_us = _airtime_us(rate, LORAWAN_HEADER_BYTES + len(payload) // 2)
            frame_bytes = min(frame_bytes, _MAX_FRAME_BYTES)
        duration_us = _airtime_us(rate, frame_bytes)
    sender, counter = _sender_and_counter(fields, whole)
    return Frame(
        shape=fields.shape,
        sender=sender,
        time_us=_time_us(fields.all("time")),
        ticks_us=None if fields.all("no_ticks") else fields.whole("ticks"),
        frequency_hz=frequency_hz,
        width_khz=rate.hz / 1000 if rate and rate.spreading_factor else None,
        power_dbm=fields.number("power"),
        counter=counter,
        payload=payload or whole,
        duration_us=duration_us,
        doubt=doubt,
        hex_us=hex_us,
    )


def _stated_us(airtime: str) -> int:
    try:
        return ceil(Decimal(airtime.removesuffix("s") or 0) * US_PER_S)
    except (ArithmeticError, ValueError):
        raise ValueError(f"its airtime, {airtime}, is not a time like 0.061696s") from None


def _frame_bytes(fields: _Fields, rate: Rate) -> tuple[int, str]:
    """With the doubt that remains."""
    if whole_bytes := max(fields.whole("frame_bytes") or 0, _base64_bytes(fields.text("frame"))):
        return whole_bytes, ""
    if fields.shape.is_join:
        return _JOIN_BYTES, ""
    stated, payload, options = (
        fields.whole("payload_bytes"),
        fields.text("payload"),
        fields.whole("options_bytes"),
    )
    if stated is None and not payload and fields.all("decoded"):
        # LoRaWAN's Regional Parameters allow 51 bytes of payload at the slowest rates, and 242 at the others.
        return (64 if rate.spreading_factor > 10 and rate.hz <= 125_000 else _MAX_FRAME_BYTES), "no size"
    size = LORAWAN_HEADER_BYTES + max(options or 0, 0) + max(stated or 0, _base64_bytes(payload))
    return size, "no options" if options is None else ""


def _rate(fields: _Fields, frequency_hz: int) -> Rate | None:
    factor, bandwidth, bit_rate = fields.whole("sf"), fields.number("bandwidth"), fields.whole("bit_rate")
    if name := fields.text("rate"):
        if lora := re.fullmatch(r"SF(\d+)BW([\d.]+)", name):
            factor, bandwidth = int(lora[1]), float(lora[2])
        elif name.isdecimal():
            bit_rate = int(name)
    if factor and bandwidth:
        coding = re.search(r"4[/_]([5-8])", fields.text("coding"))  # as in 4/6 or CR_4_6
        hz = round(bandwidth * 1000 if bandwidth < 2000 else bandwidth)  # some give kHz
        preamble = fields.whole("preamble") or 8
        return Rate(factor, hz, int(coding[1]) if coding else 5, preamble, not fields.all("no_crc"))
    if bit_rate:
        return Rate(0, bit_rate)
    number = fields.whole("dr")
    return None if number is None else _data_rate(number, frequency_hz)


def _data_rate(number: int, frequency_hz: int) -> Rate:
    """By the LoRaWAN Regional Parameters. Only US915 numbers its uplinks in another way."""
    if 902e6 <= frequency_hz < 915e6:
        rates = [*(Rate(factor, 125_000) for factor in (10, 9, 8, 7)), Rate(8, 500_000)]
    else:  # AU915's DR6 is SF8 at 500 kHz, which is no longer than this one
        rates = [*(Rate(factor, 125_000) for factor in range(12, 6, -1)), Rate(7, 250_000), Rate(0, 50_000)]
    if frequency_hz > 1e9 or not 0 <= number < len(rates):
        raise ValueError(f"the airtime of DR{number} at this frequency is not known")
    return rates[number]


@lru_cache(maxsize=4096)
def _airtime_us(rate: Rate, frame_bytes: int) -> int:
    if frame_bytes > _MAX_FRAME_BYTES:
        raise ValueError(f"no LoRaWAN frame has {frame_bytes} bytes")
    if not rate.spreading_factor:
        return fsk_us(frame_bytes, rate.hz)
    return lora_us(
        frame_bytes,
        rate.spreading_factor,
        bandwidth_hz=rate.hz,
        coding_rate=rate.coding_rate,
        preamble_symbols=rate.preamble_symbols,
        crc=rate.has_crc,
    )


def _sender_and_counter(fields: _Fields, whole: str) -> tuple[Sender, int]:
    """Where the message names nobody, the frame's own header does (LoRaWAN 1.0.4, 4.2, 4.3.1 and 6.2.4)."""
    if fields.shape.is_downlink:
        return Sender(name=fields.text("gateway") or "gateway"), NO_COUNTER
    sender = Sender(_eui(fields.text("eui")), fields.text("name")[:200], fields.text("address").lower())
    counter, header = fields.whole("counter"), b""
    with suppress(ValueError):
        header = base64.b64decode(whole[:24], validate=True)
    kind = header[0] >> 5 if header else None
    if fields.shape.is_join or (kind == 0 and _base64_bytes(whole) == _JOIN_BYTES):
        return sender if any(sender) else Sender(eui=header[9:17][::-1].hex()), NO_COUNTER
    if not any(sender) and kind in (2, 4):
        return Sender(address=header[1:5][::-1].hex()), int.from_bytes(header[6:8], "little")
    return sender, counter or 0


def _eui(text: str) -> str:
    if len(text) == 12 and text.endswith("="):
        return base64.b64decode(text).hex()
    return text.lower().replace("-", "").replace(":", "")


def _base64_bytes(text: str) -> int:
    return len(text.rstrip("=")) * 3 // 4


def _time_us(candidates: list[Any]) -> int | None:
    """The first that is a time."""
    for time in candidates:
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
