"""A sensor that is read on a thread of its own, so that nothing it does can delay a stop."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

from guard import Device, InputError
from guard.audit.result import Floats
from guard.errors import suggest
from guard.log import Batch, Row
from guard.units import US_PER_S, from_db, to_db
from hil.bench import Bench, boards_of
from hil.errors import Alarm
from hil.link.clock import VirtualClock
from hil.link.wires import SerialWires
from hil.meter.sensor import APERTURE_US, READINGS, Block, Sensor, open_visa
from hil.stubs import Emission, sensor_from_url
from sim.logs.judge import Spans

UNCERTAINTY_DB = 0.2  # of a sensor: so much over the charged power is not held against a board
ON_BELOW_DB = 10  # a reading this near a commanded power is a transmission, not noise
OVERDUE_US = 5_000_000

Commanded = Callable[[Sequence[str], int], list[Row]]  # these radios' bursts that end after this time


def is_live(meter: str) -> bool:
    """Whether this names a sensor, and not a log."""
    return is_stub(meter) or "::" in meter


def is_stub(meter: str) -> bool:
    return meter.lower().startswith("stub://")


def meters_by_radio(meters: Sequence[str], radios: list[str], asked: str | None = None) -> dict[str, str]:
    """From RADIO=URL, or from a URL alone for the radio `asked`. A stub with no radio is put on each."""
    found: dict[str, str] = {}
    for text in meters:
        radio, _, url = text.partition("=")
        if is_live(radio):
            own = radios if is_stub(text) and asked is None else [measured_radio(radios, asked)]
            found = dict.fromkeys(own, text) | found
        elif radio in radios:
            found[radio] = url
        else:
            raise InputError(f"'{radio}' is not on the bench", suggest(radio, radios), place="--meter")
    return found


def measured_radio(radios: list[str], asked: str | None) -> str:
    if asked is None and len(radios) > 1:
        fix = f"Add --meter-radio with one of {', '.join(radios)}, or give a live meter as RADIO=URL."
        raise InputError("a meter does not say which radio sent", fix)
    if asked is not None and asked not in radios:
        raise InputError(f"'{asked}' is not on the bench", suggest(asked, radios), place="--meter-radio")
    return asked or radios[0]


class Watch:
    """One sensor on one board. Its times are on the run's clock, and its powers include the offset."""

    def __init__(
        self, device: Device, board: str, radios: list[str], url: str, offset_db: float, wires: SerialWires
    ) -> None:
        self.board, self.radios, self.url = board, radios, url
        self.identity = ""
        self.blocks: list[Block] = []
        self.saw_strays = False
        self.lost = ""  # why
        self._device = device
        self._gain = from_db(offset_db)
        self._wires = wires
        self._sleeper = wires.clock.sleeper()
        self._news: deque[Block | str] = deque()
        first_mode = device.radios[radios[0]].first_mode
        self._mhz = sum(first_mode.band_mhz) / 2
        self.on_mw = from_db(first_mode.power_dbm - ON_BELOW_DB)  # follows the lowest that was commanded
        self._heard_us = 0

    @property
    def until_us(self) -> int:
        """How far it has measured."""
        return self.blocks[-1].until_us - self.blocks[-1].slack_us if self.blocks else 0

    @contextmanager
    def measuring(self) -> Iterator[None]:
        sleeper, label = self._sleeper, f"the meter of {self.board} ({self.url})"
        if is_stub(self.url):
            stub, faults = sensor_from_url(self.url)
            sensor = Sensor(stub(faults, self._radiated, sleeper.now_us, sleeper.sleep_until), label)
        else:
            sensor = Sensor(open_visa(self.url, label), label)
        self.identity, self._heard_us = sensor.identity, self._wires.now_us()
        if isinstance(clock := self._wires.clock, VirtualClock):
            clock.alarms.append(lambda: None if self.lost else self.overdue_us)
        thread = sleeper.start(lambda: self._read(sensor))
        try:
            yield
        finally:
            sleeper.end()
            thread.join(2)  # it closes the sensor, unless that hangs

    def check(self, commanded: Commanded, from_us: int | None) -> Alarm | None:
        """Take in what has been read. Readings count from `from_us`, when the traffic began."""
        self._sleeper.catch_up()
        alarm = None
        while self._news and not self.lost:
            if isinstance(news := self._news.popleft(), str):
                lost = self._lose(news)
                return alarm or lost
            self.blocks.append(news)
            self._heard_us = news.until_us
            if from_us is not None:
                alarm = self._judge(news, commanded(self.radios, news.from_us), from_us) or alarm
        if not self.lost and self._wires.now_us() >= self.overdue_us:
            return self._lose(f"it has sent no reading for {OVERDUE_US / US_PER_S:g} s")
        return alarm

    @property
    def overdue_us(self) -> int:
        return self._heard_us + OVERDUE_US

    def _lose(self, why: str) -> Alarm:
        self.lost = f"the meter of {self.board} was lost at {self.until_us / US_PER_S:.1f} s: {why}"
        return Alarm(self.lost)

    def _judge(self, block: Block, bursts: list[Row], from_us: int) -> Alarm | None:
        modes = [self._device.modes[row[2]] for row in bursts]
        if bursts:
            self._mhz = sum(modes[-1].band_mhz) / 2
            self.on_mw = min(self.on_mw, from_db(min(row[4] for row in bursts) - ON_BELOW_DB))
        starts_us = block.from_us + APERTURE_US * np.arange(READINGS, dtype=np.float64)
        charged = Spans.of(self._device, Batch.from_rows(bursts), self.radios).raised(self._device)
        power_mw = np.where(starts_us >= from_us, np.nan_to_num(block.power_mw), 0)
        latest_us = starts_us + APERTURE_US + block.slack_us
        share, strays = excess(charged, starts_us, latest_us, power_mw, self.on_mw)
        self.saw_strays |= bool(strays)
        if not strays and share <= from_db(UNCERTAINTY_DB):
            return None
        what = "with no burst" if strays else f"{to_db(share):.1f} dB over the charged power"
        text = f"the meter saw {self.board} send {what}, at {block.from_us / US_PER_S:.1f} s"
        mode = modes[-1] if modes else self._device.radios[self.radios[0]].first_mode
        return Alarm(text, mode.key, to_db(float(power_mw.max())) - mode.tolerance_db, block.from_us)

    def _read(self, sensor: Sensor) -> None:
        origin_us = self._wires.origin_us
        try:
            while not self._sleeper.ended.is_set():
                from_us, until_us, power_mw = sensor.measure(self._mhz, self._sleeper)
                self._news.append(Block(from_us - origin_us, until_us - origin_us, power_mw * self._gain))
        except Exception as error:
            self._news.append(str(error))
        finally:
            sensor.close()

    def _radiated(self) -> Sequence[Emission]:
        stub = self._wires.stubs.get(self.board)
        return stub.record if stub else ()


