from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from guard import Guard, MemoryStore, load_device
from guard.audit import audit
from guard.compile.floors import with_floors
from sim.unguarded import bare
from sim.worstcase.attacks import ATTACKS, attacks_on, requests_to_fill, run_attack
from sim.worstcase.target import GuardTarget
from tests.support import audit_rows, fcc_device, radio_toml

BY_NAME = {attack.name: attack for attack in ATTACKS}
BURST = "max_burst_ms = 2000"

DEVICE = fcc_device(
    radio_toml("a", 4, f"{BURST}\nmodes.high = {{}}\nmodes.low = {{ power_dbm = 27 }}"),
    radio_toml("b", 2, f"{BURST}\nperiod_ms = 3000\nfloor_dbm = 18"),
    radio_toml("c", 1, f"{BURST}\nreserve = 0.05\nmin_gap_ms = 10"),
    top='exclusive = [["b", "c"]]\nstates.far.distance_cm = 30',
)


def peak_of(name, target, device=DEVICE):
    return audit(device, [run_attack(BY_NAME[name], device, target).sent]).peak


@pytest.mark.parametrize("name", BY_NAME)
def test_an_attack_comes_near_the_limit_and_never_passes_it(name):
    target = GuardTarget(DEVICE, stored=BY_NAME[name].resets)
    sent = run_attack(BY_NAME[name], DEVICE, target, max_requests=100_000).sent
    assert (0 if name == "gaps" else 0.9) < audit(DEVICE, [sent]).peak <= 1
    assert target.floors_refused == 0
    for modes in ([0, 1], [2, 3]):  # one radio, and an exclusive pair
        own = np.isin(sent.mode, modes)
        assert ((sent.start_us + sent.duration_us)[own][:-1] <= sent.start_us[own][1:]).all()


def test_attacks_that_need_what_the_device_lacks_are_left_out():
    left_out = set(ATTACKS) - set(attacks_on(fcc_device(radio_toml("a", 4))))
    needy = "mode-hopping state-hopping reserve-abuse floor-abuse periods turns mid-burst gaps"
    assert {attack.name for attack in left_out} == set(needy.split())
    assert attacks_on(DEVICE) == list(ATTACKS)


def test_the_seed_decides_the_requests_and_the_store_costs_little():
    def rows(seed, stored):
        return run_attack(BY_NAME["mode-hopping"], DEVICE, GuardTarget(DEVICE, stored), seed).sent.rows()

    assert rows(1, False) == rows(1, False) != rows(2, False)
    stored, unstored = (audit_rows(DEVICE, rows(1, stored)).peak for stored in (True, False))
    assert stored == pytest.approx(unstored, abs=0.005)


class ForgetsOnAChangeOfState(GuardTarget):
    def set_state(self, now_us, state):
        self._boot(now_us)
        super().set_state(now_us, state)


class ForgetsOnAWrap(GuardTarget):
    def request(self, now_us, *asked):
        if now_us // 1000 >> 32 != self._boot_us // 1000 >> 32:
            self._boot(now_us)
        return super().request(now_us, *asked)


class ForgetsOnATornWrite(GuardTarget):
    def _boot(self, now_us):
        if len(self._store.banks[0]) != len(self._store.banks[1]):
            self._store.banks = [b"", b""]
        super()._boot(now_us)


class RefundsTooMuch(GuardTarget):
    def settle(self, now_us, radio, airtime_us, power_dbm):
        super().settle(now_us, radio, airtime_us // 2, power_dbm)


class IgnoresCharges(GuardTarget):
    def charge(self, *sent):
        pass


class CallsEveryPowerAGrant(GuardTarget):
    def request(self, *asked):
        decision = super().request(*asked)
        return replace(decision, verdict="grant") if decision.granted else decision


class KeepsTheOldPrice(GuardTarget):
    """Until the next request, and lets every burst go on."""

    def set_state(self, now_us, state):
        self.next_state = state

    def request(self, now_us, *asked):
        if self.next_state == "far" or now_us > self.busy_until_us:
            super().set_state(now_us, self.next_state)
        self.busy_until_us = now_us + asked[1] - 1
        return super().request(now_us, *asked)

    busy_until_us = -1


class TakesFailedWritesForGood(GuardTarget):
    def fail_writes(self, failing):
        self._store.write = (
            (lambda bank, record: None) if failing else partial(MemoryStore.write, self._store)
        )


@pytest.mark.parametrize(
    ("name", "faulty", "stored"),
    [
        ("state-hopping", ForgetsOnAChangeOfState, False),
        ("clock-wrap", ForgetsOnAWrap, False),
        ("resets", GuardTarget, False),
        ("power-cuts", ForgetsOnATornWrite, True),
        ("settling", RefundsTooMuch, False),
        ("periods", RefundsTooMuch, False),
        ("ungranted", IgnoresCharges, False),
        ("off-grid", CallsEveryPowerAGrant, False),
        ("mid-burst", KeepsTheOldPrice, False),
        ("late-service", GuardTarget, False),
        ("dead-store", TakesFailedWritesForGood, True),
    ],
)
def test_an_attack_finds_the_fault_that_it_is_for(name, faulty, stored):
    assert peak_of(name, faulty(DEVICE, stored)) > 1.01


def test_a_short_gap_and_a_refused_floor_are_found():
    assert peak_of("gaps", GuardTarget(bare(DEVICE))) > 1

    target = GuardTarget(DEVICE, stored=False)
    target._guard = Guard(with_floors(DEVICE, {}))
    run_attack(BY_NAME["floor-abuse"], DEVICE, target)
    assert target.floors_refused


def test_a_few_requests_reach_the_guards_limit_with_a_head_start():
    class Counting(GuardTarget):
        asked = deferred = 0

        def request(self, *asked):
            decision = super().request(*asked)
            self.asked += 1
            self.deferred += decision.reason.startswith("ised")
            return decision

    device = load_device("gateway")
    assert requests_to_fill(device) == pytest.approx(3 * (360 / 3.2) / 0.02, rel=0.01)
    for head_start in (False, True):
        target = Counting(device)
        trace = run_attack(BY_NAME["search"], device, target, max_requests=1500, head_start=head_start)
        assert (target.asked, trace.requests, trace.cut_short) == (1500, 1500, True)
        assert bool(target.deferred) == head_start


def test_a_burst_too_long_for_the_whole_budget_is_halved():
    device = fcc_device(radio_toml("a", 1000, "max_burst_ms = 10000\nmin_power_dbm = 30"))
    trace = run_attack(BY_NAME["saturation"], device, GuardTarget(device))
    assert set(trace.sent.duration_us) == {1_250_000}  # the budget is 1.8 s
