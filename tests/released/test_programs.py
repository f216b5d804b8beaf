"""A program written against the first release keeps working. Mend the code, never the record."""

import os
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.released import probes
from tests.released.probes import HERE, recorded

FLAGS, KEYS, NAMES = recorded("flags"), recorded("keys"), recorded("names")
# A corrected result: a row that only sums others became a mode, with the power of the row above.
WRONG_MODE = "wifi-2g4/WiFi + BLE"


@pytest.fixture(autouse=True)
def folder(cli, tmp_path):
    probes.lay_out(tmp_path)


def positional(parameters):
    names = []
    for name in parameters:
        if name.startswith("*"):
            break
        names += [name.rstrip("=")] * (name != "/")
    return names


def broken_calls(released, today):
    """What stops a call that fitted the released parameters from fitting today's."""
    then, now = ([name for name in text.split(", ") if name] for text in (released, today))
    if positional(now)[: len(positional(then))] != positional(then):
        yield "the positional parameters differ"
    if "/" in now and now.index("/") > (then.index("/") if "/" in then else 0):
        yield "a keyword has become positional only"
    for name in then:
        if name not in (*now, "*", "/") and f"{name}=" not in now:
            yield f"{name} is gone, or has lost its default"
    for name in now:
        if name not in then and not name.endswith("=") and not name.startswith(("*", "/")):
            yield f"{name} has no default"


def broken_members(released, today):
    for name, parameters in released.items():
        if name not in today:
            yield f"{name} is gone"
        elif parameters is not None and today[name] is None:
            yield f"{name} is no longer a method"
        elif parameters is not None:
            yield from (f"{name}: {fault}" for fault in broken_calls(parameters, today[name]))


@pytest.mark.parametrize(
    ("today", "fits"),
    [
        ("a, b=, *, c=", True),
        ("a=, b=, d=, *, e=, c=", True),
        ("a, d=, b=, *, c=", False),
        ("a, b, *, c=", False),
        ("a, b=", False),
        ("a, b=, *, c=, d", False),
        ("a, *, b=, c=", False),
        ("a, /, b=, *, c=", False),
    ],
)
def test_the_comparison_of_parameters(today, fits):
    assert fits == (not list(broken_calls("a, b=, *, c=", today)))


@pytest.mark.parametrize("command", FLAGS)
def test_flags_are_accepted(cli, command):
    # An unknown flag, or a value for a switch, is refused before --help is looked at.
    flags = [flag + "1" * flag.endswith("=") for flag in FLAGS[command].split()]
    done = cli(*command.split(), *flags, "--help")
    assert done.status == 0, done.err
    assert done.out.startswith(f"Usage: txguard {command}" if command else ("Usage: txguard", "txguard "))


@pytest.mark.parametrize("command", KEYS)
def test_the_status_and_json_keys_stay(cli, command):
    if command.startswith(("stub", "conform")) and sys.platform == "win32":
        pytest.skip("Windows has no pseudo-terminals")
    released = dict(KEYS[command])
    status, found = probes.run_json(cli, command)
    assert status == released.pop("status")
    today = probes.key_paths(found)
    wanted = [
        (path, key) for at, keys in released.items() for path in at.split(" | ") for key in keys.split(" | ")
    ]
    lost = [(path, key) for path, key in wanted if key not in today.get(path, ())]
    assert [(path, key) for path, key in lost if WRONG_MODE not in path + key] == []


def test_names_keep_their_parameters_and_members():
    faults = []
    for name, released in NAMES.items():
        try:
            faults += [f"{name}: {fault}" for fault in broken_members(released, probes.describe(name))]
        except (ImportError, AttributeError) as error:
            faults.append(f"{name}: {error}")
    assert faults == []


def test_star_imports_give_the_same_names():
    for module, name in (name.split(":") for name in NAMES):
        assert name in getattr(pkgutil.resolve_name(module), "__all__", [name]), module


def test_results_keep_their_members():
    today = probes.returned()
    for name, released in recorded("returned").items():
        assert list(broken_members(released, today[name])) == [], name


def test_bundled_names_stay(cli):
    bundled = recorded("contents")["bundled"]
    for name in bundled["devices"]:
        assert cli("devices", name).status == 0
    for name in bundled["scenarios"]:
        assert cli("simulate", "gateway", "--traffic", name, "--duration", "1s").status == 0
    # The template's ports are placeholders, so stubs replace them.
    drivers = {"wifi": "esp-cert-test", "bt": "hci", "srd": "rn2483"}
    stubs = [f"--port={radio}={driver}@stub://{driver}" for radio, driver in drivers.items()]
    for name in bundled["benches"]:
        assert cli("hil", "devkit", "--bench", name, *stubs, "--duration", "1s").status == 0


def test_the_manuals_python_runs():
    Path("mine.toml").write_bytes(Path("gateway.toml").read_bytes())
    for example in probes.examples("python"):
        exec(example, {})


def test_the_pytest_plugin_keeps_its_fixtures_and_options():
    Path("test_mine.py").write_bytes(Path("bench_tests.txt").read_bytes())
    Path("one.toml").write_text('[radios.srd]\ndriver = "rn2483"\nport = "stub://rn2483"\n')
    options = ["device=devkit.toml", "bench=one.toml", "port=bt=dtm@stub://dtm", "store=mine.store"]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:hypothesispytest", "test_mine.py"]
    command += [f"--txguard-{option}" for option in options]
    done = subprocess.run(command, env=os.environ | {"PYTEST_ADDOPTS": ""}, capture_output=True, text=True)
    assert "4 passed" in done.stdout, done.stdout + done.stderr


@pytest.mark.parametrize("name", ["calls", "example_main"])
def test_c_programs_build_and_answer_as_before(cli, name):
    assert probes.c_output(cli, name) == (HERE / "record" / f"{name}.txt").read_text()
