"""The reference firmware built for this machine, under the sanitizers, on good and bad links."""

import random
import select
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from guard import InputError
from guard.device import BackoffRow
from guard.export.c.device_source import DeviceSource
from guard.export.c.folder import write_folder
from hil.conform import frames
from hil.conform.frames import Deframer, Frame, Message
from hil.conform.link import Link
from hil.conform.run import conform
from hil.errors import LinkError
from sim.worstcase.attacks import ATTACKS
from tests.compiling import SANITIZER_ENV, gcc, guard_object
from tests.support import fcc_device, radio_toml

DEVICE = fcc_device(
    radio_toml("wifi", 20, "max_burst_ms = 3000\nmin_power_dbm = 27"),
    radio_toml("bt", 1, "reserve = 0.05\nmax_burst_ms = 3000\nmin_gap_ms = 100", "bt"),
    radio_toml("chip", 1, "period_ms = 3000\nmax_burst_ms = 3000\nlevels_dbm = [30, 10]\nfloor_dbm = 10"),
    "[states.near]\ndistance_cm = 15\n",
    top="slots_per_window = 64",
)
SOURCE = DeviceSource(DEVICE)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("board")
    write_folder(SOURCE, folder)
    build(folder)
    return folder


def build(folder):
    guard_object(folder)
    sources = "txguard_device.c", "reference/calls.c", "reference/main.c"
    gcc(folder, "-c", *sources, Path(__file__).with_name("board_host.c"))
    return link(folder, "txguard.o", "board")


def link(folder, core, program):
    gcc(folder, core, "txguard_device.o", "calls.o", "main.o", "board_host.o", "-o", program)
    return folder / program


class Wire:
    """As much of a serial port as a Link uses. `harm` may change what passes, in either direction."""

    in_waiting = 4096

    def __init__(self, end, harm):
        self.end, self.harm = end, harm

    def write(self, data):
        self.end.sendall(self.harm(data))

    def read(self, size):
        return self.harm(self.end.recv(size)) if select.select([self.end], [], [], 0.01)[0] else b""


@contextmanager
def running(program, harm=lambda data: data, timeout_s=20):
    ours, theirs = socket.socketpair()
    with subprocess.Popen([program], stdin=theirs, stdout=theirs, env=SANITIZER_ENV) as board:
        theirs.close()
        with ours:
            yield Link(Wire(ours, harm), "wire", timeout_s)
            ours.shutdown(socket.SHUT_WR)
            assert board.wait() == 0


def test_every_attack_conforms_and_reaches_the_limit(folder):
    with running(folder / "board") as wire:
        result = conform(SOURCE, wire, 400)
        [saturation] = conform(SOURCE, wire, only=["saturation"]).cases  # which takes a whole window
    names = {attack.name for attack in ATTACKS} | {"mixed-calls"}
    assert {case.name for case in result.cases} == names
    assert result.agrees
    assert result.compliant
    assert all(case.requests and case.resets and case.wraps for case in result.cases)
    assert 0.95 < saturation.audit.peak <= 1


def test_a_board_that_ignores_its_budget_is_found_over_the_limit(folder):
    text = (folder / "txguard.c").read_text()
    room = "int64_t allowed = kernel->allowed[TXG_TOP];"  # as the kernel sees it, and as the policy does
    assert text.count(room) == 2
    greedy = text.replace(room, f"return TXG_MAX_COST - kernel->open; {room}")
    (folder / "greedy.c").write_text(greedy)
    with running(link(folder, "greedy.c", "greedy")) as wire:
        result = conform(SOURCE, wire, 600, only=["saturation"])
    assert not result.agrees
    assert not result.compliant


def test_lost_and_damaged_frames_are_sent_again_and_no_call_is_made_twice(folder):
    rng, quiet = random.Random(1), [0]

    def harm(data):
        quiet[0] -= 1
        if quiet[0] > 0 or len(data) < 3:
            return data
        quiet[0] = rng.randint(8, 15)
        return rng.choice([b"", b"boot\r\n" + data[:-2], data[:2] + b"?" + data[2:]])

    with running(folder / "board", harm, timeout_s=0.4) as wire:
        result = conform(SOURCE, wire, 500, only=["random-power"])
    assert result.agrees
    assert result.resent_frames


def test_a_back_off_row_is_enough_to_fail_the_handshake(folder):
    other = DeviceSource(DEVICE.with_backoff({"wifi": (BackoffRow(0.5, 1),)}))
    with running(folder / "board") as wire, pytest.raises(InputError, match="another device file"):
        conform(other, wire)


def test_a_board_with_the_first_releases_firmware_is_told_to_be_rebuilt(folder):
    def as_released(data):
        """It gave its protocol as 1, which goes as the byte 2."""
        replies = [frame for frame in Deframer().feed(data) if frame.type == frames.HELLO | frames.REPLY]
        return replies[0]._replace(body=b"\2" + replies[0].body[1:]).encode() if replies else data

    with running(folder / "board", as_released) as wire, pytest.raises(InputError) as error:
        conform(SOURCE, wire)
    assert "from an older txguard" in error.value.cause
    assert "build the firmware again" in error.value.fix


def test_a_reset_loses_the_guard(folder):
    with running(folder / "board") as wire:
        wire.hello()
        wire.run([Message(0, (1, 0)), Message(5, (0,))])
        wire.reset()
        with pytest.raises(LinkError, match="refused"):
            wire.run([Message(5, (0,))])


def test_a_board_that_resets_by_itself_is_a_link_fault(folder):
    def harm(data):
        return Frame(frames.RESET, 0).encode() if data[1:2] == bytes([frames.CALLS]) else data

    with running(folder / "board", harm) as wire, pytest.raises(LinkError, match="reset by itself"):
        conform(SOURCE, wire)


def test_the_firmware_survives_any_bytes(folder):
    rng, stream = random.Random(0), [Frame(frames.CALLS, 0, frames.pack([Message(0, (1, 0))])).encode()]
    for sequence in range(1, 3001):
        numbers = [0, 1, 2, 100, 3000, 2**31, 2**62, -1, -(2**62) + 1]
        calls = [Message(rng.randrange(21), rng.choices(numbers, k=5)) for _ in range(rng.choice([1, 1, 9]))]
        body = rng.choice([frames.pack(calls), rng.randbytes(rng.randrange(30)), b"\x08" * 1200])
        stream += [
            Frame(frames.CALLS, sequence % 256, body).encode(),
            rng.randbytes(rng.choice([0, 0, 9, 3000])),
        ]
    done = subprocess.run([folder / "board"], input=b"".join(stream), capture_output=True, env=SANITIZER_ENV)
    assert (done.returncode, done.stderr) == (0, b"")
    assert len(Deframer().feed(done.stdout)) == 3002
