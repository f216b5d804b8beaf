// The gate: it alone changes the kernels, and it alone returns a power. The policy may read its fields.
//
// A cost is a price times microseconds. A drop is how far a power lies below its mode's, in hundredths
// of a dB, and its factor is the share of that power that is left. Times count from the boot.
#ifndef TXG_GATE_H
#define TXG_GATE_H

#include "record.h"

#define TXG_STEP_CDBM 25          // powers are granted in steps down from the mode's own
#define TXG_FULL_POWER INT16_MAX  // as the highest power: the mode's power_dbm
#define TXG_NO_POWER INT16_MIN    // as the lowest power: the mode's min_power_dbm. As a result: none
#define TXG_ANY_GRANT INT64_MIN   // as the time of a grant: the radio's last
#define TXG_ONE INT64_C(0x80000000)  // the factor of a drop of 0

// What a mode pays into one budget.
typedef struct {
    uint32_t scale;  // its price at full power, or 0
    uint32_t hold;   // an index of `skip`, the same in every state
} txg_tariff_t;

// A mode in one state of the device.
typedef struct {
    const txg_tariff_t *tariffs;  // by budget
    int16_t power_cdbm;
    int16_t least_drop;  // that every cap allows, from 0 up
    uint32_t radio;
} txg_mode_t;

typedef struct {
    uint64_t gap_us;        // of silence after each transmission, at most 2^40
    uint32_t max_burst_us;  // at most 2^30
} txg_timing_t;

typedef struct {
    const txg_limit_t *limits;        // by budget
    const txg_mode_t *const *states;  // by state, then by mode
    const txg_timing_t *timings;      // by radio
    const uint32_t *factors;          // by step, rounded up, to two steps past deepest_drop
    uint32_t deepest_drop;            // a lower power costs the same
    uint32_t budget_count, state_count, mode_count, radio_count;
    uint32_t boot_state, boot_spent;
} txg_gate_tables_t;

// A radio's last grant.
typedef struct {
    int64_t start_us, end_us;
    int64_t paid_until_us;  // before end_us if the radio must stop
    int64_t free_us;        // when the gap after it ends
    int64_t rest_us;        // when the gap after a boot, or after airtime with no grant, ends
    int64_t factor;
    int32_t mode, drop;
    bool is_settled;
} txg_grant_t;

// That grant's part in one budget.
typedef struct {
    int64_t cost;   // what is open
    int64_t scale;  // the highest that it has paid for
} txg_share_t;

// What the policy asks of one budget's next promise. Any values are safe.
typedef struct {
    uint16_t lease;  // the level that it should allow, open grants included
    uint16_t phase, note;
} txg_wish_t;

typedef struct {
    // Set these six before txg_gate_boot.
    const txg_gate_tables_t *tables;
    txg_kernel_t *kernels;  // by budget
    txg_grant_t *grants;    // by radio
    txg_share_t *shares;    // by radio, then by budget
    int32_t *cells;         // the slots of all budgets
    uint8_t *record;        // TXG_RECORD_BYTES(budget_count)

    const txg_store_t *store;
    bool has_clock, is_on_time;
    int32_t state;
    int64_t now_us;
    int64_t offset_us;  // now_us less the caller's clock
} txg_gate_t;

// These five must be told the truth, so they take the caller's arguments as they come.

// `store` may be NULL. Fills `banks` with what it held. Never writes.
void txg_gate_boot(txg_gate_t *gate, const txg_store_t *store, int64_t off_time_us, txg_bank_t banks[2]);
// The first step of every call. False, and no time passes, if the clock has stepped back or is past 2^61.
bool txg_gate_clock(txg_gate_t *gate, int64_t clock_us);
// False, and no change, if that grant is not the radio's last, or is settled.
bool txg_gate_settle(txg_gate_t *gate, unsigned radio, int64_t granted_at_us, int32_t airtime_us,
                     int16_t power_cdbm);
bool txg_gate_charge(txg_gate_t *gate, unsigned mode, int32_t airtime_us, int16_t power_cdbm);
// Every radio on the air must then stop, unless txg_gate_go_on says otherwise before time passes.
bool txg_gate_set_state(txg_gate_t *gate, unsigned state);

// The policy may call these at any time, with any arguments.

// The highest power at which the mode may send from now on, or TXG_NO_POWER.
int16_t txg_gate_grant(txg_gate_t *gate, unsigned mode, uint32_t duration_us, int16_t drop);
// Pay for the rest of a grant in the new state. False if the radio must stop.
bool txg_gate_go_on(txg_gate_t *gate, unsigned radio);
// Close a grant that has ended, in full. Only then does it age, and settling gives nothing back.
void txg_gate_expire(txg_gate_t *gate, unsigned radio);
// Age a budget, and raise its room. It takes time in proportion to the slots.
void txg_gate_turn(txg_gate_t *gate, unsigned budget);
// Replace a bank's record. `wishes` is by budget. Any call but this and boot may run within the write.
bool txg_gate_write(txg_gate_t *gate, unsigned bank, const txg_wish_t *wishes, int64_t sequence,
                    int64_t note);
uint32_t txg_gate_factor(const txg_gate_tables_t *tables, int32_t drop);
uint32_t txg_gate_price(const txg_limit_t *limit, uint32_t scale, uint32_t factor);

#endif
