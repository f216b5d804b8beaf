"""txguard_device.h and txguard_device.c: a compiled device as C."""

import hashlib
import textwrap
from collections.abc import Iterable, Sequence

from guard.budgets import budgets_of
from guard.compiler import compile_device
from guard.core.constants import BudgetConstants, Charge, Constants, Lane, RadioConstants
from guard.device import Device, Mode
from guard.export.c.limits import check_fits
from guard.export.c.names import identifiers, quoted
from guard.steps import full_cdbm
from guard.units import STEP_DB, from_db

_HEADER = """\
// The device {name}.
#ifndef TXGUARD_DEVICE_H
#define TXGUARD_DEVICE_H

#include "txguard.h"

#ifdef __cplusplus
extern "C" {{
#endif

// Changes with any number in the constants.
#define TXG_DEVICE_ID 0x{id}
// The least that each bank of the store must hold.
#define TXG_DEVICE_RECORD_BYTES TXG_RECORD_BYTES({budgets})

{enums}
extern const txg_tables_t txg_device_tables;

// All the RAM that the guard needs.
typedef struct {{
    txg_t guard;
    txg_ledger_t ledgers[{ledgers}];
    txg_sender_t senders[{radios}];
    int64_t cells[{cells}];
    uint8_t record[TXG_RECORD_BYTES({ledgers})];
}} txg_device_t;

// Start a guard in `memory`, whatever that holds.
static inline txg_t *txg_device_init(txg_device_t *memory) {{
    txg_init(&memory->guard, &txg_device_tables, memory->ledgers, memory->senders, memory->cells,
             memory->record);
    return &memory->guard;
}}

#ifdef __cplusplus
}}
#endif

#endif
"""


