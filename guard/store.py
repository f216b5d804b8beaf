"""Where a guard keeps its history across resets."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Protocol

from guard.errors import InputError
from guard.files.output import keep_copy, replacing
from guard.kernel.record import is_record
from guard.store_lock import IN_USE, Retire, lock_of

_MAX_FILE_BYTES = 2**20


class Store(Protocol):
    """Two banks, 0 and 1, such that writing one cannot harm the other."""

    def read(self, bank: int) -> bytes:
        """What the bank holds; bytes after the record are ignored. Empty if it was never written."""

    def write(self, bank: int, record: bytes) -> None:
        """Return only once the record would survive a power cut. Raise OSError on failure."""


class FileStore:
    """Both banks in one file, as its two halves, with a lock in NAME.lock.

    A guard in a second process is refused. Within one process the later guard takes over, and the
    earlier grants nothing more. A file that cannot be read is copied to NAME.bak before it is overwritten.
    """

    _unreadable = False

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)

    def claim(self, retire: Retire) -> None:
        """A guard calls this before it reads. Raises InputError if another process is using the file."""
        if not hasattr(self, "path"):  # a subclass that keeps its banks elsewhere
            return
        lock = lock_of(self.path)
        try:
            lock.acquire()
        except BlockingIOError:
            raise InputError(IN_USE, "Stop it, or give each device its own file.", self.path) from None
        except OSError:
            pass  # each write tries again, and fails with the cause
        lock.give_to(retire)
        try:
            self._unreadable = not _is_sound(self.read(0), self.read(1))
        except OSError:
            self._unreadable = True

    def close(self) -> None:
        """Let another process have the file, without waiting for this one's guard to be collected."""
        lock_of(self.path).take_back("the store was closed")

    @contextmanager
    def reserved(self) -> Iterator[None]:
        """Hold the file for a run in which guards come and go, and then close it.

        Raises BlockingIOError if another process or run has it, and OSError if it cannot be locked.
        """
        lock = lock_of(self.path)
        if lock.reserved:
            raise BlockingIOError(IN_USE)
        lock.acquire()
        lock.reserved = True
        try:
            yield
        finally:
            lock.reserved = False
            self.close()

    def read(self, bank: int) -> bytes:
        try:
            with self.path.open("rb") as file:
                content = file.read(_MAX_FILE_BYTES)
        except FileNotFoundError:
            return b""
        half = len(content) // 2
        return content[half:] if bank else content[:half]

    def write(self, bank: int, record: bytes) -> None:
        lock = lock_of(self.path)
        lock.acquire()
        banks = [self.read(0), self.read(1)]
        if self._unreadable and self.path.exists():
            keep_copy(self.path)
            banks = [content if is_record(content) else content[: len(record)] for content in banks]
        self._unreadable = False
        banks[bank] = record
        size = max(map(len, banks))
        with replacing(self.path) as scratch:
            scratch.write_bytes(b"".join(content.ljust(size, b"\0") for content in banks))
        if os.name == "posix":  # the rename is durable only once its folder is
            folder = os.open(self.path.resolve().parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)


def _is_sound(*banks: bytes) -> bool:
    """Whether all that the file holds is records. Zeros stand for a bank that was never written."""
    written = [content for content in banks if any(content)]
    return all(map(is_record, written)) if written else not any(banks)


class PowerCut(BaseException):
    """Raised by a `MemoryStore` in mid-write. Like a real cut, it ends the guard: make a new one."""


class MemoryStore:
    """A store for tests and simulations. Like flash, it erases a bank and then writes it byte by byte."""

    def __init__(self) -> None:
        self.banks = [b"", b""]
        self.writes = 0
        self.bytes_written = 0
        self.cut_after_bytes: int | None = None  # counts down; at 0 the power fails, once
        self.broken = False  # while set, writes raise OSError

    def read(self, bank: int) -> bytes:
        return self.banks[bank]

    def write(self, bank: int, record: bytes) -> None:
        if self.broken:
            raise OSError("the store is broken")
        kept = record[: self.cut_after_bytes]
        self.banks[bank] = kept
        self.writes += 1
        self.bytes_written += len(kept)
        if self.cut_after_bytes is not None:
            self.cut_after_bytes -= len(kept)
            if not self.cut_after_bytes:
                self.cut_after_bytes = None
                raise PowerCut
