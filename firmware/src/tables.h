// A compiled device, as txguard_device.c defines it: the gate's tables, and the policy's beside them.
#ifndef TXG_TABLES_H
#define TXG_TABLES_H

#include "gate.h"

typedef const txg_mode_t *txg_modes_t;  // those of one state

// A radio's token bucket in one budget.
typedef struct {
    int64_t depth;
    uint32_t rate;  // per microsecond
} txg_reserve_t;

typedef txg_reserve_t txg_flow_t;  // a name that programs may still use

// Floors and reserves are claims on the kernel's trickle. The rest of the room is shared.
typedef struct {
    uint8_t grain_bits;  // a grain is 2^grain_bits
    uint8_t pace;        // some other budget always drains 2^pace times as fast, so its leases are smaller
    bool is_brief;       // its window is so short that a reset may as well forfeit all of it
    uint16_t rule;
    const txg_reserve_t *reserves;  // by radio
    int32_t dearest;                // the level of the highest cost of one request
    int32_t slot_grains;            // what the trickle adds in a slot, rounded down
    int64_t floors;                 // the cost of one longest burst at every floor
    int64_t promised;               // the room in which every claim holds
    int64_t keep;                   // the room that a shared grant leaves
} txg_budget_t;

// A budget that a mode pays into, and its price at full power.
typedef struct {
    uint32_t scale;
    uint16_t budget;
} txg_charge_t;

// A mode in one state of the device. Its steps are the powers that it can be granted, highest first.
typedef struct {
    const txg_charge_t *charges;
    const uint16_t *levels;  // the drop of each step, or NULL if they are TXG_STEP_CDBM apart
    uint16_t charge_count;
    int16_t power_cdbm;   // the mode's
    int16_t top_step;     // the highest power that a rule's cap allows
    int16_t bottom_step;  // the mode's minimum power
    int16_t floor_step;   // INT16_MAX if it has none
    int16_t floor_drop;   // likewise
    uint8_t radio;
} txg_lane_t;

// Entered once the level `rise` is in use, and left once less than `fall` is.
typedef struct {
    uint16_t rise;
    uint16_t fall;
    int16_t drop;
} txg_row_t;

// A radio in one state of the device.
typedef struct {
    uint8_t row_count;
    bool yields;  // its table gives way to a request's lowest power
    bool has_reserve;
    uint16_t watched_count;
    const txg_row_t *rows;    // the first always applies
    const uint16_t *watched;  // the budgets whose use picks the row
    uint32_t steady_us;
    uint32_t silences;  // a bit for each radio that is never on the air with it, and its own
} txg_radio_t;

typedef struct {
    const txg_gate_tables_t *gate;
    const txg_budget_t *budgets;
    const txg_radio_t *radios;  // by state, then by radio
    const txg_lane_t *lanes;    // by state, then by mode
    int64_t credit_us;          // each write takes a credit, and one is earned in this time
    int32_t most_credits;
    bool is_strict;  // a boot adds only two credits, and flushes and failed writes take one too
} txg_tables_t;

#endif
