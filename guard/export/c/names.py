"""Names from a device file, made harmless in C."""

import re
from collections.abc import Iterable

from guard.errors import InputError

_MAX_CHARS = 40  # with a prefix and a number, within the 63 that C99 tells apart
_PREFIX = re.compile(r"[a-z][a-z0-9]{0,11}")  # with no underscore, so that no two prefixes share a name
_DEVICE_FILE = re.compile(r"\b(?:txguard_device|TXGUARD_DEVICE)(?=\.[ch]\b|_H\b)")
_DEVICE_NAME = re.compile(
    r"\b(?:txg_(?=device_|mode_at\b)|TXG_(?=(?:DEVICE|MODE|STATE|RADIO|RULE|BUDGET|PERIOD)_))"
)


def identifiers(prefix: str, names: Iterable[str]) -> list[str]:
    """One for each name. Names that would come out alike get their index too."""
    words = [re.sub(r"[^A-Za-z0-9]+", "_", name).upper()[:_MAX_CHARS].strip("_") for name in names]
    # No word holds two underscores in a row, so a numbered one meets no other.
    return [
        f"{prefix}_{word}" if word and words.count(word) == 1 else f"{prefix}_{word}__{index}"
        for index, word in enumerate(words)
    ]


def prefixed(text: str, prefix: str) -> str:
    """A device's C, or its file's name, with names that no device of another prefix has.

    With "lora", TXG_MODE_B0 becomes TXG_LORA_MODE_B0, and txguard_device.h txguard_device_lora.h.
    """
    if not prefix:
        return text
    if not _PREFIX.fullmatch(prefix):
        fix = "Give up to 12 small letters and digits, starting with a letter."
        raise InputError(f"{quoted(prefix)} cannot be part of a name in C", fix, place="--prefix")

    def cased(found: re.Match[str]) -> str:
        return prefix.upper() if found[0].isupper() else prefix

    text = _DEVICE_FILE.sub(lambda found: f"{found[0]}_{cased(found)}", text)
    return _DEVICE_NAME.sub(lambda found: f"{found[0]}{cased(found)}_", text)


def quoted(name: str) -> str:
    """For a comment of one line. Nothing is left that could end it, extend it or form a trigraph."""
    return '"' + re.sub(r"[^A-Za-z0-9 _.,:+/()-]", lambda odd: f"<{ord(odd[0]):X}>", name) + '"'
