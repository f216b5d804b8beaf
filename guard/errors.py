"""The one error that bad input raises, and the warning that a verdict rests on."""

import difflib
import json
import re
from collections.abc import Collection, Iterable, Sequence


class InputError(ValueError):
    """A file, option or name is wrong. The message gives the file, the place, the cause and the fix."""

    def __init__(self, cause: str, fix: str = "", file: object = "", place: str = "") -> None:
        super().__init__(cause, fix, str(file), place)
        self.cause = cause
        self.fix = fix
        self.file = str(file)
        self.place = place

    def __str__(self) -> str:
        message = ": ".join(part for part in (self.file, self.place, self.cause) if part)
        return f"{message}. {self.fix}" if self.fix else message


class Assumption(str):
    """A warning about something that was taken on trust and could lower a result.

    It travels in the same lists as other warnings, and is shown under the verdict. Formatting it into
    another text gives a plain string, so wrap that again.
    """


# Whatever a stub produced carries this, in every file made from it, and is never conclusive.
FROM_STUBS = Assumption("this comes from stubs, which are taken to act as hardware would")


def key_path(keys: Sequence[str | int]) -> str:
    """Keys as TOML writes them. List items count from 1."""
    parts = (
        f"[{key + 1}]"
        if isinstance(key, int)
        else "." + (key if re.fullmatch(r"[\w-]+", key) else json.dumps(key, ensure_ascii=False))
        for key in keys
    )
    return "".join(parts).removeprefix(".")


def suggest(name: str, known: Iterable[str]) -> str:
    """The fix for an unknown name: the nearest known one, or else a list of them."""
    choices = list(known)
    by_fold = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(name.casefold(), by_fold, n=1)
    if near:
        return f"Did you mean '{by_fold[near[0]]}'?"
    more = ", ..." if len(choices) > 20 else ""
    return f"Choose from: {', '.join(choices[:20])}{more}." if choices else "None is defined."


def require_known(name: str, known: Collection[str], cause: str, file: object = "", place: str = "") -> None:
    """Raises InputError, with the nearest known name as its fix, unless `name` is one."""
    if name not in known:
        raise InputError(cause, suggest(name, known), file, place)
