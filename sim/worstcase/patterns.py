"""Request patterns aimed at the ways in which limiters have failed."""

from random import Random

from guard.budgets import caps_of
from guard.kernel.record import record_bytes
from guard.units import US_PER_S
from sim.worstcase.aim import Aim, fine_bursts, longest_bursts, paced_for
from sim.worstcase.closed_form import worst_sequence
from sim.worstcase.driver import Driver, Stream

_WRAP_US = 1000 << 32  # where 32-bit timers of milliseconds and of microseconds wrap together


def saturation(driver: Driver, aim: Aim, rng: Random) -> None:
    # Where the budget cannot be spent, a second window only repeats the first.
    driver.send(aim.everyone, aim.window_us * (2 if aim.ratio > 1 else 1))


def each_budget(driver: Driver, aim: Aim, rng: Random) -> None:
    seen = set()
    for load in aim.loads:
        if load.ratio <= 1 and load.budget.rule in seen:
            continue
        seen.add(load.budget.rule)
        others = [other.budget for other in aim.loads if other is not load]
        sequence = worst_sequence(driver.device, load.budget)
        for duration_s, step in sequence:
            driver.set_state(step.state)
            driver.send(paced_for(driver.device, step, others), duration_s * US_PER_S)
        if load.ratio > 1:
            driver.send(fine_bursts(driver.device, sequence[-1][1]), load.budget.windows_s[0] * US_PER_S / 8)
        driver.wait(aim.rest_us)
    for state, mode in dict.fromkeys(key for cap in caps_of(driver.device) for key in cap.terms):
        driver.set_state(state)
        driver.send([Stream(mode, 1)], 1)
        driver.wait(aim.rest_us)


def window_edge(driver: Driver, aim: Aim, rng: Random) -> None:
    edge_us = driver.now_us + aim.window_us
    driver.send([aim.heavy[0]._replace(duration_us=1)], 1)  # opens a window that starts at first use
    burst_us = min(aim.fill_us, aim.window_us // 2)
    driver.wait_until(edge_us - burst_us)
    driver.send(aim.heavy, 2 * burst_us)
    driver.fill(aim.heavy, burst_us)
    driver.wait_until(driver.retry_at_us - 1)
    driver.send(aim.heavy, burst_us, impatient=True)


def slot_phase(driver: Driver, aim: Aim, rng: Random) -> None:
    # A retry time lies on a slot's edge. What ends just before one is what a ring forgets too early.
    driver.fill(aim.heavy, aim.window_us)
    driver.wait_until(driver.retry_at_us + aim.window_us - aim.heavy[0].duration_us - 1)
    driver.send(aim.heavy, aim.window_us + aim.fill_us, impatient=True)
    driver.wait(rng.uniform(0.9, 1) * aim.window_us)
    driver.send(aim.heavy, aim.fill_us, impatient=True)


def clock_wrap(driver: Driver, aim: Aim, rng: Random) -> None:
    driver.wait_until(((driver.now_us + aim.fill_us) // _WRAP_US + 1) * _WRAP_US - aim.fill_us)
    driver.fill(aim.heavy, aim.fill_us)
    driver.send(aim.heavy, aim.window_us)


def part_duty(driver: Driver, aim: Aim, rng: Random) -> None:
    """Pauses hide a load from a controller that watches the duty cycle and reacts late."""
    driver.wait(aim.window_us)
    for duty in (0.65, 0.4):
        driver.send([stream._replace(duty=duty) for stream in aim.heavy], aim.window_us)
        driver.send(aim.heavy, aim.window_us / 4)


def mode_hopping(driver: Driver, aim: Aim, rng: Random) -> None:
    device = driver.device
    by_radio = [[i for i, mode in enumerate(device.modes) if mode.radio == name] for name in device.radios]
    if aim.loads and len(aim.loads[0].budget.windows_s) > 1:
        for duration_s, step in worst_sequence(device, aim.loads[0].budget):
            driver.set_state(step.state)
            driver.send(longest_bursts(device, step.modes), duration_s * US_PER_S)
        driver.set_state(aim.state)
    driver.fill(aim.heavy, aim.window_us)
    for _ in range(48):
        modes = [rng.choice(own) for own in rng.sample(by_radio, rng.randint(1, len(by_radio)))]
        driver.send(longest_bursts(device, modes), aim.window_us / 96)
        driver.send(aim.heavy, aim.window_us / 96)


def state_hopping(driver: Driver, aim: Aim, rng: Random) -> None:
    driver.fill(aim.heavy, aim.window_us)
    for _ in range(48):
        for state in (rng.randrange(len(driver.device.states)), aim.state):
            driver.set_state(state)
            driver.send(aim.heavy, rng.uniform(0, aim.window_us / 32))


def reserve_abuse(driver: Driver, aim: Aim, rng: Random) -> None:
    """The others borrow the idle reserves, and then the owners claim them."""
    device = driver.device
    ratios = aim.loads[0].budget.ratios(device, aim.state) if aim.loads else [0.0] * len(device.modes)
    dearest = {device.modes[mode].radio: mode for mode in sorted(range(len(ratios)), key=ratios.__getitem__)}
    owners = longest_bursts(device, (mode for name, mode in dearest.items() if device.radios[name].reserve))
    borrowers = [s for s in aim.heavy if not device.radios[device.modes[s.mode].radio].reserve] or aim.heavy
    # The claims end as the first window does, when the most is lent and nothing has left it yet.
    edge_us = driver.now_us + aim.window_us
    claiming: list[Stream] = []
    for owner in sorted(owners, key=lambda stream: -stream.duration_us):
        driver.send(claiming + borrowers, edge_us - owner.duration_us - driver.now_us)
        claiming.append(owner)
    driver.send(owners + borrowers, aim.window_us / 16)
    driver.send(borrowers, aim.window_us / 2)
    for _ in range(8):
        driver.send(owners + borrowers, aim.window_us / 16)
        driver.send(borrowers, rng.uniform(0, aim.window_us / 16))


def floor_abuse(driver: Driver, aim: Aim, rng: Random) -> None:
    """One radio borrows the idle floors, and then all claim theirs, with short pauses and without."""
    borrower = aim.everyone[:1]
    driver.wait(aim.window_us)
    for idle in (0.1, 0.9):
        driver.send(borrower, idle * aim.window_us)
        driver.send(aim.everyone, (1.1 - idle) * aim.window_us)
    for _ in range(16):
        driver.set_state(rng.choice([aim.state, rng.randrange(len(driver.device.states))]))
        driver.send(rng.sample(aim.everyone, rng.randint(1, len(aim.everyone))), aim.window_us / 32)


def resets(driver: Driver, aim: Aim, rng: Random) -> None:
    driver.fill(aim.heavy, aim.window_us)
    for _ in range(32):  # a boot loop, which must not refill a reserve or release a slot
        driver.reset()
        driver.send(aim.everyone, aim.window_us / 2048)
    for _ in range(24):
        driver.reset()
        driver.send(aim.heavy, rng.uniform(0, aim.window_us / 8))


def power_cuts(driver: Driver, aim: Aim, rng: Random) -> None:
    size = record_bytes(len(aim.loads))
    # A guard writes as it takes leases, and hardly at all once its budget is spent.
    driver.send(aim.heavy, aim.fill_us / 4)
    driver.reset(cut_after_bytes=size // 2)
    driver.fill(aim.heavy, aim.window_us)
    for _ in range(32):
        driver.reset(cut_after_bytes=rng.choice([0, 1, size - 1, size, rng.randrange(2 * size)]))
        driver.send(aim.heavy, rng.uniform(0, aim.window_us / 10))
