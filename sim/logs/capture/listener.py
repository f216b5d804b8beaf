"""What one capture interface heard, as PPDUs with a start, a duration and a sender."""

from dataclasses import dataclass

from sim.logs.capture.container import Record
from sim.logs.capture.mac import Header, read_header
from sim.logs.capture.phy import Phy
from sim.logs.capture.radiotap import Radiotap

_FCS_BYTES = 4
_SAME_EXCHANGE_US = 10_000  # the longest PPDU, and so the longest wait for its next subframe or its answer
_CLOCK_JUMP_US = 1_000_000  # more than a host ever lags


@dataclass(slots=True)
class Ppdu:
    start_us: int
    duration_us: int | None  # None if it cannot be timed
    sender: bytes | None
    records: int
    attempts: int
    frequency_mhz: int | None
    power_dbm: int | None
    bad_fcs: bool
    phy: Phy | None
    sender_guessed: bool
    missed_from: bytes | None  # whose frame this answers, if the capture lacks that frame


class Listener:
    """Takes one interface's records in file order. Call `finish` before reading `ppdus`."""

    def __init__(self) -> None:
        self.ppdus: list[Ppdu] = []
        self._open: tuple[Radiotap, Header] | None = None  # the PPDU being gathered
        self._mpdu_bytes: list[int] = []
        self._host_us = 0
        self._ended = False
        self._clock: tuple[int, int, int] | None = None  # the last TSFT, with its host time and our time
        self._previous: tuple[Header, int] | None = None  # the last PPDU's header and end
        self._peers: dict[bytes, bytes] = {}

    def add(self, record: Record, radio: Radiotap, host_us: int) -> None:
        if radio.empty_subframe:
            return
        header = read_header(record.data[radio.header_bytes : radio.header_bytes + 22])
        if not self._continues(radio, header, host_us):
            self.finish()
        # A damaged subframe still takes its time, but only a sound one says whose the aggregate is.
        if self._open is None or (self._open[0].bad_fcs and not radio.bad_fcs):
            self._open = radio, header
        elif radio.phy and not radio.phy.greenfield and self._open[0].phy and self._open[0].phy.greenfield:
            # Some drivers flag only part of an aggregate as greenfield. The longer preamble is the safe one.
            self._open = self._open[0]._replace(phy=radio.phy), self._open[1]
        length = record.full_bytes - radio.header_bytes + (0 if radio.has_fcs else _FCS_BYTES)
        self._mpdu_bytes.append(length - (header.pad_bytes if radio.padded else 0))
        self._host_us = host_us
        self._ended = radio.last_subframe

    def finish(self) -> None:
        """Close the PPDU being gathered."""
        if self._open is None:
            return
        radio, header = self._open
        records = len(self._mpdu_bytes)
        in_ampdu = radio.ampdu is not None or records > 1
        duration_us = radio.phy.duration_us(self._mpdu_bytes, in_ampdu) if radio.phy else None
        start_us = self._start_us(radio.tsft_us, self._host_us - (duration_us or 0))
        asked = self._question(header, start_us)
        unasked_answer = header.kind in ("ack", "block-ack") and asked is None and not radio.bad_fcs
        self.ppdus.append(
            Ppdu(
                start_us=start_us,
                duration_us=duration_us,
                sender=header.sender or self._answerer(header, asked),
                records=records,
                attempts=1 + radio.retries,
                frequency_mhz=radio.frequency_mhz,
                power_dbm=radio.power_dbm,
                bad_fcs=radio.bad_fcs,
                phy=radio.phy,
                sender_guessed=header.kind == "ack" and asked is None,
                missed_from=header.receiver if unasked_answer else None,
            )
        )
        if header.sender and header.receiver and not radio.bad_fcs:
            self._peers[header.sender] = header.receiver
            self._peers.setdefault(header.receiver, header.sender)
        self._previous = header, start_us + (duration_us or 0)
        self._open, self._mpdu_bytes = None, []

    def _continues(self, radio: Radiotap, header: Header, host_us: int) -> bool:
        """Whether this is another subframe of the open A-MPDU. Splitting in doubt adds a preamble: safe."""
        if self._open is None or radio.phy is None or radio.phy.kind == "legacy" or self._ended:
            return False
        first, first_header = self._open
        # Reference numbers are reused, or always zero, so everything else must agree too.
        return (
            (radio.ampdu is not None or radio.tsft_us is not None)
            and (radio.ampdu, radio.tsft_us) == (first.ampdu, first.tsft_us)
            and first.phy is not None
            and (radio.phy == first.phy if radio.tsft_us is None else radio.phy.kind == first.phy.kind)
            and abs(host_us - self._host_us) <= _SAME_EXCHANGE_US
            and (
                (header.sender, header.receiver) == (first_header.sender, first_header.receiver)
                or radio.bad_fcs
                or first.bad_fcs
            )
        )

    def _start_us(self, tsft_us: int | None, host_us: int) -> int:
        """Follow the radio's timer, and fall back on the host's clock wherever it is absent or jumps."""
        if tsft_us is None:
            return host_us
        start_us = host_us
        if self._clock is not None:
            last_tsft_us, last_host_us, last_start_us = self._clock
            step_us = tsft_us - last_tsft_us
            if step_us == 0:  # a stuck timer
                start_us = last_start_us + host_us - last_host_us
            elif step_us > 0 and abs(step_us - (host_us - last_host_us)) < _CLOCK_JUMP_US:
                start_us = last_start_us + step_us
        self._clock = tsft_us, host_us, start_us
        return start_us

    def _question(self, header: Header, start_us: int) -> Header | None:
        """The frame just before this one, if this one can be its answer."""
        if self._previous is None:
            return None
        previous, end_us = self._previous
        answers = previous.receiver and previous.sender and previous.sender == header.receiver
        # An RTS asks for a CTS and nothing else does.
        fits = (previous.kind == "rts") == (header.kind == "cts")
        return previous if answers and fits and start_us - end_us <= _SAME_EXCHANGE_US else None

    def _answerer(self, header: Header, asked: Header | None) -> bytes | None:
        """The sender of an ACK or CTS, which names only its receiver."""
        if header.receiver is None or header.kind not in ("ack", "cts"):
            return None
        if asked is not None:
            return asked.receiver
        # A CTS that nobody asked for is a CTS-to-self.
        return header.receiver if header.kind == "cts" else self._peers.get(header.receiver)
