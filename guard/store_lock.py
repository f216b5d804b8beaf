"""Who may use a store's file: one process, and within it the latest guard."""

import errno
import os
import sys
import weakref
from collections.abc import Callable
from pathlib import Path

Retire = Callable[[str], None]  # a guard's method, which ends its grants and writes for the given reason

IN_USE = "another process is using this store"


class StoreLock:
    """This process's hold on one file. It ends with the last reference to it, or with the process."""

    def __init__(self, path: str) -> None:
        self.reserved = False  # by a block that wants no other beside it
        self._path = path
        self._close: Callable[[], object] | None = None
        self._owner: weakref.WeakMethod[Retire] | None = None

    def acquire(self) -> None:
        """Raises BlockingIOError if another process has the file, and OSError if no lock can be made."""
        if self._close:
            return
        # The store is replaced at each write, so it cannot carry the lock itself.
        descriptor = os.open(f"{self._path}.lock", os.O_RDWR | os.O_CREAT, 0o666)
        try:
            if sys.platform == "win32":
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            else:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            os.close(descriptor)
            if isinstance(error, BlockingIOError | PermissionError):  # the second is Windows' word for it
                raise BlockingIOError(errno.EAGAIN, IN_USE) from None
            raise
        close = self._close = weakref.finalize(self, os.close, descriptor)
        close.atexit = False  # a guard may still flush as the program ends

    def give_to(self, retire: Retire) -> None:
        """The lock lasts as long as that method's guard, or until the next call here or to `take_back`."""
        self.take_back("a later guard has taken over the store")
        self._owner = weakref.WeakMethod(retire, lambda _: self.take_back(""))
        _owned.add(self)

    def take_back(self, reason: str) -> None:
        owner, self._owner = self._owner, None
        _owned.discard(self)
        if owner and (retire := owner()):
            retire(reason)

    def leave_to_parent(self) -> None:
        """After a fork. The child's copy of a guard would spend the same budget a second time."""
        self.take_back("the store belongs to the process that this one was forked from")
        if self._close:
            self._close()
        self._close, self.reserved = None, False


_locks: weakref.WeakValueDictionary[str, StoreLock] = weakref.WeakValueDictionary()
_owned: set[StoreLock] = set()  # keeps them alive


def lock_of(path: Path) -> StoreLock:
    """The same for every way to spell the path, and through symbolic links."""
    real = os.path.realpath(path)
    return _locks.setdefault(os.path.normcase(real), StoreLock(real))


if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

    def _after_fork() -> None:
        for lock in list(_locks.values()):
            lock.leave_to_parent()

    os.register_at_fork(after_in_child=_after_fork)
