"""Exit status, streams and signals, in a process of the command's own."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full, /proc and process groups")

COMMAND = [sys.executable, "-m", "txguard"]
WITHIN = ["evaluate", "gateway", "--distance", "200"]
OVER = ["evaluate", "gateway", "--distance", "5"]


def command(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([*COMMAND, *arguments], text=True, check=False, timeout=120, **options)


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


@pytest.mark.parametrize(
    ("arguments", "status"), [(WITHIN, 0), (OVER, 1), ([*OVER, "--json"], 1), (["--help"], 0)]
)
def test_a_closed_pipe_is_quiet_and_keeps_the_verdict(closed_pipe, arguments, status):
    done = command(*arguments, stdout=closed_pipe)
    assert (done.returncode, done.stderr) == (status, "")


def test_bad_input_stays_2_when_nobody_reads_the_error(closed_pipe):
    assert command("evaluate", "no-such-device", stderr=closed_pipe).returncode == 2


@pytest.mark.parametrize("arguments", [OVER, [*WITHIN, "--json"]])
def test_a_full_disk_is_one_clear_line(arguments):
    with open("/dev/full", "w") as full:
        done = command(*arguments, stdout=full)
    assert done.returncode == 2
    assert done.stderr == "Error: standard output cannot be written: No space left on device.\n"


def test_a_broken_installation_is_status_4(tmp_path):
    (tmp_path / "typer.py").write_text("raise ImportError('half installed')")
    done = command("devices", cwd=tmp_path)
    assert done.returncode == 4
    assert "ImportError: half installed" in done.stderr.splitlines()[0]
    assert "txguard devices" in done.stderr
    assert "typer.py:1" in done.stderr


@pytest.mark.parametrize(
    ("error", "status"),
    [
        (ZeroDivisionError("\x1b[2J"), 4),
        (EOFError(), 4),
        (BrokenPipeError(32, "a socket, and not our output"), 4),
        (SystemExit("a library gave up"), 4),
        (SystemExit(1), 4),
        (KeyboardInterrupt(), 130),
    ],
)
def test_nothing_but_a_verdict_is_status_1(cli, monkeypatch, error, status):
    def fail(*arguments):
        raise error

    monkeypatch.setattr("txguard.render.terminal.print_json", fail)
    for name in ("stdout", "stderr"):  # typer replaces them after an EPIPE
        monkeypatch.setattr(sys, name, getattr(sys, name))
    done = cli("devices", "--json")
    assert done.status == status
    assert ("txguard itself failed" in done.err) == (status == 4)
    assert "\x1b" not in done.err


def wait_for(condition):
    deadline_s = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline_s
        time.sleep(0.02)
    return found


@pytest.fixture
def start(tmp_path):
    started = []

    def start(*arguments, hangup=signal.SIG_DFL):
        process = subprocess.Popen(
            [*COMMAND, *arguments],
            cwd=tmp_path,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGHUP, hangup),
        )
        started.append(process)
        return process

    yield start
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


LONG_RUN = ["simulate", "gateway", "--duration", "600min", "--log", "log.csv"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_no_half_written_file(start, tmp_path, number):
    process = start(*LONG_RUN)
    wait_for(lambda: any(path.stat().st_size for path in tmp_path.iterdir()))
    process.send_signal(number)
    assert (process.wait(60), process.stderr.read()) == (128 + number, "")
    assert not list(tmp_path.iterdir())


def test_nohup_is_respected(start, tmp_path):
    process = start(*LONG_RUN, hangup=signal.SIG_IGN)
    wait_for(lambda: list(tmp_path.iterdir()))
    process.send_signal(signal.SIGHUP)
    with pytest.raises(subprocess.TimeoutExpired):
        process.wait(0.5)


@pytest.mark.parametrize("send", [os.kill, os.killpg])
def test_a_hangup_ends_the_workers(start, send):
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("one core runs no workers")
    process = start(
        "sweep", "gateway", "--vary", "distance_cm=20,30", "--duration", "600min", "--out", "s.csv"
    )
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
    wait_for(lambda: len(children.read_text().split()) == 3)  # two workers and the resource tracker
    send(process.pid, signal.SIGHUP)
    # A worker that lived on would hold the pipe open.
    assert process.communicate(timeout=30) == (None, "")
    assert process.returncode == 128 + signal.SIGHUP
