"""One function over many items, on the local cores or on a Dask cluster.

    with open_pool(jobs, scheduler) as pool:
        for index, result in pool.map(function, items):
            if isinstance(result, Exception): ...

The function must be importable by name, and an item must carry all that it needs: a worker may be on
another machine. Local workers are fresh interpreters, so a script needs `if __name__ == "__main__":`.
"""

import logging
import multiprocessing
import os
import pickle
import queue
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from importlib import import_module, metadata
from itertools import islice
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any, Protocol, TypeVar

from guard import InputError

CONNECT_TIMEOUT_S = 5.0
NO_WORKER_TIMEOUT_S = 30.0  # a cluster that scales on demand starts its workers only once there is work
_TRIES = 2  # a worker may die of another process's greed for memory
_MIN_IN_FLIGHT = 16

Item = TypeVar("Item")
Result = TypeVar("Result")
Answers = Iterator[tuple[int, Result | Exception]]
_Task = tuple[int, bytes, int]  # an item's index, its pickled call, and which try this is


class WorkerDied(RuntimeError):
    """The item's process ended without an answer, each time that it was tried."""


class Pool(Protocol):
    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Answers[Result]:
        """Each item's index and its result or exception, as they finish. One `map` runs at a time."""


def local_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def open_pool(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Pool]:
    """At most `jobs` items run at once. Leaving the block abandons whatever still runs.

    Raises InputError, here or from `map`, if the cluster at `scheduler` cannot do the work.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"{jobs} jobs can do no work", "Give 1 or more.", place="--jobs")
    size = min(jobs or local_cores(), local_cores())
    if scheduler is None and size == 1:
        yield _Inline()
        return
    pool = _Local(size) if scheduler is None else _Cluster(scheduler, jobs)
    with closing(pool):
        yield pool


class _Inline:
    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Answers[Result]:
        return ((index, _attempt(function, item)) for index, item in enumerate(items))


def _attempt(function: Callable[[Item], Result], item: Item) -> Result | Exception:
    try:
        return function(item)
    except Exception as error:
        return error


def _answer(task: bytes) -> bytes:
    """Bytes both ways, so that what cannot be pickled fails its own item and not the transport."""
    result = _attempt(lambda data: _attempt(*pickle.loads(data)), task)
    answer = _attempt(pickle.dumps, result)
    if isinstance(answer, Exception):
        return pickle.dumps(RuntimeError(f"{result!r:.200} cannot be sent back: {answer}"))
    return answer


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the parent deals with it
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM, signal.SIGHUP})
    with suppress(EOFError, OSError):
        while True:
            pipe.send_bytes(_answer(pipe.recv_bytes()))


class _Local:
    """A pipe per worker tells which item a death belongs to. `concurrent.futures` would fail them all."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._processes: dict[Any, multiprocessing.process.BaseProcess] = {}  # by pipe

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Answers[Result]:
        fresh = ((index, pickle.dumps((function, item)), 1) for index, item in enumerate(items))
        again: deque[_Task] = deque()
        busy: dict[Any, _Task] = {}
        try:
            while True:
                self._hand_out(busy, again, fresh)
                if not busy:
                    return
                for pipe in wait(list(busy)):
                    index, task, tries = busy[pipe]
                    try:
                        answer = pipe.recv_bytes()  # type: ignore[union-attr]
                    except (EOFError, OSError):
                        del busy[pipe]
                        status = self._end(pipe, grace_s=1)
                        if tries < _TRIES:
                            again.append((index, task, tries + 1))
                        else:
                            yield index, WorkerDied(f"its worker died twice, last with status {status}")
                    else:
                        del busy[pipe]
                        yield index, _attempt(pickle.loads, answer)
        finally:
            for pipe in busy.keys() & self._processes.keys():  # their answers must not reach the next `map`
                self._end(pipe)

    def close(self) -> None:
        for pipe in list(self._processes):
            self._end(pipe)

    def _hand_out(self, busy: dict[Any, _Task], again: deque[_Task], fresh: Iterator[_Task]) -> None:
        given = []
        while len(busy) < self._size and (work := again.popleft() if again else next(fresh, None)):
            pipe = next((idle for idle in self._processes if idle not in busy), None) or self._start()
            busy[pipe] = work
            given.append(pipe)
        for pipe in given:  # only now, as a large item blocks until its worker has started
            with suppress(OSError):  # a dead worker shows when its pipe is read
                pipe.send_bytes(busy[pipe][1])

    def _start(self) -> Any:
        context = multiprocessing.get_context("spawn")  # a fork would copy the locks of other threads
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs,), daemon=True)
        with theirs, _signals_held():
            process.start()
            self._processes[ours] = process
        return ours

    def _end(self, pipe: Any, grace_s: float = 0) -> int | None:
        process = self._processes.pop(pipe)
        process.join(grace_s)
        process.kill()
        process.join()
        pipe.close()
        return process.exitcode


