"""Power sensors that speak SCPI, and measure what a stub board radiates."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from hil.stubs.board import Emission, Faults

_ARMING_US = 3000  # dead time before each block
_NOISE_MW, _NOISE_SHARE = 1e-6, 0.003  # standard deviations: the floor, and in proportion to the reading
_NEVER_US = 2**61
_MEASURING = 16  # in the operation status register


class SensorStub:
    """Of its faults, `lose` and `unplug` name a block of readings, and `excess` is the gain of its cable."""

    IDENTITY: ClassVar[str]
    RESET: ClassVar[str]
    FETCH: ClassVar[str]
    DEFAULTS: ClassVar[dict[str, str]]  # every setting that it knows

    def __init__(
        self,
        faults: Faults,
        radiated: Callable[[], Sequence[Emission]],
        now_us: Callable[[], int],
        sleep_until: Callable[[int], None],
    ) -> None:
        self._faults = faults
        self._radiated = radiated
        self._now_us = now_us
        self._sleep_until = sleep_until
        self._settings = dict(self.DEFAULTS)
        self._errors: list[str] = []
        self._starts_us = np.empty(0)
        self._aperture_us = self._blocks = self._passed = 0
        self._rng = np.random.default_rng(0)

    def query(self, message: str) -> str:
        """The replies to a line of commands, as a VISA resource gives them."""
        commands = (command.strip().removeprefix(":") for command in message.upper().split(";"))
        return ";".join(reply for command in commands if (reply := self._execute(command)) is not None)

    def _block(self) -> tuple[int, int, int]:
        """By the settings: how many readings, their aperture, and the time from one to the next."""
        raise NotImplementedError

    def _execute(self, command: str) -> str | None:
        header, _, value = command.partition(" ")
        if header == "*IDN?":
            return self.IDENTITY
        if header == "SYST:ERR?":
            return self._errors.pop(0) if self._errors else '0,"No error"'
        if header == "STAT:OPER:COND?":
            return str(_MEASURING * (self._now_us() < self._ends_us()))
        if header == self.FETCH:
            return self._fetch()
        if header == self.RESET:
            self._settings = dict(self.DEFAULTS)
        elif header == "*CLS":
            self._errors.clear()
        elif header == "INIT:IMM":
            self._begin()
        elif header in self._settings and value:
            self._settings[header] = value
        else:
            self._errors.append('-113,"Undefined header"')
        return None

    def _begin(self) -> None:
        if self._settings["INIT:CONT"] == "ON":
            self._errors.append('-213,"Init ignored"')
            return
        count, self._aperture_us, step_us = self._block()
        self._starts_us = self._now_us() + _ARMING_US + step_us * np.arange(count, dtype=np.float64)
        self._blocks += 1

    def _ends_us(self) -> int:
        return int(self._starts_us[-1]) + self._aperture_us if len(self._starts_us) else 0

    def _fetch(self) -> str | None:
        if not len(self._starts_us):
            self._errors.append('-230,"Data corrupt or stale"')
            return None
        if self._blocks == self._faults.unplug:
            raise ConnectionResetError("the stub was unplugged")
        is_lost = self._blocks == self._faults.lose
        self._sleep_until(_NEVER_US if is_lost else self._ends_us() + self._faults.late_us)
        power_mw = self._mean_mw() * 10 ** (self._faults.excess_db / 10)
        power_mw += self._rng.normal(0, np.hypot(_NOISE_MW, _NOISE_SHARE * power_mw))
        is_dbm = "DBM" in self._settings.values()
        values = 10 * np.log10(np.maximum(power_mw, 1e-12)) if is_dbm else power_mw / 1000
        return ",".join(map("{:+.6E}".format, values.tolist()))

    def _mean_mw(self) -> NDArray[np.float64]:
        record, from_us = self._radiated(), self._starts_us
        while self._passed < len(record) and record[self._passed].until_us(_NEVER_US) <= from_us[0]:
            self._passed += 1
        edges_us, energy = np.stack([from_us, from_us + self._aperture_us]), np.zeros(len(from_us))
        for emission in record[self._passed :]:
            into_us = edges_us.clip(emission.start_us, emission.until_us(_NEVER_US)) - emission.start_us
            periods, rest_us = np.divmod(into_us, emission.period_us)
            sent_us = periods * emission.packet_us + np.minimum(rest_us, emission.packet_us)
            energy += (sent_us[1] - sent_us[0]) * 10 ** (emission.power_dbm / 10)
        return energy / self._aperture_us


class NrpStub(SensorStub):
    """Unless it is told to be fast, it chops, and so is blind for half of the time."""

    IDENTITY = "ROHDE&SCHWARZ,NRP8SN,stub,0"
    RESET, FETCH = "*RST", "FETCH?"
    DEFAULTS: ClassVar = {
        "INIT:CONT": "OFF", "SENS:FUNC": '"POW:AVG"', "FORMAT": "ASCII", "UNIT:POW": "W", "SENS:FREQ": "50E6",
        "SENS:POW:AVG:APER": "0.02", "SENS:POW:AVG:FAST": "OFF", "SENS:AVER:COUN:AUTO": "ON",
        "SENS:AVER:COUN": "4", "SENS:POW:AVG:BUFF:SIZE": "1", "SENS:POW:AVG:BUFF:STAT": "OFF",
        "TRIG:COUN": "1", "TRIG:SOUR": "IMM",
    }  # fmt: skip

    def _block(self) -> tuple[int, int, int]:
        own = self._settings
        size = int(own["SENS:POW:AVG:BUFF:SIZE"]) if own["SENS:POW:AVG:BUFF:STAT"] == "ON" else 1
        averaged = 4 if own["SENS:AVER:COUN:AUTO"] == "ON" else int(own["SENS:AVER:COUN"])
        aperture_us = averaged * round(float(own["SENS:POW:AVG:APER"]) * 1e6)
        chops = own["SENS:POW:AVG:FAST"] != "ON"
        return min(size, int(own["TRIG:COUN"])), aperture_us, aperture_us * (1 + chops)


class U2000Stub(SensorStub):
    """After a preset it runs freely and reads in dBm. It takes blocks only at its fast rate."""

    IDENTITY = "Keysight Technologies,U2044XA,stub,0"
    RESET, FETCH = "SYST:PRES", "FETC1?"
    DEFAULTS: ClassVar = {
        "INIT:CONT": "ON", "DET:FUNC": "NORM", "SENS:MRAT": "NORM", "FORM": "ASC", "UNIT1:POW": "DBM",
        "SENS:FREQ": "50E6", "SWE:APER": "0.05", "TRIG:COUN": "1", "TRIG:SOUR": "IMM",
    }  # fmt: skip

    def _block(self) -> tuple[int, int, int]:
        own = self._settings
        aperture_us = round(float(own["SWE:APER"]) * 1e6)
        return min(int(own["TRIG:COUN"]), 200 if own["SENS:MRAT"] == "FAST" else 1), aperture_us, aperture_us


SENSORS: dict[str, type[SensorStub]] = {"nrp": NrpStub, "u2000": U2000Stub}
