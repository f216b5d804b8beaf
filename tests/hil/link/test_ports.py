import os
import sys
from types import SimpleNamespace

import pytest
import serial

from hil.bench import Port
from hil.link import ports

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")


@pytest.fixture
def plugged(monkeypatch):
    def info(device, serial_number, location):
        vid = 0x1366 if serial_number else None
        return SimpleNamespace(
            device=device,
            serial_number=serial_number,
            location=location,
            vid=vid,
            pid=0x1051,
            description="n/a",
        )

    found = [info("COM9", "683", "1-2:1.2"), info("COM10", "683", "1-2:1.0"), info("COM3", "A5Z", "1-1")]
    monkeypatch.setattr(ports.list_ports, "comports", lambda: [*found, info("COM1", None, None)])


@pytest.mark.usefixtures("plugged")
def test_a_port_is_found_by_usb_serial_number():
    assert [port[:3] for port in ports.plugged_in()] == [
        ("COM1", None, None),
        ("COM3", "usb://A5Z", "1366:1051"),
        ("COM10", "usb://683/1", "1366:1051"),
        ("COM9", "usb://683/2", "1366:1051"),
    ]
    assert [ports.resolve(url) for url in ("usb://a5z", "usb://683/2", "loop://")] == [
        "COM3",
        "COM9",
        "loop://",
    ]
    with pytest.raises(serial.SerialException, match="add /1 to /2"):
        ports.resolve("usb://683")
    with pytest.raises(serial.SerialException, match="no such board"):
        ports.resolve("usb://68")


@posix_only
@pytest.mark.parametrize("driver", ["dtm", "hci"])
@pytest.mark.parametrize("dtr", [None, False, True])
def test_opening_touches_the_modem_lines_only_when_asked(monkeypatch, driver, dtr):
    import fcntl
    import termios

    ours, theirs = os.openpty()
    attributes = termios.tcgetattr(theirs)
    attributes[2] |= termios.HUPCL
    termios.tcsetattr(theirs, termios.TCSANOW, attributes)
    requests = []
    monkeypatch.setattr(fcntl, "ioctl", lambda fd, request, *rest: requests.append(request))
    link = ports.make_serial(Port(driver=driver, port=os.ttyname(theirs), dtr=dtr))
    ports.open_serial(link)
    link.close()
    hangs_up = termios.tcgetattr(theirs)[2] & termios.HUPCL
    os.close(ours)
    os.close(theirs)
    assert requests == {None: [], False: [termios.TIOCMBIC], True: [termios.TIOCMBIS]}[dtr]
    assert not hangs_up


@pytest.mark.parametrize(
    ("driver", "asked", "dtr"),
    [
        ("dtm", None, True),
        ("hci", None, True),
        ("nrf70", None, True),
        ("esp-cert-test", None, False),
        ("dtm", False, False),
    ],
)
def test_on_windows_dtr_is_raised_only_for_nordics_kits(monkeypatch, driver, asked, dtr):
    monkeypatch.setattr(ports, "sys", SimpleNamespace(platform="win32"))
    assert ports.make_serial(Port(driver=driver, port="loop://", dtr=asked)).dtr is dtr
