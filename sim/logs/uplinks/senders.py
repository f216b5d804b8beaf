"""Who sent the frames of a log, although one event gives a device's EUI and another only its address."""

from collections import Counter
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import NamedTuple

from guard.errors import InputError
from sim.logs.uplinks.frames import Frame

MAX_DEVICES = 100_000


class Channel(NamedTuple):
    """The most that a log gives for the frames on one frequency, or else 0 and -inf."""

    width_khz: float = 0
    power_dbm: float = -inf


def merged(*channels: dict[int, Channel]) -> dict[int, Channel]:
    found: dict[int, Channel] = {}
    for each in channels:
        for hz, channel in each.items():
            found[hz] = Channel(*map(max, channel, found.get(hz, channel)))
    return found


@dataclass
class Device:
    number: int
    key: str  # its EUI, or else its name or address
    name: str
    counts: Counter[str] = field(default_factory=Counter)
    channels: dict[int, Channel] = field(default_factory=dict)  # by frequency in Hz
    may_be_hex: bool = True  # every payload so far
    shows_hex: bool = False  # one payload is most unlikely to be base64
    first_row: int = 0  # of its frames, once they are sorted
    busiest_hour_us: int = 0

    def note(self, frame: Frame) -> None:
        self.counts[frame.doubt] += 1
        self.counts["downlinks" if frame.shape.is_downlink else "uplinks"] += 1
        self.counts["by address"] += not (frame.sender.eui or frame.sender.name)
        self.counts["by ticks"] += frame.ticks_us is not None
        self.counts["untimed"] += frame.time_us is None and frame.ticks_us is None
        channel = Channel(frame.width_khz or 0, -inf if frame.power_dbm is None else frame.power_dbm)
        if self.channels.get(frame.frequency_hz) != channel:
            known = self.channels.get(frame.frequency_hz, channel)
            self.channels[frame.frequency_hz] = Channel(*map(max, channel, known))
        if frame.hex_us is None:
            self.may_be_hex &= not frame.payload
        elif not self.shows_hex:
            self.counts["either way"] += 1
            self.shows_hex = len(frame.payload) % 4 == 2 or sum(map(str.isdigit, frame.payload)) >= 8


class Senders:
    def __init__(self, path: Path) -> None:
        self.devices: dict[str, Device] = {}  # by key
        self._path = path
        self._owners: dict[str, Device | None] = {}  # by name or address; None if several have it

    def of(self, frame: Frame) -> Device:
        key, *others = [known for known in frame.sender if known] or ["unnamed"]
        if not (device := self.devices.get(key)):
            if len(self.devices) == MAX_DEVICES:
                cause = f"holds more than the limit of {MAX_DEVICES:,} devices"
                raise InputError(cause, "Export the messages of one device.", self._path)
            device = self.devices[key] = Device(len(self.devices), key, frame.sender.name)
        for other in others:
            self._owners[other] = device if self._owners.get(other, device) is device else None
        device.note(frame)
        return device

    def unite(self) -> list[Device]:
        """Make each bare name or address part of the device that has it. Returns that device by number."""
        owners = list(self.devices.values())
        for device in list(owners):
            owner = self._owners.get(device.key) or device
            owner = self._owners.get(owner.key) or owner  # an address may lead to a name, and that to an EUI
            if owner is not device and not self._owners.get(owner.key):
                del device.counts["by address"], self.devices[device.key]
                owner.counts += device.counts
                owner.channels = merged(owner.channels, device.channels)
                owners[device.number] = owner
        return owners
