"""What a run on the bench showed."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from guard import Device
from guard.audit import AuditResult
from guard.log import Batch
from hil.link.ports import PortKind
from sim.traffic.base import Traffic
from sim.turns import Counts


class Hookup(NamedTuple):
    """The board that stood for a radio."""

    driver: str
    port: str
    kind: PortKind
    identity: str  # as the board gave it
    levels_dbm: dict[str, list[float]]  # that were usable, by mode
    mhz: dict[str, float]  # by mode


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

    @property
    def on_stubs(self) -> bool:
        """Whether any board is not known to be hardware."""
        return any(board.kind != "serial" for board in self.boards.values())

    @property
    def compliant(self) -> bool:
        """Never while a radio may still be on."""
        return self.audit.compliant and (not self.radiated or self.radiated.compliant) and not self.may_be_on
