"""Compiling C for this machine."""

import os
import subprocess
from pathlib import Path

from tests.support import require_tool

# The C has no heap to leak, and the leak check needs ptrace, which containers often forbid.
SANITIZER_ENV = os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}

_guards = {}  # objects, by their source


def guard_object(folder):
    """txguard.o in an exported folder. The guard is the same for every device, so it is compiled once."""
    source, compiled = Path(folder, "txguard.c").read_text(), Path(folder, "txguard.o").resolve()
    if source not in _guards:
        gcc(folder, "-c", "txguard.c")
        _guards[source] = compiled.read_bytes()
    compiled.write_bytes(_guards[source])
    return compiled


def gcc(folder, *arguments):
    """Strict C99 under the address and undefined-behaviour sanitizers."""
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-Werror"]
    sanitized = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    command = [require_tool("gcc"), *strict, *sanitized, "-I.", "-Ireference", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
