"""The `txguard` command as a process: its exit status, signals and standard streams.

Python and typer both end with status 1 when something goes wrong, and ours means a limit or a test. So this
module needs only the standard library, and imports the rest where it can catch a failure.
"""

import errno
import io
import os
import signal
import sys
from contextlib import suppress
from typing import Any, TextIO

from txguard.shadows import HiddenError, check_not_hidden

_BAD_INPUT, _LINK_FAULT, _OWN_FAILURE = 2, 3, 4
_FRAMES_SHOWN = 6


def run(arguments: list[str] | None = None) -> int:
    """Run one command and return its exit status."""
    try:
        check_not_hidden()
        return _dispatch(arguments)
    except HiddenError as error:
        print(f"Error: {error}.", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except Exception as error:
        print(_bug_report(error, sys.argv[1:] if arguments is None else arguments), file=sys.stderr)
        return _OWN_FAILURE


def main() -> None:
    sys.stdout = output = _Stream(sys.stdout)
    sys.stderr = _Stream(sys.stderr)
    signal.signal(signal.SIGTERM, _unwind)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # nohup
        signal.signal(signal.SIGHUP, _unwind)
    status = run()
    output.flush()
    # A reader that has left wanted no more. Windows reports that as EINVAL.
    if output.failure and output.failure.errno not in (errno.EPIPE, errno.ECONNRESET, errno.EINVAL):
        print(f"Error: standard output cannot be written: {output.failure.strerror}.", file=sys.stderr)
        status = max(status, _BAD_INPUT)  # a radio that may be on matters more
    sys.exit(status)


def _dispatch(arguments: list[str] | None) -> int:
    import typer

    from guard import InputError
    from hil.errors import LinkError
    from txguard.commands.app import app
    from txguard.render import terminal

    try:
        app(arguments, prog_name="txguard")
    except (InputError, LinkError) as error:
        terminal.error(error)
        return _LINK_FAULT if isinstance(error, LinkError) else _BAD_INPUT
    except SystemExit as done:
        reason = done.__context__
        if isinstance(done.code, int | None) and (done.code != 1 or isinstance(reason, typer.Exit)):
            return done.code or 0
        # Not a command's verdict: typer gives 1 for any EOFError or EPIPE too, whichever file it came from.
        if isinstance(reason, typer.Abort):
            reason = reason.__cause__ or KeyboardInterrupt()
        raise reason or RuntimeError(f"exit({done.code!r}) was called") from None
    return 0


def _unwind(number: int, frame: object) -> None:
    """As on Ctrl-C, so that no half-written file or worker is left."""
    if hasattr(signal, "SIGHUP"):  # a closing terminal sends two, and the second would cut the clean-up short
        signal.signal(signal.SIGHUP, lambda number, frame: None)
    sys.exit(128 + number)


def _bug_report(error: Exception, arguments: list[str]) -> str:
    import platform
    import shlex
    import traceback
    from importlib import metadata

    version = "(not installed)"
    with suppress(metadata.PackageNotFoundError):
        version = metadata.version("txguard")
    frames = traceback.extract_tb(error.__traceback__)[-_FRAMES_SHOWN:]
    lines = [
        f"Error: txguard itself failed, so there is no verdict: {type(error).__name__}: {error!s:.500}",
        "Please report it, with these lines and the input files:",
        f"  txguard {shlex.join(arguments)}",
        f"  txguard {version}, Python {platform.python_version()}, {platform.platform()}",
        *(f"  {frame.filename}:{frame.lineno} in {frame.name}" for frame in frames),
    ]
    # The error may quote a user's file, which must not steer the terminal.
    return "\n".join("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line) for line in lines)


class _Stream:
    """Notes a stream's failure and drops the rest, so that the command still reaches its verdict."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()  # None if it was closed before the start
        self.failure: OSError | None = None
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a name that the console cannot show is no crash

    def __getattr__(self, name: str) -> Any:
        if name == "buffer":  # typer would write to it, past this class
            raise AttributeError(name)
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except OSError as error:
            self._give_up(error)
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        self.failure = self.failure or error
        with open(os.devnull, "wb") as nowhere:  # or what is still buffered fails again as Python exits
            os.dup2(nowhere.fileno(), self._stream.fileno())
