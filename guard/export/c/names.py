"""Names from a device file, made harmless in C."""

import re
from collections.abc import Iterable

_MAX_CHARS = 40  # with a prefix and a number, within the 63 that C99 tells apart


def identifiers(prefix: str, names: Iterable[str]) -> list[str]:
    """One for each name. Names that would come out alike get their index too."""
    words = [re.sub(r"[^A-Za-z0-9]+", "_", name).upper()[:_MAX_CHARS].strip("_") for name in names]
    # No word holds two underscores in a row, so a numbered one meets no other.
    return [
        f"{prefix}_{word}" if word and words.count(word) == 1 else f"{prefix}_{word}__{index}"
        for index, word in enumerate(words)
    ]


def quoted(name: str) -> str:
    """For a comment of one line. Nothing is left that could end it, extend it or form a trigraph."""
    return '"' + re.sub(r"[^A-Za-z0-9 _.,:+/()-]", lambda odd: f"<{ord(odd[0]):X}>", name) + '"'
