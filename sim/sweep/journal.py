"""The finished runs of a sweep, one JSON line each, so that it can go on after an interruption."""

import json
from contextlib import suppress
from os import PathLike
from pathlib import Path

from guard import InputError
from guard.files.output import keep_copy, open_output
from sim.sweep.plan import Case
from sim.sweep.point import WARNINGS, Measured, kind_of

_MAGIC = "txguard sweep journal "


def journal_path(out: str | PathLike[str]) -> Path:
    return Path(f"{Path(out)}.journal")


class Journal:
    """Nothing is written until a run has finished. Raises InputError if the file is not a journal.

    A stale one, which is of other inputs, is then copied to `backup`.
    """

    def __init__(self, path: str | PathLike[str], fingerprint: str) -> None:
        self.path = Path(path)
        self._header = _MAGIC + fingerprint
        self._done: dict[str, Measured] = {}
        header, *lines = self._read().split("\n")
        self.is_stale = header not in ("", self._header)
        self.backup: Path | None = None
        self._is_begun = header == self._header
        for line in lines if self._is_begun else ():
            with suppress(ValueError, TypeError, KeyError):  # cut short: that run is repeated
                case, figures, warnings, *marks = json.loads(line)
                # The first release did not mark its assumptions, so any of its warnings may be one.
                kinds = marks[0] if marks else ["assumption"] * len(warnings)
                warnings = [WARNINGS[kind](text) for kind, text in zip(kinds, warnings, strict=True)]
                if {"compliant", "peak"} <= dict(figures).keys():
                    self._done[json.dumps(case)] = Measured(dict(figures), warnings)

    def get(self, case: Case) -> Measured | None:
        return self._done.get(json.dumps(case))

    def add(self, case: Case, measured: Measured) -> None:
        kinds = list(map(kind_of, measured.warnings))
        try:
            if not self._is_begun:
                self.backup = keep_copy(self.path) if self.is_stale else None
                with open_output(self.path) as stream:
                    stream.write(self._header)
                self._is_begun = True
            with self.path.open("a", encoding="utf-8", newline="") as stream:
                stream.write("\n" + json.dumps([case, *measured, kinds]))  # break first, to end a torn line
        except OSError as error:
            cause = f"cannot be written: {error.strerror or error}"
            raise InputError(cause, "Free some space, and run the command again.", self.path) from error
        self._done[json.dumps(case)] = measured

    def remove(self) -> None:
        if self._is_begun or not self.is_stale:
            self.path.unlink(missing_ok=True)

    def _read(self) -> str:
        if not self.path.exists():
            return ""
        with suppress(OSError):
            text = self.path.read_text("utf-8", "replace") if self.path.is_file() else "?"
            if not text or text.startswith(_MAGIC):
                return text
        raise InputError(
            "is in the way of the sweep's journal", "Move it, or choose another --out.", self.path
        )
