"""The options for reading a power meter's log."""

from dataclasses import dataclass
from typing import Annotated

from txguard.commands.shared.declare import Option, OptionGroup


@dataclass(frozen=True)
class MeterLog(OptionGroup):
    time_column: Annotated[str | int | None, Option("A meter log's time column, by name or number.", "C")] = (
        None
    )
    power_column: Annotated[str | int | None, Option("Its power column, by name or number.", "C")] = None
    time_unit: Annotated[str | None, Option("Its unit of time, if it does not say.", "s|ms|us")] = None
    unit: Annotated[str | None, Option("Its unit of power, if it does not say.", "dBm|mW|W")] = None
    offset_db: Annotated[float | None, Option("Path loss, added to every sample.", "DB", safer="higher")] = (
        None
    )
    max_gap: Annotated[str | float | None, Option("A longer step between samples is a gap.", "D")] = None
    threshold_dbm: Annotated[
        float | None, Option("A lower sample is no airtime.", "DBM", least=-200, most=200, safer="lower")
    ] = None
    burst_dbm: Annotated[
        float | None, Option("Samples average bursts of this power.", "DBM", least=-200, most=200)
    ] = None
