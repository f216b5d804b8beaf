// The guard's memory. Narrow fields come first, where short instructions reach them.
#ifndef TXG_MEMORY_H
#define TXG_MEMORY_H

#include "tables.h"

// One budget, as the policy sees it.
typedef struct {
    const txg_budget_t *table;
    const txg_limit_t *limit;
    const txg_kernel_t *kernel;
    int64_t *tokens;   // by radio: what is left of its reserve
    bool is_short;     // the room has not covered every claim since a boot or an overdraft
    bool is_carried;   // the boot found much in use
    int32_t last_age;  // in its ring. Ages count in slots
    int32_t unseen;    // grains that the boot assumed of the claims, beyond what the record saw in use
    int32_t phase;     // of the bins
    int32_t ahead;     // the level that the looser bank's promise left at the last turn
    int32_t boot_age, record_age, review_age;
    int64_t paused_until_us;  // claims do not hold before then
    int64_t before;           // the room as a report began
} txg_ledger_t;

// A radio: its back-off row, and its place in the line.
typedef struct {
    bool on_floor;  // its last grant
    uint8_t row;
    uint8_t wait;
    uint16_t wait_mode;
    uint16_t wait_budget;
    int64_t refilled_us;  // its reserves
    int64_t retry_at_us;
    int64_t joined;  // these three are readings of one counter
    int64_t aired;   // when it last had its turn on the air
    int64_t served;  // and at a budget
} txg_sender_t;

typedef struct {
    bool bank;         // the tighter
    bool may_write;    // each call may write once
    bool is_serviced;  // leases are taken ahead of need
    bool has_granted;  // above a floor, since the last write or review
    int32_t credits;
    int64_t sequence;      // of the last record
    int64_t credit_at_us;  // when the next is earned
    int64_t wait_us;       // after the next write, if that fails too. 0 unless the last one did
    int64_t retry_at_us;   // when to try again
} txg_journal_t;

typedef struct {
    bool takes_turns;
    uint8_t found;
    uint8_t radio_count;
    const txg_tables_t *tables;
    const txg_lane_t *lanes;    // those of the current state
    const txg_radio_t *radios;  // likewise
    txg_ledger_t *ledgers;
    txg_ledger_t *ledgers_end;
    txg_sender_t *senders;
    int64_t *tokens;     // by budget, then by radio
    txg_wish_t *wishes;  // by budget
    uint32_t must_stop;
    txg_journal_t journal;
    txg_gate_t gate;
    int64_t origin_us;        // the caller's clock at its first call
    int64_t turn_at_us;       // when a slot of any budget next ends
    int64_t active_until_us;  // txg_service keeps up with the slots until then
    int64_t count;            // orders the line
} txg_t;

// What txg_init takes as `cells`, for one budget or more. It finds each part by the sizes of those before.
#define TXG_CELLS(budgets, radios, slots)         \
    struct {                                      \
        txg_kernel_t kernels[budgets];            \
        txg_grant_t grants[radios];               \
        txg_share_t shares[(radios) * (budgets)]; \
        int64_t tokens[(radios) * (budgets)];     \
        int32_t held[slots];                      \
        txg_wish_t wishes[budgets];               \
    }

#endif
