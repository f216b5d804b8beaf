"""The interface of a driver."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import ClassVar, NamedTuple

from guard.device import Kind
from guard.rules.base import format_band
from hil.drivers.line import Line, Talk
from hil.errors import Fault, Unsuitable

Band = tuple[float, float]


class Options(NamedTuple):
    """What a board cannot tell about itself, and choices of the user's."""

    chip: str | None = None
    levels_dbm: tuple[int, ...] = ()
    sf: int = 9


class Level(NamedTuple):
    dbm: float  # the most that the board may really use
    setting: int  # on the wire


class Tuning(NamedTuple):
    """How a board sends one mode."""

    kind: Kind
    channel: int  # on the wire
    mhz: float
    levels: tuple[Level, ...]  # from the highest down
    doubt: str = ""  # why the levels are upper bounds


class Driver(ABC):
    """One board's protocol. Methods raise `Fault` if it misbehaves, and `Unsuitable` if it cannot serve."""

    BAUD: ClassVar[int]
    RTSCTS: ClassVar[bool] = False
    NEEDS_DTR: ClassVar[bool] = False  # Nordic's kits connect their serial pins only while it is asserted
    TEXT: ClassVar[bool] = False  # whether people can read the protocol
    KINDS: ClassVar[tuple[Kind, ...]]
    OPTIONS: ClassVar[tuple[str, ...]]
    ENDS_BY_ITSELF: ClassVar[bool]
    IF_SILENT: ClassVar[str] = "Check the firmware, the baud rate and the wiring"

    level_advice = ""  # how the board could offer more levels than it does
    _booted = False  # since the probe, as far as the board has told

    def __init__(self, line: Line, options: Options) -> None:
        self.line = line
        self.options = options
        self.identity = ""  # as far as the protocol tells

    @cached_property
    def ends_by_itself(self) -> bool:
        """Whether a burst is known to end even if the host dies."""
        return self.ENDS_BY_ITSELF

    def duty(self, kind: Kind) -> float:
        """The share of a burst that its packets fill, by which an averaging meter reads low."""
        return 1

    @abstractmethod
    def stop(self) -> Talk[None]:
        """Stop the radio, whatever state it is in. Returns only once the board has confirmed that."""

    @abstractmethod
    def probe(self) -> Talk[None]:
        """After `stop`: learn what the board can do, and set it up. Radiates nothing."""

    @abstractmethod
    def tune(self, kind: Kind, band_mhz: Band) -> Tuning:
        """After `probe`: the channel nearest the band's middle, and the power levels there."""

    @abstractmethod
    def span_us(self, kind: Kind, airtime_us: int) -> int:
        """How long `send` needs up to its stop command, for that airtime or as much as a burst holds."""

    @abstractmethod
    def send(self, tuning: Tuning, level: Level, airtime_us: int, stop_at_us: int) -> Talk[int]:
        """Send packets for about `airtime_us`, and none past `stop_at_us`.

        It ends sooner if the line is `hurried` and the board can be stopped.
        Returns their airtime once the board has confirmed their end; 0 if not one packet fitted.
        """

    def _expect_no_boot(self) -> None:
        if self._booted:
            raise Fault("the board has reset")


def pick_channel(channels_mhz: Mapping[int, int], band_mhz: Band) -> int:
    low_mhz, high_mhz = band_mhz
    channel = min(channels_mhz, key=lambda channel: abs(channels_mhz[channel] - (low_mhz + high_mhz) / 2))
    if not low_mhz <= channels_mhz[channel] <= high_mhz:
        reach = format_band((min(channels_mhz.values()), max(channels_mhz.values())))
        raise out_of_band(band_mhz, f"channels lie in {reach}")
    return channel


def out_of_band(band_mhz: Band, reach: str) -> Unsuitable:
    cause = f"the board cannot send in {format_band(band_mhz)} MHz: its {reach} MHz"
    return Unsuitable(cause, "Use a mode that the board reaches, or another board.")


def ranked(levels: Iterable[Level]) -> tuple[Level, ...]:
    """From the highest down. Of settings that are charged alike, the first is kept."""
    by_dbm: dict[float, Level] = {}
    for level in levels:
        by_dbm.setdefault(level.dbm, level)
    return tuple(sorted(by_dbm.values(), reverse=True))
