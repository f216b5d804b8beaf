"""What can go wrong between the host and a board."""

from typing import NamedTuple

from guard import InputError


class Fault(Exception):
    """A board did not answer as its protocol says. Stopping it and starting afresh may cure that."""


class NoAnswer(Fault):
    """The port works, but a reply is overdue."""


class Hopeless(Fault):
    """A fault that no second try cures."""


class Overpower(Hopeless):
    """The board is sending at a higher power than was granted."""

    def __init__(self, used_dbm: float, granted_dbm: float) -> None:
        super().__init__(f"the board sent at {used_dbm:g} dBm where {granted_dbm:g} dBm was commanded")
        self.used_dbm = used_dbm


class Unsuitable(InputError):
    """The board works, but the guard cannot be run on it."""


class Alarm(NamedTuple):
    """A meter's reason to end the run. With a `mode`, it saw that send at `power_dbm` from `since_us` on."""

    text: str
    mode: str = ""  # its key
    power_dbm: float = 0  # nominal
    since_us: int = 0


class LinkError(Exception):
    """A fault that ended the run. The command line exits with 3."""