def excess(
    charged: Spans, early_us: Floats, late_us: Floats, power_mw: Floats, on_mw: float
) -> tuple[float, int]:
    """The highest reading as a share of its burst's power, and how many that are `on_mw` have no burst.

    A reading's burst is the strongest between its earliest and its latest time.
    """
    first, end = np.searchsorted(charged.end_us, early_us), np.searchsorted(charged.start_us, late_us)
    limit_mw = np.zeros(len(early_us))
    for step in range(int((end - first).max(initial=0))):
        near = first + step < end
        limit_mw[near] = np.maximum(limit_mw[near], charged.power_mw[first[near] + step])
    inside = limit_mw > 0
    highest = float((power_mw[inside] / limit_mw[inside]).max(initial=0))
    return highest, int((power_mw[~inside] >= on_mw).sum())


def watches_of(
    device: Device, bench: Bench, meters: Mapping[str, str], offset_db: float, wires: SerialWires
) -> list[Watch]:
    """`meters` are URLs by radio. A sensor sees every radio of its board, as they share a connector."""
    watches: list[Watch] = []
    for board, radios in boards_of(bench).items():
        urls = {meters[radio] for radio in radios if radio in meters}
        if len(urls) > 1:
            raise InputError(f"{' and '.join(radios)} share a board", "Give it one meter.", place="--meter")
        for url in urls:
            watch = Watch(device, board, radios, url, offset_db, wires)
            if is_stub(url) and not bench[radios[0]].is_stub:
                cause = f"a meter stub can measure only a stub:// port, and {board} has another"
                raise InputError(cause, "Use a real meter.", place="--meter")
            if not is_stub(url) and any(other.url == url for other in watches):
                raise InputError(f"{url} is given for two boards", "Give each its own.", place="--meter")
            watches.append(watch)
    return watches
