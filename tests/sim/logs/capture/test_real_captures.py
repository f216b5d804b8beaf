"""Over-the-air captures against TShark 4.0.17. They state no licence, so they are not in the repository."""

import csv
from itertools import islice
from pathlib import Path

import pytest

from sim.logs.capture.container import BrokenFileError, read_records
from sim.logs.capture.listener import Listener
from sim.logs.capture.radiotap import read_radiotap
from sim.logs.capture.reader import read_capture

FOLDER = Path(__file__).parents[5] / "shared" / "captures"
BG, N, AX = "bg.pcapng", "n_aggregates.pcap", "ax_80mhz.pcap.gz"
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="no real captures beside the repository")


def ppdus_with_tshark(name):
    """Each PPDU, with its frame subtype and TShark's duration."""
    listener = Listener()
    try:
        for record in read_records(FOLDER / name):
            listener.add(record, read_radiotap(record.data), record.host_us)
    except BrokenFileError:
        pass
    listener.finish()
    rows = csv.reader((FOLDER / f"{name.split('.')[0]}.tshark.csv").read_text().splitlines()[1:])
    for ppdu in listener.ppdus:
        own = list(islice(rows, ppdu.records))
        # From the right, since a damaged frame can have several addresses.
        yield ppdu, own[0][-4], sum(int(row[-1] or 0) for row in own)


@pytest.mark.parametrize(("name", "count"), [(BG, 2364), (N, 1167), (AX, 2274)])
def test_legacy_frames_equal_tshark(name, count):
    legacy = [(p.duration_us or 0, us) for p, _, us in ppdus_with_tshark(name) if p.phy.kind == "legacy"]
    assert len(legacy) == count
    assert [pair for pair in legacy if pair[0] != pair[1]] == []


def test_ht_is_within_five_percent_of_tshark():
    ht = [(p.duration_us, us) for p, _, us in ppdus_with_tshark(N) if p.phy.kind == "HT"]
    assert sum(ours for ours, _ in ht) == pytest.approx(sum(theirs for _, theirs in ht), rel=0.05)


def test_he_frames_fill_the_time_between_their_cts_and_block_ack():
    heard = list(ppdus_with_tshark(AX))
    idle_us = [
        answer.start_us - cts.start_us - cts.duration_us - ppdu.duration_us
        for (cts, before, _), (ppdu, _, _), (answer, after, _) in zip(
            heard, heard[1:], heard[2:], strict=False
        )
        if (before, ppdu.phy.kind, after) == ("0x001c", "HE", "0x0019")
    ]
    # Two SIFS of 16 us. It is longer where the sniffer lost subframes, but can never be shorter.
    assert min(idle_us) >= 31
    assert sum(us <= 33 for us in idle_us) > len(idle_us) / 2


@pytest.mark.parametrize(("name", "busiest", "cut"), [(BG, "01", False), (N, "02", True), (AX, "01", True)])
def test_the_busiest_transmitter(name, busiest, cut):
    capture = read_capture(FOLDER / name)
    assert capture.transmitter == f"02:00:00:00:00:{busiest}"
    assert ("cut short" in capture.warnings[0]) == cut
