"""The gate: it alone changes the kernels, and it alone returns a power.

The twin of firmware/src/gate.c, whose header describes each field and call.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from guard.kernel import record
from guard.kernel.kernel import BINS, MAX_COST, MAX_US, Kernel, Limit, Promise
from guard.kernel.record import Bank

STEP_CDB = 25
FULL_POWER = 2**15 - 1  # as the highest power: the mode's
NO_POWER = -(2**15)  # as the lowest power: the mode's minimum. As a result: none
ANY_GRANT = -(2**63)  # as the time of a grant: the radio's last
ONE = 1 << 31  # the factor of a drop of 0

_NOT_POWERS = FULL_POWER, NO_POWER  # a refusal leaves the second behind, which must not read as silence
_MAX_CLOCK_US = 1 << 61
_DOUBLING_CDB = 300  # a little less than twice the power

Write = Callable[[int, bytes], bool]  # True once the bank durably holds the record


class Tariff(NamedTuple):
    """What a mode pays into one budget."""

    scale: int
    hold: int


class Mode(NamedTuple):
    """A mode in one state of the device."""

    tariffs: tuple[Tariff, ...]
    power_cdbm: int
    least_drop: int
    radio: int


class Timing(NamedTuple):
    gap_us: int
    max_burst_us: int


class GateTables(NamedTuple):
    limits: tuple[Limit, ...]
    states: tuple[tuple[Mode, ...], ...]
    timings: tuple[Timing, ...]
    factors: tuple[int, ...]
    deepest_drop: int
    boot_state: int
    boot_spent: bool


class Wish(NamedTuple):
    """What the policy asks of one budget's next promise. Any values of 16 bits are safe."""

    lease: int
    phase: int = 0
    note: int = 0


@dataclass(slots=True)
class Grant:
    """A radio's last grant."""

    start_us: int = 0
    end_us: int = 0
    paid_until_us: int = 0
    free_us: int = 0
    rest_us: int = 0
    mode: int = 0
    drop: int = 0
    factor: int = 0
    is_settled: bool = True


@dataclass(slots=True)
class Share:
    """That grant's part in one budget."""

    cost: int = 0
    scale: int = 0