class DeviceSource:
    """Raises InputError if the reserves cannot fit, or the C's sums could overflow."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self.constants: Constants = compile_device(device)
        check_fits(device, self.constants)
        self._budgets = budgets_of(device)
        self._arrays: dict[tuple[str, tuple[str, ...]], str] = {}  # equal ones are shared
        steps = 1 + max(lane.bottom_step for lane in self.constants.lanes[0])
        self._falling = [min(int(from_db(-step * STEP_DB) * 2**32), 2**32 - 1) for step in range(steps)]
        self._body = self._define_tables()

    @property
    def id(self) -> str:
        """A hash of all that the C reads. The fingerprint covers only what stored history needs."""
        return hashlib.sha256(self._body.encode()).hexdigest()[:15]

    def source(self) -> str:
        return f'// The tables of {quoted(self.device.name)}.\n#include "txguard_device.h"\n\n{self._body}'

    def header(self) -> str:
        device, constants = self.device, self.constants
        short = [m.radio if len(device.radios[m.radio].modes) == 1 else m.key for m in device.modes]
        powers = [
            f"{quoted(mode.key)}, {full_cdbm(mode)} cdbm and {lane.bottom_step} steps below"
            for mode, lane in zip(device.modes, constants.lanes[0], strict=True)
        ]
        enums = [
            _enum("TXG_MODE", short, powers),
            _enum("TXG_STATE", list(device.states)),
            _enum("TXG_RADIO", list(device.radios)),
            _enum("TXG_RULE", device.rules),
            _enum("TXG_BUDGET", [budget.label for budget in self._budgets]),
        ]
        return _HEADER.format(
            name=quoted(device.name),
            id=self.id,
            budgets=len(constants.budgets),
            enums="\n".join(filter(None, enums)),
            ledgers=len(constants.budgets) or 1,  # C has no empty arrays
            radios=len(constants.radios),
            cells=sum(len(budget.ceilings) + len(constants.radios) for budget in constants.budgets) or 1,
        )

    def _define_tables(self) -> str:
        constants, device = self.constants, self.device
        budgets = [
            self._budget(plan, budget.rule)
            for plan, budget in zip(constants.budgets, self._budgets, strict=True)
        ]
        radios = [
            self._radio(plan, radio.reserve > 0)
            for plan, radio in zip(constants.radios, device.radios.values(), strict=True)
        ]
        lanes = [
            self._lane(*pair) for state in constants.lanes for pair in zip(state, device.modes, strict=True)
        ]
        fields = {
            "fingerprint": f"0x{constants.fingerprint:016x}u",
            "tick_us": constants.tick_us,
            "budgets": self._array("txg_budget_t", "budgets", budgets),
            "radios": self._array("txg_radio_t", "radios", radios),
            "lanes": self._array("txg_lane_t", "lanes", lanes),
            "budget_count": len(budgets),
            "mode_count": len(device.modes),
            "radio_count": len(radios),
            "state_count": len(constants.lanes),
        }
        arrays = "".join(_definition(kind, name, items) for (kind, items), name in self._arrays.items())
        lines = "".join(f"    .{key} = {value},\n" for key, value in fields.items())
        return f"{arrays}const txg_tables_t txg_device_tables = {{\n{lines}}};\n"

    def _budget(self, plan: BudgetConstants, rule: str) -> str:
        reserves = [_struct(refill=r, depth=d) for r, d in zip(plan.refills, plan.depths, strict=True)]
        return _struct(
            longest_hold_us=plan.longest_hold_us,
            dearest=plan.dearest,
            lease=plan.lease,
            ceilings=self._array("uint16_t", "ceilings", plan.ceilings),
            reserves=self._array("txg_reserve_t", "reserves", reserves),
            slot_us=plan.slot_us,
            slots=len(plan.ceilings),
            shift=plan.shift,
            rule=self.device.rules.index(rule),
        )

    def _radio(self, plan: RadioConstants, has_reserve: bool) -> str:
        return _struct(
            rows=self._array("txg_row_t", "rows", [_struct(**row._asdict()) for row in plan.rows]),
            watched=self._array("uint16_t", "watched", plan.watched),
            max_burst_us=plan.max_burst_us,
            silences=hex(sum(1 << radio for radio in plan.silences)),
            watched_count=len(plan.watched),
            row_count=len(plan.rows),
            has_reserve=str(has_reserve).lower(),
        )

    def _lane(self, lane: Lane, mode: Mode) -> str:
        return _struct(
            charges=self._array("txg_charge_t", "charges", map(self._charge, lane.charges)),
            charge_count=len(lane.charges),
            power_cdbm=full_cdbm(mode),
            top_step=lane.top_step,
            bottom_step=lane.bottom_step,
            radio=lane.radio,
        )

    def _charge(self, charge: Charge) -> str:
        prices = charge.prices
        scale = max(prices[0] - 1, 0)  # just under the exact price, so that no rest is negative
        for curve in (self._falling, [2**32 - 1] * len(self._falling)):  # airtime ignores power
            rests = [price - (scale * part >> 32) for price, part in zip(prices, curve, strict=False)]
            if all(0 <= rest < 256 for rest in rests):
                break
        else:
            raise AssertionError("prices neither follow power nor ignore it")
        hold_slots, hold_rest_us = divmod(charge.hold_us, self.constants.budgets[charge.budget].slot_us)
        return _struct(
            curve=self._array("uint32_t", "curve", (f"0x{part:08x}" for part in curve)),
            rests=self._array("uint8_t", "rests", rests),
            scale=scale,
            hold_rest_us=hold_rest_us,
            hold_slots=hold_slots,
            budget=charge.budget,
        )

    def _array(self, kind: str, name: str, items: Iterable[object]) -> str:
        return self._arrays.setdefault((kind, tuple(map(str, items))), f"{name}_{len(self._arrays)}")


def _struct(**fields: object) -> str:
    return "{" + ", ".join(f".{key} = {value}" for key, value in fields.items()) + "}"


def _definition(kind: str, name: str, items: Sequence[str]) -> str:
    if not items:
        return f"static const {kind} {name}[1];  // empty\n\n"
    is_struct = items[0].startswith("{")
    # Lines break between fields, never within one.
    parts = [f"{item},".replace(" = ", "=") for item in items]
    lines = [
        textwrap.fill(part, 96, initial_indent="    ", subsequent_indent=" " * (4 + is_struct))
        for part in (parts if is_struct else [" ".join(parts)])
    ]
    body = "\n".join(lines).replace("=", " = ")
    return f"static const {kind} {name}[] = {{\n{body}\n}};\n\n"


def _enum(prefix: str, names: Sequence[str], notes: Sequence[str] = ()) -> str:
    members = zip(identifiers(prefix, names), notes or [quoted(name) for name in names], strict=True)
    lines = "".join(f"    {member},  // {note}\n" for member, note in members)
    return lines and f"enum {{\n{lines}}};\n"
