"""A device, with every default of its file filled in."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from guard.formats.toml import TomlFile
from guard.units import DIPOLE_DBI, from_db

DEFAULT = "default"  # the name of an only mode, and of the state that the top of the file describes

Kind = Literal["wifi", "bt", "srd"]


@dataclass(frozen=True)
class Mode:
    """One way in which a radio sends. Powers are nominal and conducted."""

    radio: str
    name: str
    band_mhz: tuple[float, float]
    power_dbm: float
    min_power_dbm: float
    tolerance_db: float
    gain_dbi: float
    distance_cm: float | None
    plimit_dbm: float | None

    @property
    def key(self) -> str:
        return f"{self.radio}/{self.name}"

    @property
    def conducted_mw(self) -> float:
        """The most that reaches the antenna: tune-up tolerance included."""
        return from_db(self.power_dbm + self.tolerance_db)

    @property
    def eirp_mw(self) -> float:
        return from_db(self.power_dbm + self.tolerance_db + self.gain_dbi)

    @property
    def erp_mw(self) -> float:
        return from_db(self.power_dbm + self.tolerance_db + self.gain_dbi - DIPOLE_DBI)


@dataclass(frozen=True)
class BackoffRow:
    """From the share `used` of the budget on, send `db` below the mode's power."""

    used: float
    db: float


@dataclass(frozen=True)
class Radio:
    name: str
    kind: Kind
    reserve: float
    max_burst_us: int
    backoff: tuple[BackoffRow, ...]
    hysteresis: float
    antenna_group: str | None
    modes: Mapping[str, Mode]

    @property
    def first_mode(self) -> Mode:
        return next(iter(self.modes.values()))


@dataclass(frozen=True)
class State:
    """A situation, such as being worn, that overrides the distance and the modes' `plimit_dbm`."""

    name: str
    distance_cm: float | None = None
    plimit_dbm: Mapping[str, float] = field(default_factory=dict)  # by Mode.key

    def apply(self, mode: Mode) -> Mode:
        """The mode as it is in this state."""
        return replace(
            mode,
            distance_cm=self.distance_cm or mode.distance_cm,
            plimit_dbm=self.plimit_dbm.get(mode.key, mode.plimit_dbm),
        )


@dataclass(frozen=True)
class Device:
    """Immutable: derive a variant with `dataclasses.replace` or `with_backoff`."""

    name: str
    file: str  # as the user named it, for messages
    rules: tuple[str, ...]
    exclusive: tuple[tuple[str, ...], ...]
    window_s: float | None
    clock_ppm: float
    store_writes: int
    radios: Mapping[str, Radio]
    states: Mapping[str, State]  # the first is DEFAULT
    warnings: tuple[str, ...] = ()
    # What it was read from, for `tune` and `sweep`, which work on the file
    source: TomlFile | None = field(default=None, compare=False, repr=False)
    given_distance_cm: float | None = field(default=None, compare=False, repr=False)

    @cached_property
    def modes(self) -> tuple[Mode, ...]:
        """Every mode, in file order. Logs and compiled tables refer to a mode by its index here."""
        return tuple(mode for radio in self.radios.values() for mode in radio.modes.values())

    def excluded_by(self, radio: str) -> set[str]:
        """The other radios that are never on the air together with this one."""
        return {other for group in self.exclusive if radio in group for other in group} - {radio}

    def with_backoff(self, tables: Mapping[str, tuple[BackoffRow, ...]]) -> "Device":
        """The device with these back-off tables. A radio that is not named gets none."""
        radios = {name: replace(radio, backoff=tables.get(name, ())) for name, radio in self.radios.items()}
        return replace(self, radios=radios)
