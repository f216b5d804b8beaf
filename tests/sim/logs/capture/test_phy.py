import pytest

from sim.logs.capture.reader import Frame
from tests.sim.logs.capture.build import data, radiotap

HE_KNOWN = 0x47FC


@pytest.mark.parametrize(
    ("header", "length", "expected_us"),
    [
        # The first figure of each is from ns-3's tx-duration-test.cc, for a PSDU of 1536 bytes.
        (radiotap(11), 1536, 1310),
        (radiotap(11, flags=0x12), 1536, 1310 - 96),
        (radiotap(54, flags=0x12), 1536, 248),
        (radiotap(54, tsft=5, more_words=1), 1536, 248),
        (radiotap(11, flags=0), 1532, 1310),
        (radiotap(11, flags=0x30), 1538, 1310),
        (radiotap(27, channel_flags=0x4000), 1536, 248 * 2),
        (radiotap(mcs=(0x07, 0x00, 7)), 1536, 228),
        (radiotap(mcs=(0x07, 0x05, 7)), 1536, 119),
        (radiotap(mcs=(0x07, 0x03, 7)), 1536, 228),
        (radiotap(mcs=(0x02, 0x7D, 7)), 1536, 228),
        (radiotap(mcs=(0x27, 0x20, 7)), 1536, 228 + 4),
        (radiotap(mcs=(0xC7, 0x00, 7)), 1536, 228 + 8),
        (radiotap(mcs=(0x0F, 0x08, 7)), 1536, 228 - 12),
        # These gain a delimiter of 4 bytes. VHT has a SIG-B, and HE a packet extension.
        (radiotap(vht=(0x44, 0, 4, 0x01, 0, 0)), 1532, 460 + 4),
        (radiotap(vht=(0x44, 4, 5, 0x91, 0, 0)), 1532, 101 + 4),
        (radiotap(he=(HE_KNOWN, 0x02, 0, 0, 0x0092, 1)), 1532, 419 + 16),
        (radiotap(he=(HE_KNOWN, 0x0A, 0, 0, 0x1090, 1)), 1532, 1571 + 4),
        (radiotap(he=(HE_KNOWN | 1, 0x0A, 0, 0, 0x2097, 1)), 1532, 1571 + 8 + 8),
        # 1 Mbit/s ignores the short-preamble flag, and 5 is a driver's 5.5.
        (radiotap(1, flags=0x12), 100, 192 + 800),
        (radiotap(5), 100, 192 + 160),
    ],
    ids=lambda value: value if isinstance(value, int) else "",
)
def test_airtime_follows_the_header(read, header, length, expected_us):
    assert read([(0, header + data(length=length))]).airtime_us == expected_us


@pytest.mark.parametrize(
    "header",
    [
        radiotap(0),
        radiotap(None),
        radiotap(mcs=(0x05, 0, 7)),
        radiotap(mcs=(0x07, 0, 76)),
        radiotap(vht=(0xC4, 0, 4, 0x01, 0, 5)),
        radiotap(he=(HE_KNOWN | 3, 0x02, 0, 0, 0x0092, 1)),
    ],
    ids=["rate 0", "no rate", "no index", "unequal modulation", "VHT MU", "HE trigger-based"],
)
def test_what_cannot_be_timed_is_counted_aloud(read, header):
    capture = read([(0, radiotap() + data()), (1000, header + data())])
    assert (len(capture.frames), capture.untimed) == (1, 1)
    assert "1 frame that could not be timed" in capture.warnings[0]
    assert "1 of them from" in capture.warnings[0]


def test_channel_and_power_are_kept_where_given(read):
    headers = [radiotap(mhz=5180, power=-3), radiotap(mhz=0), radiotap(mhz=None)]
    frames = read([(1000 * n, header + data()) for n, header in enumerate(headers)]).frames
    assert frames == (Frame(0, 248, 5180, -3), Frame(1000, 248, None, None), Frame(2000, 248, None, None))
