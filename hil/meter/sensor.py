"""Power sensors over SCPI. Only the resource that was named is ever opened: nothing is searched for."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from guard import InputError
from guard.audit.result import Floats
from hil.errors import Fault, LinkError
from hil.link.clock import Sleeper

APERTURE_US = 10_000  # longer than any test packet but LoRa's, and a whole number of BLE intervals
READINGS = 100  # in a block, so an excess is seen within about a second

_TIMEOUT_MS = 5000  # a meter that is silent for so long has ended the run anyway
_POLL_US = 4000
_MEASURING = 16  # bit 4 of the operation status
_NO_RESULT_W = 9e37  # SCPI's mark, 9.91e37


class _Family(NamedTuple):
    identity: str  # a pattern for the answer to *IDN?
    setup: tuple[str, ...]
    fetch: str
    is_polled: bool  # whether its status is asked before each fetch
    optional: tuple[str, ...] = ()


_FAMILIES = (
    # Rohde & Schwarz's own examples (Powersensors/Python). The older NRP-Z sensors lack these commands
    _Family(
        r"ROHDE ?& ?SCHWARZ,\s*NRP[0-9]+[A-Z]",
        (
            "*RST", "INIT:CONT OFF", 'SENS:FUNC "POW:AVG"', "FORMAT ASCII", "UNIT:POW W",
            f"SENS:POW:AVG:APER {APERTURE_US / 1e6}", "SENS:AVER:COUN:AUTO OFF", "SENS:AVER:COUN 1",
            f"SENS:POW:AVG:BUFF:SIZE {READINGS}", "SENS:POW:AVG:BUFF:STAT ON", f"TRIG:COUN {READINGS}",
            "TRIG:SOUR IMM",
        ),
        "FETCH?",
        is_polled=True,
        optional=("SENS:POW:AVG:FAST ON",),  # without it a block takes longer, and the rest is a gap
    ),
    # NIST's ssmdevices (power_sensors.py)
    _Family(
        r"(KEYSIGHT|AGILENT)[^,]*,\s*[UL]20[0-9]{2}X",
        (
            "SYST:PRES", "INIT:CONT OFF", "DET:FUNC AVER", "SENS:MRAT FAST", "FORM ASC", "UNIT1:POW W",
            f"TRIG:COUN {READINGS}", "TRIG:SOUR IMM", f"SWE:APER {APERTURE_US / 1e6}",
        ),
        "FETC1?",
        is_polled=False,
    ),
)  # fmt: skip


class Block(NamedTuple):
    """Readings one after another, all taken between two readings of the host's clock."""

    from_us: int
    until_us: int
    power_mw: Floats  # NaN where the sensor had no result

    @property
    def slack_us(self) -> int:
        """The time in which the sensor was blind, and by which a reading may be later than its place."""
        return max(self.until_us - self.from_us - READINGS * APERTURE_US, 0)


class Sensor:
    """On a VISA resource or a stub. Calls block. Opening raises InputError or LinkError, `measure` Fault."""

    def __init__(self, link: Any, label: str) -> None:
        self._mhz = 0.0
        self._link = link
        try:
            self.identity = self._ask("*CLS;*IDN?")
            family = next((f for f in _FAMILIES if re.match(f.identity, self.identity, re.IGNORECASE)), None)
            if family is None:
                cause = f"{self.identity!r:.80} is no sensor that txguard can drive"
                fix = "Use an R&S NRP, but no NRP-Z, or a Keysight U2000 X-series. Or give its log as a file."
                raise InputError(cause, fix, place=label)
            self._family = family
            for command in family.setup:
                self._run(command)
            for command in family.optional:
                self._ask(f"{command};:SYST:ERR?")
        except (Fault, InputError) as error:
            self.close()
            raise error if isinstance(error, InputError) else LinkError(f"{label}: {error}") from None

    def measure(self, mhz: float, sleeper: Sleeper) -> Block:
        if mhz != self._mhz:
            self._run(f"SENS:FREQ {round(mhz * 1e6)}")
            self._mhz = mhz
        from_us = sleeper.now_us()
        self._run("INIT:IMM")
        sleeper.sleep_until(from_us + READINGS * APERTURE_US + _POLL_US * self._family.is_polled)
        while not sleeper.ended.is_set() and self._family.is_polled and self._is_measuring():
            sleeper.sleep_until(sleeper.now_us() + _POLL_US)
        power_w = self._numbers(self._family.fetch, READINGS)
        return Block(from_us, sleeper.now_us(), np.where(abs(power_w) < _NO_RESULT_W, power_w * 1000, np.nan))

    def close(self) -> None:
        with suppress(Exception):  # and a stub has nothing to close
            self._link.close()

    def _is_measuring(self) -> bool:
        return bool(self._numbers("STAT:OPER:COND?", 1)[0] // _MEASURING % 2)

    def _numbers(self, query: str, count: int) -> Floats:
        reply = self._ask(query)
        with suppress(ValueError):
            if len(numbers := np.array(reply.split(","), dtype=np.float64)) == count:
                return numbers
        raise Fault(f"'{query}' was answered with {reply!r:.60}")

    def _run(self, command: str) -> None:
        if not re.match(r"\+?0,", reply := self._ask(f"{command};:SYST:ERR?")):
            raise Fault(f"'{command}' was answered with {reply!r:.80}")

    def _ask(self, query: str) -> str:
        try:
            return str(self._link.query(query)).strip()
        except Exception as error:  # each backend has errors of its own
            raise Fault(f"no answer to '{query}': {error}") from None


def open_visa(resource: str, label: str) -> Any:
    try:
        import pyvisa
    except ImportError:
        fix = "Install txguard with its `meter` extra."
        raise InputError("a real meter needs PyVISA", fix, place="--meter") from None
    try:
        pyvisa.rname.parse_resource_name(resource)
    except ValueError:
        fix = "Write it as TCPIP::HOST::5025::SOCKET or USB::VENDOR::PRODUCT::SERIAL::INSTR."
        if not resource.upper().startswith("RSNRP::"):  # which only Rohde & Schwarz's own library knows
            raise InputError(f"'{resource}' is no VISA resource name", fix, place="--meter") from None
    try:
        link: Any = pyvisa.ResourceManager().open_resource(
            resource, open_timeout=_TIMEOUT_MS, resource_pyclass=pyvisa.resources.MessageBasedResource
        )
        link.read_termination = link.write_termination = "\n"
        link.timeout = _TIMEOUT_MS
    except Exception as error:
        raise LinkError(f"{label}: cannot open the meter: {error}") from None
    return link
