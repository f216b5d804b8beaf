"""A device through true time: firmware that keeps to the manual, under everything that can happen to it.

It logs what was really sent, for the audit, and checks each promise as it goes.
"""

import copy
from dataclasses import dataclass

from guard import Guard, InputError, MemoryStore, PowerCut
from guard.budgets import budgets_of
from guard.compile.floors import floor_dbm
from guard.kernel.record import is_record
from guard.rules.base import TIMING_RULES
from guard.steps import powers_dbm
from tests.strategies import with_promises
from tests.support import S, audit_rows

NEVER_US = 2**62


class SlowStore(MemoryStore):
    def __init__(self, world):
        super().__init__()
        self.world = world

    def write(self, bank, record):
        self.world.attempts += 1
        self.world.now_us += self.world.write_us
        super().write(bank, record)


@dataclass
class Grant:
    rows: list  # each is start_us, duration_us, mode, state and power_dbm, and is in the log too
    power_dbm: float
    ends_us: int
    settles: bool


class World:
    """`mishaps` are among "resets", "cuts", "dead flash", "damage", "updates" and "overruns"."""

    def __init__(self, device, rng, mishaps=()):
        self.first, self.device, self.rng, self.mishaps = device, device, rng, mishaps
        self.log, self.grants, self.state = [], {}, 0
        self.now_us = self.attempts = 0
        self.write_us = rng.choice([0, 0, 1000]) if "cuts" in mishaps else 0
        self.store = SlowStore(self) if "resets" in mishaps else None
        self.turns, self.services = rng.random() < 0.5, rng.random() < 0.3
        self.punctuality = rng.choice([0.6, 0.6, 0.02]) if self.services else 0  # `service` is often late
        self.ppm = rng.choice([0, int(device.clock_ppm)])
        self.promised = True  # whether floors hold
        self.steady_until_us = 0  # an overrun that is not stored must outlive no reset
        self.windows_us = [round(w * S) for budget in budgets_of(device) for w in budget.windows_s] or [S]
        self.answers = []
        self.boot(0)

    def peak(self, rows=()):
        """The highest share of any budget. An update changes only the tolerance, which the log has added."""
        sent = [tuple(row) for row in (*self.log, *rows) if row[1] > 0]
        budgets = audit_rows(self.first, sent).budgets
        return max((budget.peak for budget in budgets if budget.rule not in TIMING_RULES), default=0)

    def run(self, steps):
        rng, radios = self.rng, range(len(self.first.radios))
        while steps > 0:
            # A spell of one kind of traffic, which is mostly as greedy as it can be.
            habits = {radio: self.habit(radio) for radio in radios if rng.random() < 0.8}
            due_us = dict.fromkeys(habits, self.now_us)
            for _ in range(rng.choice([3, 30, 300]) if habits else 0):
                steps -= 1
                try:
                    radio = min(due_us, key=lambda radio: (due_us[radio], rng.random()))
                    if due_us[radio] == NEVER_US:
                        break
                    self.wait_until(due_us[radio])
                    due_us[radio] = self.send(radio, *habits[radio])
                    if rng.random() < 0.03:
                        self.mishap()
                except PowerCut:
                    self.reset()
            steps -= 1
            window_us = rng.choice(self.windows_us)
            try:
                for radio in self.device.radios:
                    self.guard.withdraw(radio)
                self.wait_until(self.now_us + rng.choice([0, 0, window_us // 300, rng.randrange(window_us)]))
            except PowerCut:
                self.reset()
        return self

    def habit(self, radio):
        """The index of a mode, a share of the longest grant, the highest and lowest power, and settling."""
        rng = self.rng
        name = list(self.first.radios)[radio]
        index = rng.choice([i for i, mode in enumerate(self.first.modes) if mode.radio == name])
        full_dbm = self.first.modes[index].power_dbm
        power_dbm = rng.choice([None, None, "floor", full_dbm - rng.uniform(-0.2, 3)])
        least_dbm = rng.choice([None, None, "floor", full_dbm - 3.5])
        return index, rng.choice([1, 1, rng.random()]), power_dbm, least_dbm, rng.random() < 0.4

    def clock_us(self):
        uptime_us = self.now_us - self.boot_us
        return self.origin_us + uptime_us + uptime_us * self.ppm // S

    def call(self, name, *arguments):
        attempts = self.attempts
        answer = getattr(self.guard, name)(self.clock_us(), *arguments)
        # A report of airtime with no grant may write both banks, in each of its calls on the core.
        parts = 2 * -(-arguments[1] // (2**31 - 1)) if name == "charge" else 1
        assert self.attempts - attempts <= parts * (name != "decide")
        self.answers.append(answer)
        return answer

    def wait_until(self, until_us):
        for radio, grant in sorted(self.grants.items(), key=lambda pair: pair[1].ends_us):
            if grant.ends_us <= max(until_us, self.now_us):
                self.now_us = max(self.now_us, grant.ends_us)
                self.end(radio)
        self.now_us = max(self.now_us, until_us)
        if self.rng.random() < self.punctuality:
            self.call("service")

    def end(self, radio):
        grant = self.grants.pop(radio)
        if grant.settles:
            airtime_us = sum(row[1] for row in grant.rows)
            assert self.call("settle", list(self.device.radios)[radio], airtime_us, grant.power_dbm)
            assert not self.call("settle", list(self.device.radios)[radio], 0)

    def send(self, radio, index, share, power_dbm, least_dbm, settles):
        """Returns when the radio next asks."""
        if radio in self.grants:
            return self.grants[radio].ends_us
        rng, device = self.rng, self.device
        mode = list(device.states.values())[self.state].apply(device.modes[index])
        floor = floor_dbm(mode)
        power_dbm, least_dbm = (floor if dbm == "floor" else dbm for dbm in (power_dbm, least_dbm))
        booked_us = max(int(device.radios[mode.radio].longest_grant_us * share), 1)
        asked_us, asked_at_us = self.now_us, self.clock_us()
        call = "decide" if self.services else "request"
        decision = self.call(call, mode.radio, booked_us, mode.name, power_dbm, least_dbm)
        if not decision.granted:
            by_duty = any(b.is_airtime and (self.state, index) in b.terms for b in budgets_of(device))
            is_due = self.promised and asked_us >= self.floors_from_us
            if is_due and floor is not None and (least_dbm or -200) <= floor and not by_duty:
                assert decision.cause not in ("budget", "table", "turn", "store"), decision
                assert decision.verdict == "defer" or (power_dbm or 200) < floor, decision
            if decision.retry_at_us is None:
                return NEVER_US
            return asked_us + decision.retry_at_us - asked_at_us

        assert decision.power_dbm in powers_dbm(mode)
        assert (least_dbm or -200) - 0.01 <= decision.power_dbm <= (power_dbm or 200) + 1e-9
        as_asked = decision.verdict == "grant" and power_dbm is not None and not mode.levels_dbm
        sent_dbm = power_dbm if as_asked else decision.power_dbm
        # The booking allows for one write, and the airtime may lie anywhere in what is left.
        left_us = max(booked_us - self.write_us, 0)
        airtime_us = rng.choice([left_us, left_us // 7, 0]) if settles else left_us
        start_us = self.now_us + rng.choice([0, left_us - airtime_us])
        tolerance_db = mode.tolerance_db - self.first.modes[index].tolerance_db
        if airtime_us and (gap_us := device.radios[mode.radio].min_gap_us):
            own = (row for row in reversed(self.log) if row[1] and device.modes[row[2]].radio == mode.radio)
            before = next(own, None)
            assert not before or start_us >= before[0] + before[1] + gap_us or before[0] < self.blank_us
        self.log.append([start_us, airtime_us, index, self.state, sent_dbm + tolerance_db])
        ends_us = max(start_us + airtime_us, self.now_us)
        self.grants[radio] = Grant([self.log[-1]], sent_dbm, ends_us, settles)
        return ends_us

    def mishap(self):
        rng = self.rng
        kind = rng.choice(["state", "state", "overruns", "resets", "cuts", "dead flash", "flush"])
        if kind == "state":
            self.change_state(rng.randrange(len(self.device.states)))
        elif kind == "flush" and self.store:
            self.call("flush")
        elif kind not in self.mishaps:
            pass
        elif kind == "overruns":
            self.overrun()
        elif self.now_us < self.steady_until_us:
            pass
        elif kind == "resets":
            self.reset()
        elif kind == "cuts":
            self.store.cut_after_bytes = rng.randrange(600)
        else:
            self.store.broken = rng.random() < 0.4

    def change_state(self, state):
        self.state = state
        for grant in self.grants.values():
            start_us, duration_us, mode, _, power_dbm = row = grant.rows[-1]
            row[1] = min(max(self.now_us - start_us, 0), duration_us)
            grant.rows.append([start_us + row[1], duration_us - row[1], mode, state, power_dbm])
            self.log.append(grant.rows[-1])
        stop = self.call("set_state", list(self.device.states)[state])
        for radio in [radio for radio in self.grants if list(self.device.radios)[radio] in stop]:
            self.cut_short(self.grants[radio])
            self.grants[radio].ends_us, self.grants[radio].settles = self.now_us, True
            self.end(radio)

    def cut_short(self, grant):
        for row in grant.rows:
            row[1] = min(max(self.now_us - row[0], 0), row[1])

    def overrun(self):
        """Airtime with no grant, which is not itself over the limit: so no later grant may make it so."""
        rng = self.rng
        index = rng.randrange(len(self.first.modes))
        mode, first = self.device.modes[index], self.first.modes[index]
        airtime_us = rng.choice(
            [100, self.device.radios[mode.radio].max_burst_us, min(self.windows_us) // 30]
        )
        power_dbm = mode.power_dbm + rng.choice([0, 0, -3, 2])
        if self.store and self.store.cut_after_bytes is not None:
            return
        self.wait_until(max([self.now_us, *(grant.ends_us for grant in self.grants.values())]))
        row = [self.now_us, airtime_us, index, self.state, power_dbm + mode.tolerance_db - first.tolerance_db]
        if self.peak([row]) <= 1:
            self.log.append(row)
            self.now_us += airtime_us
            self.promised, writes = False, self.store and self.store.writes
            self.call("charge", mode.radio, airtime_us, mode.name, power_dbm)
            self.call("tick")
            if self.store and (self.store.writes < writes + 2 or "damage" in self.mishaps):
                self.steady_until_us = self.now_us + 2 * max(self.windows_us)

    def reset(self):
        rng, banks = self.rng, self.store.banks
        for grant in self.grants.values():
            self.cut_short(grant)
        self.grants = {}
        # A store with no record at all is trusted not to have hidden an update.
        updates = "updates" in self.mishaps
        if "damage" in self.mishaps and (not updates or all(map(is_record, banks))):
            for bank in rng.choice([[], [], [0], [1], [] if updates else [0, 1]]):
                if content := bytearray(banks[bank]):
                    content[rng.randrange(len(content))] ^= rng.randrange(1, 256)
                    banks[bank] = bytes(content[: rng.choice([None, rng.randint(1, len(content))])])
        if updates and any(map(is_record, banks)) and rng.random() < 0.5:
            self.update()
        off_us = rng.choice([0, 0, 0, rng.randrange(min(self.windows_us))])
        self.now_us += off_us
        self.boot(rng.choice([0, off_us]))

    def update(self):
        """Other floors, reserves, tolerances, names of antenna groups, rings and writes."""
        rng, data = self.rng, copy.deepcopy(self.first.source.data)
        groups = rng.choice([("top", "bottom"), ("top2", "bottom2"), ("bottom", "top")])
        for radio in data["radios"].values():
            radio["tolerance_db"] += rng.choice([0, 0.1, 1])
            radio["reserve"] = rng.choice([0, radio["reserve"], 0.2])
            if "antenna_group" in radio:
                radio["antenna_group"] = groups[radio["antenna_group"] == "bottom"]
        try:
            self.device, self.promised = with_promises(data, rng), False
        except InputError:  # the reserves cannot fit
            return

    def longest_floor_us(self):
        """How long floors may wait after a reset."""
        device = self.device
        modes = (state.apply(mode) for state in device.states.values() for mode in device.modes)
        return max(
            (device.radios[m.radio].longest_grant_us for m in modes if m.floor_dbm is not None), default=0
        )

    def boot(self, off_time_us):
        self.boot_us, self.origin_us = self.now_us, self.rng.randrange(-(2**40), 2**40)
        if not self.store or not any(self.store.banks):
            self.blank_us = self.now_us  # a first power-on knows of nothing before it
        while True:
            try:
                is_first = not self.store or not (any(self.store.banks) or self.store.broken)
                self.guard = Guard(self.device, self.store, off_time_us, take_turns=self.turns)
                self.floors_from_us = self.now_us + (0 if is_first else self.longest_floor_us())
                self.call("set_state", list(self.device.states)[self.state])
                return
            except PowerCut:
                off_time_us = 0
