"""The `cert_test` console of ESP-IDF (examples/phy/cert_test), for WiFi and BLE."""

import re
from functools import cached_property

from guard.device import Kind
from hil.drivers.base import Band, Driver, Level, Tuning, pick_channel, ranked
from hil.drivers.ble_test import BLE_CHANNELS_MHZ, BLE_PAYLOAD_BYTES, INTERVAL_US, PACKET_US
from hil.drivers.line import REPLY_TIMEOUT_US, Talk
from hil.drivers.replies import PROMPT, take_line_or_prompt
from hil.errors import Fault, NoAnswer, Overpower, Unsuitable
from sim.airtime.wifi import dsss_us

# The target at 1 Mbit/s, from which back-off counts (Espressif's esp-test-tools guide)
TARGETS_DBM = {
    "esp32": 19.5,
    "esp32c2": 21,
    "esp32c3": 20.5,
    "esp32c5": 19.5,
    "esp32c6": 21,
    "esp32c61": 20.5,
    "esp32h2": None,
    "esp32s2": 19.5,
    "esp32s3": 20.5,
}
_HIGHEST_TARGET_DBM = max(dbm or 0 for dbm in TARGETS_DBM.values())
# At 1 Mbit/s the C61 logs this much less back-off than it was given. It is charged as if it also sent so.
_C61_LOST_STEPS = 3
_WIFI_FLOOR_DBM = 2  # the lowest that ESP-IDF documents; more back-off may do nothing
_WIFI_CHANNELS_MHZ = {channel: 2407 + 5 * channel for channel in range(1, 14)} | {14: 2484}
_WIFI_BYTES, _WIFI_GAP_US = 1000, 200
_WIFI_PACKET_US = dsss_us(_WIFI_BYTES, 1)
# Packet and interval. Should the gap count from a packet's start, the train only ends sooner.
_TIMING_US = {"wifi": (_WIFI_PACKET_US, _WIFI_PACKET_US + _WIFI_GAP_US), "bt": (PACKET_US, INTERVAL_US)}
LONGEST_TRAIN_US = 1_000_000  # as one may be unstoppable, this is how long a stop can take
_START_BYTES = 220  # a start command, its echo and its log line
_HELP_TIMEOUT_US = 2_000_000

_STARTED = re.compile(r"Wifi tx out:|ble_tx:pwr=")
_SETTING = re.compile(r"(?:BK|ble_tx:pwr)= *(-?[0-9]{1,3})\b")
_ENDED = re.compile(r"Tx Over|rw done!|TX done")
_BOOTED = re.compile(r"rst:0x|ESP-ROM:")
_REFUSED = re.compile(r"Unrecognized command|Command returned non-zero error code")
_CURSOR_QUERY = b"\x1b[6n"
_NO_CHIP = (
    "the console does not tell its chip, so it is taken for the most powerful, and for one that "
    "stops only when told. Give chip"
)


