"""How a release is looked at. make_record.py does so once to each, and the tests do to today's code."""

import dataclasses
import inspect
import json
import os
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping
from contextlib import contextmanager
from pathlib import Path

from guard import FileStore, Guard, load_device
from tests.support import require_tool

HERE = Path(__file__).parent
RELEASES = FIRST, SECOND = "232e04f", "e730fb0"
PACKAGES = ("guard", "sim", "hil", "txguard")
KINDS = {bool: "bool", int: "number", float: "number", str: "text", list: "list", dict: "object"}
# The radio that spent each stored state. A name with no .toml is today's bundled device.
STATES = {"gateway": "wifi2g4", "devkit": "bt"}
SWEEP = "sweep {} --traffic bursty --duration 2s --jobs 1 --out {}.csv --vary distance_cm={}"
# Each C program in given/, with its device and the other files that its build line names.
C_PROGRAMS = {
    FIRST: {"calls": "node.toml", "example_main": "gateway.toml"},
    SECOND: {
        "more_calls": "node.toml firmware/txguard_flash.c",
        "flash_example_main": "gateway.toml firmware/txguard_flash.c",
    },
}


def recorded(release, name):
    return json.loads((HERE / release / "record" / f"{name}.json").read_text("utf-8"))


def each(name, part=None):
    """Every release, with each key of one of its records."""
    records = {release: recorded(release, name) for release in RELEASES}
    return [(release, key) for release, held in records.items() for key in (held[part] if part else held)]


def lay_out(folder, release):
    """A user's folder: what they wrote, and what the release wrote for them."""
    for source in (HERE / "given", HERE / release / "stored"):
        shutil.copytree(source, folder, dirs_exist_ok=True)


def examples(release, language):
    manual = (HERE / release / "record" / "manual.txt").read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", manual, re.M | re.S)


def parameters(function):
    """As in a `def`, with a bare `=` for a default."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # an exception with no __init__ of its own
        return "*args"
    bare = [
        one.replace(annotation=one.empty, default=one.empty if one.default is one.empty else ...)
        for one in signature.parameters.values()
    ]
    return str(inspect.Signature(bare))[1:-1].replace("=Ellipsis", "=")


def members(cls):
    """The parameters of each public method, and None for each field."""
    found = {}
    for base in reversed(cls.__mro__):
        if base.__module__.partition(".")[0] not in PACKAGES:
            continue
        found |= dict.fromkeys(inspect.get_annotations(base))
        if code := getattr(vars(base).get("__init__"), "__code__", None):
            source = "" if code.co_filename.startswith("<") else inspect.getsource(code)
            found |= dict.fromkeys(re.findall(r"self\.(\w+)(?:: [^=\n]+)?(?: =|,)", source))
        for name, value in vars(base).items():
            is_method = inspect.isfunction(value) or isinstance(value, classmethod | staticmethod)
            found[name] = parameters(getattr(cls, name)) if is_method else None
    return {name: found[name] for name in sorted(found) if not name.startswith(("_", "model_"))}


def describe(name):
    value = pkgutil.resolve_name(name)
    if inspect.isclass(value) and value.__module__.partition(".")[0] in PACKAGES:
        return {"()": parameters(value), **members(value)}
    if inspect.isfunction(value):
        return {"()": parameters(value)}
    if isinstance(value, Mapping):
        return {f"[{key}]": None for key in value}
    return {}


def returned():
    """Classes that a program meets only as results. They may move, but keep their members."""
    from sim.worstcase.attacks import attacks_on, run_attack
    from sim.worstcase.baselines import TokenBucket

    device = load_device(HERE / "given" / "node.toml")
    attack = attacks_on(device)[0]
    trace = run_attack(attack, device, TokenBucket(device), max_requests=5)
    values = {
        "Device.radios[R]": device.radios["wifi"],
        "Device.radios[R].backoff[0]": device.radios["wifi"].backoff[0],
        "Device.modes[0]": device.modes[0],
        "Device.states[S]": device.states["near"],
        "attacks_on()[0]": attack,
        "run_attack()": trace,
        "run_attack().sent": trace.sent,
    }
    return {name: members(type(value)) for name, value in values.items()}


def leaves(value, path=""):
    """Each path in a JSON value, or in a dataclass, with what it holds."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping) and value:
        for key, item in value.items():
            yield from leaves(item, f"{path}.{key}" if path else key)
    elif isinstance(value, list | tuple) and value:
        for index, item in enumerate(value):
            yield from leaves(item, f"{path}[{index}]")
    elif value not in ((), [], {}, None):
        yield path, value


def key_paths(value, path=""):
    """For each object in a JSON value, its keys as `key:kind`, or as `key` alone where it is null."""
    found = {}
    if isinstance(value, dict):
        found[path or "."] = {*value, *(f"{k}:{KINDS[type(v)]}" for k, v in value.items() if v is not None)}
        inner = [(f"{path}.{key}", item) for key, item in value.items()]
    else:
        inner = [(f"{path}[]", item) for item in value] if isinstance(value, list) else []
    for inner_path, item in inner:
        for name, keys in key_paths(item, inner_path).items():
            found.setdefault(name, set()).update(keys)
    return found


def build(cli, device, *sources):
    """Export a device, and build a program with the files that the manual names."""
    assert cli("export", device, "--format", "c", "--out", "firmware").status == 0
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-Ifirmware", "-Ifirmware/reference"]
    guard = ["firmware/txguard.c", "firmware/txguard_device.c"]
    command = [require_tool("gcc"), *flags, *guard, *sources, "-o", "program"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return str(Path("program").resolve())


def c_output(cli, release, name):
    Path("example.c").write_text(examples(release, "c")[0])
    device, *others = C_PROGRAMS[release][name].split()
    program = build(cli, device, f"{name}.c", *others)
    return subprocess.run([program, "node.state"], capture_output=True, text=True, check=True).stdout


@contextmanager
def board(cli, device):
    """The reference firmware on a user's own board, behind a pseudo-terminal."""
    import tty

    program = build(cli, device, "board.c", "firmware/reference/main.c", "firmware/reference/calls.c")
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    with subprocess.Popen([program], stdin=ours, stdout=ours):
        try:
            yield os.ttyname(theirs)
        finally:
            os.close(theirs)  # which ends it
            os.close(ours)


def run_json(cli, command):
    """The exit status and the JSON of a command."""
    words = [*shlex.split(command), "--json"]
    if words[0] == "stub":
        with subprocess.Popen([sys.executable, "-m", "txguard", *words], stdout=subprocess.PIPE) as stub:
            text = b""
            for line in stub.stdout:
                text += line
                if line.rstrip().endswith(b"}"):
                    break
            stub.terminate()
        return stub.returncode, json.loads(text)
    if words[0] == "conform":
        with board(cli, words[1]) as port:
            done = cli(*words, "--port", port)
    else:
        done = cli(*words)
    assert done.out, done.err
    return done.status, json.loads(done.out)


def full_power_s(guard, radio, power_dbm, most_s=3600):
    """Send at this power without pause, and say for how long that was granted."""
    now_us = 0
    while now_us < most_s * 1e6 and guard.request(now_us, radio, 20_000, None, power_dbm, power_dbm).granted:
        now_us += 20_000
    return now_us / 1e6


def left_s(device_name, radio, state=None):
    device = load_device(device_name)
    guard = Guard(device, store=FileStore(state) if state else None)
    assert guard.store_warning is None
    return full_power_s(guard, radio, device.radios[radio].first_mode.power_dbm)
