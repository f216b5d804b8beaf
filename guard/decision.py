"""The guard's answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

# All three in the order of the core's numbers
Verdict = Literal["grant", "backoff", "defer", "reject"]
Cause = Literal[
    "",
    "budget",
    "busy",
    "table",
    "cap",
    "clock",
    "store",
    "duration",
    "power",
    "mode",
    "turn",
    "level",
    "gap",
]
StoreHealth = Literal["none", "working", "failing"]
STORE_HEALTHS: tuple[StoreHealth, ...] = get_args(StoreHealth)
VERDICTS: tuple[Verdict, ...] = get_args(Verdict)
CAUSES: tuple[Cause, ...] = get_args(Cause)


@dataclass(frozen=True, slots=True)
class Decision:
    granted: bool
    verdict: Verdict
    power_dbm: float | None  # when granted: the nominal power to send at
    retry_at_us: int | None  # when deferred: the same request then succeeds, if nothing is granted meanwhile
    reason: str  # the rule, radio or fault that decided; empty for a plain grant
    cause: Cause = field(default="", compare=False)  # what kind of thing that is


@dataclass(frozen=True, slots=True)
class Status:
    used: Mapping[str, float]  # by budget: the share that counts as spent, from 0 to 1
    store: StoreHealth  # "failing" if its last write failed
    writes_left: int  # in credit
    store_warning: str | None  # why history could not be taken up whole at boot
