"""The guard's answer to a request."""

from dataclasses import dataclass, field
from typing import Literal, get_args

# Both in the order of the core's numbers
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
