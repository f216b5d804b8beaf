"""Serial ports: what is plugged in, and opening one without resetting its board."""

import os
import re
import sys
from contextlib import suppress
from typing import Literal, NamedTuple

import serial
from serial.tools import list_ports

from hil.bench import Port
from hil.drivers import DRIVERS

if sys.platform == "win32":
    PORT_ERRORS: tuple[type[Exception], ...] = (OSError, ValueError)
else:
    import termios

    PORT_ERRORS = (OSError, ValueError, termios.error)  # the last is no OSError; SerialException is

PortKind = Literal["stub", "pty", "serial"]

_USB = "usb://"
_WRITE_TIMEOUT_S = 0.1  # a port that is stuck must not hold up another's stop


class Plugged(NamedTuple):
    device: str
    url: str | None  # finds the same port again, whatever name it is given
    usb_id: str | None
    description: str


def plugged_in() -> list[Plugged]:
    found = sorted(list_ports.comports(), key=lambda info: (info.location or "", info.device))
    plugged = []
    for info in found:
        siblings = [other.device for other in found if other.serial_number == info.serial_number]
        suffix = f"/{siblings.index(info.device) + 1}" if len(siblings) > 1 else ""
        url = f"{_USB}{info.serial_number}{suffix}" if info.serial_number else None
        usb_id = None if info.vid is None else f"{info.vid:04x}:{info.pid:04x}"
        plugged.append(Plugged(info.device, url, usb_id, info.description))
    return plugged


def resolve(url: str) -> str:
    """What pyserial is to open. Raises SerialException unless usb://SERIAL names exactly one port."""
    if re.fullmatch(r"(socket|rfc2217)://[^:/?]*:?([/?].*)?", url.lower()):
        raise serial.SerialException("it needs a port number, as in socket://HOST:5555")
    if not url.lower().startswith(_USB):
        return url
    by_url = {port.url.lower(): port.device for port in plugged_in() if port.url}
    if url.lower() in by_url:
        return by_url[url.lower()]
    if several := [known for known in by_url if known.startswith(f"{url.lower()}/")]:
        raise serial.SerialException(f"it has several ports, so add /1 to /{len(several)}")
    raise serial.SerialException("no such board is plugged in")


def kind_of(port: Port) -> PortKind:
    if port.is_stub:
        return "stub"
    return "pty" if re.fullmatch(r"/dev/(pts/\d+|ttys\d{3,})", os.path.realpath(port.port)) else "serial"


def make_serial(port: Port) -> serial.Serial:
    """Closed, and set never to block on a read."""
    rtscts = DRIVERS[port.driver].RTSCTS if port.rtscts is None else port.rtscts
    link = serial.serial_for_url(
        resolve(port.port), port.line_baud, rtscts=rtscts, timeout=0, do_not_open=True
    )
    link.exclusive = True
    if not port.port.lower().startswith("rfc2217://"):  # which refuses one
        link.write_timeout = _WRITE_TIMEOUT_S
    needs_dtr = port.driver in DRIVERS and DRIVERS[port.driver].NEEDS_DTR
    for line, asked, needed in (("dtr", port.dtr, needs_dtr), ("rts", port.rts, False)):
        if asked is not None:
            setattr(link, line, asked)
        elif sys.platform == "win32":
            setattr(link, line, needed)  # it rests low while the port is closed, and an edge resets an ESP
        else:
            # pyserial sets both lines at every open, and has no switch for leaving them.
            setattr(link, f"_update_{line}_state", lambda: None)
    return link


def open_serial(link: serial.Serial) -> None:
    link.open()
    if sys.platform != "win32":
        with suppress(*PORT_ERRORS):  # URLs have no terminal
            # Or closing would drop DTR and RTS, and the next open would raise them: a reset on many boards.
            attributes = termios.tcgetattr(link.fileno())
            attributes[2] &= ~termios.HUPCL
            termios.tcsetattr(link.fileno(), termios.TCSANOW, attributes)
