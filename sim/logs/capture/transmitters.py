"""Choosing among the transmitters that a recording holds."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from guard.budgets import brief_list
from guard.errors import Assumption, InputError

_LISTED = 10


@dataclass(frozen=True)
class Transmitter:
    address: str
    frames: int
    airtime_us: int


def choose(
    path: Path,
    wanted: str | Iterable[str] | None,
    ranking: Sequence[Transmitter],
    names: Mapping[str, str] | None = None,
) -> list[Transmitter]:
    """Those wanted, in a list or between commas; by default the first of `ranking`.

    `names` gives the address of each transmitter that also has a name.
    """
    given = [wanted] if isinstance(wanted, str) else wanted or ()
    texts = [text.strip() for each in given for text in each.split(",")]
    by_address = {_bare(known.address): known for known in ranking}
    chosen = []
    for text in texts:
        match = by_address.get(_bare((names or {}).get(text, text)))
        if match and match.frames:
            chosen.append(match)
            continue
        if match:
            cause = f"no frame from {match.address} can be timed"
        elif names is not None:
            cause = f"{text!r} sends nothing in this log"
        elif re.fullmatch(r"[0-9a-f]{12}", _bare(text)):
            cause = f"{text} sends nothing in this capture"
        else:
            cause = f"{text!r} is not a MAC address"
        timed = [f"{known.address} ({known.frames:,})" for known in ranking if known.frames]
        more = f", and {len(timed) - _LISTED:,} more" if len(timed) > _LISTED else ""
        fix = f"Choose from these, busiest first, with their frame counts: {', '.join(timed[:_LISTED])}"
        raise InputError(cause, f"{fix}{more}.", path, "transmitter")
    return list(dict.fromkeys(chosen)) or [ranking[0]]


def busiest_taken(transmitter: str, others: Sequence[Transmitter]) -> Assumption:
    """For a verdict on a recording in which the user named no transmitter."""
    listed = brief_list([other.address for other in others])
    said = f"only {transmitter} counts, as the busiest transmitter"
    return Assumption(f"{said}. --transmitter can name or add {listed}")


def _bare(address: str) -> str:
    return re.sub(r"[-:.\s]", "", address).lower()
