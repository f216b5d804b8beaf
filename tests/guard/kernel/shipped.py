"""The C gate behind the interface of its Python twin."""

import ctypes as c
import subprocess
from pathlib import Path

from guard.kernel.kernel import BINS
from guard.kernel.record import record_bytes
from tests.support import require_tool

SOURCES = Path(__file__).parents[3] / "firmware" / "src"
I64, U32, U16, I16, U8 = c.c_int64, c.c_uint32, c.c_uint16, c.c_int16, c.c_uint8


def struct(*groups):
    fields = [(name, kind) for kind, names in groups for name in names.split()]
    return type("Struct", (c.Structure,), {"_fields_": fields})


Limit = struct(
    (c.c_uint64 * 3, "identity"),
    (U32, "slot_us slots bin_slots grain rate least"),
    (U32 * 4, "skip"),
    (U32 * 3, "old_claims"),
    (U32, "is_airtime"),
    (U16 * BINS, "top"),
)
Promise = struct((I64, "quiet_us"), (c.c_int32, "rate"), (U16, "phase note"), (U16 * BINS, "level"))
Kernel = struct(
    (c.c_void_p, "limit"),
    (c.POINTER(c.c_int32), "held"),
    (c.c_bool, "is_stored"),
    (c.c_bool * 2, "is_known"),
    (I64, "now_us slot quiet_until_us open"),
    (I64 * 4, "allowed"),
    (I64 * 3, "depth"),
    (I64 * 4, "fresh"),
    (I64, "ended_us"),
    (Promise * 2, "promise"),
)
Tariff = struct((U32, "scale"), (U32, "hold"))
Mode = struct((c.POINTER(Tariff), "tariffs"), (I16, "power_cdbm least_drop"), (U32, "radio"))
Timing = struct((c.c_uint64, "gap_us"), (U32, "max_burst_us"))
Tables = struct(
    (c.POINTER(Limit), "limits"),
    (c.POINTER(c.POINTER(Mode)), "states"),
    (c.POINTER(Timing), "timings"),
    (c.POINTER(U32), "factors"),
    (U32, "deepest_drop budget_count state_count mode_count radio_count"),
    (U32, "boot_state boot_spent"),
)
Grant = struct(
    (I64, "start_us end_us paid_until_us free_us rest_us factor"),
    (c.c_int32, "mode drop"),
    (c.c_bool, "is_settled"),
)
Share = struct((I64, "cost scale"))
Wish = struct((U16, "lease phase note"))
Bank = struct((c.c_bool, "is_blank is_other"), (c.c_int32, "format budgets"), (I64, "sequence note reach_us"))
Read = c.CFUNCTYPE(c.c_int, c.c_void_p, c.c_uint, c.c_size_t, c.c_void_p, c.c_size_t)
Write = c.CFUNCTYPE(c.c_int, c.c_void_p, c.c_uint, c.c_void_p, c.c_size_t)
Store = struct((Read, "read"), (Write, "write"), (c.c_void_p, "context"))
Gate = struct(
    (c.POINTER(Tables), "tables"),
    (c.POINTER(Kernel), "kernels"),
    (c.POINTER(Grant), "grants"),
    (c.POINTER(Share), "shares"),
    (c.POINTER(c.c_int32), "cells"),
    (c.POINTER(U8), "record"),
    (c.c_void_p, "store"),
    (c.c_bool, "has_clock is_on_time"),
    (c.c_int32, "state"),
    (I64, "now_us offset_us"),
)
CALLS = {
    "boot": (None, c.POINTER(Store), I64, c.POINTER(Bank)),
    "clock": (c.c_bool, I64),
    "settle": (c.c_bool, c.c_uint, I64, c.c_int32, I16),
    "charge": (c.c_bool, c.c_uint, c.c_int32, I16),
    "set_state": (c.c_bool, c.c_uint),
    "grant": (I16, c.c_uint, U32, I16),
    "go_on": (c.c_bool, c.c_uint),
    "expire": (None, c.c_uint),
    "turn": (None, c.c_uint),
    "write": (c.c_bool, c.c_uint, c.POINTER(Wish), I64, I64),
}


def build(folder):
    sources = [SOURCES / f"{name}.c" for name in ("kernel", "record", "gate")]
    subprocess.run(
        [require_tool("gcc"), "-std=c99", "-O1", "-shared", "-fPIC", *sources, "-o", folder / "gate.so"],
        check=True,
    )
    library = c.CDLL(str(folder / "gate.so"))
    for name, (result, *arguments) in CALLS.items():
        call = getattr(library, f"txg_gate_{name}")
        call.restype, call.argtypes = result, [c.POINTER(Gate), *arguments]
    return library


def array(kind, items):
    return (kind * len(items))(*items)


def dirty(kind, count):
    """Memory as it is after a power cut."""
    return (kind * count).from_buffer(bytearray(b"\x5a" * c.sizeof(kind) * count))


class ShippedGate:
    def __init__(self, library, tables, contents=(b"", b""), write=None, off_time_us=0):
        def read_bank(_, bank, offset, buffer, size):
            part = contents[bank][offset : offset + size]
            c.memmove(buffer, part, len(part))
            return len(part)

        def write_bank(_, bank, record, size):
            return 0 if write(bank, c.string_at(record, size)) else -1

        budgets, radios = len(tables.limits), len(tables.timings)
        states = [
            array(Mode, [Mode(array(Tariff, tariffs), *rest) for tariffs, *rest in modes])
            for modes in tables.states
        ]
        arrays = array(Limit, tables.limits), array(c.POINTER(Mode), states), array(Timing, tables.timings)
        counts = budgets, len(states), len(states[0]), radios
        flat = Tables(*arrays, array(U32, tables.factors), tables.deepest_drop, *counts, *tables[-2:])
        self.library, self.store = library, Store(Read(read_bank), Write(write_bank))
        self.gate = Gate(
            c.pointer(flat),
            dirty(Kernel, budgets),
            dirty(Grant, radios),
            dirty(Share, budgets * radios),
            dirty(c.c_int32, sum(limit.slots for limit in tables.limits)),
            dirty(U8, record_bytes(budgets)),
        )
        self.banks = dirty(Bank, 2)
        library.txg_gate_boot(self.gate, self.store if write else None, off_time_us, self.banks)

    def write(self, bank, wishes, sequence, note):
        return self.library.txg_gate_write(self.gate, bank, array(Wish, wishes), sequence, note)

    def __getattr__(self, name):
        return lambda *arguments: getattr(self.library, f"txg_gate_{name}")(self.gate, *arguments)
