"""An nRF52840 under Nordic's two-wire Direct Test Mode sample, and under Zephyr's HCI UART sample."""

from hil.stubs.board import StubBoard

_LEVELS_DBM = (-40, -20, -16, -12, -8, -4, 0, 2, 3, 4, 5, 6, 7, 8)
_PACKET_US = {1: (80, 8), 2: (44, 4), 3: (720, 64), 4: (462, 16)}  # by PHY: fixed part, and per byte


def packet_timing_us(phy: int, payload_bytes: int) -> tuple[int, int]:
    """A test packet's length and interval (Core Vol 6 Part F). PHYs count from 1, as HCI has them."""
    fixed_us, byte_us = _PACKET_US[phy]
    packet_us = fixed_us + byte_us * payload_bytes
    return packet_us, (packet_us + 249 + 624) // 625 * 625


def _signed(byte: int) -> int:
    return byte - 256 if byte > 127 else byte


def _step_above(dbm: int) -> int:
    return next((level for level in _LEVELS_DBM if level >= dbm), _LEVELS_DBM[-1])


def _step_below(dbm: int) -> int:
    return next((level for level in reversed(_LEVELS_DBM) if level <= dbm), _LEVELS_DBM[0])


class DtmStub(StubBoard):
    """`sample` reports the level it uses. `library`, its successor, reports the level that was asked."""

    BAUD = 19200
    MODELS = ("sample", "library", "no-power")

    def boot(self) -> None:
        self._high: tuple[int, int] | None = None  # a first byte, and when it came
        self._phy, self._upper_length, self._dbm = 1, 0, 0

    def banner(self) -> bytes:
        return b"*** Booting stub ***\r\nStarting Direct Test Mode example\r\n"

    def hear(self, data: bytes) -> None:
        for byte in data:
            if self._high is None or self.now_us - self._high[1] > 5000:
                self._high = byte, self.now_us
                continue
            high, self._high = self._high[0], None
            if high >> 6 == 3:
                idle = not self.on_air and self.model == "library"
                self.say(b"\x00\x01" if idle else b"\x80\x00", self.silence())
            else:
                handler = (self._setup, self._listen, self._transmit)[high >> 6]
                self.say(handler(high & 0x3F, byte).to_bytes(2, "big"))

    def _setup(self, control: int, parameter: int) -> int:
        if self.model != "library":
            self.silence()
        if control == 0 and parameter < 4:
            self._phy, self._upper_length = 1, 0
        elif control == 1 and parameter < 16:
            self._upper_length = parameter >> 2
        elif control == 2 and 1 <= parameter >> 2 <= 4:
            self._phy = parameter >> 2
        elif control == 4:
            return 0b10110
        elif control == 9 and self.model != "no-power":
            return self._set_power(_signed(parameter))
        else:
            return 1
        return 0

    def _set_power(self, asked: int) -> int:
        if asked < -127 or 20 < asked < 0x7E:
            return 1
        lowest, highest = _LEVELS_DBM[0], _LEVELS_DBM[-1]
        dbm = -128 if asked == 0x7E else asked
        nearest = min(reversed(_LEVELS_DBM), key=lambda level: abs(level - dbm))
        if self.model == "library":
            self._dbm = _step_above(dbm) if self.faults.round_up else _step_below(dbm)
            reported, at_lowest, at_highest = min(max(dbm, lowest), highest), dbm < lowest, dbm > highest
        else:
            self._dbm = reported = _step_above(dbm) if self.faults.round_up else nearest
            at_lowest, at_highest = reported == lowest, reported == highest
        return (reported % 256) * 2 + 512 * at_lowest + 1024 * at_highest

    def _listen(self, channel: int, parameter: int) -> int:
        return int(channel > 39)

    def _transmit(self, channel: int, parameter: int) -> int:
        if channel > 39 or self.on_air or self.refuses_start():
            return 1
        length = self._upper_length * 64 + (parameter >> 2)
        timing = packet_timing_us(self._phy, length)
        if parameter & 3 == 3 and self._phy <= 2:  # a vendor command, of which only the carrier is known here
            if length:
                return 1
            timing = 1000, 1000
        self.radiate("bt", 2402 + 2 * channel, self._dbm, *timing, None)
        return 0


class HciStub(StubBoard):
    """`no-v4` has only the tests that take no power, and so run at the highest.

    `no-range` is built without dynamic power control, and gives its default as its lowest and highest power.
    """

    BAUD = 1_000_000
    MODELS = ("zephyr", "no-v4", "no-range")

    def boot(self) -> None:
        self._pending = bytearray()

    def banner(self) -> bytes:
        return b"*** Booting stub ***\r\n" + bytes.fromhex("040e03010000")

    def hear(self, data: bytes) -> None:
        pending = self._pending
        pending += data
        while pending:
            if pending[0] != 1:
                del pending[0]
            elif len(pending) >= 4 and len(pending) >= (size := 4 + pending[3]):
                packet = bytes(pending[:size])
                del pending[:size]
                result = self._execute(packet[1] + 256 * packet[2], packet[4:])
                clear_us = self.record[-1].end_us if self.record else None
                self.say(bytes([4, 0x0E, 3 + len(result), 1]) + packet[1:3] + result, clear_us or 0)
            else:
                break

    def _execute(self, opcode: int, parameters: bytes) -> bytes:
        """The status, and then the results."""
        has_v4 = self.model != "no-v4"
        if opcode == 0x0C03:
            self.silence()
            return b"\x00"
        if opcode == 0x1002:
            octets = bytearray(64)
            octets[28], octets[36], octets[39], octets[45] = 0x60, 0x01, 0x10, has_v4
            return b"\x00" + octets
        if opcode == 0x204B:
            return bytes(3) if self.model == "no-range" else bytes([0, _LEVELS_DBM[0] % 256, _LEVELS_DBM[-1]])
        if opcode == 0x201F:
            status = 0 if self.on_air else 0x0C
            self.silence()
            return bytes([status, 0, 0])
        antennas = parameters[6] if len(parameters) > 6 else 0
        sizes = {0x201E: 3, 0x2034: 4, 0x2050: 7 + antennas} | ({0x207B: 8 + antennas} if has_v4 else {})
        if opcode not in sizes:
            return b"\x01"
        if len(parameters) != sizes[opcode]:
            return b"\x12"
        return bytes([self._transmit(parameters, _signed(parameters[-1]) if opcode == 0x207B else 0x7F)])

    def _transmit(self, parameters: bytes, asked: int) -> int:
        channel, length, pattern, phy = (parameters + b"\x01")[:4]
        if self.on_air or self.refuses_start():
            return 0x0C
        if channel > 39 or pattern > 7 or phy not in _PACKET_US or asked < -127 or 20 < asked < 0x7E:
            return 0x11
        asked = -128 if asked == 0x7E else asked
        dbm = _step_above(asked) if self.faults.round_up else _step_below(asked)
        self.radiate("bt", 2402 + 2 * channel, dbm, *packet_timing_us(phy, length), None)
        return 0