class EspDriver(Driver):
    """The console has no OK: a prompt ends each command, and log lines tell when a test starts and ends.

    The chips differ. Most log no start for BLE, most finish a counted WiFi train whatever they are told, and
    the C2 ignores the WiFi count. So every train is both counted and stopped, and is over only at its end
    line or once neither can have left it running.
    """

    BAUD = 115200
    TEXT = True
    KINDS = ("wifi", "bt")
    OPTIONS = ("chip",)
    ENDS_BY_ITSELF = True
    IF_SILENT = (
        "Check the firmware, the baud rate and the wiring, and reset the board if a terminal program has "
        "used it. On the chip's own USB port, build with CONFIG_ESP_CONSOLE_USB_SERIAL_JTAG=y"
    )

    _has_wifi = True
    _starting = False  # a start was sent, and its log line has not come
    _start_line = ""
    _train_us = 0
    _may_run_on = False  # past its count: a WiFi train has been started, and its end has not been seen
    _ends_by_us = 0  # when the counted packets are over at the latest; 0 once they are known to be

    @cached_property
    def ends_by_itself(self) -> bool:
        return self.options.chip not in (None, "esp32c2")

    def duty(self, kind: Kind) -> float:
        packet_us, interval_us = _TIMING_US[kind]
        return packet_us / interval_us

    def stop(self) -> Talk[None]:
        line = self.line
        self._catch_up()
        while True:
            was_starting = self._starting
            yield from self._run("cmdstop")
            if self._may_run_on:  # it sees the flag after the packet that it is sending
                self._ends_by_us = max(self._ends_by_us, line.now_us + _TIMING_US["wifi"][1])
            # The prompt only says that a flag was set, and a test that has yet to start clears that flag.
            while line.now_us < self._ends_by_us and was_starting == self._starting:
                self._note((yield from line.poll(take_line_or_prompt, self._ends_by_us)) or "")
            self._starting = False
            if not was_starting:
                self._ends_by_us, self._may_run_on = 0, False
                return

    def probe(self) -> Talk[None]:
        if "fcc_le_tx" in (yield from self._ask("help", _HELP_TIMEOUT_US)):
            # It would ignore our flags and fall back on endless packets at full power.
            cause = "the firmware was built with the legacy commands, which take values by position"
            raise Unsuitable(cause, "Build cert_test without its legacy option.")
        self._has_wifi, self._booted = True, False
        for command in ("tx_contin_en 0", "cbw40m_en 0"):
            reply = yield from self._ask(command)
            if "Unrecognized command" in reply:
                self._has_wifi = False
            else:
                _check(command, reply)
        self.identity = f"cert_test on {self.options.chip or 'an unnamed chip'}"

    def tune(self, kind: Kind, band_mhz: Band) -> Tuning:
        channels = _WIFI_CHANNELS_MHZ if kind == "wifi" else BLE_CHANNELS_MHZ
        channel = pick_channel(channels, band_mhz)
        chip = self.options.chip
        if (not self._has_wifi or chip == "esp32h2") if kind == "wifi" else chip == "esp32s2":
            raise Unsuitable(f"the board has no {kind} radio", "Use another chip.")
        settings = range(7 if chip == "esp32" else 15, -1, -1) if kind == "bt" else range(128)
        levels = [Level(self._dbm(kind, setting), setting) for setting in settings]
        usable = ranked(level for level in levels if kind == "bt" or level.dbm >= _WIFI_FLOOR_DBM)
        return Tuning(kind, channel, channels[channel], usable, "" if chip else _NO_CHIP)

    def span_us(self, kind: Kind, airtime_us: int) -> int:
        packet_us, interval_us = _TIMING_US[kind]
        return self._lead_us() + min(-(-airtime_us // packet_us) * interval_us, LONGEST_TRAIN_US)

    def send(self, tuning: Tuning, level: Level, airtime_us: int, stop_at_us: int) -> Talk[int]:
        line = self.line
        self._catch_up()
        self._expect_no_boot()
        packet_us, interval_us = _TIMING_US[tuning.kind]
        left_us = min(stop_at_us - line.now_us - self._lead_us(), LONGEST_TRAIN_US)
        count = min(-(-airtime_us // packet_us), left_us // interval_us)
        if count < 1:  # 0 would mean endless
            return 0
        # Every option is given, because the defaults are endless and full power.
        if tuning.kind == "wifi":
            command = f"esp_tx -n {tuning.channel} -r 0 -p {level.setting}"
            command += f" -l {_WIFI_BYTES} -d {_WIFI_GAP_US} -c {count}"
        else:
            command = f"esp_ble_tx -p {level.setting} -n {tuning.channel} -l {BLE_PAYLOAD_BYTES}"
            command += f" -t 2 -s 0x71764129 -r 0 -m {count}"
        from_us, until_us = line.now_us, line.now_us + REPLY_TIMEOUT_US
        self._starting, self._start_line, self._train_us = True, "", count * interval_us
        self._ends_by_us = until_us + self._train_us
        self._may_run_on = tuning.kind == "wifi" and not self.ends_by_itself
        reply = yield from self._ask(command)
        if _REFUSED.search(reply):
            self._starting, self._ends_by_us, self._may_run_on = False, 0, False
            _check(command, reply)
        if tuning.kind == "bt":  # there may be no start line, so its end line is waited for instead
            self._starting = False
            if _ENDED.search(reply) and line.now_us - from_us >= self._train_us:  # or else the last one's
                self._ends_by_us = 0
        while self._starting:
            self._note((yield from line.expect(take_line_or_prompt, until_us, f"'{command}'")))
        self._check_power(tuning.kind, level)
        while line.now_us < (until_us := min(self._ends_by_us, stop_at_us)) and not line.hurried:
            self._note((yield from line.hold(take_line_or_prompt, until_us)) or "")
            self._check_power(tuning.kind, level)
        self._expect_no_boot()
        yield from self.stop()
        return min(count, (line.now_us - from_us) // interval_us + 1) * packet_us

    def _check_power(self, kind: Kind, level: Level) -> None:
        """Against the setting that the start line repeats, if one has come."""
        if logged := _SETTING.search(self._start_line):
            setting = int(logged[1])
            used_dbm = self._target_dbm() - setting / 4 if kind == "wifi" else self._dbm(kind, setting)
            lost_steps = _C61_LOST_STEPS if self.options.chip in (None, "esp32c61") else 0
            if setting < level.setting - lost_steps if kind == "wifi" else used_dbm > level.dbm:
                raise Overpower(used_dbm, level.dbm)

    def _target_dbm(self) -> float:
        return TARGETS_DBM.get(self.options.chip or "") or _HIGHEST_TARGET_DBM

    def _dbm(self, kind: Kind, setting: int) -> float:
        """The most that this chip, or else any, makes of a setting."""
        chip = self.options.chip
        if kind == "wifi":
            c61_dbm = (TARGETS_DBM["esp32c61"] or 0) + _C61_LOST_STEPS / 4
            return (c61_dbm if chip in (None, "esp32c61") else self._target_dbm()) - setting / 4
        dbm = min(3 * (setting - 8), 20)
        if chip in (None, "esp32c5", "esp32c6", "esp32c61"):
            dbm = max(dbm, -15)
        # Espressif's guide and header disagree about the first ESP32. The guide's figures are the higher.
        return max(dbm, 3 * (min(setting, 7) - 4)) if chip in (None, "esp32") else dbm

    def _lead_us(self) -> int:
        return self.line.wire_us(_START_BYTES) + self.line.lag_us

    def _run(self, command: str) -> Talk[None]:
        _check(command, (yield from self._ask(command)))

    def _ask(self, command: str, timeout_us: int = REPLY_TIMEOUT_US) -> Talk[str]:
        """All that is printed up to the prompt."""
        until_us = self.line.write(command.encode() + b"\r", timeout_us)  # CR LF would bring a second prompt
        printed: list[str] = []
        while not printed or not printed[-1].endswith(PROMPT):
            try:
                printed.append((yield from self.line.expect(take_line_or_prompt, until_us, f"'{command}'")))
            except NoAnswer:
                if _CURSOR_QUERY in self.line.inbox:  # it has no line end
                    cause = "the console takes this host for a terminal, and so swallows commands"
                    raise Unsuitable(cause, "Close any terminal program and reset the board.") from None
                raise
            self._note(printed[-1])
        return "\n".join(printed)

    def _catch_up(self) -> None:
        while (text := take_line_or_prompt(self.line.inbox)) is not None:
            self._note(text)

    def _note(self, text: str) -> None:
        if _BOOTED.search(text):
            self._booted = True
            if not self._starting:  # or else the start may yet be heard
                self._ends_by_us = 0
        elif _STARTED.search(text):
            self._starting, self._start_line = False, text
            self._ends_by_us = self.line.now_us + self._train_us
        elif _ENDED.search(text) and not self._starting:
            self._ends_by_us, self._may_run_on = 0, False


def _check(command: str, reply: str) -> None:
    if refusal := _REFUSED.search(reply):
        raise Fault(f"'{command}' was answered with '{refusal[0]}'")
