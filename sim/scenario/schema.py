"""The keys of a scenario file and the range of each."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from guard.files.device_schema import MAX_RADIOS, Name
from guard.files.toml import Section

MAX_S = 3660 * 86_400
MAX_FADING_DB = 20

TimeS = Annotated[float, Field(ge=0, le=MAX_S)]
LossDb = Annotated[float, Field(ge=0, le=250)]
Times = Annotated[
    list[TimeS], BeforeValidator(lambda at: at if isinstance(at, list) else [at]), Field(min_length=1)
]
# 1e9 is how people write a gigabyte, and TOML takes it for a float.
Count = Annotated[int, BeforeValidator(lambda n: int(n) if isinstance(n, float) and n.is_integer() else n)]


class FadingKeys(Section):
    fading_db: Annotated[float, Field(ge=0, le=MAX_FADING_DB)] | None = None
    fading_s: Annotated[float, Field(ge=0.05, le=MAX_S)] | None = None


class FlowKeys(FadingKeys):
    traffic: Literal["saturated", "on-off", "periodic", "poisson", "file", "none"] | None = None
    direction: Literal["send", "receive"] = "send"
    mode: Name | None = None
    path_loss_db: LossDb | None = None
    phy: str | None = None
    width_mhz: Literal[20, 40, 80, 160] | None = None
    streams: Annotated[Count, Field(ge=1, le=4)] = 1
    sf: Annotated[Count, Field(ge=7, le=12)] | None = None
    bandwidth_khz: Annotated[float, Field(ge=7.8, le=500)] | None = None
    coding_rate: Literal[5, 6, 7, 8, "4/5", "4/6", "4/7", "4/8"] = 5
    sensitivity_db: Annotated[float, Field(ge=-60, le=60)] = 0
    beacon_ms: Annotated[float, Field(ge=10, le=500)] | None = None  # a client waits only a second
    mean_on_s: Annotated[float, Field(ge=0.001, le=MAX_S)] | None = None
    on_share: Annotated[float, Field(ge=1e-6, le=1)] | None = None
    together: Name | None = None
    size_bytes: Annotated[Count, Field(ge=1, le=10**15)] | None = None
    period_ms: Annotated[float, Field(ge=0.01, le=1000 * MAX_S)] | None = None
    per_s: Annotated[float, Field(ge=1e-9, le=100_000)] | None = None
    at_s: Times = Field(default_factory=lambda: [0.0])
    deadline_ms: Annotated[float, Field(ge=0.001, le=1000 * MAX_S)] | None = None
    queue_messages: Annotated[Count, Field(ge=1, le=1_000_000)] = 1000
    min_delivered: Annotated[float, Field(gt=0, le=1)] = 0.95


class KindKeys(Section):
    wifi: FlowKeys | None = None
    bt: FlowKeys | None = None
    srd: FlowKeys | None = None


class ChangeKeys(Section):
    at_s: TimeS
    state: Name | None = None
    radio: Name | None = None
    mode: Name | None = None
    path_loss_db: LossDb | None = None


class ScenarioKeys(FadingKeys):
    format: Literal[1] = 1
    name: Name | None = None
    duration_s: Annotated[float, Field(ge=0.001, le=MAX_S)] | None = None
    load: Annotated[float, Field(ge=0.001, le=1000)] = 1.0
    every: KindKeys = Field(default_factory=KindKeys)
    radios: Annotated[dict[Name, FlowKeys], Field(max_length=MAX_RADIOS)] = Field(default_factory=dict)
    changes: list[ChangeKeys] = Field(default_factory=list)
