"""`txguard conform`, against the reference firmware in QEMU over pyserial."""

import re
import socket
from pathlib import Path

import pytest

from guard import load_device
from guard.export.c.device_source import DeviceSource
from guard.export.c.folder import write_folder
from hil.conform.link import open_link
from hil.conform.qemu import TOOLS, emulated
from hil.errors import LinkError
from tests.support import FULL, require_tool

MANUAL = Path(__file__).parents[4] / "docs" / "firmware.md"


def test_the_manuals_commands_pass_across_resets_and_wraps(cli):
    for tool in TOOLS:
        require_tool(tool)
    manual = MANUAL.read_text()
    assert "make -C firmware/reference qemu" in manual  # which `emulated` runs
    assert cli(*re.search(r"^txguard (export .*--format c .*)", manual, re.M)[1].split()).status == 0
    command = re.search(r"^txguard (conform \S+ --port) socket", manual, re.M)[1].split()
    brief = ["--requests", 300, "--case", "clock-wrap", "--case", "power-cuts", "--case", "mixed-calls"]
    with emulated(Path("firmware")) as url:
        done = cli(*command, url, "--json", *([] if FULL else brief))
        shown = cli(*command, url, "--requests", 20, "--case", "resets")
        other = cli("conform", "devkit", "--port", url)
    found = done.json
    assert (done.status, found["passed"], found["differences"], found["first_difference"]) == (
        0,
        True,
        0,
        None,
    )
    assert "QEMU" in found["board"]
    assert found["resets"] > 20
    assert found["cases"]["clock-wrap"]["wraps"] >= 1000
    assert (0.97 if FULL else 0) < found["rules"]["ised-mpe-general"]["peak"] <= 1
    assert shown.status == 0
    assert "Conforms" in shown.out
    assert other.status == 2
    assert "another device file" in other.err


def test_a_planted_off_by_one_fails(cli):
    for tool in TOOLS:
        require_tool(tool)
    write_folder(DeviceSource(load_device("devkit")), Path("planted"))
    core = Path("planted/txguard.c")
    sound = core.read_text()
    core.write_text(sound.replace(">= txg->turn_at_us)", "> txg->turn_at_us)"))
    assert core.read_text() != sound
    with emulated(Path("planted")) as url:
        command = "conform", "devkit", "--port", url, "--case", "mixed-calls", "--requests", 300
        shown, done = cli(*command), cli(*command, "--json")
    assert (shown.status, done.status, done.json["passed"]) == (1, 1, False)
    first = done.json["first_difference"]
    assert first["python"] != first["board"]
    assert f"First difference: mixed-calls, call {first['number']:,}" in shown.out
    assert "DOES NOT CONFORM" in shown.out


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["--port", "loop://"], 3, "only echoes"),
        (["--port", "./no-such-port"], 3, "cannot be opened"),
        (["--port", "socket://127.0.0.1"], 3, "needs a port number"),
        (["--port", "nonsense://x"], 2, "--port"),
        (["--port", ""], 2, "no port is named"),
        (["--port", "loop://", "--case", "saturatoin"], 2, "Did you mean 'saturation'?"),
    ],
)
def test_a_wrong_port_or_case(cli, arguments, status, words):
    done = cli("conform", "gateway", "--json", *arguments)
    assert (done.status, done.out) == (status, "")
    assert words in done.err


@pytest.mark.parametrize(("hangs_up", "words"), [(False, "no answer"), (True, "the port failed")])
def test_a_silent_or_lost_board_is_a_link_fault(hangs_up, words):
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        open_link(f"socket://127.0.0.1:{server.getsockname()[1]}", timeout_s=0.1) as link,
    ):
        if hangs_up:
            server.accept()[0].close()
        with pytest.raises(LinkError, match=words):
            link.hello()
