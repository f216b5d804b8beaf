"""Where a guard keeps its history across resets."""

import os
from os import PathLike
from pathlib import Path
from typing import Protocol

from guard.formats.output import replacing

_MAX_FILE_BYTES = 2**20


class Store(Protocol):
    """Two banks, 0 and 1, such that writing one cannot harm the other."""

    def read(self, bank: int) -> bytes:
        """What the bank holds; bytes after the record are ignored. Empty if it was never written."""

    def write(self, bank: int, record: bytes) -> None:
        """Return only once the record would survive a power cut. Raise OSError on failure."""


class FileStore:
    """Both banks in one file, as its two halves. One guard at a time may use it."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)

    def read(self, bank: int) -> bytes:
        try:
            with self.path.open("rb") as file:
                content = file.read(_MAX_FILE_BYTES)
        except FileNotFoundError:
            return b""
        half = len(content) // 2
        return content[half:] if bank else content[:half]

    def write(self, bank: int, record: bytes) -> None:
        banks = [self.read(0), self.read(1)]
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
