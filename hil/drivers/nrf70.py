"""The `wifi_radio_test` shell of the nRF Connect SDK (samples/wifi/radio_test), for 2.4 and 5 GHz."""

import re

from guard.device import Kind
from hil.drivers.base import Band, Driver, Level, Tuning, pick_channel
from hil.drivers.line import REPLY_TIMEOUT_US, Talk
from hil.drivers.replies import SHELL_PROMPT, take_line_or_prompt
from hil.errors import Fault, Unsuitable

_CHANNELS_2G4_MHZ = {channel: 2407 + 5 * channel for channel in range(1, 14)}  # 14 allows no OFDM
_CHANNELS_5G_MHZ = {n: 5000 + 5 * n for n in (*range(36, 65, 4), *range(100, 145, 4), *range(149, 178, 4))}
_LEVELS = tuple(Level(dbm, dbm) for dbm in range(24, -1, -1))
_PACKET_US, _GAP_US = 5400, 200  # 4000 bytes at 6 Mbit/s, as in Nordic's guide
_INTERVAL_US = _PACKET_US + _GAP_US
_FRAMES = {
    "tx_pkt_tput_mode": 0,
    "tx_pkt_rate": 6,
    "tx_pkt_len": 4000,
    "tx_pkt_gap": _GAP_US,
    "tx_pkt_cw": 0,  # or a counted train has no fixed length
    "bypass_reg_domain": 1,  # Nordic's guides agree that tx_power acts only on this condition
}
_START_COMMANDS, _START_BYTES = 4, 1300  # at most; nearly all of it is the answer to show_config
_INIT_TIMEOUT_US = 2_000_000

_BOOTED = re.compile(r"\*\*\* Booting")
_REFUSED = re.compile(r"Invalid .*|Disable .*|.* failed|command not found|wrong parameter|unknown parameter")
_VALUE = re.compile(r"^(\w+) = (-?[0-9]{1,10})$", re.MULTILINE)


class Nrf70Driver(Driver):
    """A setting that succeeds prints nothing, and the defaults are endless and at full power."""

    BAUD = 115200
    NEEDS_DTR = True
    TEXT = True
    KINDS = ("wifi",)
    OPTIONS = ()
    ENDS_BY_ITSELF = True

    _channels_mhz = _CHANNELS_2G4_MHZ
    _stored: dict[str, int]  # what the shell should hold

    def duty(self, kind: Kind) -> float:
        return _PACKET_US / _INTERVAL_US

    def stop(self) -> Talk[None]:
        """It is needed after a count has run out too, as the shell refuses every setting until then."""
        yield from self._run("tx 0")
        yield from self.line.pause(self.line.now_us + _PACKET_US)  # the one that may be on the air

    def probe(self) -> Talk[None]:
        has_5g = not _REFUSED.search((yield from self._ask("init 36", _INIT_TIMEOUT_US)))
        self._channels_mhz = _CHANNELS_2G4_MHZ | (_CHANNELS_5G_MHZ if has_5g else {})
        yield from self._run("init 1", _INIT_TIMEOUT_US)  # which also ends a carrier
        self._stored, self._booted = {}, False
        shown = yield from self._shown()
        if missing := [name for name in (*_FRAMES, "tx_power", "tx_pkt_num") if name not in shown]:
            cause = f"show_config does not tell {missing[0]}, so a start could not be checked"
            raise Unsuitable(cause, "Flash the Wi-Fi radio test of a newer nRF Connect SDK.")
        self.identity = f"wifi_radio_test, {'2.4 and 5' if has_5g else '2.4'} GHz"

    def tune(self, kind: Kind, band_mhz: Band) -> Tuning:
        channel = pick_channel(self._channels_mhz, band_mhz)
        return Tuning(kind, channel, self._channels_mhz[channel], _LEVELS)

    def span_us(self, kind: Kind, airtime_us: int) -> int:
        return self._lead_us() + -(-airtime_us // _PACKET_US) * _INTERVAL_US

    def send(self, tuning: Tuning, level: Level, airtime_us: int, stop_at_us: int) -> Talk[int]:
        line = self.line
        if self._stored.get("init") != tuning.channel:
            yield from self._run(f"init {tuning.channel}", _INIT_TIMEOUT_US)
            self._stored = {"init": tuning.channel}
        yield from self._set(_FRAMES)
        left_us = stop_at_us - line.now_us - self._lead_us()
        count = min(-(-airtime_us // _PACKET_US), left_us // _INTERVAL_US)
        if count < 1:
            return 0
        yield from self._set({"tx_power": level.setting, "tx_pkt_num": count})
        shown = yield from self._shown()
        self._expect_no_boot()
        for name, value in self._stored.items():
            if shown.get(name) != value:
                raise Fault(f"the board holds {name} = {shown.get(name)} where {value} was set")
        if line.now_us + line.lag_us >= stop_at_us:
            return 0
        yield from self._run("tx 1")
        started_us = line.now_us
        until_us = min(started_us + count * _INTERVAL_US, stop_at_us)
        while (text := (yield from line.hold(take_line_or_prompt, until_us))) is not None:
            self._note(text)
            self._expect_no_boot()
        packets = min(count, (line.now_us - started_us) // _INTERVAL_US + 1)
        yield from self.stop()
        return packets * _PACKET_US

    def _lead_us(self) -> int:
        return self.line.wire_us(_START_BYTES) + _START_COMMANDS * self.line.lag_us // 2

    def _shown(self) -> Talk[dict[str, int]]:
        return {name: int(value) for name, value in _VALUE.findall((yield from self._ask("show_config")))}

    def _set(self, values: dict[str, int]) -> Talk[None]:
        for name, value in values.items():
            if self._stored.get(name) != value:
                yield from self._run(f"{name} {value}")
                self._stored[name] = value

    def _run(self, subcommand: str, timeout_us: int = REPLY_TIMEOUT_US) -> Talk[None]:
        if refusal := _REFUSED.search((yield from self._ask(subcommand, timeout_us))):
            raise Fault(f"'{subcommand}' was answered with {refusal[0]!r:.80}")

    def _ask(self, subcommand: str, timeout_us: int = REPLY_TIMEOUT_US) -> Talk[str]:
        """What is printed between the echo and the prompt. A prompt alone proves nothing: logs repeat it."""
        line, command = self.line, f"wifi_radio_test {subcommand}"
        until_us = line.write(command.encode() + b"\r", timeout_us)
        printed: list[str] = []
        while not printed or not printed[-1].endswith(SHELL_PROMPT):
            text = yield from line.expect(take_line_or_prompt, until_us, f"'{subcommand}'")
            self._note(text)
            if printed or text.endswith(command):
                printed.append(text)
        return "\n".join(printed[1:])

    def _note(self, text: str) -> None:
        self._booted |= bool(_BOOTED.search(text))
