"""An Espressif chip under the `cert_test` console of ESP-IDF."""

import math

from hil.stubs.bluetooth import packet_timing_us
from hil.stubs.board import Emission, StubBoard

# Target dBm at 1 and 6 Mbit/s, the two rates that this stub knows
_TARGETS_DBM = {
    "esp32c6": (21, 20),
    "esp32": (19.5, 18),
    "esp32c2": (21, 21),
    "esp32c3": (20.5, 20),
    "esp32c5": (19.5, 18.5),
    "esp32c61": (20.5, 20),
    "esp32s2": (19.5, 18),
    "esp32s3": (20.5, 20),
}
# How the chips' radio libraries differ from the example's README, in ESP-IDF 5.2 to 6.0
_IGNORES_WIFI_COUNT = ("esp32c2",)
_FINISHES_WIFI_COUNT = ("esp32c3", "esp32c5", "esp32c6", "esp32c61")  # never looks at the stop flag
_LOGS_BLE_START = ("esp32c3", "esp32s3")
_BLE_END_LINES = {"esp32c3": "TX done! {:X}", "esp32s3": "rw done!", "esp32": "rw done!"}
_ABSENT = {"esp32s2": ("esp_ble_tx",), "esp32h2": ("esp_tx", "cbw40m_en")}
_DEFAULTS = {
    "esp_tx": {"-n": 1, "-r": 0, "-p": 0, "-l": 1000, "-d": 1000, "-c": 0},
    "esp_ble_tx": {"-p": 8, "-n": 1, "-l": 37, "-t": 2, "-s": 0x71764129, "-r": 0, "-m": 0},
}
_TASK_START_US = 3000  # a test runs in a task of its own, so the prompt comes first
_FAILED = "Command returned non-zero error code: 0x1 (ERROR)"


