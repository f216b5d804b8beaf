"""A Microchip RN2483 or RN2903 with its factory firmware, as far as LoRa test packets go."""

import re
from collections.abc import Container

from hil.stubs.board import Emission, StubBoard

_POWERS = {"rn2483": list(range(-3, 16)), "rn2903": [*range(2, 18), 20]}
_BANDS_HZ = {
    "rn2483": (range(433_050_000, 434_790_001), range(863_000_000, 870_000_001)),
    "rn2903": (range(902_000_000, 928_000_001),),
}
_WORDS = {
    "mod": ("lora",),
    "sf": tuple(f"sf{factor}" for factor in range(7, 13)),
    "bw": ("125", "250", "500"),
    "cr": ("4/5", "4/6", "4/7", "4/8"),
    "crc": ("on", "off"),
}


class Rn2483Stub(StubBoard):
    BAUD = 57600
    MODELS = ("rn2483", "rn2903")
    ANNOUNCES = True

    def boot(self) -> None:
        self._pending = b""
        self._paused = False
        self._packet: Emission | None = None
        freq, pwr = ("868100000", "1") if self.model == "rn2483" else ("923300000", "2")
        self._settings = {"freq": freq, "pwr": pwr, "mod": "lora", "sf": "sf12", "bw": "125", "cr": "4/5"}
        self._settings |= {"prlen": "8", "crc": "on", "wdt": "15000"}

    def banner(self) -> bytes:
        return f"{self.model.upper()} 1.0.5 stub 00:00:00\r\n".encode()

    def hear(self, data: bytes) -> None:
        *lines, self._pending = (self._pending + data).split(b"\r\n")
        for line in lines:
            if line in (b"sys reset", b"radio cw off"):
                self.reset()
            elif line == b"sys get ver":
                self.announce()
            else:
                self.say(self._execute(line.decode("latin-1").split(" ")).encode() + b"\r\n")

    def _execute(self, words: list[str]) -> str:
        match words:
            case ["mac", "pause"]:
                self._paused = not self.on_air
                return "4294967245" if self._paused else "0"
            case ["radio", "get", name] if name in self._settings:
                return self._settings[name]
            case ["radio", "set", name, value] if self._accepts(name, value):
                if name == "pwr" and self.faults.round_up:
                    powers = _POWERS[self.model]
                    value = str(min(dbm for dbm in powers[::-2] if dbm >= min(int(value), powers[-1])))
                self._settings[name] = value
                return "ok"
            case ["radio", "cw", "on"]:
                self._radiate(1000, None)
                return "ok"
            case ["radio", "tx", payload] if re.fullmatch(r"([0-9a-fA-F]{2}){1,255}", payload):
                return "busy" if self.on_air or self.refuses_start() else self._transmit(len(payload) // 2)
        return "invalid_param"

    def _accepts(self, name: str, value: str) -> bool:
        numbers: dict[str, tuple[Container[int], ...]] = {
            "pwr": (_POWERS[self.model],),
            "freq": _BANDS_HZ[self.model],
            "prlen": (range(2**16),),
            "wdt": (range(2**32),),
        }
        if name in numbers and re.fullmatch(r"-?[0-9]{1,10}", value):
            return any(int(value) in allowed for allowed in numbers[name])
        return value in _WORDS.get(name, ())

    def _transmit(self, payload_bytes: int) -> str:
        whole_us = self._airtime_us(payload_bytes)
        packet_us = min(whole_us, 1000 * int(self._settings["wdt"]) or whole_us)
        self._packet = packet = self._radiate(packet_us, 1)

        def finish() -> None:
            if self._packet is packet and self._paused:
                self.say(b"radio_tx_ok\r\n" if packet_us == whole_us else b"radio_err\r\n")

        self.at(self.now_us + packet_us, finish)
        return "ok"

    def _radiate(self, packet_us: int, count: int | None) -> Emission:
        mhz, dbm = int(self._settings["freq"]) / 1e6, int(self._settings["pwr"])
        return self.radiate("srd", mhz, dbm, packet_us, packet_us, count)

    def _airtime_us(self, payload_bytes: int) -> int:
        """Counted block by block, and so apart from the closed form that the driver uses."""
        settings = self._settings
        factor, khz = int(settings["sf"][2:]), int(settings["bw"])
        low_rate = (factor, khz) in ((11, 125), (12, 125), (12, 250))
        bits = 8 * payload_bytes + 20 + (16 if settings["crc"] == "on" else 0)
        symbols, bits = 8, bits - 4 * (factor - 2)  # the first block holds the header, at a reduced rate
        while bits > 0:
            symbols, bits = symbols + int(settings["cr"][2]), bits - 4 * (factor - 2 * low_rate)
        return round((int(settings["prlen"]) + 4.25 + symbols) * (1 << factor) * 1000 / khz)
