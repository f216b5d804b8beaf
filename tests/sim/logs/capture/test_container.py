import gzip
import random
import struct
from itertools import pairwise

import pytest

from guard.errors import InputError
from sim.logs.capture import container
from sim.logs.capture.container import is_capture
from sim.logs.capture.reader import Frame, read_capture
from tests.sim.logs.capture import build
from tests.sim.logs.capture.build import (
    AP,
    STATION,
    ack,
    data,
    interface,
    packet,
    pcap,
    pcapng,
    radiotap,
    section,
)

DATA = radiotap() + data()  # 248 us
RECORDS = [(0, DATA), (1000, DATA), (2_000_001, DATA)]
FORMATS = {
    "little": pcap(RECORDS),
    "big": pcap(RECORDS, ">"),
    "little-ns": pcap(RECORDS, nanoseconds=True),
    "big-ns": pcap(RECORDS, ">", nanoseconds=True),
    "snapped": pcap(RECORDS, snap=64),
    "pcapng": pcapng(RECORDS),
    "pcapng-big": pcapng(RECORDS, ">"),
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("name", FORMATS)
def test_every_format_reads_alike(read, tmp_path, name, pack):
    capture = read(pack(FORMATS[name]))
    assert capture.frames == tuple(Frame(us, 248, 2437, None) for us in (0, 1000, 2_000_001))
    assert (capture.transmitter, capture.span_us, capture.warnings) == (AP, 2_000_249, [])
    assert is_capture(tmp_path / "air.pcap")


@pytest.mark.parametrize(
    "content", [b"", b"time_s,radio\n", gzip.compress(b"time_s", mtime=0), b"\x1f\x8bnot gzip at all"]
)
def test_other_files_are_not_captures(read, tmp_path, content):
    with pytest.raises(InputError, match=r"air\.pcap"):
        read(content)
    assert not is_capture(tmp_path / "air.pcap")


@pytest.mark.parametrize(("name", "cause"), [("absent", "cannot be read"), (".", "not a regular file")])
def test_a_path_that_is_no_file(tmp_path, name, cause):
    assert not is_capture(tmp_path / name)
    with pytest.raises(InputError, match=cause):
        read_capture(tmp_path / name)


def test_each_interface_has_its_own_link_and_clock(read):
    first = section() + interface(1) + interface(tsresol=9) + interface(tsresol=0x80 | 10, offset_s=2)
    first += packet(0, b"ethernet") + build.block(5, bytes(12))
    first += packet(10**9, DATA, 1) + packet(512, DATA, 2)
    second = section(">") + interface(tsresol=3, order=">") + packet(4000, DATA, order=">")
    capture = read(first + second)
    assert [frame.start_us for frame in capture.frames] == [0, 1_500_000, 3_000_000]
    assert "1 frame from interfaces without radiotap" in capture.warnings[0]
    assert "heard on 3 interfaces" in capture.warnings[1]


def test_simple_packet_blocks_need_the_radio_timer(read):
    contents = [radiotap(tsft=100) + data(), radiotap(tsft=900) + data(), DATA]
    blocks = b"".join(build.block(3, struct.pack("<I", len(content)) + content) for content in contents)
    capture = read(section() + interface() + blocks)
    assert ([frame.start_us for frame in capture.frames], capture.untimed) == ([0, 800], 1)


@pytest.mark.parametrize("name", ["little", "pcapng"])
@pytest.mark.parametrize("lost", [1, 700, len(DATA) + 5])
def test_a_cut_file_is_read_to_its_last_whole_frame(read, name, lost):
    capture = read(FORMATS[name][:-lost])
    assert len(capture.frames) == 2
    assert capture.warnings == ["The file is cut short; it was read to its last whole frame, number 2."]


def test_a_cut_gzip_stream_keeps_what_came_before(read):
    capture = read(gzip.compress(FORMATS["little"], compresslevel=0)[:-100])
    assert len(capture.frames) == 2
    assert "cut short" in capture.warnings[0]


def test_a_tail_of_zeros_is_damage(read):
    assert "is damaged" in read(FORMATS["little"] + bytes(4096)).warnings[0]


def test_a_capture_without_frames(read):
    with pytest.raises(InputError, match="holds no frames"):
        read([])
    with pytest.raises(InputError, match="cut short before its first frame"):
        read(FORMATS["little"][:30])


def test_without_radiotap_the_error_says_how_to_record(read):
    with pytest.raises(InputError, match=r"no radiotap.*Ethernet.*monitor mode.*tcpdump"):
        read(pcap(RECORDS, link_type=1))


def test_the_limits_hold_after_decompression_too(read, monkeypatch):
    monkeypatch.setattr(container, "MAX_BYTES", 1 << 20)
    large = pcap([(0, DATA)]) + FORMATS["little"][24:] * 300
    with pytest.raises(InputError, match=r"limit of 1 MiB\. Drop"):
        read(large)
    with pytest.raises(InputError, match="limit of 1 MiB when decompressed"):
        read(gzip.compress(large))
    monkeypatch.setattr(container, "MAX_RECORDS", 2)
    with pytest.raises(InputError, match="limit of 2 records"):
        read(RECORDS)


def test_damaged_bytes_give_an_input_error_or_a_sound_result(read):
    rng = random.Random(5)
    packets = [
        radiotap(11, tsft=10, power=15, retries=1, more_words=1) + data(length=30),
        radiotap(tsft=900, mcs=(0xFF, 0x14, 7), ampdu=(1, 4)) + data(length=30),
        radiotap(tsft=900, mcs=(0xFF, 0x14, 7), ampdu=(1, 12)) + data(length=30),
        radiotap(24, tsft=1000) + ack(AP),
        radiotap(vht=(0xC5, 0, 4, 0x92, 1, 0)) + data(STATION, AP, 30),
        radiotap(he=(0x47FC, 0x7E, 0x2500, 0, 0x1182, 2)) + data(length=30),
    ]
    records = list(enumerate(packets))
    originals = [pcap(records), pcapng(records), section() + interface(tsresol=9) + packet(1, packets[0])]
    results = 0
    for _ in range(1500):
        content = bytearray(rng.choice(originals))
        if rng.random() < 0.1:
            content = bytearray(gzip.compress(content, mtime=0))
        for _ in range(rng.randint(1, 4)):
            at, size = rng.randrange(len(content)), rng.choice([1, 1, 1, 4])
            content[at : at + size] = rng.choice([rng.randbytes(size), bytes(size), b"\xff" * size, b""])
        try:
            capture = read(bytes(content))
        except InputError:
            continue
        results += 1
        edges = [us for f in capture.frames for us in (f.start_us, f.start_us + f.duration_us)]
        assert all(a <= b for a, b in pairwise([0, *edges, capture.span_us]))
    assert results > 500
