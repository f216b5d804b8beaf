"""Bluetooth HCI over a UART (H4; Core Vol 4 Parts A and E)."""

import struct
from contextlib import suppress

from hil.drivers.base import Level
from hil.drivers.ble_test import BLE_PAYLOAD_BYTES, BleTestDriver
from hil.drivers.line import REPLY_TIMEOUT_US, Talk
from hil.drivers.replies import Event, take_event
from hil.errors import Fault, NoAnswer, Unsuitable

_OPCODES = {
    "Reset": 0x0C03,
    "Read Local Supported Commands": 0x1002,
    "LE Test End": 0x201F,
    "LE Read Transmit Power": 0x204B,
    "LE Transmitter Test v4": 0x207B,
}
_COMMAND_COMPLETE, _COMMAND_STATUS, _HARDWARE_ERROR = 0x0E, 0x0F, 0x10
_SUCCESS, _UNKNOWN_COMMAND, _DISALLOWED = 0x00, 0x01, 0x0C
_V4_OCTET = 45
_RANGE_OPTION = "CONFIG_BT_CTLR_TX_PWR_DYNAMIC_CONTROL=y"
_FIRMWARE = (
    f"Flash a controller with LE Transmitter Test v4 (Zephyr: CONFIG_BT_CTLR_DTM_HCI=y and {_RANGE_OPTION})."
)
# Without that option Zephyr gives its default power as both ends of its range (ll_tx_pwr.c).
_NO_RANGE = f"The controller reports a single power. If it runs Zephyr, build it with {_RANGE_OPTION}."


class HciDriver(BleTestDriver):
    BAUD = 1_000_000
    RTSCTS = True

    def stop(self) -> Talk[None]:
        self.line.inbox.clear()
        with suppress(NoAnswer):
            if (yield from self._ask("LE Test End"))[0] == _SUCCESS:
                return
        yield from self._run("Reset")  # it is idle, most likely; this makes sure

    def probe(self) -> Talk[None]:
        yield from self._run("Reset")
        supported = yield from self._run("Read Local Supported Commands", 64)
        if not supported[_V4_OCTET] & 1:
            # The earlier versions take no power, and Zephyr runs them at its highest.
            cause = "the controller cannot set its power: it has no LE Transmitter Test v4"
            raise Unsuitable(cause, _FIRMWARE)
        # A support bit proves nothing, and this is the one test command that can be tried in silence.
        if (yield from self._ask("LE Test End"))[0] == _UNKNOWN_COMMAND:
            raise Unsuitable("the controller runs no transmitter test", _FIRMWARE)
        powers = yield from self._run("LE Read Transmit Power", 2)
        lowest_dbm, highest_dbm = struct.unpack_from("bb", powers)
        self.identity = f"HCI controller, {lowest_dbm} to {highest_dbm} dBm"
        self.level_advice = _NO_RANGE * (lowest_dbm == highest_dbm)
        self._assume_levels(lowest_dbm, highest_dbm)

    def _lead_us(self) -> int:
        return self.line.wire_us(12) + self.line.lag_us

    def _start(self, channel: int, level: Level, stop_at_us: int) -> Talk[int | None]:
        now_us = self.line.now_us
        left_us = stop_at_us - now_us
        if left_us <= self.line.lag_us:
            return None
        # PRBS9 on the 1M PHY, with no tone extension and no antenna switching
        parameters = struct.pack("7Bb", channel, BLE_PAYLOAD_BYTES, 0, 1, 0, 0, 0, level.setting)
        yield from self._run("LE Transmitter Test v4", 0, parameters, min(left_us, REPLY_TIMEOUT_US))
        return now_us

    def _hold(self, until_us: int) -> Talk[None]:
        while event := (yield from self.line.hold(take_event, until_us)):
            if _answer(event)[0] == 0:
                raise Fault("the controller has reset")

    def _run(
        self, name: str, result_bytes: int = 0, parameters: bytes = b"", timeout_us: int = REPLY_TIMEOUT_US
    ) -> Talk[bytes]:
        status, results = yield from self._ask(name, parameters, timeout_us)
        if status == _UNKNOWN_COMMAND:
            raise Unsuitable(f"the controller does not know {name}", _FIRMWARE)
        if status != _SUCCESS:
            raise Fault(f"{name} was refused with status {status:02X}" + " (busy)" * (status == _DISALLOWED))
        if len(results) < result_bytes:
            raise Fault(f"the answer to {name} is too short")
        return results

    def _ask(
        self, name: str, parameters: bytes = b"", timeout_us: int = REPLY_TIMEOUT_US
    ) -> Talk[tuple[int, bytes]]:
        """The status and the results. Events about other opcodes are passed over."""
        command = struct.pack("<BHB", 1, _OPCODES[name], len(parameters)) + parameters
        until_us = self.line.write(command, timeout_us)
        while True:
            opcode, answer = _answer((yield from self.line.expect(take_event, until_us, name)))
            if opcode == _OPCODES[name] and answer:
                return answer[0], answer[1:]


def _answer(event: Event) -> tuple[int | None, bytes]:
    """The opcode of a command that has ended, and its status followed by its results."""
    code, parameters = event
    if code == _HARDWARE_ERROR:
        raise Fault(f"the controller reports hardware error {parameters.hex()}")
    if code == _COMMAND_COMPLETE and len(parameters) >= 3:
        return int.from_bytes(parameters[1:3], "little"), parameters[3:]
    if code == _COMMAND_STATUS and len(parameters) == 4 and parameters[0] != _SUCCESS:
        return int.from_bytes(parameters[2:], "little"), parameters[:1]
    return None, b""
