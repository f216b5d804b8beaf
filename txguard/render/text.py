"""Users' names and figures as text."""

import math
import unicodedata

from guard.rules import LIMIT


def plain(text: object) -> str:
    """The text with control characters spelt out, so that it cannot steer the terminal."""
    return "".join(
        char.encode("unicode_escape").decode() if unicodedata.category(char) in ("Cc", "Cf", "Cs") else char
        for char in str(text)
    )


def percent(ratio: float) -> str:
    """Rounded up, so that a peak over the limit never reads as 100%."""
    return f"{math.ceil(ratio / LIMIT * 10_000) / 100:.2f}%"
