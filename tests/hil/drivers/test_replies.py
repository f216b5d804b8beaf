"""Parsers and whole drivers on arbitrary bytes."""

from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.drivers import DRIVERS, Line, Options
from hil.drivers.replies import MAX_LINE_BYTES, Event, take_event, take_line, take_line_or_prompt, take_word
from hil.errors import Fault, Unsuitable
from hil.stubs import make_stub

TOKENS = [
    b"\r\n",
    b"phy> ",
    b"uart:~$ ",
    b"\x1b[0m",
    b"\x04\x0e",
    b"\x00\x00",
    b"ok\r\n",
    b"BK=",
    b"Wifi tx out:",
    b"x" * 700,
]
noise = st.lists(st.binary(max_size=8) | st.sampled_from(TOKENS), max_size=12).map(b"".join)
cuts = st.lists(st.integers(0, 60), max_size=12)
quick = settings(max_examples=80, deadline=None, derandomize=True, database=None)


def parse(take, data, cuts=()):
    buffer, replies = bytearray(), []
    for start, end in pairwise([0, *sorted(cuts), None]):
        buffer += data[start:end]
        while (reply := take(buffer)) is not None:
            replies.append(reply)
        assert len(buffer) < MAX_LINE_BYTES
    return replies


@pytest.mark.parametrize("take", [take_word, take_event, take_line, take_line_or_prompt])
@quick
@given(noise, cuts)
def test_splitting_changes_nothing(take, data, cuts):
    assert parse(take, data, cuts) == parse(take, data) == parse(take, data, range(len(data)))


@quick
@given(st.lists(st.builds(Event, st.integers(0, 255), st.binary(max_size=255)), max_size=4), cuts)
def test_events_are_found_behind_a_banner(events, cuts):
    packets = b"".join(bytes([4, code, len(parameters)]) + parameters for code, parameters in events)
    assert parse(take_event, b"*** Booting ***\r\n" + packets, cuts) == events


def test_a_coloured_prompt_needs_no_line_end():
    data = b"\x1b[0;32mI (31) phy: Tx Over\x1b[0m\r\n\r\n\x1b[0;32mphy> \x1b[0m"
    assert parse(take_line_or_prompt, data) == ["I (31) phy: Tx Over", "", "phy> "]


@pytest.mark.parametrize("name", DRIVERS)
@quick
@given(st.integers(0, 400), noise, st.booleans())
def test_noise_at_any_point_ends_in_a_result_or_a_fault_and_never_raises_the_power(
    name, position, data, replaces
):
    line = Line(DRIVERS[name].BAUD)
    driver, board = DRIVERS[name](line, Options()), make_stub(name)
    kind, band_mhz = driver.KINDS[0], (868, 869) if name == "rn2483" else (2400, 2480)

    def step(talk, noise_at=None):
        answers = 0
        while True:
            try:
                until_us = next(talk)
            except StopIteration as done:
                return done.value
            if line.outbox:
                board.receive(line.now_us, bytes(line.outbox))
                line.outbox.clear()
            line.now_us = min(until_us, board.next_event_us or until_us)
            assert line.now_us < 10_000_000
            heard = board.read(line.now_us, 4096)
            if answers == noise_at:
                heard = data + (b"" if replaces else heard)
            answers += 1
            if heard:
                line.hear(heard)

    try:
        step(driver.stop(), position - 300)
        step(driver.probe(), position - 30)
        tuning = driver.tune(kind, band_mhz)
        for level in tuning.levels[len(tuning.levels) // 2 :][:1]:
            step(driver.send(tuning, level, 200_000, line.now_us + 500_000), position % 20)
            assert all(emission.power_dbm <= level.dbm for emission in board.record)
    except (Fault, Unsuitable):
        pass
