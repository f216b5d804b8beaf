"""The seam between the two cores."""

import copy
import pickle
import shutil
import subprocess
import sys

import pytest

from guard import Guard, MemoryStore, native
from guard.files.bundled import FIRMWARE
from guard.native import build
from guard.native.python import Core
from tests.support import S, fcc_device, radio_toml, saturate

DEVICE = fcc_device(radio_toml("a", 4, "max_burst_ms = 1000"), "[states.worn]\ndistance_cm = 10")


@pytest.fixture
def afresh():
    """The extension is looked for once in a process."""
    native._extension.cache_clear()
    yield
    native._extension.cache_clear()


@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda guard: pickle.loads(pickle.dumps(guard))])
def test_a_copy_goes_on_alike_and_apart(twin_of):
    store = MemoryStore()
    guard = Guard(DEVICE, store)
    guard.set_state(0, "worn")
    saturate(guard, "a", 0, 50 * S, S)
    twin, writes = twin_of(guard), store.writes
    sent = saturate(twin, "a", 50 * S, 2000 * S, S)
    assert store.writes == writes
    assert saturate(guard, "a", 50 * S, 2000 * S, S) == sent


def test_what_a_write_raises_is_raised_after_a_call_that_took_it_for_a_failure():
    class Surprising(MemoryStore):
        def write(self, bank, record):
            if self.broken:
                raise ValueError("surprise")
            super().write(bank, record)

    store = Surprising()
    guard = Guard(fcc_device(radio_toml("a", 4, "floor_dbm = 20")), store)
    guard.tick(0)
    assert guard.flush(0)
    store.broken = True
    with pytest.raises(ValueError, match="surprise"):
        guard.request(0, "a", 20_000)
    store.broken = False
    assert guard.request(0, "a", 1000).cause == "busy"  # on either core, it had fallen back on its floor
    assert guard.request(20_000, "a", 1000).verdict == "grant"


def test_a_device_past_the_limits_of_the_c_runs_on_python():
    guard = Guard(fcc_device(radio_toml("a", 1e5)))
    assert isinstance(guard._core, Core)
    assert guard.request(0, "a", 1000).granted


def test_the_environment_forces_python(afresh, monkeypatch, cli):
    monkeypatch.setenv("TXGUARD_CORE", "python")
    assert "(Python core: TXGUARD_CORE" in cli("--version").out
    assert isinstance(Guard(fcc_device(radio_toml("a", 4)))._core, Core)


def test_a_build_from_other_sources_is_not_used(afresh, monkeypatch, tmp_path):
    if native.describe() != "C core":
        pytest.skip("the extension is not in use")
    for name in ("txguard.c", "txguard.h"):
        (tmp_path / name).write_bytes((FIRMWARE / name).read_bytes() + b"\n")
    monkeypatch.setattr(native, "FIRMWARE", tmp_path)
    native._extension.cache_clear()
    with pytest.warns(UserWarning, match="Rebuild it"):
        assert native.describe().startswith("Python core")


def test_with_no_compiler_the_build_says_so_and_leaves_nothing(tmp_path, monkeypatch):
    folder = tmp_path / "guard" / "native"
    shutil.copytree(build.HERE, folder, ignore=shutil.ignore_patterns("_txguard*"))
    shutil.copytree(FIRMWARE, tmp_path / "firmware")
    monkeypatch.setenv("CC", "no-such-compiler")
    done = subprocess.run([sys.executable, folder / "build.py"], capture_output=True, text=True)
    assert "the Python core will run" in done.stderr
    assert not list(folder.glob("_txguard*"))
