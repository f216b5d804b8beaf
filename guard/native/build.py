"""Builds the extension. Run this file to build it in place, in a clone.

The wheel's build runs it before anything is installed, so it needs only the standard library.
"""

import hashlib
import os
import re
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

HERE = Path(__file__).resolve().parent
NAME = f"_txguard{sysconfig.get_config_var('EXT_SUFFIX')}"
_PROOF_HOOK = re.compile(r"^ *//@ .*\n", re.MULTILINE)
_INCLUDE = re.compile(r'^#include "(.+)"\n', re.MULTILINE)


def joined(firmware: Path, name: str) -> str:
    """txguard.h or txguard.c as users get it: with each file of src/ in the place of its first #include."""
    seen = {"txguard.h"} if name == "txguard.h" else {path.name for path in firmware.rglob("*.h")}

    def text_of(path: Path) -> str:
        def included(line: re.Match[str]) -> str:
            part = path.parent / line[1]
            if part.name in seen:
                return line[0] if path.name == name else ""
            seen.add(part.name)
            return f"{text_of(part)}\n"

        return _INCLUDE.sub(included, _PROOF_HOOK.sub("", path.read_text("utf-8")))

    return text_of(firmware / name)


def source_hash(firmware: Path) -> str:
    """Built into the extension, so that one from other sources is never used."""
    sources = (firmware / "txguard.h", firmware / "txguard.c", *sorted(firmware.glob("src/*.[ch]")))
    content = b"".join(path.read_bytes() for path in (*sources, HERE / "binding.c"))
    return hashlib.sha256(content).hexdigest()[:16]


def build(firmware: Path, folder: Path) -> Path:
    """Raises OSError, with the compiler's message, if there is no compiler or it fails."""
    linker = shlex.split(sysconfig.get_config_var("LDSHARED") or "")
    if not linker:
        raise OSError("this Python names no C compiler")
    compiler = shlex.split(os.environ.get("CC", "")) or linker[:1]
    command = [*compiler, *linker[1:], "-std=c99", "-O2", "-fPIC", "-fvisibility=hidden", "-ffp-contract=off"]
    command += [f'-DSOURCE_HASH="{source_hash(firmware)}"']
    command += [f"-I{path}" for path in (firmware, *map(sysconfig.get_path, ("include", "platinclude")))]
    # A running process may have the old one mapped, so it is replaced and not overwritten.
    scratch = folder / f"{NAME}.part"
    command += [str(HERE / "binding.c"), str(firmware / "txguard.c"), "-lm", "-o", str(scratch)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise OSError(done.stderr.strip() or f"{command[0]} failed")
    return scratch.replace(folder / NAME)


if __name__ == "__main__":
    try:
        print(f"built {build(HERE.parents[1] / 'firmware', HERE)}")
    except OSError as error:
        sys.exit(f"the C extension cannot be built, so the Python core will run: {error}")
