"""Microchip's RN2483 and RN2903 modules with their factory firmware. A burst is one LoRa packet."""

import re
from bisect import bisect_left, bisect_right

from guard.device import Kind
from guard.rules.base import format_band
from hil.drivers.base import Band, Driver, Level, Tuning, out_of_band, ranked
from hil.drivers.line import REPLY_TIMEOUT_US, Talk
from hil.drivers.replies import take_line
from hil.errors import Fault
from sim.airtime.srd import lora_us

_BANDS_MHZ = {"RN2483": ((433.05, 434.79), (863, 870)), "RN2903": ((902, 928),)}
_SETTINGS_DBM = {"RN2483": range(-3, 16), "RN2903": (*range(2, 18), 20)}
_VERSION = re.compile(r"(RN2483|RN2903) [ -~]{0,60}")
_SIZES = range(1, 256)
_RESET_TIMEOUT_US = 1_000_000
_WATCHDOG_SPARE_MS = 10
_SETUP_COMMANDS, _SETUP_BYTES = 5, 100  # at most, before a packet


class Rn2483Driver(Driver):
    BAUD = 57600
    TEXT = True
    KINDS = ("srd",)
    OPTIONS = ("sf",)
    ENDS_BY_ITSELF = True

    _model = ""
    _levels: tuple[Level, ...] = ()
    _stored: dict[str, int]  # what the module holds, of the settings that vary

    def stop(self) -> Talk[None]:
        """Only a restart cuts a packet or a carrier short."""
        line = self.line
        line.inbox.clear()
        until_us = line.write(b"sys reset\r\n", _RESET_TIMEOUT_US)
        while not (version := _VERSION.search((yield from line.expect(take_line, until_us, "'sys reset'")))):
            pass
        self._model, self.identity = version[1], version[0]

    def probe(self) -> Talk[None]:
        # Without the pause, the end of a packet is reported to the LoRaWAN layer and not to us.
        if not re.fullmatch("[1-9][0-9]{6,9}", reply := (yield from self._ask("mac pause"))):
            raise Fault(f"'mac pause' was answered with {reply!r:.80}")
        for setting in ("mod lora", f"sf sf{self.options.sf}", "bw 125", "cr 4/5", "prlen 8", "crc on"):
            yield from self._run(f"radio set {setting}")
        self._stored = {}
        levels = []
        for setting in reversed(_SETTINGS_DBM[self._model]):
            yield from self._set("pwr", setting)
            levels.append(Level((yield from self._power_dbm()), setting))
        self._levels = ranked(levels)

    def tune(self, kind: Kind, band_mhz: Band) -> Tuning:
        for low_mhz, high_mhz in _BANDS_MHZ[self._model]:
            low_mhz, high_mhz = max(low_mhz, band_mhz[0]), min(high_mhz, band_mhz[1])
            if low_mhz <= high_mhz:
                hz = round((low_mhz + high_mhz) / 2 * 1e6)
                return Tuning(kind, hz, hz / 1e6, self._levels)
        bands = " and ".join(map(format_band, _BANDS_MHZ[self._model]))
        raise out_of_band(band_mhz, f"{self._model} covers {bands}")

    def span_us(self, kind: Kind, airtime_us: int) -> int:
        setup_us = self.line.wire_us(_SETUP_BYTES) + _SETUP_COMMANDS * self.line.lag_us // 2
        return setup_us + self._takes_us(self._size(airtime_us))

    def send(self, tuning: Tuning, level: Level, airtime_us: int, stop_at_us: int) -> Talk[int]:
        line, size = self.line, self._size(airtime_us)
        yield from self._set("freq", tuning.channel)
        # The module itself then cuts off a packet that runs long. 0 would lift that limit.
        yield from self._set("wdt", self._airtime_us(size) // 1000 + _WATCHDOG_SPARE_MS)
        yield from self._set("pwr", level.setting)
        # Asked before each packet, as a reset restores slow defaults on another frequency.
        if (stored_dbm := (yield from self._power_dbm())) != level.dbm:
            raise Fault(f"the module holds {stored_dbm} dBm where {level.dbm:g} dBm was set")
        size = min(size, bisect_right(_SIZES, stop_at_us - line.now_us, key=self._takes_us))
        if not size:
            return 0
        yield from self._run("radio tx " + "55" * size)
        until_us = line.now_us + self._airtime_us(size) + REPLY_TIMEOUT_US
        reply = yield from line.expect(take_line, until_us, "'radio tx' after its 'ok'")
        if reply != "radio_tx_ok":
            raise _unexpected("radio tx", reply)
        return self._airtime_us(size)

    def _airtime_us(self, size: int) -> int:
        return lora_us(size, self.options.sf)

    def _size(self, airtime_us: int) -> int:
        return _SIZES[bisect_left(_SIZES, airtime_us, hi=len(_SIZES) - 1, key=self._airtime_us)]

    def _takes_us(self, size: int) -> int:
        return self.line.wire_us(11 + 2 * size) + self.line.lag_us + self._airtime_us(size)

    def _power_dbm(self) -> Talk[int]:
        if not re.fullmatch("-?[0-9]{1,2}", reply := (yield from self._ask("radio get pwr"))):
            raise _unexpected("radio get pwr", reply)
        return int(reply)

    def _set(self, name: str, value: int) -> Talk[None]:
        if self._stored.get(name) != value:
            yield from self._run(f"radio set {name} {value}")
            self._stored[name] = value

    def _run(self, command: str) -> Talk[None]:
        if (reply := (yield from self._ask(command))) != "ok":
            raise _unexpected(command, reply)

    def _ask(self, command: str) -> Talk[str]:
        line = self.line
        if line.inbox:
            raise _unexpected("", line.inbox.decode("latin-1"))
        return (yield from line.expect(take_line, line.write(command.encode() + b"\r\n"), f"'{command:.30}'"))


def _unexpected(command: str, reply: str) -> Fault:
    if _VERSION.search(reply):
        return Fault("the module has reset")
    said = f"'{command:.30}' was answered with" if command else "stray text:"
    return Fault(f"{said} {reply!r:.80}")
