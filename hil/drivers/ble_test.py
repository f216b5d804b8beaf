"""The LE transmitter test (Core Vol 6 Part F), which `dtm` and `hci` carry over different wires."""

from abc import abstractmethod

from guard.device import Kind
from hil.drivers.base import Band, Driver, Level, Tuning, pick_channel, ranked
from hil.drivers.line import Talk
from hil.errors import Unsuitable
from sim.airtime.bluetooth import SLOT_US, le_us

BLE_CHANNELS_MHZ = {channel: 2402 + 2 * channel for channel in range(40)}
BLE_PAYLOAD_BYTES = 255  # on the 1M PHY, which every controller has
PACKET_US = le_us(BLE_PAYLOAD_BYTES)
INTERVAL_US = SLOT_US * -(-(PACKET_US + 249) // SLOT_US)  # 4.1.6
MAX_SETTING_DBM = 20

# Chips' steps are 4 dB or finer down to -20 dBm, so a whole-dBm setting between two rises by 3 dB at most.
_ROUND_UP_DB = 3
_FINE_STEPS_FROM_DBM = -20


class BleTestDriver(Driver):
    """The test runs until it is stopped, so the host times it."""

    KINDS = ("bt",)
    OPTIONS = ("levels_dbm",)
    ENDS_BY_ITSELF = False
    NEEDS_DTR = True

    _levels: tuple[Level, ...] = ()
    _doubt = ""

    @abstractmethod
    def _start(self, channel: int, level: Level, stop_at_us: int) -> Talk[int | None]:
        """Returns when the start command was written; None if it was too late for one."""

    @abstractmethod
    def _hold(self, until_us: int) -> Talk[None]:
        """Wait, and raise Fault at any sign of a reset."""

    @abstractmethod
    def _lead_us(self) -> int:
        """How long `_start` takes."""

    def tune(self, kind: Kind, band_mhz: Band) -> Tuning:
        channel = pick_channel(BLE_CHANNELS_MHZ, band_mhz)
        return Tuning(kind, channel, BLE_CHANNELS_MHZ[channel], self._levels, self._doubt)

    def duty(self, kind: Kind) -> float:
        return PACKET_US / INTERVAL_US

    def span_us(self, kind: Kind, airtime_us: int) -> int:
        return self._lead_us() + _train_us(airtime_us)

    def send(self, tuning: Tuning, level: Level, airtime_us: int, stop_at_us: int) -> Talk[int]:
        started_us = yield from self._start(tuning.channel, level, stop_at_us)
        if started_us is None:
            return 0
        yield from self._hold(min(started_us + _train_us(airtime_us), stop_at_us))
        packets = max((self.line.now_us - started_us) // INTERVAL_US, 1)
        yield from self.stop()
        return packets * PACKET_US

    def _assume_levels(self, lowest_dbm: int, highest_dbm: int) -> None:
        """For a board that tells its range, but not which level it uses for a setting."""
        if listed := self.options.levels_dbm:
            if not lowest_dbm <= min(listed) <= max(listed) <= highest_dbm:
                cause = f"levels_dbm does not fit the board, which reports {lowest_dbm} to {highest_dbm} dBm"
                raise Unsuitable(cause, self.level_advice or "Copy the levels from the chip's data sheet.")
            self._levels, self._doubt = ranked(Level(dbm, dbm) for dbm in listed), ""
            return
        ends = [Level(dbm, dbm) for dbm in (highest_dbm, lowest_dbm) if dbm <= MAX_SETTING_DBM]
        between = range(max(lowest_dbm + 1, _FINE_STEPS_FROM_DBM), min(highest_dbm, MAX_SETTING_DBM + 1))
        self._levels = ranked([*ends, *(Level(min(dbm + _ROUND_UP_DB, highest_dbm), dbm) for dbm in between)])
        self._doubt = (
            "the board does not report the level it uses, so each between its lowest and highest "
            f"is set {_ROUND_UP_DB} dB under what is charged. Give levels_dbm to win that back"
        ) * bool(between)


def _train_us(airtime_us: int) -> int:
    return -(-airtime_us // PACKET_US) * INTERVAL_US
