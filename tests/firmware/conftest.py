import subprocess
from pathlib import Path

import pytest

from guard import load_device
from guard.export.c.device_source import DeviceSource
from guard.export.c.folder import write_folder
from tests.compiling import SANITIZER_ENV, gcc, guard_object

SIZES = """
#define SIZE(part) sizeof(((txg_device_t *)0)->part)
const size_t memory_sizes[] = {SIZE(guard), SIZE(ledgers), SIZE(senders), SIZE(cells), SIZE(record)};
"""


class Host:
    """The exported C on this machine, under the sanitizers. Only the tables are compiled for each device."""

    def __init__(self, folder):
        self.folder, self.source = folder, None
        write_folder(DeviceSource(load_device("gateway")), folder)
        replay = Path(__file__).with_name("replay.c")
        gcc(folder, "-D_POSIX_C_SOURCE=200112L", "-c", "reference/calls.c", replay)
        guard_object(folder)

    def replay(self, source, vectors):
        """The lines of `vectors`, with the C's results."""
        if source is not self.source:
            (self.folder / "txguard_device.h").write_text(source.header())
            (self.folder / "device.c").write_text(source.source() + SIZES)
            gcc(self.folder, "device.c", "txguard.o", "calls.o", "replay.o", "-o", "replay")
            self.source = source
        done = subprocess.run(
            [self.folder / "replay"], input=vectors, capture_output=True, text=True, env=SANITIZER_ENV
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.splitlines()

    def agrees(self, source, vectors):
        expected, found = vectors.splitlines(), self.replay(source, vectors)
        if found != expected:
            at = next(i for i, pair in enumerate(zip(expected, found, strict=True)) if pair[0] != pair[1])
            pytest.fail(f"line {at + 1}\nPython: {expected[at]}\nC:      {found[at]}")


@pytest.fixture(scope="session")
def host(tmp_path_factory):
    return Host(tmp_path_factory.mktemp("host"))