class EspStub(StubBoard):
    """Three models are consoles that no program can use.

    `legacy` takes values by position, `after-terminal` waits for a terminal's answers, and `native-usb` is
    the default build on the chip's own USB port, where it only prints.
    """

    BAUD = 115200
    MODELS = (*_TARGETS_DBM, "esp32h2", "legacy", "after-terminal", "native-usb")
    ANNOUNCES = True

    def boot(self) -> None:
        self._line = ""
        self._continuous = False
        self._test: Emission | None = None
        self._can_stop = True
        self._deaf = self.model == "native-usb"

    def banner(self) -> bytes:
        return b"ESP-ROM:stub\r\nrst:0x1 (POWERON),boot:0xc (SPI_FAST_FLASH_BOOT)\r\n\x1b[5n\r\nphy> "

    def hear(self, data: bytes) -> None:
        if self._deaf:
            return
        *lines, rest = data.decode("latin-1").replace("\n", "\r").split("\r")
        for text in lines:
            words, self._line = (self._line + text).split(), ""
            self.say(text.encode("latin-1") + b"\r\n")
            if words and (reply := self._execute(words[0], words[1:])):
                self.say(reply.encode("latin-1") + b"\r\n")
            if self.model == "after-terminal":  # linenoise asks where the cursor is, and reads until told
                self._deaf = True
                self.say(b"\x1b[6n\x00")
                return
            self.say(b"\x1b[0;32mphy> \x1b[0m")
        self._line += rest
        self.say(rest.encode("latin-1"))

    def _log(self, text: str, level: str = "I", not_before_us: int = 0) -> None:
        line = f"\x1b[0;32m{level} ({self.now_us // 1000 % 2**32}) phy: {text}\x1b[0m\r\n"
        self.say(line.encode(), not_before_us)

    def _log_end(self, test: Emission, not_before_us: int = 0) -> None:
        if test is self._test:  # and so neither stopped nor reset
            self._test = None
            packets = -(-((test.end_us or 0) - test.start_us) // test.period_us)
            ble = _BLE_END_LINES.get(self.model, "TX done {} 0 0 0 0 0 0 0").format(packets)
            self._log("Tx Over 0x1" if test.kind == "wifi" else ble, "I", not_before_us)

    def _execute(self, name: str, words: list[str]) -> str:
        ble = "fcc_le_tx" if self.model == "legacy" else "esp_ble_tx"
        known = ("cmdstop", "tx_contin_en", "cbw40m_en", "esp_tx", ble)
        commands = [command for command in known if command not in _ABSENT.get(self.model, ())]
        if name == "help":
            return "\r\n".join(commands)
        if name not in commands:
            return "Unrecognized command"
        if name == "cmdstop":
            if self._test and self.on_air and self._can_stop:
                self._log_end(self._test, self.silence())
            return ""
        if name in ("tx_contin_en", "cbw40m_en"):
            if name == "tx_contin_en":
                self._continuous = words == ["1"]
            return "" if words in (["0"], ["1"]) else _FAILED
        return self._start(name, words) if name in _DEFAULTS else _FAILED

    def _start(self, name: str, words: list[str]) -> str:
        try:
            given = {flag: int(value, 0) for flag, value in zip(words[::2], words[1::2], strict=True)}
        except ValueError:
            return _FAILED
        options = _DEFAULTS[name] | ({} if self.model == "legacy" else given)
        known_rate = options["-r"] in ((0, 0xB) if name == "esp_tx" else range(4))
        if len(options) > len(_DEFAULTS[name]) or not known_rate or self.refuses_start():
            return _FAILED
        for flag in sorted(options.keys() - given.keys()):
            self._log(f"Default {flag} is {options[flag]}", "W")
        start = self._start_wifi if name == "esp_tx" else self._start_ble
        self.at(self.now_us + _TASK_START_US, lambda: start(options))
        return ""

    def _start_wifi(self, options: dict[str, int]) -> None:
        channel, rate, length, count = options["-n"], options["-r"], options["-l"], options["-c"]
        backoff = (options["-p"] + 128) % 256 - 128
        if self.faults.round_up:
            backoff = (backoff - 1) // 4 * 4
        if self.model == "esp32c61" and not rate:
            backoff -= 3  # as it logs it. That the output rises with it is the worse of two readings
        dsss_dbm, ofdm_dbm = _TARGETS_DBM.get(self.model, (21, 21))
        packet_us = 20 + 4 * math.ceil((22 + 8 * length) / 24) if rate else 192 + 8 * length
        period_us = packet_us + (0 if self._continuous else options["-d"])
        dbm = (ofdm_dbm if rate else dsss_dbm) - backoff / 4
        mhz = 2484 if channel == 14 else 2407 + 5 * channel
        is_endless = not count or self.model in _IGNORES_WIFI_COUNT
        self._can_stop = is_endless or self.model not in _FINISHES_WIFI_COUNT
        self._test = self.radiate("wifi", mhz, dbm, packet_us, period_us, None if is_endless else count)
        self._log(f"Wifi tx out: chan={channel}, rate={rate:#x}, BK={backoff}, len={length}, tx_num={count}")

    def _start_ble(self, options: dict[str, int]) -> None:
        level = options["-p"] + self.faults.round_up
        if self.model == "esp32":
            dbm = 3 * (min(level, 7) - 4)
        else:
            lowest_dbm = -15 if self.model in ("esp32c5", "esp32c6", "esp32c61") else -24
            dbm = max(min(3 * (level - 8), 20), lowest_dbm)
        timing = packet_timing_us(options["-r"] + 1, options["-l"])
        self._test = test = self.radiate("bt", 2402 + 2 * options["-n"], dbm, *timing, options["-m"] or None)
        self._can_stop = True
        if self.model in _LOGS_BLE_START:
            self._log(f"ble_tx:pwr={level},chan={options['-n']},len={options['-l']},tx_num={options['-m']}")
        if test.end_us is not None:
            self.at(test.end_us, lambda: self._log_end(test))
