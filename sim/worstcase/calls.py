"""Attacks on the guard's calls beyond a plain request. Each radio sends only what those calls allow it."""

import math
from collections.abc import Generator, Iterator
from random import Random

from guard import Decision
from guard.units import STEP_DB, US_PER_S
from sim.worstcase.aim import Aim, longest_bursts
from sim.worstcase.closed_form import cap_db, quickest_load
from sim.worstcase.driver import Driver, Stream

_WINDOWS = 1.25  # so that what was spent first has left again


def settling(driver: Driver, aim: Aim, rng: Random) -> None:
    driver.act([_settler(driver, stream, rng) for stream in aim.heavy], _WINDOWS * aim.window_us)
    # A settle that comes after its grant has left the window must not be paid from what others hold.
    driver.wait(aim.rest_us)
    *others, late = aim.heavy
    driver.ask(late.mode, late.duration_us)
    driver.wait(aim.rest_us)
    driver.fill(others, aim.fill_us)
    _settle(driver, late, 0)
    driver.send(aim.heavy, aim.fill_us)


def periods(driver: Driver, aim: Aim, rng: Random) -> None:
    device = driver.device
    capped = [i for i, mode in enumerate(device.modes) if device.radios[mode.radio].period_us]
    streams = {device.modes[s.mode].radio: s for s in [*longest_bursts(device, capped), *aim.heavy]}
    actors = []
    for radio, stream in streams.items():
        period_us = device.radios[radio].period_us
        whole = stream._replace(duration_us=period_us or stream.duration_us)
        actors.append(_settler(driver, whole, rng, at_the_end=bool(period_us)))
    driver.act(actors, 2 * _WINDOWS * aim.window_us)


def ungranted(driver: Driver, aim: Aim, rng: Random) -> None:
    """Nine tenths of a budget go with no grant, or beyond one. No guard could make up for over the whole."""
    driver.wait(aim.rest_us)
    spent_s = (quickest_load(driver.device, load.budget).full_power_s for load in aim.loads)
    for_us = 0.9 * min(aim.fill_us, US_PER_S * min(spent_s, default=math.inf))
    if driver.full:
        driver.act([_overrunner(driver, aim, stream) for stream in aim.heavy], for_us)
    driver.send(aim.everyone, _WINDOWS * aim.window_us)


def off_grid(driver: Driver, aim: Aim, rng: Random) -> None:
    def actor(stream: Stream) -> Iterator[int]:
        mode = driver.device.modes[stream.mode]
        while True:
            # Just under a step, where the one below is furthest away
            asked_dbm = max(round(mode.power_dbm - rng.randrange(4) * STEP_DB - 0.01, 2), mode.min_power_dbm)
            if not (found := (yield from _granted(driver, stream, asked_dbm))):
                return
            stream, decision, power_dbm = found
            as_asked = driver.full and decision.verdict == "grant"
            yield driver.transmit(stream.mode, stream.duration_us, asked_dbm if as_asked else power_dbm)

    driver.act([actor(stream) for stream in aim.heavy], _WINDOWS * aim.window_us)


def turns(driver: Driver, aim: Aim, rng: Random) -> None:
    if driver.full:
        driver.full.take_turns(driver.now_us)
        driver.wait(aim.rest_us)  # for what that reset forfeits
    device = driver.device
    by_radio = {mode.radio: index for index, mode in enumerate(device.modes)}
    others = longest_bursts(device, by_radio.values())
    driver.fill(aim.heavy, aim.window_us)
    for _ in range(32):
        picky = [stream._replace(rigid=True) for stream in rng.sample(others, rng.randint(0, 2))]
        driver.send(picky + aim.heavy, aim.window_us / 32, impatient=rng.random() < 0.5)


def mid_burst(driver: Driver, aim: Aim, rng: Random) -> None:
    """A burst is granted at another state's price, on a budget that is spent or nearly so."""
    device = driver.device
    others = [state for state in range(len(device.states)) if state != aim.state]
    driver.send(aim.heavy, aim.fill_us * 0.75)
    for _ in range(64):
        driver.wait_until(driver.quiet_at_us)
        driver.set_state(rng.choice(others))
        driver.send(aim.everyone, 1)
        driver.wait(rng.choice([0, rng.uniform(0, aim.heavy[0].duration_us)]))
        driver.set_state(aim.state)
        driver.send(aim.heavy, rng.uniform(0, aim.window_us / 32))


