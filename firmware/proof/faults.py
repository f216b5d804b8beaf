"""Faults to plant in the trusted C. Each must break the proof, which shows that the proof says something."""

from typing import NamedTuple


class Fault(NamedTuple):
    story: str
    function: str
    goal: str  # the name of a clause that must then fail
    right: str
    wrong: str


FAULTS = {
    "kernel.c": [
        Fault(
            "costs age a slot early", "catch_up", "ledger", "slot - kernel->slot)", "slot - kernel->slot + 1)"
        ),
        Fault(
            "a short window is cut shorter",
            "catch_up",
            "ledger",
            "->skip[hold], grains",
            "->skip[hold] + 1, grains",
        ),
        Fault(
            "half of a cost is forgotten",
            "txg_kernel_close",
            "ledger",
            "kernel->fresh[hold] + sent,",
            "kernel->fresh[hold] + sent / 2,",
        ),
        Fault(
            "a grant is a little too large",
            "txg_kernel_open",
            "NEVER_OVER",
            "cost > txg_kernel_room",
            "cost - 1 > txg_kernel_room",
        ),
        Fault(
            "time gives back a little too much",
            "txg_kernel_pass",
            "top",
            "gain = kernel->limit->rate *",
            "gain = 1 + kernel->limit->rate *",
        ),
        Fault(
            "a bank that was not read is trusted",
            "txg_kernel_turn",
            "bank",
            "if (kernel->is_known[1]) raise",
            "raise",
        ),
        Fault(
            "a boot tops the room up", "txg_kernel_learn", "top", "[TXG_TOP], room)", "[TXG_TOP], room + 1)"
        ),
        Fault("a boot forgets the old floors", "txg_kernel_learn", "room", "- level - faster", "- level"),
        Fault(
            "a boot forgets the lease",
            "txg_kernel_learn",
            "ledger",
            "covering(level + trickle",
            "covering(trickle",
        ),
        Fault(
            "a record from slower floors is kept",
            "txg_kernel_adopt",
            "bank",
            "is_usable && promise->rate >= (int32_t)kernel->limit->rate",
            "is_usable",
        ),
        Fault(
            "a record leaves out the open grants",
            "txg_kernel_offer",
            "offer",
            "txg_max(cost_of_level(limit, lease), kernel->open)",
            "cost_of_level(limit, lease)",
        ),
        Fault(
            "a lease is used before it is written",
            "txg_kernel_offer",
            "bank",
            "txg_min(kernel->allowed[bank], allowed)",
            "allowed",
        ),
    ],
    "gate.c": [
        Fault(
            "a failed write counts as made",
            "txg_gate_write",
            "IS_WRITTEN",
            "sequence, note)) return false;",
            "sequence, note)) sequence = 0;",
        ),
        Fault("a cap is ignored", "txg_gate_grant", "UNDER_THE_CAP", "drop < asked->least_drop || ", ""),
        Fault(
            "a gap is ignored",
            "txg_gate_grant",
            "KEEPS_BURST_AND_GAP",
            " || gate->now_us < last->rest_us",
            "",
        ),
        Fault(
            "a dearer state is not paid for",
            "pay",
            "paid",
            "txg_max(tariffs[budget].scale, paid)",
            "is_new ? tariffs[budget].scale : paid",
        ),
        Fault(
            "an early report gives budget back",
            "settle_grant",
            "settled",
            " && airtime_us <= gate->now_us - grant->start_us",
            "",
        ),
    ],
}
