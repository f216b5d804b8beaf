"""Off-by-ones planted in the C. The calls that `conform` makes by default must catch each."""

import subprocess
from pathlib import Path

import pytest

from guard import load_device
from guard.export.c.device_source import DeviceSource
from guard.export.c.folder import write_folder
from hil.conform.calls import Recorder
from hil.conform.exercise import exercise
from hil.conform.run import MIXED_REQUESTS
from tests.firmware.conftest import SIZES
from tests.support import FULL, require_tool

REPLAY = Path(__file__).parents[2] / "firmware" / "replay.c"

# The place in txguard.c, with {} where 1 is added or taken away
TIES = {
    "the room": "? 0 : allowed){} - kernel->open;",
    "the lease": "? room : txg_kernel_room(ledger->kernel){};",
}
if FULL:
    TIES |= {
        "a reserve": "|| cost <= ledger->tokens[lane->radio]{}) {{",
        "a write's credit": "if (txg->gate.now_us < journal->credit_at_us{})",
        "a late turn": "other->retry_at_us + PATIENCE_US{} ||",
    }
SLIPS = [("gateway", name, place, slip) for name, place in TIES.items() for slip in (" + 1", " - 1")]


@pytest.fixture(scope="module")
def agrees(tmp_path_factory):
    prepared = {}

    def gcc(folder, *arguments):
        flags = "-D_POSIX_C_SOURCE=200112L", "-I.", "-Ireference"
        subprocess.run([require_tool("gcc"), *flags, *arguments], cwd=folder, check=True)

    def prepare(name):
        folder, lines = tmp_path_factory.mktemp(name), []
        source = DeviceSource(load_device(name))
        write_folder(source, folder)
        (folder / "device.c").write_text(source.source() + SIZES)
        gcc(folder, "-c", "device.c", "reference/calls.c", REPLAY)
        recorder = Recorder(source.device, lambda call: lines.append(call.line() + "\n"))
        exercise(recorder, MIXED_REQUESTS if FULL else 3000)
        prepared[name] = folder, "".join(lines)
        assert agrees(name, "", "")

    def agrees(name, sound, planted):
        if name not in prepared:
            prepare(name)
        folder, calls = prepared[name]
        core = (folder / "txguard.c").read_text()
        assert not sound or core.count(sound) == 1
        (folder / "planted.c").write_text(core.replace(sound, planted))
        gcc(folder, "planted.c", "device.o", "calls.o", "replay.o", "-o", "replay")
        return (
            subprocess.run([folder / "replay"], input=calls, capture_output=True, text=True).stdout == calls
        )

    return agrees


@pytest.mark.parametrize(("device", "name", "place", "slip"), SLIPS, ids=[f"{n}{s}" for _, n, _, s in SLIPS])
def test_the_default_calls_catch_the_finest_slips(agrees, device, name, place, slip):
    assert not agrees(device, place.format(""), place.format(slip))
