"""The options for reading a power meter's log, which `audit`, `validate` and `hil` share."""

from dataclasses import dataclass, replace
from typing import Annotated

from guard import InputError
from sim.logs.trace import MeterOptions
from txguard.commands.shared import inputs
from txguard.commands.shared.declare import Option, OptionGroup
from txguard.commands.shared.options import Meanings

_TIME = Option("A meter log's time column, by name or number.", "C")
_POWER = Option("Its power column, by name or number. 2+3 adds two chains.", "C")
_OFFSET = Option("Path loss, added to every sample.", "DB", -200, 200, "meter_offset_db", safer="higher")
_THRESHOLD = Option("A lower sample is no airtime.", "DBM", -200, 200, safer="lower")

MeterStart = Annotated[
    float | None, Option("The time of the first sample. Default: by the first rise.", "S", -(10**9), 10**9)
]


@dataclass(frozen=True)
class MeterLog(OptionGroup):
    time_column: Annotated[str | int | None, _TIME] = None
    power_column: Annotated[str | int | None, _POWER] = None
    time_unit: Annotated[str | None, Option("Its unit of time, if it does not say.", "s|ms|us")] = None
    unit: Annotated[str | None, Option("Its unit of power, if it does not say.", "dBm|mW|W")] = None
    offset_db: Annotated[float | None, _OFFSET] = None
    max_gap: Annotated[str | float | None, Option("A longer step between samples is a gap.", "D")] = None
    threshold_dbm: Annotated[float | None, _THRESHOLD] = None
    burst_dbm: Annotated[float | None, Option("Samples average bursts of this power.", "DBM", -200, 200)] = (
        None
    )

    def options(self, meanings: Meanings) -> MeterOptions:
        given = {name: value for name, value in vars(self).items() if name != "max_gap"}
        return MeterOptions(
            **given, max_gap_us=inputs.duration_us(self.max_gap, "--max-gap"), told=meanings.told()
        )

    def refuse(self, meanings: Meanings, other: float | None) -> None:
        """For a command that has no log to read. The offset may serve a live meter."""
        if replace(self, offset_db=None) != MeterLog() or not meanings.told().is_empty or other is not None:
            raise InputError("an option for meter logs was given", "Add --meter with a log, or leave it out.")
