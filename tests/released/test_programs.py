"""A program written against a release keeps working. Mend the code, never the record."""

import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.released import probes
from tests.released.probes import C_PROGRAMS, HERE, RELEASES, each, recorded

# A corrected result: a row that only sums others became a mode, with the power of the row above.
WRONG_MODE = "wifi-2g4/WiFi + BLE"
# Another: `tune` suggested a floor that the scenario's link cannot use, and none that it can use fits.
WRONG_FLOOR = ".suggested_floors_dbm", "wifi:number"


every_release = pytest.mark.parametrize("release", RELEASES)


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


@pytest.mark.parametrize(("release", "command"), each("flags"))
def test_flags_are_accepted(cli, release, command):
    # An unknown flag, or a value for a switch, is refused before --help is looked at.
    flags = [flag + "1" * flag.endswith("=") for flag in recorded(release, "flags")[command].split()]
    done = cli(*command.split(), *flags, "--help")
    assert done.status == 0, done.err
    assert done.out.startswith(f"Usage: txguard {command}" if command else ("Usage: txguard", "txguard "))


@pytest.mark.parametrize(("release", "command"), each("keys"))
def test_the_status_and_json_keys_stay(cli, release, command):
    if command.startswith(("stub", "conform")) and sys.platform == "win32":
        pytest.skip("Windows has no pseudo-terminals")
    probes.lay_out(".", release)
    released = recorded(release, "keys")[command]
    status, found = probes.run_json(cli, command)
    assert status == released.pop("status")
    today = probes.key_paths(found)
    wanted = [
        (path, key) for at, keys in released.items() for path in at.split(" | ") for key in keys.split(" | ")
    ]
    lost = [(path, key) for path, key in wanted if key not in today.get(path, ())]
    lost = [each for each in lost if not (each == WRONG_FLOOR and command.startswith("tune tiny.toml"))]
    assert [(path, key) for path, key in lost if WRONG_MODE not in path + key] == []


@every_release
def test_names_keep_their_parameters_and_members(release):
    faults = []
    for name, released in recorded(release, "names").items():
        try:
            faults += [f"{name}: {fault}" for fault in broken_members(released, probes.describe(name))]
        except (ImportError, AttributeError) as error:
            faults.append(f"{name}: {error}")
    assert faults == []


@every_release
def test_star_imports_give_the_same_names(release):
    for module, name in (name.split(":") for name in recorded(release, "names")):
        assert name in getattr(pkgutil.resolve_name(module), "__all__", [name]), module


@every_release
def test_results_keep_their_members(release):
    today = probes.returned()
    for name, released in recorded(release, "returned").items():
        assert list(broken_members(released, today[name])) == [], name


@every_release
def test_bundled_names_stay(cli, release):
    bundled = recorded(release, "contents")["bundled"]
    for name in bundled["devices"]:
        assert cli("devices", name).status == 0
    for name in bundled["scenarios"]:
        assert cli("simulate", "gateway", "--traffic", name, "--duration", "1s").status == 0
    # The template's ports are placeholders, so stubs replace them.
    drivers = {"wifi": "esp-cert-test", "bt": "hci", "srd": "rn2483"}
    stubs = [f"--port={radio}={driver}@stub://{driver}" for radio, driver in drivers.items()]
    for name in bundled["benches"]:
        assert cli("hil", "devkit", "--bench", name, *stubs, "--duration", "1s").status == 0


@every_release
def test_the_manuals_python_runs(cli, release):
    probes.lay_out(".", release)
    Path("mine.toml").write_bytes(Path("gateway.toml").read_bytes())
    for example in probes.examples(release, "python"):
        exec(example, {})


def test_the_pytest_plugin_keeps_its_fixtures_and_options(cli):
    probes.lay_out(".", RELEASES[0])
    Path("test_mine.py").write_bytes(Path("bench_tests.txt").read_bytes())
    Path("one.toml").write_text('[radios.srd]\ndriver = "rn2483"\nport = "stub://rn2483"\n')
    options = ["device=devkit.toml", "bench=one.toml", "port=bt=dtm@stub://dtm", "store=mine.store"]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:hypothesispytest", "test_mine.py"]
    command += [f"--txguard-{option}" for option in options]
    done = subprocess.run(command, env=os.environ | {"PYTEST_ADDOPTS": ""}, capture_output=True, text=True)
    assert "4 passed" in done.stdout, done.stdout + done.stderr


@pytest.mark.parametrize(("release", "name"), [(r, name) for r in RELEASES for name in C_PROGRAMS[r]])
def test_c_programs_build_and_answer_as_before(cli, release, name):
    probes.lay_out(".", release)
    texts = probes.c_output(cli, release, name), (HERE / release / "record" / f"{name}.txt").read_text()
    # When a budget has room again depends on the guard's slots, so that may be up to 5% later.
    today, released = (re.split(r"(cause 1, .* retry at )(\d+)", text) for text in texts)
    for today_us, released_us in zip(today[2::3], released[2::3], strict=True):
        assert int(released_us) <= int(today_us) <= 1.05 * int(released_us)
    del today[2::3], released[2::3]
    assert "".join(today) == "".join(released)
