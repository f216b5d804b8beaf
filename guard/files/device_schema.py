"""The keys of a device file and the range of each."""

import datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from guard.device import Kind
from guard.files.toml import Section

MAX_RADIOS = 32
MAX_MODES = 256  # per radio
MAX_STATES = 16
MAX_BACKOFF_ROWS = 32
MAX_LEVELS = 512
MAX_LIMITS = 32

_OTHER_KINDS = {"ble": "bt", "bluetooth": "bt", "lora": "srd", "wi-fi": "wifi"}


def _as_pair(band: object) -> object:
    if isinstance(band, str):
        raise ValueError("Write one frequency, or [lowest, highest], with no quotes")
    return band if isinstance(band, list) else [band, band]


def _ordered(band_mhz: list[float]) -> list[float]:
    if len(band_mhz) != 2 or band_mhz[0] > band_mhz[1]:
        raise ValueError("Write one frequency, or [lowest, highest]")
    return band_mhz


def _as_text(value: object) -> object:
    """A date needs no quotes in TOML, and a model may be a number."""
    return str(value) if isinstance(value, datetime.date) or type(value) is int else value


def _as_kind(kind: object) -> object:
    return _OTHER_KINDS.get(kind.casefold(), kind.casefold()) if isinstance(kind, str) else kind


def _as_share(value: float) -> float:
    if not 0 < value <= 1:
        raise ValueError("Give a share above 0 and up to 1, such as 0.01 for 1%")
    return value


Name = Annotated[str, Field(min_length=1, max_length=200)]
Sentence = Annotated[str, Field(min_length=1, max_length=2000)]
Share = Annotated[float, AfterValidator(_as_share), Field(ge=1e-9)]
Entry = Annotated[str, Field(max_length=2000), BeforeValidator(_as_text)]
Dbm = Annotated[float, Field(ge=-100, le=90)]
BurstMs = Annotated[float, Field(ge=0.001, le=600_000)]
EirpMw = Annotated[float, Field(ge=1e-9, le=1e12)]
DistanceCm = Annotated[float, Field(ge=0.01, le=1e6)]
BandMhz = Annotated[list[Annotated[float, Field(gt=0)]], BeforeValidator(_as_pair), AfterValidator(_ordered)]


class ModeKeys(Section):
    band_mhz: BandMhz | None = None
    power_dbm: Dbm | None = None
    min_power_dbm: Dbm | None = None
    tolerance_db: Annotated[float, Field(ge=0, le=20)] | None = None
    gain_dbi: Annotated[float, Field(ge=-60, le=60)] | None = None
    distance_cm: DistanceCm | None = None
    plimit_dbm: Dbm | None = None
    floor_dbm: Dbm | None = None
    levels_dbm: Annotated[list[Dbm], Field(min_length=1, max_length=MAX_LEVELS)] | None = None
    duty_cycle: Share | None = None
    cable_loss_db: Annotated[float, Field(ge=0, le=60)] | None = None
    bandwidth_khz: Annotated[float, Field(ge=0.001, le=1e7)] | None = None
    srd_option: Name | None = None


class RowKeys(Section):
    used: Annotated[float, Field(ge=0, le=1)]
    db: Annotated[float, Field(ge=0, le=100)]


Table = Annotated[list[RowKeys], Field(max_length=MAX_BACKOFF_ROWS)]


class RadioKeys(ModeKeys):
    kind: Annotated[Kind, BeforeValidator(_as_kind)]
    reserve: Annotated[float, Field(ge=0, le=1)] = 0
    max_burst_ms: BurstMs | None = None
    steady_s: Annotated[float, Field(ge=0, le=600)] = 0
    period_ms: Annotated[float, Field(ge=1, le=600_000)] | None = None
    min_gap_ms: Annotated[float, Field(ge=0, le=3_600_000)] = 0
    backoff: Table = Field(default_factory=list)
    backoff_yields: bool = False
    hysteresis: Annotated[float, Field(ge=0, le=1)] = 0.02
    antenna_group: Name | None = None
    assumes_one_mode: bool = False
    modes: Annotated[dict[Name, ModeKeys], Field(max_length=MAX_MODES)] = Field(default_factory=dict)


class StateKeys(Section):
    distance_cm: DistanceCm | None = None
    plimit_dbm: Any = None  # a number, or a table of them by radio or mode
    floor_dbm: Any = None  # likewise
    backoff: dict[Name, Table] = Field(default_factory=dict)  # by radio


class LimitKeys(Section):
    window_s: Annotated[float, Field(ge=1, le=86_400)] | None = None
    duty: Share | None = None
    mean_eirp_mw: EirpMw | None = None
    max_eirp_mw: EirpMw | None = None
    max_burst_ms: BurstMs | None = None
    radios: Annotated[list[str], Field(min_length=1)] | None = None


class FilingKeys(Section):
    applicant: Entry = ""
    product: Entry = ""
    model: Entry = ""
    fcc_id: Entry = ""
    ic_number: Entry = ""
    author: Entry = ""
    date: Entry = ""


class DeviceKeys(Section):
    format: Literal[1] = 1
    name: Name | None = None
    rules: list[str] = Field(default_factory=list)
    distance_cm: DistanceCm | None = None
    exclusive: list[Annotated[list[str], Field(min_length=2)]] = Field(default_factory=list)
    window_s: Annotated[float, Field(ge=0.01, le=86_400)] | None = None
    clock_ppm: Annotated[float, Field(ge=0, le=200_000)] = 100
    assumptions: Annotated[list[Sentence], Field(max_length=1000)] = Field(default_factory=list)
    store_writes: Annotated[int, Field(ge=16, le=65_536)] = 128
    store_writes_per_day: Annotated[int, Field(ge=8, le=10_000_000)] | None = None
    slots_per_window: Annotated[int, Field(ge=16, le=1000)] = 256
    boot_spent: bool = False
    boot_state: Name | None = None
    radios: Annotated[dict[Name, RadioKeys], Field(min_length=1, max_length=MAX_RADIOS)]
    states: Annotated[dict[Name, StateKeys], Field(max_length=MAX_STATES)] = Field(default_factory=dict)
    limits: Annotated[dict[Name, LimitKeys], Field(max_length=MAX_LIMITS)] = Field(default_factory=dict)
    filing: FilingKeys | None = None
