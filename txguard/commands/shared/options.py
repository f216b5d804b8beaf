"""The options that several commands share."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from sim.logs.sheets.doubts import Told
from txguard.commands.shared.declare import Option, OptionGroup, before_equals
from txguard.commands.shared.inputs import DeviceLike, Progress, joined

if TYPE_CHECKING:
    from sim.traffic.recorded import Playback

DeviceName = Annotated[DeviceLike, Option("A device file, or a name from `txguard devices`.", "DEVICE")]
Distance = Annotated[float | None, Option("Use this distance, in cm.", "CM", safer="lower")]
Rules = Annotated[Sequence[str], Option("Use this rule, not the file's. Repeat for more.", "RULE")]
Strict = Annotated[bool, Option("Exit 1 if the verdict rests on any assumption.")]
MustWork = Annotated[bool, Option("Exit 1 unless the product does its job.")]
Json = Annotated[bool, Option("Print one JSON object and nothing else.")]  # which every command takes

Report = Annotated[Path | None, Option("Write a self-contained page.", "F.html", safer="either")]
Log = Annotated[Path | None, Option("Write every transmission.", "F.csv", safer="either")]

Duration = Annotated[str | float | None, Option("How long to run, such as 90min.", "D", safer="either")]
Seed = Annotated[int, Option("The same seed gives the same run.", "N", least=0, safer="either")]
Jobs = Annotated[
    int | None, Option("Run at most N at once. Default: every core.", "N", least=1, safer="either")
]
Scheduler = Annotated[str | None, Option("Run on this Dask cluster.", "ADDRESS", safer="either")]
Steps = Annotated[Progress, "steps"]  # the progress of long work in few steps: a pipe gets a line for each

Transmitter = Annotated[
    Sequence[str], Option("A MAC address or DevEUI. Repeat to sum. Default: the busiest.", "ID")
]


@dataclass(frozen=True)
class Recording(OptionGroup):
    """How to play traffic that was recorded."""

    radio: Annotated[str | None, Option("Who sends a capture or uplinks. Default: by frequency.", "R")] = None
    transmitter: Transmitter = ()
    loop: Annotated[bool, Option("Repeat a capture or transmission file to fill the run.")] = False

    def playback(self, duration_us: int | None = None) -> "Playback":
        from sim.traffic.recorded import Playback

        return Playback(self.radio, joined(self.transmitter), self.loop, duration_us)


@dataclass(frozen=True)
class Meanings(OptionGroup):
    """What the user says that the parts of a log are, where they were not understood."""

    column: Annotated[
        Sequence[str],
        Option("Read a column as if headed NEW. Repeat for more.", "OLD=NEW", key=before_equals),
    ] = ()
    # What the user says is harmless in a sheet, so that it is no assumption
    ignore: Annotated[Sequence[str], Option("This column changes nothing. Repeat for more.", "HEADING")] = ()
    ignore_notes: Annotated[bool, Option("The text around the table changes nothing.")] = False

    def told(self) -> Told:
        return Told(self.column, self.ignore, self.ignore_notes)
