"""Direct Test Mode on a two-wire UART (Core Vol 6 Part F), as Nordic's two implementations take it."""

from hil.drivers.base import Level, ranked
from hil.drivers.ble_test import BLE_PAYLOAD_BYTES, MAX_SETTING_DBM, BleTestDriver
from hil.drivers.line import REPLY_TIMEOUT_US, Talk
from hil.drivers.replies import take_word
from hil.errors import Fault, Unsuitable

_RESET, _UPPER_LENGTH, _PHY_1M, _SET_POWER, _TRANSMIT, _END = 0x0000, 0x0100, 0x0204, 0x0900, 0x8000, 0xC000
_LOWEST, _HIGHEST = 0x7E, 0x7F
_FAILED, _AT_LIMIT, _REPORT = 0x0001, 0x0600, 0x8000
_TURNAROUND_US = 5000
_SWEEP_FROM_DBM = -40


class DtmDriver(BleTestDriver):
    BAUD = 19200

    _is_running = False  # a test has started, and nothing since suggests that it ended

    def stop(self) -> Talk[None]:
        # Reset would not do: the newer implementation leaves a test running.
        was_running, self._is_running = self._is_running, False
        replies = []
        for _ in range(3):
            self.line.inbox.clear()
            replies.append((yield from self._ask(_END, "Test End")))
            self.line.refuse_echo()
            if replies[-1] == _REPORT:  # a count of packets is from a receiver test, or is noise
                return
            if not replies[-1] & _REPORT and replies[-1] != _FAILED:
                break
            # Only an idle board may refuse End. A second refusal shows that the first was not garbled.
            if replies == [_FAILED] * 2 and was_running:
                self._is_running = True
                raise Fault("Test End was refused during a test")
            if replies[-2:] == [_FAILED] * 2:
                return
        raise Fault(f"{replies[-1]:04X} is no answer to Test End")

    def probe(self) -> Talk[None]:
        yield from self._set(_RESET, "Reset")
        if (reply := (yield from self._ask(_PHY_1M, "Set PHY"))) not in (0, _FAILED):  # it may have only that
            raise Fault(f"Set PHY was answered with {reply:04X}")
        ends = []
        for setting in (_LOWEST, _HIGHEST):
            reply = yield from self._ask(_SET_POWER | setting, "Set Power")
            if reply & _FAILED or not reply & _AT_LIMIT:
                fix = "Flash DTM firmware of Bluetooth 5.2 or later."
                raise Unsuitable("the board cannot set its power", fix)
            ends.append(_level_dbm(reply))
        lowest_dbm, highest_dbm = ends
        levels = []
        for setting in range(max(lowest_dbm, _SWEEP_FROM_DBM), min(highest_dbm, MAX_SETTING_DBM) + 1):
            levels.append(Level((yield from self._set_power(setting)), setting))
        self.identity = f"two-wire DTM, {lowest_dbm} to {highest_dbm} dBm"
        if all(level.dbm == level.setting for level in levels):  # it may just be repeating the request
            self._assume_levels(lowest_dbm, highest_dbm)
        else:
            exact_first = sorted(levels, key=lambda level: level.dbm != level.setting)
            self._levels, self._doubt = ranked(exact_first), ""

    def _lead_us(self) -> int:
        return 3 * (self.line.wire_us(2) + self.line.lag_us + _TURNAROUND_US)

    def _start(self, channel: int, level: Level, stop_at_us: int) -> Talk[int | None]:
        # A reset is silent and restores the default power, so every start repeats its settings.
        yield from self._set(_UPPER_LENGTH | BLE_PAYLOAD_BYTES // 64 << 2, "Set Length")
        if (used_dbm := (yield from self._set_power(level.setting))) > level.dbm:
            raise Fault(f"the board would use {used_dbm} dBm where {level.dbm:g} dBm is granted")
        now_us = self.line.now_us
        left_us = stop_at_us - now_us
        if left_us <= self.line.lag_us:
            return None
        # Pattern 0 is PRBS9. Pattern 3 could start an endless carrier.
        word = _TRANSMIT | channel << 8 | BLE_PAYLOAD_BYTES % 64 << 2
        yield from self._set(word, "Transmitter Test", min(left_us + _TURNAROUND_US, REPLY_TIMEOUT_US))
        self._is_running = True
        return now_us

    def _hold(self, until_us: int) -> Talk[None]:
        try:
            while self.line.now_us < until_us and not self.line.hurried:
                yield until_us
                self._expect_silence()
        except Fault:
            self._is_running = False  # it may have reset
            raise

    def _set_power(self, setting: int) -> Talk[int]:
        reply = yield from self._ask(_SET_POWER | setting & 0xFF, "Set Power")
        if reply & ~(_AT_LIMIT | 0x01FE):
            raise Fault(f"Set Power to {setting} dBm was answered with {reply:04X}")
        return _level_dbm(reply)

    def _set(self, word: int, name: str, timeout_us: int = REPLY_TIMEOUT_US) -> Talk[None]:
        if reply := (yield from self._ask(word, name, timeout_us)):
            how = "refused" if reply == _FAILED else f"answered with {reply:04X}"
            raise Fault(f"{name} was {how}")

    def _ask(self, word: int, name: str, timeout_us: int = REPLY_TIMEOUT_US) -> Talk[int]:
        """With no checksum or framing, only silence around a reply shows that it is one."""
        line = self.line
        self._expect_silence()
        reply = yield from line.expect(take_word, line.write(word.to_bytes(2, "big"), timeout_us), name)
        yield from line.pause(line.now_us + _TURNAROUND_US)
        self._expect_silence()
        return reply

    def _expect_silence(self) -> None:
        if self.line.inbox:
            raise Fault(f"stray bytes ({self.line.inbox[:8].hex(' ')}): the board may have reset")


def _level_dbm(reply: int) -> int:
    return int.from_bytes([reply >> 1 & 0xFF], signed=True)
