"""A device, with every default of its file filled in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from guard.errors import Assumption
from guard.files.toml import TomlFile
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
    floor_dbm: float | None = None  # never refused for exposure
    levels_dbm: tuple[float, ...] = ()  # what the radio can set, highest first; empty for any power
    duty_cycle: float = 1  # that the protocol never exceeds; only the static evaluation relies on it
    cable_loss_db: float = 0
    bandwidth_khz: float | None = None
    srd_option: str | None = None
    states_gain: bool = field(default=True, compare=False)  # False if `gain_dbi` is only the default

    @property
    def key(self) -> str:
        return f"{self.radio}/{self.name}"

    @property
    def occupied_mhz(self) -> tuple[float, float]:
        """The band, with a channel's width. A range that is wider than a channel has that in it already."""
        (low_mhz, high_mhz), width_mhz = self.band_mhz, (self.bandwidth_khz or 0) / 1000
        if round(high_mhz - low_mhz - width_mhz, 6) >= 0:
            return self.band_mhz
        return round(low_mhz - width_mhz / 2, 6), round(high_mhz + width_mhz / 2, 6)

    @property
    def net_gain_db(self) -> float:
        """From the transmitter's port to the air."""
        return self.gain_dbi - self.cable_loss_db

    @property
    def conducted_mw(self) -> float:
        """The most that leaves the transmitter: tune-up tolerance included, and before any cable."""
        return from_db(self.power_dbm + self.tolerance_db)

    @property
    def eirp_mw(self) -> float:
        return from_db(self.power_dbm + self.tolerance_db + self.net_gain_db)

    @property
    def erp_mw(self) -> float:
        return from_db(self.power_dbm + self.tolerance_db + self.net_gain_db - DIPOLE_DBI)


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
    period_us: int | None = None  # the chip is capped once a period, and reports its airtime afterwards
    min_gap_us: int = 0  # silence after each transmission
    backoff_yields: bool = False  # whether its tables give way to a request's minimum power
    states_max_burst: bool = field(default=False, compare=False)  # False if `max_burst_us` is the default
    steady_us: int = 0  # it goes above its floor only to a power that the budget could pay for this long
    assumes_one_mode: bool = False  # nobody has confirmed that its modes never send together

    @property
    def one_mode_assumption(self) -> Assumption:
        return Assumption(
            f"the modes of {self.name} are taken as one radio's, which sends in one band at a time. "
            "If so, delete its assumes_one_mode"
        )

    @property
    def first_mode(self) -> Mode:
        return next(iter(self.modes.values()))

    @property
    def longest_grant_us(self) -> int:
        """The longest request that is not rejected: a burst, or a whole period."""
        return max(self.max_burst_us, self.period_us or 0)


@dataclass(frozen=True)
class State:
    """A situation, such as being worn, that overrides the distance, `plimit_dbm`, floors and tables."""

    name: str
    distance_cm: float | None = None
    plimit_dbm: Mapping[str, float] = field(default_factory=dict)  # by Mode.key
    floor_dbm: Mapping[str, float] = field(default_factory=dict)  # by Mode.key
    backoff: Mapping[str, tuple[BackoffRow, ...]] = field(default_factory=dict)  # by radio

    def apply(self, mode: Mode) -> Mode:
        """The mode as it is in this state."""
        return replace(
            mode,
            distance_cm=self.distance_cm or mode.distance_cm,
            plimit_dbm=self.plimit_dbm.get(mode.key, mode.plimit_dbm),
            floor_dbm=self.floor_dbm.get(mode.key, mode.floor_dbm),
        )

    def table(self, radio: Radio) -> tuple[BackoffRow, ...]:
        """The radio's back-off table in this state."""
        return self.backoff.get(radio.name, radio.backoff)


@dataclass(frozen=True)
class Limit:
    """A limit of the user's own, for `radios` or for all.

    `duty` or `mean_eirp_mw` is summed over the window. The two caps hold for each transmission.
    """

    window_s: float | None = None
    duty: float | None = None
    mean_eirp_mw: float | None = None
    radios: tuple[str, ...] = ()
    max_eirp_mw: float | None = None
    max_burst_us: int | None = None

    def concerns(self, radio: str) -> bool:
        return not self.radios or radio in self.radios


@dataclass(frozen=True)
class Device:
    """Immutable: derive a variant with `dataclasses.replace` or `with_backoff`."""

    name: str
    file: str  # as the user named it, for messages
    rules: tuple[str, ...]  # the names of `limits` included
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
    store_writes_per_day: int | None = None  # where it is set, `store_writes` is not used
    slots_per_window: int = 256
    boot_spent: bool = False  # with no store, each boot starts as if all budget were spent
    limits: Mapping[str, Limit] = field(default_factory=dict)
    filing: Mapping[str, str] = field(default_factory=dict)  # who and what the exhibit is for, by key
    states_store_writes: bool = field(default=False, compare=False)  # False if it is only the default
    boot_state: str | None = None  # the state after a boot, if the file names one; otherwise DEFAULT

    @cached_property
    def modes(self) -> tuple[Mode, ...]:
        """Every mode, in file order. Logs and compiled tables refer to a mode by its index here."""
        return tuple(mode for radio in self.radios.values() for mode in radio.modes.values())

    @property
    def given_rules(self) -> tuple[str, ...] | None:
        """The rules, if they are not those of the file that it was read from."""
        in_file = self.source.data.get("rules", ()) if self.source else ()
        return None if self.rules == tuple(dict.fromkeys([*in_file, *self.limits])) else self.rules

    @property
    def counts_writes_by_window(self) -> bool:
        """Whether `store_writes` bounds the writes. Otherwise they are counted by the day."""
        return not self.store_writes_per_day and (self.states_store_writes or self.store_writes != 128)

    def with_radios(self, change: Callable[[Radio], Radio]) -> "Device":
        """The device with `change` made to every radio."""
        return replace(self, radios={name: change(radio) for name, radio in self.radios.items()})

    def with_modes(self, change: Callable[[Mode], Mode]) -> "Device":
        """The device with `change` made to every mode."""
        return self.with_radios(
            lambda radio: replace(radio, modes={key: change(mode) for key, mode in radio.modes.items()})
        )

    def excluded_by(self, radio: str) -> set[str]:
        """The other radios that are never on the air together with this one."""
        return {other for group in self.exclusive if radio in group for other in group} - {radio}

    def with_backoff(self, tables: Mapping[str, tuple[BackoffRow, ...]]) -> "Device":
        """The device with these back-off tables. A radio that is not named gets none, and no state any."""
        radios = {name: replace(radio, backoff=tables.get(name, ())) for name, radio in self.radios.items()}
        states = {name: replace(state, backoff={}) for name, state in self.states.items()}
        return replace(self, radios=radios, states=states)