@contextmanager
def _signals_held() -> Iterator[None]:
    """A child inherits the mask, so Ctrl-C draws no traceback from one that is still importing.

    The other two wait as well: a parent that unwound now would leave a child with half its instructions.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # its start would lift the mask
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
    before = signal.pthread_sigmask(signal.SIG_BLOCK, numbers)
    # The mask is this thread's alone: a signal that another thread takes would still run its handler here.
    is_main = threading.current_thread() is threading.main_thread()
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, frame: caught.append(number))
        for number in numbers
        if is_main and callable(signal.getsignal(number))
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
        for held in caught:
            signal.raise_signal(held)


def _versioned_answer() -> Callable[[bytes], bytes | str]:
    """`_answer`, or a complaint from a worker whose version could give other results without a word.

    Each task checks, as a worker may join at any time. Being a closure, this reaches a worker whole, and
    so runs even where txguard is missing.
    """
    found = _attempt(metadata.version, "txguard")
    ours = found if isinstance(found, str) else None

    def answer(task: bytes) -> bytes | str:
        theirs = None
        with suppress(metadata.PackageNotFoundError):
            theirs = metadata.version("txguard")
        if ours and theirs != ours:
            worker = import_module("distributed").get_worker().address
            return f"the worker at {worker} has {f'txguard {theirs}' if theirs else 'no txguard'}"
        return bytes(import_module("sim.parallel")._answer(task))

    return answer


class _Cluster:
    def __init__(self, address: str, jobs: int | None) -> None:
        self._address = address
        self._jobs = jobs
        try:
            import distributed
        except ImportError:
            fix = "Run `pip install 'txguard[dask]'`, or leave the option out to use the local cores."
            raise self._error("Dask is not installed", fix) from None
        if not address.strip():  # Dask would start a cluster of its own, or take one from its settings
            raise self._error("the address is empty", "Give one such as tcp://HOST:8786.")
        self._dask: Any = distributed
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # faults are raised below
        self._client = self._connect()

    def _connect(self) -> Any:
        """In a thread, as Dask's own timeout misses a port that accepts and then stays silent."""
        connect = partial(self._dask.Client, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=lambda: answers.put(_attempt(connect, self._address)), daemon=True).start()
        try:
            client = answers.get(timeout=CONNECT_TIMEOUT_S + 1)
        except queue.Empty:
            client = TimeoutError("timed out")
        if isinstance(client, Exception):
            fix = "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
            raise self._error(f"no Dask scheduler answers at {self._address} ({client})", fix)
        return client

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Answers[Result]:
        answer = _versioned_answer()
        fresh = enumerate(items)
        running: dict[Any, int] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            while True:
                for index, item in islice(fresh, max(self._room() - len(running), 0)):
                    future = self._client.submit(answer, pickle.dumps((function, item)), pure=False)
                    running[future] = index
                    future.add_done_callback(finished.put)
                if not running:
                    return
                future = self._next(finished)
                result = self._result(future)
                yield running.pop(future), result
                future.release()
        finally:
            for future in running:
                future.release()

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=CONNECT_TIMEOUT_S)

    def _room(self) -> int:
        """Enough to keep every thread busy, and few enough that large items fit in memory."""
        return self._jobs or max(4 * self._threads(), _MIN_IN_FLIGHT)

    def _threads(self) -> int:
        with self._connected():
            return int(sum(self._client.nthreads().values()))

    def _next(self, finished: queue.SimpleQueue[Any]) -> Any:
        staffed_at_s = time.monotonic()
        while True:
            with suppress(queue.Empty):
                return finished.get(timeout=0.5)
            if self._threads():
                staffed_at_s = time.monotonic()
            if time.monotonic() - staffed_at_s > NO_WORKER_TIMEOUT_S:
                cause = f"the scheduler has had no worker for {NO_WORKER_TIMEOUT_S:g} s"
                raise self._error(cause, f"Start some with `dask worker {self._address}`.")

    def _result(self, future: Any) -> Any:
        with self._connected():
            if future.cancelled():
                raise ConnectionError
            error = future.exception()
            if isinstance(error, self._dask.KilledWorker):
                return WorkerDied("every worker that tried it died")
            if error:
                return error
            answer = future.result()
        if isinstance(answer, str):
            fix = f"Install txguard {metadata.version('txguard')} on the scheduler and on every worker."
            raise self._error(answer, fix)
        return _attempt(pickle.loads, answer)

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            if self._client.status != "running":
                raise ConnectionError
            yield
        except (OSError, self._dask.CancelledError):
            cause = f"the scheduler at {self._address} is gone, or has cancelled the work"
            raise self._error(cause, "Check the cluster, and run the command again.") from None

    @staticmethod
    def _error(cause: str, fix: str) -> InputError:
        return InputError(cause, fix, place="--scheduler")
