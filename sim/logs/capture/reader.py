"""A capture file as one device's PPDUs, with everything doubtful said in a warning."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from os import PathLike
from pathlib import Path

from guard.errors import Assumption, InputError
from guard.units import US_PER_S, format_us
from sim.logs.capture.container import HOW_TO_RECORD, BrokenFileError, check_size, read_records
from sim.logs.capture.listener import Listener, Ppdu
from sim.logs.capture.radiotap import LINK_TYPE, read_radiotap
from sim.logs.capture.transmitters import Transmitter, busiest_taken, choose

_LINK_NAMES = {1: "Ethernet", 105: "bare 802.11", 113: "Linux cooked", 119: "Prism", 163: "AVS", 192: "PPI"}
_OTHER_RADIOS = {  # by the link types of tcpdump.org
    **dict.fromkeys([187, 201, 254], "Bluetooth HCI"),
    **dict.fromkeys([251, 256, 272], "Bluetooth LE"),
    255: "Bluetooth BR/EDR",
    **dict.fromkeys([191, 195, 215, 230, 283], "IEEE 802.15.4 (Zigbee, Thread)"),
    **dict.fromkeys([261, 262], "Z-Wave"),
    270: "LoRa",
}
_MAX_SPAN_US = 366 * 86_400 * US_PER_S
_SUSPECT_SILENCE_US = 3600 * US_PER_S
_STRETCHED = 1.01
_LISTED = 10

UNHEARD = Assumption("frames that the sniffer did not hear are missing from the capture")


@dataclass(frozen=True, slots=True)
class Frame:
    """One PPDU: a whole A-MPDU is one."""

    start_us: int
    duration_us: int
    frequency_mhz: int | None
    power_dbm: float | None


@dataclass(frozen=True)
class Capture:
    transmitter: str  # several are joined by commas
    frames: tuple[Frame, ...]  # never empty; in time order from 0, and never overlapping
    span_us: int  # the period at which to loop; every frame ends within it
    others: tuple[Transmitter, ...]  # busiest first
    untimed: int  # frames in the file, whoever sent them, that could not be timed
    warnings: list[str]

    @property
    def airtime_us(self) -> int:
        return sum(frame.duration_us for frame in self.frames)

    def verdict_warnings(self, was_named: bool) -> list[str]:
        """With all that a verdict on the device assumes. `was_named` is whether the user chose it."""
        found = [*self.warnings, UNHEARD]
        if self.others and not was_named:
            found.append(busiest_taken(self.transmitter, self.others))
        return found


class _Heard:
    """All that a file holds, before a transmitter is chosen."""

    def __init__(self, path: Path) -> None:
        self.records = self.unreadable = 0
        self.other_links: Counter[int] = Counter()  # records by link type
        self.broken = ""  # why the file could not be read to its end
        listeners: defaultdict[int, Listener] = defaultdict(Listener)
        try:
            for record in read_records(path):
                self.records += 1
                if record.link_type != LINK_TYPE:
                    self.other_links[record.link_type] += 1
                    continue
                radio = read_radiotap(record.data)
                host_us = radio.tsft_us if radio and record.host_us is None else record.host_us
                if radio is None or host_us is None:
                    self.unreadable += 1
                else:
                    listeners[record.interface].add(record, radio, host_us)
        except BrokenFileError as error:
            self.broken = str(error)
        for listener in listeners.values():
            listener.finish()
        self.interfaces = [listener.ppdus for listener in listeners.values()]


def read_capture(path: str | PathLike[str], transmitter: str | Iterable[str] | None = None) -> Capture:
    """Read what these MAC addresses sent, as one device; by default the busiest. Raises InputError."""
    path = Path(path)
    check_size(path)
    heard = _Heard(path)
    ppdus = sorted((ppdu for interface in heard.interfaces for ppdu in interface), key=lambda p: p.start_us)
    ranking = _rank(ppdus)
    if not any(known.frames for known in ranking):
        raise _nothing_usable(path, heard)
    chosen = choose(path, transmitter, ranking)
    name = ", ".join(known.address for known in chosen)
    addresses = {bytes.fromhex(known.address.replace(":", "")) for known in chosen}
    own = [ppdu for ppdu in ppdus if ppdu.sender in addresses]
    frames = _lay_out(own)

    span_us = max(ppdu.start_us + (ppdu.duration_us or 0) for ppdu in ppdus) - ppdus[0].start_us
    if span_us > _MAX_SPAN_US:
        fix = "Cut out the part with sound times, using editcap -A and -B."
        raise InputError("its record times span more than a year, so some are wrong", fix, path)
    untimed = heard.unreadable + sum(ppdu.records for ppdu in ppdus if ppdu.duration_us is None)
    doubts = [*_lost_from_file(heard, ppdus), *_lost_from_sender(ppdus, own, name, untimed)]
    warnings = [*map(Assumption, doubts), *_charging_warnings(heard, own, name)]
    end_us = frames[-1].start_us + frames[-1].duration_us
    if len(chosen) > 1 and end_us > _STRETCHED * span_us:
        stretched = "These addresses send at once, but count as one radio, so their frames take longer."
        warnings.append(Assumption(stretched))
    return Capture(
        transmitter=name,
        frames=frames,
        span_us=max(span_us, end_us),
        others=tuple(known for known in ranking if known not in chosen and known.frames),
        untimed=untimed,
        warnings=warnings,
    )


def _rank(ppdus: list[Ppdu]) -> list[Transmitter]:
    """Busiest first. A damaged frame counts for a real transmitter, but cannot make one up."""
    totals = {ppdu.sender: [0, 0] for ppdu in ppdus if ppdu.sender and not ppdu.bad_fcs}
    for ppdu in ppdus:
        if ppdu.sender and ppdu.duration_us and (total := totals.get(ppdu.sender)):
            total[0] += ppdu.attempts
            total[1] += ppdu.attempts * ppdu.duration_us
    ranking = [Transmitter(address.hex(":"), *total) for address, total in totals.items()]
    return sorted(ranking, key=lambda known: (-known.airtime_us, known.address))


def _nothing_usable(path: Path, heard: _Heard) -> InputError:
    if not heard.records:
        cause = f"{heard.broken} before its first frame" if heard.broken else "holds no frames"
        return InputError(cause, "Copy or record it again.", path)
    if heard.other_links.total() == heard.records:
        links = _links(heard)
        if heard.other_links.keys() & _OTHER_RADIOS.keys():
            fix = "Write its packets as a transmission file, with the columns time_s, radio and duration_s."
            return InputError(f"is a capture of {links}, and only WiFi captures are read", fix, path)
        cause = f"has no radiotap headers, which give each frame's rate (its link is {links})"
        return InputError(cause, HOW_TO_RECORD, path)
    cause = f"has no frame with both a sender and a rate that can be timed ({heard.records:,} read)"
    return InputError(cause, HOW_TO_RECORD, path)


def _links(heard: _Heard) -> str:
    names = ((_LINK_NAMES | _OTHER_RADIOS).get(link, f"type {link}") for link in sorted(heard.other_links))
    return ", ".join(list(dict.fromkeys(names))[:_LISTED])


def _lay_out(own: list[Ppdu]) -> tuple[Frame, ...]:
    """Host times make frames seem to overlap. Moving the later one keeps all the airtime."""
    origin_us = next(ppdu.start_us for ppdu in own if ppdu.duration_us)
    frames = []
    free_us = 0
    for ppdu in own:
        if ppdu.duration_us is None:
            continue
        power_dbm = None if ppdu.power_dbm is None else float(ppdu.power_dbm)
        for _ in range(ppdu.attempts):
            start_us = max(ppdu.start_us - origin_us, free_us)
            frames.append(Frame(start_us, ppdu.duration_us, ppdu.frequency_mhz, power_dbm))
            free_us = start_us + ppdu.duration_us
    return tuple(frames)


def _lost_from_file(heard: _Heard, ppdus: list[Ppdu]) -> Iterator[str]:
    if heard.broken:
        yield f"The file {heard.broken}; it was read to its last whole frame, number {heard.records:,}."
    if others := heard.other_links.total():
        where = f"interfaces without radiotap ({_links(heard)})"
        yield f"Left out {_count(others)} from {where}, as only WiFi is read."
    silence_us = max((b.start_us - a.start_us for a, b in pairwise(ppdus)), default=0)
    if silence_us > _SUSPECT_SILENCE_US:
        silence = format_us(silence_us)
        yield f"The capture is silent for {silence}. If its clock jumped, the duty cycle comes out too low."


def _lost_from_sender(ppdus: list[Ppdu], own: list[Ppdu], name: str, untimed: int) -> Iterator[str]:
    addresses = {ppdu.sender for ppdu in own}
    if untimed:
        own_untimed = sum(ppdu.records for ppdu in own if ppdu.duration_us is None)
        why = "could not be timed (no valid rate, multi-user, or a damaged header)"
        yield f"Left out {_count(untimed)} that {why}, {own_untimed:,} of them from {name}."
    if nameless := sum(ppdu.sender is None and ppdu.duration_us is not None for ppdu in ppdus):
        yield f"Left out {_count(nameless)} whose sender could not be told."
    if missed := sum(ppdu.missed_from in addresses for ppdu in ppdus):
        said = f"The capture holds the acknowledgement of {_count(missed)} from {name} that it missed"
        yield f"{said}, so the true airtime is higher."


def _charging_warnings(heard: _Heard, own: list[Ppdu], name: str) -> Iterator[str]:
    if guessed := sum(ppdu.sender_guessed for ppdu in own):
        said = f"Charged {_count(guessed, 'ACK')} to {name} as the receiver's latest peer"
        yield f"{said}, since the acknowledged frame is missing."
    phys = [ppdu.phy for ppdu in own if ppdu.phy and ppdu.duration_us]
    if greenfield := sum(phy.greenfield for phy in phys):
        said = f"Timed {_count(greenfield)} as 802.11n greenfield, as flagged"
        yield Assumption(f"{said}. Some drivers set that flag wrongly; each such frame is then 12 us longer.")
    if extended := sum(phy.kind == "HE" for phy in phys):
        said = f"Charged {_count(extended, '802.11ax frame')} with the longest possible packet extension"
        yield f"{said} (at most 16 us), which radiotap does not report."
    addresses = {ppdu.sender for ppdu in own}
    hearers = sum(any(ppdu.sender in addresses for ppdu in interface) for interface in heard.interfaces)
    if hearers > 1:
        yield f"{name} was heard on {hearers} interfaces; a frame heard twice is charged twice."


def _count(number: int, noun: str = "frame") -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
