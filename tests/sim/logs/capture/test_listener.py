import pytest

from tests.sim.logs.capture.build import AP, EVERYONE, OTHER, STATION, ack, cts, data, radiotap, rts

# At MCS 7 a symbol holds 260 bits. One subframe is 768 bytes, so 24 symbols; two are 48.
ONE_US, TWO_US = 36 + 24 * 4, 36 + 48 * 4


def subframe(tsft=None, reference=0, status=0, sender=AP, flags=0x10, mcs=(0x07, 0, 7)):
    return radiotap(tsft=tsft, flags=flags, mcs=mcs, ampdu=(reference, status)) + data(sender, length=764)


def durations(capture):
    return [frame.duration_us for frame in capture.frames]


def starts(capture):
    return [frame.start_us for frame in capture.frames]


@pytest.mark.parametrize(
    ("packets", "expected_us"),
    [
        ([subframe(100), subframe(100), subframe(900)], [TWO_US, ONE_US]),
        ([subframe(reference=1), subframe(reference=1), subframe(reference=2)], [TWO_US, ONE_US]),
        ([subframe(status=0x4), subframe(status=0xC), subframe()], [TWO_US, ONE_US]),
        ([subframe(status=0x8), subframe(status=0x8)], [TWO_US]),
        ([subframe(), subframe(sender=OTHER), subframe()], [ONE_US, ONE_US]),
        ([subframe(100, sender=OTHER, flags=0x50), subframe(100)], [TWO_US]),
        ([subframe(100), subframe(100, status=0x3), subframe(100)], [TWO_US]),
        ([subframe(100, mcs=(0x0F, 8, 7)), subframe(100)], [TWO_US]),
    ],
    ids=["timer", "reference", "last", "last not known", "sender", "bad FCS", "empty", "part greenfield"],
)
def test_an_aggregate_has_one_preamble(read, packets, expected_us):
    assert durations(read(list(enumerate(packets)), AP)) == expected_us


def test_a_reference_reused_later_is_a_new_aggregate(read):
    assert durations(read([(0, subframe()), (50_000, subframe())])) == [ONE_US, ONE_US]


@pytest.mark.parametrize(
    ("host_us", "tsft_us", "expected_us"),
    [
        ((0, 10, 20), (500, 1500, 4500), [0, 1000, 4000]),
        ((0, 10, 20), (None, None, None), [0, 248, 496]),
        ((0, 1000, 3000), (0, 0, 0), [0, 1000, 3000]),
        ((0, 1000, 3000), (7, 7, 7), [0, 1000, 3000]),
        ((0, 1000, 1010), (2**32 - 500, 500, 2500), [0, 1000, 3000]),
        ((0, 1000, 3000), (500, 10**12, 3500), [0, 1000, 3000]),
        ((3000, 0, 1000), (None, None, None), [0, 1000, 3000]),
    ],
    ids=["timer", "overlap", "zero", "stuck", "wrap", "glitch", "out of order"],
)
def test_start_times(read, host_us, tsft_us, expected_us):
    records = [(us, radiotap(tsft=tsft) + data()) for us, tsft in zip(host_us, tsft_us, strict=True)]
    assert starts(read(records)) == expected_us


def exchange(*frames):
    return [(1000 * n, radiotap() + frame) for n, frame in enumerate(frames)]


def test_acks_and_cts_go_to_whoever_was_asked(read):
    records = exchange(rts(AP, STATION), cts(AP), data(AP, STATION), ack(AP), data(STATION, AP), ack(STATION))
    assert durations(read(records, AP)) == [24, 248, 24]
    assert durations(read(records, STATION)) == [24, 24, 248]
    assert read(records).warnings == []


def test_a_cts_to_self_goes_to_its_receiver(read):
    assert durations(read(exchange(data(), cts(AP), data()), AP)) == [248, 24, 248]


def test_an_rts_may_signal_its_bandwidth_in_the_group_bit(read):
    assert durations(read(exchange(rts("03" + AP[2:], STATION), data()), AP)) == [24, 248]


def test_an_ack_of_a_missed_frame_is_a_guess_and_shows_a_loss(read):
    records = exchange(data(STATION, AP), data(OTHER, EVERYONE), ack(STATION))
    assert durations(read(records, AP)) == [24]
    assert "1 ACK" in read(records, AP).warnings[0]
    assert "true airtime is higher" in read(records, STATION).warnings[0]


def test_an_ack_to_a_stranger_is_left_out_aloud(read):
    assert "1 frame whose sender" in read(exchange(data(), ack(OTHER))).warnings[0]


def test_reported_retries_are_sent_too(read):
    assert starts(read([(0, radiotap(retries=2) + data())])) == [0, 248, 496]
