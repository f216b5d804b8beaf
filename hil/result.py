"""What a run on the bench showed."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from guard import Device
from guard.audit import AuditResult
from guard.audit.result import Floats
from guard.budgets import brief_list
from guard.errors import FROM_STUBS, Assumption
from guard.log import Batch
from hil.link.ports import PortKind
from sim.tally import Counts
from sim.traffic.base import Traffic

_NOISE_DB = 0.025  # so little over a setting is the readings' noise


class Hookup(NamedTuple):
    """The board that stood for a radio."""

    driver: str
    port: str
    kind: PortKind
    identity: str  # as the board gave it
    levels_dbm: dict[str, list[float]]  # that were usable, by mode
    mhz: dict[str, float]  # by mode


class Meter(NamedTuple):
    url: str
    identity: str  # as the sensor gave it

    @property
    def is_stub(self) -> bool:
        return ",stub," in self.identity


class RealLevel(NamedTuple):
    """What one of a board's levels really sends while a packet is on the air."""

    mode: str  # its key
    set_dbm: float
    real_dbm: float
    bursts: int  # that were long enough to show it
    tolerance_db: float  # of the device file

    @property
    def excess_db(self) -> float:
        return self.real_dbm - self.set_dbm - self.tolerance_db


@dataclass(frozen=True)
class Measured:
    """What a meter showed, live or in its log."""

    radios: list[str]
    audit: AuditResult  # of those radios alone
    start_s: float  # of the first sample, on the run's clock
    samples: int
    gaps: int
    gap_s: float  # in all
    excess_db: float | None  # the highest reading in any burst, over that burst's power and tolerance
    stray_samples: int  # that show a transmission outside every burst
    unseen_bursts: int  # that hold no sample
    peak_power_mw: dict[str, Floats]  # by radio, in each bin of the run's audit; NaN where there is no sample
    agrees: bool  # whether the boards stayed within what was charged for them
    doubt: str = ""  # why the readings prove nothing
    warnings: list[str] = field(default_factory=list)
    meters: dict[str, Meter] = field(default_factory=dict)  # the live ones, by board
    levels: list[RealLevel] = field(default_factory=list)

    @property
    def assumptions(self) -> list[str]:
        return [warning for warning in self.warnings if isinstance(warning, Assumption)]

    @property
    def how(self) -> str:
        return "measured by a stub" if FROM_STUBS in self.warnings else "measured"

    @property
    def tolerances_db(self) -> dict[str, float]:
        """By mode, the `tolerance_db` that covers each of its levels, rounded up to a tenth."""
        found: dict[str, float] = {}
        for level in self.levels:
            over_db = math.ceil(10 * (level.real_dbm - level.set_dbm - _NOISE_DB)) / 10
            found[level.mode] = max(found.get(level.mode, 0.0), over_db)
        return found


@dataclass(frozen=True)
class Result:
    device: Device
    traffic: Traffic
    boards: dict[str, Hookup]  # by radio
    virtual_time: bool
    store: Path | None
    started: bool  # False if the boards were refused, or did not answer
    log: Batch  # each burst from its grant to its confirmed stop, at the most that the board may have used
    audit: AuditResult  # of the log: commanded, not measured
    radiated: AuditResult | None  # of the stubs' own records, where a port was stub://
    counts: dict[str, Counts]  # of bursts
    figures: dict[str, dict[str, float | None]]
    faults: list[tuple[float, str]]  # with their times in seconds
    late_stops: int
    may_be_on: list[str]  # radios
    warnings: list[str]
    error: Exception | None  # what ended the run
    signal: int  # or the signal that did
    replayed: bool = False
    measured: Measured | None = None
    alarm: str = ""  # why a meter ended the run
    guarded: bool = True
    traffic_start_us: int = 0
    wiring: dict[str, list[str]] = field(default_factory=dict)  # the radios of each board
    duties: dict[str, float] = field(default_factory=dict)  # by radio: the share of a burst that packets fill

    @property
    def on_stubs(self) -> bool:
        """Whether any board is not known to be hardware."""
        return any(board.kind != "serial" for board in self.boards.values())

    @property
    def witnesses(self) -> dict[str, AuditResult]:
        found = {"Commanded": self.audit}
        if self.radiated:
            found["Stubs' records"] = self.radiated
        if self.measured:
            part = f", {', '.join(self.measured.radios)} alone" * bool(self._unmeasured)
            found[f"{self.measured.how.capitalize()}{part}"] = self.measured.audit
        return found

    @property
    def doubt(self) -> str:
        """Why the run proves nothing, even if no witness saw a limit exceeded."""
        if self.may_be_on:
            return f"{', '.join(self.may_be_on)} may still be on"
        if self.error:
            return str(self.error).rstrip(".")
        if self.alarm:
            return self.alarm
        if self.measured and not self.measured.agrees:
            return f"the meter shows more from {brief_list(self.measured.radios)} than was charged"
        return (self.measured and self.measured.doubt) or ("" if self.started else "the run did not start")

    @property
    def compliant(self) -> bool:
        """Whether the limits are shown to be held, given the `assumptions`."""
        return all(audit.compliant for audit in self.witnesses.values()) and not self.doubt

    @property
    def assumptions(self) -> list[str]:
        """What was taken on trust, and could have lowered the result."""
        found: list[str] = [FROM_STUBS] * self.on_stubs
        found += [warning for warning in self.warnings if isinstance(warning, Assumption)]
        if unmeasured := brief_list(self._unmeasured):
            text = f"{unmeasured}: power is commanded, not measured, and taken to lie within tolerance_db"
            found.append(Assumption(f"{text}. --meter checks that"))
        return list(dict.fromkeys(found + (self.measured.assumptions if self.measured else [])))

    @property
    def senders(self) -> list[str]:
        return [radio for radio in self.boards if self.audit.transmissions[radio]]

    @property
    def _unmeasured(self) -> list[str]:
        if not self.measured:
            return list(self.boards)
        return [radio for radio in self.senders if radio not in self.measured.radios]
