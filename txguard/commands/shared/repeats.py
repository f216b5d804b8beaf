"""An option that is given twice takes its last value, but never in silence."""

from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Any

from guard.errors import Assumption
from txguard.commands.shared.declare import Option

# Those of the command line that is running. `result.finished` puts them under the verdict.
assumptions: ContextVar[Sequence[Assumption]] = ContextVar("assumptions", default=())


def last_values(option: Option, values: Sequence[Any]) -> dict[str, Any]:
    """By key, which is empty if the option takes only one value."""
    return {option.key(value) if option.key else "": value for value in values}


def warnings(flag: str, option: Option, values: Sequence[Any]) -> Iterator[str]:
    """One for each value that is lost. It is an `Assumption` if to lose it could lower a result."""
    kept = last_values(option, values)
    for value in dict.fromkeys(values):
        last = kept[option.key(value) if option.key else ""]
        if value != last:
            said = f"{flag} is given twice, as {_shown(value)} and as {_shown(last)}. The last one counts"
            is_safe = option.safer in ("either", "lower" if last < value else "higher")
            yield said if is_safe else Assumption(said)


def _shown(value: Any) -> str:
    return repr(value) if isinstance(value, str) else f"{value:.10g}"