def gaps(driver: Driver, aim: Aim, rng: Random) -> None:
    device = driver.device
    for index, mode in enumerate(device.modes):
        radio = device.radios[mode.radio]
        if radio.min_gap_us and mode is radio.first_mode:
            stream = Stream(index, radio.max_burst_us)
            cycle_us = radio.max_burst_us + radio.min_gap_us
            driver.send([stream._replace(duration_us=1)], 8 * radio.min_gap_us, impatient=True)
            driver.act([_settler(driver, stream, rng)], 64 * cycle_us)
            for _ in range(16):
                driver.wait_until(driver.quiet_at_us)
                driver.reset()
                driver.send([stream], rng.uniform(1, 3) * cycle_us, impatient=True)


def late_service(driver: Driver, aim: Aim, rng: Random) -> None:
    def sender(stream: Stream) -> Iterator[int]:
        while found := (yield from _granted(driver, stream, bare=True)):
            stream, _, power_dbm = found
            yield driver.transmit(stream.mode, stream.duration_us, power_dbm)

    def server() -> Iterator[int]:
        while driver.full and driver.is_acting:
            driver.full.service(driver.now_us)
            yield (
                driver.now_us + 1 + round(aim.window_us * rng.choice([1e-4, 1e-3, 1e-2, 0.05]) * rng.random())
            )

    for windows in (_WINDOWS, 0.1, 0.1, 0.1):
        driver.act([server(), *map(sender, aim.heavy)], windows * aim.window_us)
        driver.reset()


def dead_store(driver: Driver, aim: Aim, rng: Random) -> None:
    driver.send(aim.heavy, aim.fill_us / 2)
    for round_ in range(24):
        if driver.full:
            driver.full.fail_writes(round_ % 4 < 3)
        driver.send(aim.heavy, rng.uniform(0, aim.window_us / 8))
        if rng.random() < 0.5:
            driver.reset()


def _granted(
    driver: Driver, stream: Stream, power_dbm: float | None = None, bare: bool = False
) -> Generator[int, None, tuple[Stream, Decision, float] | None]:
    """Ask until it is granted, for half as long each time that it is rejected."""
    while stream.duration_us and driver.is_acting:
        if driver.now_us < (free_at_us := driver.free_at_us(stream.mode)):
            yield free_at_us
            continue
        decision = driver.ask(stream.mode, stream.duration_us, power_dbm, bare)
        if decision.power_dbm is not None:
            return stream, decision, decision.power_dbm
        if decision.retry_at_us is None:
            stream = stream._replace(duration_us=stream.duration_us // 2)
        else:
            # A retry time from `decide` may have passed already.
            retry_at_us = max(decision.retry_at_us, driver.now_us + (stream.duration_us if bare else 1))
            yield min(retry_at_us, driver.act_until_us)
    return None


def _settler(driver: Driver, stream: Stream, rng: Random, at_the_end: bool = False) -> Iterator[int]:
    mode = driver.device.modes[stream.mode]
    while found := (yield from _granted(driver, stream)):
        stream, _, power_dbm = found
        airtime_us = rng.choice([stream.duration_us, rng.randint(0, stream.duration_us)])
        is_lower = not at_the_end and rng.random() < 0.2
        if is_lower:
            power_dbm = max(round(power_dbm - rng.random(), 2), mode.min_power_dbm)
        if at_the_end:
            driver.keep_clear(stream.mode, driver.now_us + stream.duration_us)
            yield driver.now_us + stream.duration_us - airtime_us
        yield driver.transmit(stream.mode, airtime_us, power_dbm)
        _settle(driver, stream, airtime_us, power_dbm if is_lower else None)
        if rng.random() < 0.2:
            _settle(driver, stream, 0)


def _overrunner(driver: Driver, aim: Aim, stream: Stream) -> Iterator[int]:
    """In turn, it sends for twice as long as it was granted, and sends with no grant."""
    assert driver.full
    mode = driver.device.modes[stream.mode]
    capped = stream._replace(down_db=cap_db(driver.device, aim.state, stream.mode))
    power_dbm = capped.power_dbm(driver.device)
    gap_us, asks = driver.device.radios[mode.radio].min_gap_us, False
    while driver.is_acting:
        airtime_us = min(stream.duration_us, driver.act_until_us - driver.now_us)
        asks = not asks and driver.ask(stream.mode, -(-airtime_us // 2)).granted
        yield driver.transmit(stream.mode, airtime_us, power_dbm)
        if asks:
            driver.full.settle(driver.now_us, mode.radio, airtime_us, power_dbm)
        else:
            driver.full.charge(driver.now_us, mode.radio, airtime_us, mode.name, power_dbm)
        yield driver.now_us + gap_us


def _settle(driver: Driver, stream: Stream, airtime_us: int, power_dbm: float | None = None) -> None:
    if driver.full:
        driver.full.settle(driver.now_us, driver.device.modes[stream.mode].radio, airtime_us, power_dbm)