def factor_of(tables: GateTables, drop: int) -> int:
    """Between two steps it lies on their chord, and so above the true curve."""
    step, past = divmod(min(max(drop, 0), tables.deepest_drop), STEP_CDB)
    return tables.factors[step] - past * ((tables.factors[step] - tables.factors[step + 1]) // STEP_CDB)


def price_of(limit: Limit, scale: int, factor: int) -> int:
    return scale if limit.is_airtime else (scale * factor + ONE - 1) // ONE


class Gate:
    def __init__(
        self,
        tables: GateTables,
        contents: Sequence[bytes] = (b"", b""),
        write: Write | None = None,
        off_time_us: int = 0,
    ) -> None:
        """Boot. `contents` is what the banks hold, and with no `write` there is no store. Never writes."""
        self.tables = tables
        self.store = write
        self.has_clock = self.is_on_time = False
        self.state = tables.boot_state
        self.now_us = self.offset_us = 0
        self.kernels = [Kernel(limit, write is not None) for limit in tables.limits]
        self.banks = [record.read(content if write else b"", tables.limits) for content in contents]
        for bank, found in enumerate(self.banks):
            if found.format:
                self._take_up(bank, contents[bank], found, self.banks[1 - bank])
        was_reset = tables.boot_spent or not all(found.is_blank for found in self.banks)
        if not any(found.format for found in self.banks):
            for kernel in self.kernels:
                _assume_past(kernel, was_reset)
        # A radio may have begun to send just before a reset, and a modem would go on.
        self.grants = [
            Grant(rest_us=gap_us + max_burst_us if was_reset and gap_us else 0)
            for gap_us, max_burst_us in tables.timings
        ]
        self.shares = [[Share() for _ in tables.limits] for _ in tables.timings]
        self._pass_time(min(max(off_time_us, 0), MAX_US))

    def clock(self, clock_us: int) -> bool:
        self.is_on_time = False
        if not -_MAX_CLOCK_US <= clock_us <= _MAX_CLOCK_US:
            return False
        if not self.has_clock:
            self.offset_us = self.now_us - clock_us
        self.has_clock = True
        self.is_on_time = clock_us + self.offset_us >= self.now_us
        if clock_us + self.offset_us > self.now_us:
            self._pass_time(clock_us + self.offset_us)
        return self.is_on_time

    def expire(self, radio: int) -> None:
        if not 0 <= radio < len(self.grants) or self.now_us < self.grants[radio].end_us:
            return
        grant = self.grants[radio]
        self._close_grant(radio, grant.factor, grant.end_us - grant.start_us)

    def grant(self, mode: int, duration_us: int, drop: int) -> int:
        if not self.is_on_time or not 0 <= mode < len(self.tables.states[0]):
            return NO_POWER
        asked = self._mode(mode)
        timing, grant = self.tables.timings[asked.radio], self.grants[asked.radio]
        power_cdbm = asked.power_cdbm - drop
        if drop < asked.least_drop or power_cdbm <= NO_POWER:
            return NO_POWER
        if not 0 < duration_us <= timing.max_burst_us:
            return NO_POWER
        if self.now_us < grant.free_us or self.now_us < grant.rest_us:
            return NO_POWER
        return power_cdbm if self._open_grant(asked.radio, mode, duration_us, drop) else NO_POWER

    def set_state(self, state: int) -> bool:
        if not 0 <= state < len(self.tables.states):
            return False
        self.state = state
        for grant in self.grants:
            grant.paid_until_us = min(grant.paid_until_us, self.now_us)
        return True

    def go_on(self, radio: int) -> bool:
        if not 0 <= radio < len(self.grants):
            return False
        grant = self.grants[radio]
        if grant.paid_until_us == grant.end_us:
            return True
        if grant.paid_until_us != self.now_us or grant.drop < self._mode(grant.mode).least_drop:
            return False
        if not self._pay(radio, False):
            return False
        grant.paid_until_us = grant.end_us
        return True

    def settle(self, radio: int, granted_at_us: int, airtime_us: int, power_cdbm: int) -> bool:
        if not 0 <= radio < len(self.grants) or airtime_us < 0 or self.grants[radio].is_settled:
            return False
        grant = self.grants[radio]
        if granted_at_us not in (ANY_GRANT, grant.start_us - self.offset_us):
            return False
        drop = grant.drop if power_cdbm in _NOT_POWERS else self._mode(grant.mode).power_cdbm - power_cdbm
        factor, paid_us = factor_of(self.tables, drop), grant.paid_until_us - grant.start_us
        # More airtime than has passed may be the report of another grant, so it gives nothing back.
        has_ended = self.is_on_time and airtime_us <= self.now_us - grant.start_us
        self._overdraw(radio, drop, airtime_us, has_ended)
        if has_ended:
            grant.end_us = min(grant.end_us, self.now_us)
            grant.paid_until_us = min(grant.paid_until_us, self.now_us)
            self._close_grant(radio, min(factor, grant.factor), min(airtime_us, paid_us))
        overrun_us = max(self.now_us, grant.start_us + airtime_us) if airtime_us > paid_us else 0
        gap_us = 0 if has_ended and airtime_us == 0 else self.tables.timings[radio].gap_us
        grant.free_us = max(grant.end_us, overrun_us) + gap_us
        grant.drop = min(grant.drop, drop)  # a change of state prices the rest at the higher power
        grant.factor = max(grant.factor, factor)
        grant.is_settled = True
        return True

    def charge(self, mode: int, airtime_us: int, power_cdbm: int) -> bool:
        if not 0 <= mode < len(self.tables.states[0]) or airtime_us < 0:
            return False
        sent = self._mode(mode)
        drop = 0 if power_cdbm in _NOT_POWERS else sent.power_cdbm - power_cdbm
        for kernel, (scale, hold) in zip(self.kernels, sent.tariffs, strict=True):
            kernel.close(0, self._cost_at(kernel.limit, scale, drop, airtime_us), hold, self.now_us)
        grant = self.grants[sent.radio]
        if airtime_us > 0:
            grant.rest_us = max(grant.rest_us, self.now_us + self.tables.timings[sent.radio].gap_us)
        return True

    def turn(self, budget: int) -> None:
        if 0 <= budget < len(self.kernels):
            self.kernels[budget].turn()

    def write(self, bank: int, wishes: Sequence[Wish], sequence: int, note: int) -> bool:
        if not self.store or bank not in (0, 1):
            return False
        entries = []
        for kernel, wish in zip(self.kernels, wishes, strict=True):
            kernel.offer(bank, *wish)
            entries.append(record.encode(kernel.limit, kernel.promise[bank]))
        if not self.store(bank, record.seal(entries, sequence, note)):
            return False
        for kernel in self.kernels:
            kernel.commit(bank)
        return True

    def _mode(self, mode: int) -> Mode:
        return self.tables.states[self.state][mode]

    def _cost_at(self, limit: Limit, scale: int, drop: int, airtime_us: int) -> int:
        """The cost at a reported power, which may lie above the mode's."""
        doublings = (_DOUBLING_CDB - 1 - drop) // _DOUBLING_CDB if drop < 0 and not limit.is_airtime else 0
        factor = factor_of(self.tables, drop + doublings * _DOUBLING_CDB)
        return price_of(limit, scale, factor) * airtime_us << doublings

    def _take_up(self, bank: int, content: bytes, found: Bank, other: Bank) -> None:
        """A bank that holds a good record: its promises were kept, and must be kept on."""
        other_is_old = 0 < other.format < record.FORMAT
        is_newest = other_is_old and other.sequence == found.sequence - 1
        # Firmware that writes an old format keeps only its newest record true.
        is_outranked = other_is_old and (found.format == record.FORMAT or other.sequence > found.sequence)
        # Sending under a record of other budgets would mislead the firmware that wrote it.
        is_usable = not found.is_other and found.budgets == len(self.kernels)
        for budget, kernel in enumerate(self.kernels):
            promise = record.decode(content, found, is_newest, budget, kernel.limit)
            if not is_outranked:
                kernel.learn(promise)
            kernel.adopt(bank, promise, is_usable, found.format == record.FORMAT)

    def _pass_time(self, now_us: int) -> None:
        self.now_us = now_us
        for kernel in self.kernels:
            kernel.pass_time(now_us)

    def _close_grant(self, radio: int, factor: int, airtime_us: int) -> None:
        """It keeps the cost of this airtime at this factor, and never more than it opened."""
        grant = self.grants[radio]
        tariffs = self._mode(grant.mode).tariffs
        for kernel, share, tariff in zip(self.kernels, self.shares[radio], tariffs, strict=True):
            if share.cost:
                sent = min(share.cost, price_of(kernel.limit, share.scale, factor) * airtime_us)
                kernel.close(share.cost, sent, tariff.hold, grant.end_us)
                share.cost = 0

    def _pay(self, radio: int, is_new: bool) -> bool:
        """Open what the rest of a grant costs in this state, beyond what it has paid."""
        grant = self.grants[radio]
        tariffs = self._mode(grant.mode).tariffs
        for kernel, share, tariff in zip(self.kernels, self.shares[radio], tariffs, strict=True):
            paid = 0 if is_new else share.scale
            scale = max(tariff.scale, paid)
            cost = price_of(kernel.limit, scale - paid, grant.factor) * (grant.end_us - self.now_us)
            if not kernel.open_cost(cost):
                return False
            share.cost = min(share.cost + cost, MAX_COST)
            share.scale = scale
        return True

    def _open_grant(self, radio: int, mode: int, duration_us: int, drop: int) -> bool:
        """Replace a radio's last grant, which has ended, with a new one in all budgets or with none."""
        grant = self.grants[radio]
        self.expire(radio)
        grant.mode = mode
        grant.drop = drop
        grant.factor = factor_of(self.tables, drop)
        grant.start_us = self.now_us
        grant.end_us = grant.paid_until_us = self.now_us + duration_us
        grant.free_us = grant.end_us + self.tables.timings[radio].gap_us
        grant.is_settled = False
        if self._pay(radio, True):
            return True
        grant.end_us = grant.paid_until_us = grant.free_us = self.now_us
        grant.is_settled = True
        self._close_grant(radio, 0, 0)
        return False

    def _overdraw(self, radio: int, drop: int, airtime_us: int, has_ended: bool) -> None:
        """More power or more time than was granted is airtime with no grant."""
        grant = self.grants[radio]
        tariffs = self._mode(grant.mode).tariffs
        within_us = min(airtime_us, grant.paid_until_us - grant.start_us)
        factor = min(factor_of(self.tables, drop), grant.factor)
        for kernel, share, tariff in zip(self.kernels, self.shares[radio], tariffs, strict=True):
            scale = max(tariff.scale, share.scale)
            sent = self._cost_at(kernel.limit, scale, drop, airtime_us)
            excess = sent - price_of(kernel.limit, scale, factor) * within_us
            kernel.close(0, excess, tariff.hold if has_ended else 0, self.now_us)


def _assume_past(kernel: Kernel, is_spent: bool) -> None:
    """With no good record: all was spent, or only what blank banks allow, or with no store nothing."""
    limit = kernel.limit
    rate = limit.rate if is_spent or kernel.is_stored else 0
    level = limit.least if kernel.is_stored else 0
    kernel.learn(Promise(rate, limit.top if is_spent else [level] * BINS))
