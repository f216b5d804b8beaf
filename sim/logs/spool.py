"""Records that wait on disk, so that a long log can be gone through again in constant memory."""

import os
import weakref
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from tempfile import SpooledTemporaryFile

import numpy as np
from numpy.typing import NDArray

from guard.errors import InputError
from sim.logs.sheets.source import CHUNK_ROWS

Records = NDArray[np.void]

_IN_MEMORY_BYTES = 1 << 20


class Spool:
    """Holds all of `chunks`, which come from the file at `path`. Iterating gives chunks again."""

    def __init__(self, kind: np.dtype[np.void], chunks: Iterable[Records], path: Path) -> None:
        self._kind = kind
        self._file = SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        for chunk in chunks:
            try:
                self._file.write(chunk.tobytes())
            except OSError as error:
                raise no_room(error.strerror or error, path) from error

    @classmethod
    def of_rows(cls, kind: np.dtype[np.void], rows: Iterator[tuple[float, ...]], path: Path) -> "Spool":
        chunks = iter(lambda: list(islice(rows, CHUNK_ROWS)), [])
        return cls(kind, (np.array(chunk, kind) for chunk in chunks), path)

    def __len__(self) -> int:
        return self._file.seek(0, os.SEEK_END) // self._kind.itemsize

    def __iter__(self) -> Iterator[Records]:
        return (self.read(first, CHUNK_ROWS) for first in range(0, len(self), CHUNK_ROWS))

    def read(self, first: int, count: int) -> Records:
        self._file.seek(first * self._kind.itemsize)
        return np.frombuffer(self._file.read(count * self._kind.itemsize), self._kind)


def no_room(reason: object, path: Path) -> InputError:
    cause = f"the temporary folder cannot hold its rows: {reason}"
    return InputError(cause, "Free some space, or set TMPDIR to another folder.", path)
