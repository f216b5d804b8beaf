"""One guard at a time on a FileStore, and no file lost."""

import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest

from guard import FileStore, Guard, MemoryStore
from tests.support import S, audit_rows, fcc_device, fcc_toml, radio_toml

RADIO = radio_toml("wifi", 40, "max_burst_ms = 500\nmin_power_dbm = 30")
DEVICE = fcc_device(RADIO)
OTHER_PROCESS = """
import sys
from guard import FileStore, Guard, InputError, load_device
try:
    guard = Guard(load_device("device.toml"), FileStore("state"))
except InputError as error:
    sys.exit(str(error))
print(guard.request(0, "wifi", 1000).granted, flush=True)
sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("device.toml").write_text(fcc_toml(RADIO))


def other_process():
    root = str(Path(__file__).parents[2])
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", OTHER_PROCESS]
    return subprocess.Popen(command, env=os.environ | {"PYTHONPATH": root}, text=True, **pipes)


def test_two_guards_on_one_file_share_one_budget():
    guards = [Guard(DEVICE, FileStore("state"))]
    rows = []
    for now_us in range(0, 200 * S, S // 2):
        if now_us == 10 * S:
            guards.append(Guard(DEVICE, FileStore(Path("state").resolve())))
        rows += [(now_us, S // 2, 0, 0, 30) for g in guards if g.request(now_us, "wifi", S // 2).granted]
    assert 0.9 < audit_rows(DEVICE, rows).peak <= 1


def test_the_earlier_guard_neither_grants_nor_writes():
    store = FileStore("state")
    earlier = Guard(DEVICE, store)
    assert earlier.request(0, "wifi", 1000).granted
    later = Guard(DEVICE, store)
    assert later.request(0, "wifi", 1000).granted
    stored = Path("state").read_bytes()
    decision = earlier.request(2000, "wifi", 1000)
    assert (decision.verdict, decision.reason) == ("reject", "a later guard has taken over the store")
    assert earlier.power_limit(2000, "wifi", 1000) is None
    earlier.charge(S, "wifi", S // 2)
    earlier.tick(3600 * S)
    earlier.flush(3600 * S)
    assert Path("state").read_bytes() == stored
    del earlier
    gc.collect()
    FileStore("state").close()
    assert not later.request(S, "wifi", 1000).granted


def test_a_second_process_is_refused_until_the_guard_is_gone():
    guard = Guard(DEVICE, FileStore("state"))
    with other_process() as other:
        assert "state: another process is using this store" in other.communicate()[1]
    del guard
    gc.collect()
    with other_process() as other:
        assert other.stdout.readline() == "True\n"
        with pytest.raises(ValueError, match="another process"):
            Guard(DEVICE, FileStore("state"))
        with pytest.raises(OSError, match="another process"):
            FileStore("state").write(0, b"x")
        other.kill()
    assert Guard(DEVICE, FileStore("state")).request(0, "wifi", 1000).granted


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_fork_does_not_double_the_budget():
    guard = Guard(DEVICE, FileStore("state"))
    assert guard.request(0, "wifi", 1000).granted
    if not (child := os.fork()):
        status = 1
        try:
            assert "forked" in guard.request(S, "wifi", 1000).reason
            with pytest.raises(ValueError, match="another process"):
                Guard(DEVICE, FileStore("state"))
            status = 0
        finally:
            os._exit(status)
    assert os.waitpid(child, 0)[1] == 0
    assert guard.request(S, "wifi", 1000).granted


def test_a_run_holds_the_file_between_its_guards():
    with FileStore("state").reserved():
        guard = Guard(DEVICE, FileStore("state"))
        with pytest.raises(BlockingIOError), FileStore("state").reserved():
            pass
        assert guard.request(0, "wifi", 1000).granted
    assert not guard.request(S, "wifi", 1000).granted


def test_a_subclass_with_no_file_needs_no_lock():
    class InMemory(MemoryStore, FileStore):
        pass

    assert Guard(DEVICE, InMemory()).request(0, "wifi", 1000).granted


def run_for_an_hour():
    guard = Guard(DEVICE, FileStore("state"))
    for now_us in range(0, 3600 * S, 300 * S):
        guard.request(now_us, "wifi", S // 2)
    assert guard.flush(3600 * S)


@pytest.mark.parametrize("harm", ["notes", "zeros", "one bit", "long"])
def test_an_unreadable_file_is_copied_once_before_it_is_overwritten(harm):
    run_for_an_hour()
    sound = Path("state").read_bytes()
    content = {
        "notes": b"my notes",
        "zeros": bytes(len(sound)),
        "one bit": sound[:40] + bytes([sound[40] ^ 1]) + sound[41:],
        "long": b"text" * 2**19,
    }[harm]
    Path("state").write_bytes(content)
    run_for_an_hour()
    run_for_an_hour()
    assert [path.read_bytes() for path in Path().glob("*.bak")] == [content]
    assert Path("state").stat().st_size == len(sound)


def test_a_file_that_cannot_be_copied_is_not_overwritten(monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("shutil.copyfile", full_disk)
    Path("state").write_text("my notes")
    guard = Guard(DEVICE, FileStore("state"))
    assert not any(guard.request(now_us, "wifi", 1000).granted for now_us in (0, 3600 * S))
    assert Path("state").read_text() == "my notes"
