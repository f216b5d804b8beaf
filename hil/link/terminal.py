"""A stub behind a real pseudo-terminal, for any program that opens a serial port. POSIX only."""

import os
import select
import tty
from collections.abc import Callable
from contextlib import suppress

from hil.link.clock import Clock
from hil.stubs.board import StubBoard

_IDLE_US = 50_000  # how soon a wish to stop is noticed


def serve(board: StubBoard, ready: Callable[[str], None], stopped: Callable[[], bool]) -> None:
    """Tell `ready` the terminal's path, and answer on it until `stopped`. An unplug closes it for good."""
    clock = Clock()
    ours, theirs = os.openpty()  # `theirs` stays open, so that clients may come and go
    try:
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        ready(os.ttyname(theirs))
        while board.plugged and not stopped():
            now_us = clock.now_us()
            wait_us = min((board.next_event_us or now_us + _IDLE_US) - now_us, _IDLE_US)
            if select.select([ours], [], [], max(wait_us, 0) / 1e6)[0]:
                board.receive(clock.now_us(), os.read(ours, 4096))
            if said := board.read(clock.now_us(), 4096):
                with suppress(BlockingIOError):  # like a UART, it drops what nobody reads
                    os.write(ours, said)
    finally:
        os.close(ours)
        os.close(theirs)
    while not stopped():
        select.select([], [], [], _IDLE_US / 1e6)
    board.advance(clock.now_us())
