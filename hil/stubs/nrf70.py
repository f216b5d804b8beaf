"""An nRF70 under the `wifi_radio_test` shell of the nRF Connect SDK, as far as legacy OFDM frames go."""

import math
from collections.abc import Container

from hil.stubs.board import StubBoard

_PROMPT = b"\x1b[1;32muart:~$ \x1b[m"
_OWN_MAXIMUM = 30  # as tx_power, it stands for the chip's ceiling
_CEILING_DBM = 21
_INIT_US = 30_000
_CHANNELS_5G = (*range(32, 69, 4), *range(96, 145, 4), 149, 153, *range(157, 178, 2))
_ALLOWED: dict[str, Container[int]] = {
    "tx_pkt_tput_mode": (0,),
    "tx_pkt_rate": (6, 9, 12, 18, 24, 36, 48, 54),
    "tx_pkt_gap": range(200_001),
    "tx_pkt_num": range(-1, 2**31),
    "tx_pkt_len": range(1, 4001),
    "tx_power": (*range(25), _OWN_MAXIMUM),
    "tx_pkt_cw": (0, 3, 7, 15, 31, 63, 127, 255, 511, 1023),
    "bypass_reg_domain": (0, 1),
}
# All that show_config prints, in its order, as its length decides how long a start takes
_DEFAULTS = {
    "tx_pkt_tput_mode": 0, "tx_pkt_sgi": 0, "tx_pkt_preamble": 0, "tx_pkt_mcs": 0, "tx_pkt_rate": 6,
    "tx_pkt_gap": 0, "phy_calib_rxdc": 1, "phy_calib_txdc": 1, "phy_calib_txpow": 0, "phy_calib_rxiq": 1,
    "phy_calib_txiq": 1, "tx_pkt_num": -1, "tx_pkt_len": 1400, "tx_power": _OWN_MAXIMUM, "he_ltf": 2,
    "he_gi": 2, "xo_val": 42, "init": 1, "tx": 0, "rx": 0, "tx_tone_freq": 0, "rx_lna_gain": 0,
    "rx_bb_gain": 0, "rx_capture_length": 0, "rx_capture_timeout": 0, "sr_ant_switch_ctrl": 0,
    "wlan_ant_switch_ctrl": 0, "tx_pkt_cw": 15, "reg_domain": 0, "bypass_reg_domain": 0, "ru_tone": 26,
    "ru_index": 1,
}  # fmt: skip


class Nrf70Stub(StubBoard):
    """Nordic's guides differ on whether `tx_power` acts without the regulatory bypass. Here it does not."""

    BAUD = 115200
    MODELS = ("nrf7002", "nrf7001")
    NO_CHANNEL = "Invalid channel number"  # older firmware says "Invalid value"
    ANNOUNCES = True

    def boot(self) -> None:
        self._line = ""
        self._config = dict(_DEFAULTS)

    def banner(self) -> bytes:
        return b"*** Booting stub ***\r\n\r\n" + _PROMPT

    def hear(self, data: bytes) -> None:
        *lines, rest = data.decode("latin-1").replace("\r\n", "\r").replace("\n", "\r").split("\r")
        for text in lines:
            words, self._line = (self._line + text).split(), ""
            self.say(text.encode("latin-1") + b"\r\n")
            done_us = self.now_us + _INIT_US * (words[1:2] == ["init"])
            printed = self._execute(words) if words else []
            lines_out = "".join(f"\x1b[1;32m{line}\r\n\x1b[m" for line in printed)
            self.say(lines_out.encode("latin-1") + _PROMPT, done_us)
        self._line += rest
        self.say(rest.encode("latin-1"))

    def _execute(self, words: list[str]) -> list[str]:
        match words:
            case ["wifi_radio_test", "show_config"]:
                values = (f"{name} = {value}" for name, value in self._config.items())
                return ["************* Configured Parameters ***********", "", *values]
            case ["wifi_radio_test", name, text] if name in (*_ALLOWED, "init", "tx"):
                value = int(text) if text.removeprefix("-").isdecimal() else 0  # as strtol has it
                if name == "init":
                    return self._init(value)
                return self._switch(value) if name == "tx" else self._set(name, value)
            case ["wifi_radio_test", *_]:
                return ["wifi_radio_test: wrong parameter count"]
        return [f"{words[0]}: command not found"]

    def _init(self, channel: int) -> list[str]:
        if not (1 <= channel <= 14 or (channel in _CHANNELS_5G and self.model != "nrf7001")):
            return [f"{self.NO_CHANNEL} {channel}"]
        printed = ["Disabling ongoing TX test"] * self._config["tx"]
        self.silence()
        self._config = _DEFAULTS | {"init": channel}
        return printed

    def _set(self, name: str, value: int) -> list[str]:
        if value not in _ALLOWED[name] or (name, value) == ("tx_pkt_num", 0):
            return ["Invalid TX power setting" if name == "tx_power" else f"Invalid value {value}"]
        if self._config["tx"]:  # even once the count has run out
            return ["Disable TX"]
        self._config[name] = value + value % 2 if name == "tx_power" and self.faults.round_up else value
        return []

    def _switch(self, value: int) -> list[str]:
        config = self._config
        if value not in (0, 1):
            return [f"Invalid value {value}"]
        if value and config["tx"]:
            return ["Disable TX"]
        config["tx"] = value
        if not value:
            self.silence()
        elif self.refuses_start():
            return ["Programming TX failed"]
        else:
            self._transmit()
        return []

    def _transmit(self) -> None:
        config = self._config
        # The length is the payload's. A MAC header and a checksum come on top.
        bits = 22 + 8 * (config["tx_pkt_len"] + 28)
        packet_us = 20 + 4 * math.ceil(bits / (4 * config["tx_pkt_rate"]))
        period_us = packet_us + config["tx_pkt_gap"] + 9 * config["tx_pkt_cw"] // 2
        is_set = config["bypass_reg_domain"] and config["tx_power"] != _OWN_MAXIMUM
        channel, count = config["init"], config["tx_pkt_num"]
        mhz = 2484 if channel == 14 else (2407 if channel < 14 else 5000) + 5 * channel
        dbm = config["tx_power"] if is_set else _CEILING_DBM
        self.radiate("wifi", mhz, dbm, packet_us, period_us, None if count < 0 else count)
