"""txguard_device.h and txguard_device.c: a compiled device as C."""

import hashlib
import textwrap
from collections.abc import Sequence

from guard.budgets import budgets_of
from guard.compile.compiler import compile_device
from guard.device import Device
from guard.export.c.bands import mode_at_source
from guard.export.c.names import identifiers, quoted
from guard.native.layout import Array, Field, Layout, Struct
from guard.native.limits import check_fits
from guard.policy.constants import NO_FLOOR, Constants, Lane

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
    TXG_CELLS({ledgers}, {radios}, {slots}) cells[1];
    uint8_t record[TXG_RECORD_BYTES({ledgers})];
}} txg_device_t;

// Start a guard in `memory`, whatever that holds.
static inline txg_t *txg_device_init(txg_device_t *memory) {{
    txg_init(&memory->guard, &txg_device_tables, memory->ledgers, memory->senders, memory->cells,
             memory->record);
    return &memory->guard;
}}

{mode_at}
#ifdef __cplusplus
}}
#endif

#endif
"""


class DeviceSource:
    """Raises InputError if the reserves or floors cannot fit, or the C's sums could overflow."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self.constants: Constants = compile_device(device)
        check_fits(device, self.constants)
        layout = Layout(self.constants)
        fields = "".join(f"    .{key} = {_value(key, value)},\n" for key, value in layout.tables.items())
        self._body = "".join(map(_definition, layout.arrays))
        self._body += f"const txg_tables_t txg_device_tables = {{\n{fields}}};\n"

    @property
    def id(self) -> str:
        """A hash of all that the C reads."""
        return hashlib.sha256(self._body.encode()).hexdigest()[:15]

    def source(self) -> str:
        return f'// The tables of {quoted(self.device.name)}.\n#include "txguard_device.h"\n\n{self._body}'

    def header(self) -> str:
        device, constants = self.device, self.constants
        short = [m.radio if len(device.radios[m.radio].modes) == 1 else m.key for m in device.modes]
        powers = [
            f"{quoted(mode.key)}, {_powers(lane)}"
            for mode, lane in zip(device.modes, constants.lanes[0], strict=True)
        ]
        periods = zip(identifiers("TXG_PERIOD_US", device.radios), device.radios.values(), strict=True)
        enums = [
            _enum("TXG_MODE", short, powers),
            _enum("TXG_STATE", list(device.states)),
            _enum("TXG_RADIO", list(device.radios)),
            _enum("TXG_RULE", device.rules),
            _enum("TXG_BUDGET", [budget.label for budget in budgets_of(device)]),
            "".join(f"#define {name} {radio.period_us}\n" for name, radio in periods if radio.period_us),
        ]
        return _HEADER.format(
            name=quoted(device.name),
            id=self.id,
            mode_at=mode_at_source(device),
            budgets=len(constants.budgets),
            enums="\n".join(filter(None, enums)),
            ledgers=len(constants.budgets) or 1,  # C has no empty arrays
            radios=len(constants.radios),
            slots=sum(limit.slots for limit in constants.gate.limits) or 1,
        )


def _powers(lane: Lane) -> str:
    highest, lowest = (lane.power_cdbm - lane.drops[step] for step in (0, -1))
    floor = "" if lane.floor_step == NO_FLOOR else f", floor {lane.power_cdbm - lane.drops[lane.floor_step]}"
    return f"{highest} to {lowest} cdbm{f' in {len(lane.drops)} levels' * lane.has_levels}{floor}"


def _value(key: str, value: Field) -> str:
    if isinstance(value, Array):
        return value.name
    if isinstance(value, tuple):
        return "{" + ", ".join(_value(key, each) for each in value) + "}"
    if value is None or isinstance(value, bool):
        return {None: "NULL", True: "true", False: "false"}[value]
    return f"{value:#x}u" if key in ("identity", "silences", "uint32_t") else str(value)


def _item(kind: str, item: int | Array | Struct) -> str:
    if isinstance(item, int | Array):
        return _value(kind, item)
    return "{" + ", ".join(f".{key} = {_value(key, value)}" for key, value in item.items()) + "}"


def _definition(array: Array) -> str:
    kind, name, items = array.kind, array.name, [_item(array.kind, item) for item in array.items]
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
