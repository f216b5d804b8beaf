import math
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from importlib import metadata
from operator import call

import pytest

from guard import InputError
from sim import parallel
from sim.parallel import WorkerDied, open_pool
from tests.cluster import loopback_cluster


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(parallel, "local_cores", lambda: 2)


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_exception_is_its_items_result(jobs):
    with open_pool(jobs) as pool:
        results = dict(pool.map(math.sqrt, [4, -1, 9]))
        assert list(pool.map(math.sqrt, [])) == []
    assert (results[0], type(results[1]), results[2]) == (2, ValueError, 3)


def test_one_job_starts_no_process():
    with open_pool(1) as pool:
        assert list(pool.map(call, [os.getpid])) == [(0, os.getpid())]


def test_a_death_or_an_unsendable_result_costs_only_its_item():
    with open_pool() as pool:
        results = dict(pool.map(call, [partial(os._exit, 7), threading.Lock, partial(abs, -3)]))
    assert isinstance(results[0], WorkerDied)
    assert "status 7" in str(results[0])
    assert "cannot be sent back" in str(results[1])
    assert results[2] == 3


def test_an_abandoned_map_leaves_no_answer_and_no_process_behind():
    before = set(multiprocessing.active_children())
    with open_pool() as pool:
        assert next(pool.map(time.sleep, [600, 0])) == (1, None)
        assert dict(pool.map(abs, [-1, -2])) == {0: 1, 1: 2}
    assert set(multiprocessing.active_children()) == before


@pytest.mark.skipif(os.name != "posix", reason="signals a process group")
def test_ctrl_c_stops_the_workers_quietly():
    script = (
        "import signal, time; from sim import parallel\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler); parallel.local_cores = lambda: 2\n"
        "try:\n"
        "    with parallel.open_pool() as pool:\n"
        "        for _ in pool.map(time.sleep, [0, 600, 600]): print(flush=True)\n"
        "except KeyboardInterrupt: print('stopped')"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], start_new_session=True, text=True, **pipes) as run:
        run.stdout.readline()
        os.killpg(run.pid, signal.SIGINT)
        assert run.communicate(timeout=60) == ("stopped\n", "")


def test_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"txguard\[dask\]"), open_pool(scheduler="unused"):
        pass


def test_a_silent_scheduler_is_bad_input(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "CONNECT_TIMEOUT_S", 0.3)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler answers"), open_pool(scheduler=address):
            pass


def test_a_cluster_without_workers_is_bad_input_until_it_has_one(monkeypatch):
    monkeypatch.setattr(parallel, "NO_WORKER_TIMEOUT_S", 0.1)
    with (
        loopback_cluster(workers=0) as cluster,
        open_pool(scheduler=cluster.scheduler_address) as pool,
    ):
        with pytest.raises(InputError, match="no worker"):
            list(pool.map(abs, [1]))
        cluster.scale(1)
        cluster.wait_for_workers(1)
        results = dict(pool.map(math.sqrt, [4, -1]))
        assert (results[0], type(results[1])) == (2, ValueError)


def test_a_worker_that_joins_late_with_another_version_is_refused(monkeypatch):
    distributed = pytest.importorskip("distributed")

    def version(name, real=metadata.version):
        with suppress(ValueError):  # not on a worker
            if name == "txguard" and distributed.get_worker().name != 0:
                return "0.0.1"
        return real(name)

    def items():
        yield 1
        cluster.scale(2)
        cluster.wait_for_workers(2)
        cluster.sync(cluster.workers[0].close)
        yield 2

    monkeypatch.setattr(metadata, "version", version)
    with (
        loopback_cluster(workers=1) as cluster,
        open_pool(1, cluster.scheduler_address) as pool,
        pytest.raises(InputError, match=r"worker at tcp://127.0.0.1:\d+ has txguard 0.0.1"),
    ):
        list(pool.map(abs, items()))


def test_a_signal_that_another_thread_takes_waits_until_the_worker_has_started():
    def take():
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
        signal.raise_signal(signal.SIGTERM)

    events = []
    before = signal.signal(signal.SIGTERM, lambda number, frame: events.append("signal"))
    try:
        with parallel._signals_held():
            thread = threading.Thread(target=take)
            thread.start()
            thread.join()
            time.sleep(0.01)
            events.append("started")
    finally:
        signal.signal(signal.SIGTERM, before)
    assert events == ["started", "signal"]
