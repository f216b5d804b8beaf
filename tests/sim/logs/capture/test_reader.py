import pytest

from guard.errors import InputError
from sim.logs.capture.transmitters import Transmitter
from tests.sim.logs.capture.build import AP, EVERYONE, OTHER, STATION, data, radiotap

GHOST = "02:99:99:99:99:99"
RECORDS = [
    (1000, radiotap() + data(OTHER, EVERYONE)),
    (2000, radiotap() + data(STATION)),
    (3000, radiotap(flags=0x50) + data(STATION)),
    (5000, radiotap(11) + data(AP)),
    (20_000, radiotap(1, flags=0x50) + data(GHOST)),
]


def test_the_busiest_is_by_airtime_and_ghosts_are_left_out(read):
    capture = read(RECORDS)
    assert (capture.transmitter, capture.airtime_us) == (AP, 1310)
    assert capture.others == (Transmitter(STATION, 2, 496), Transmitter(OTHER, 1, 248))


def test_the_span_is_the_whole_capture(read):
    capture = read(RECORDS)
    assert (capture.frames[0].start_us, capture.span_us) == (0, 20_000 - (1000 - 248))


@pytest.mark.parametrize(
    "spelling", [" 02:00:00:00:00:0B", "02-00-00-00-00-0b", "0200.0000.000b", "02000000000b"]
)
def test_an_address_in_any_usual_spelling(read, spelling):
    assert read(RECORDS, spelling).transmitter == STATION


@pytest.mark.parametrize(
    ("wanted", "cause"), [(GHOST, "sends nothing"), ("wlan0", "not a MAC"), ("", "not a MAC")]
)
def test_a_wrong_address_lists_the_real_ones(read, wanted, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(RECORDS, wanted)
    assert f"{AP} (1), {STATION} (2), {OTHER} (1)." in caught.value.fix


def test_nothing_that_can_be_timed(read):
    untimed = (0, radiotap(0) + data(GHOST))
    with pytest.raises(InputError, match="no frame with both"):
        read([untimed])
    with pytest.raises(InputError, match=f"no frame from {GHOST} can be timed"):
        read([untimed, RECORDS[0]], GHOST)


def test_a_clock_that_jumps(read):
    day_us = 86_400 * 10**6
    frame = radiotap() + data()
    assert "silent for 24 h" in read([(0, frame), (day_us, frame)]).warnings[0]
    with pytest.raises(InputError, match="more than a year"):
        read([(0, frame), (400 * day_us, frame)])
