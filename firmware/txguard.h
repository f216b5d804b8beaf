// The guard: may this radio send now, and at what power?
//
// Freestanding C99. It has no heap, floats or globals, and reads no clock. It takes no lock either,
// so calls on one guard must not overlap.
//
// Times are microseconds on a monotonic clock of any origin, within 2^60 of zero. Powers are nominal,
// in hundredths of a dBm (cdbm). Modes, states, radios and rules are named in txguard_device.h.
#ifndef TXGUARD_H
#define TXGUARD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define TXG_STEP_CDBM 25          // powers are granted in steps down from the mode's own
#define TXG_FULL_POWER INT16_MAX  // as the highest power: the mode's power_dbm
#define TXG_NO_POWER INT16_MIN    // as the lowest power: the mode's min_power_dbm. As a result: none
#define TXG_NEVER ((int64_t)1 << 62)

// The size of a stored record, and so the least that a bank must hold.
#define TXG_RECORD_BYTES(budgets) (36 + 132 * (budgets))

enum txg_verdict {
    TXG_GRANT,    // send as asked
    TXG_BACKOFF,  // send, at a lower power than asked
    TXG_DEFER,    // ask again at retry_at_us
    TXG_REJECT    // it could never be granted
};

enum txg_cause {
    TXG_AS_ASKED,
    TXG_BY_BUDGET,    // the culprit is that budget
    TXG_BY_BUSY,      // the culprit is the radio on the air
    TXG_BY_TABLE,     // the back-off table
    TXG_BY_CAP,       // a rule's power cap, or the mode's own power
    TXG_BY_CLOCK,     // the clock stepped back
    TXG_BY_STORE,     // the store cannot be written
    TXG_BY_DURATION,  // zero, or over max_burst_ms
    TXG_BY_POWER,     // no step lies between the lowest power and the highest
    TXG_BY_MODE       // there is no such mode
};

// How txg_resume found the store.
enum txg_found {
    TXG_FIRST_POWER_ON,
    TXG_RESUMED,
    TXG_ONE_BANK_LOST,  // one more lease counts as spent
    TXG_DAMAGED,        // all budget counts as spent
    TXG_OTHER_BUDGETS   // written for another device file: all budget counts as spent
};

typedef struct {
    int64_t retry_at_us;  // when deferred: the same request then succeeds, if nothing is granted meanwhile
    int16_t power_cdbm;   // when granted: send at no more than this. Otherwise TXG_NO_POWER
    uint16_t culprit;
    uint8_t verdict;  // enum txg_verdict
    uint8_t cause;    // enum txg_cause
} txg_decision_t;

// Two banks, 0 and 1, such that writing one cannot harm the other.
typedef struct {
    // Copy up to `size` bytes, from `offset` on. Return how many, or a negative number on failure.
    // Return 0 for a bank that is erased or was never written. What follows a record is ignored.
    int (*read)(void *context, unsigned bank, size_t offset, uint8_t *buffer, size_t size);
    // Replace what the bank holds. Return 0 only once the record would survive a power cut.
    int (*write)(void *context, unsigned bank, const uint8_t *record, size_t size);
    void *context;
} txg_store_t;

// A compiled device, as txguard_device.c defines it. A cost is a price times microseconds.
// A whole budget is 2^15 << shift, and a level counts in 2^-15 of it.

typedef struct {
    int64_t refill;  // what each slot adds
    int64_t depth;   // the most that it holds
} txg_reserve_t;

typedef struct {
    int64_t longest_hold_us;        // from a grant to its release
    int64_t dearest;                // the highest cost of one request
    int64_t lease;                  // what the store is charged ahead of use
    const uint16_t *ceilings;       // [k]: the highest level that may still be held k slots from now
    const txg_reserve_t *reserves;  // by radio
    uint32_t slot_us;
    uint16_t slots;
    uint8_t shift;
    uint8_t rule;
} txg_budget_t;

// What a mode pays into one budget. Its price at a step is (scale * curve[step] >> 32) + rests[step].
// That is exact, and as curves are shared it takes one byte of flash a price.
typedef struct {
    const uint32_t *curve;
    const uint8_t *rests;
    uint32_t scale;
    uint32_t hold_rest_us;  // it is held for hold_slots and this long after the transmission ends
    uint16_t hold_slots;
    uint16_t budget;
} txg_charge_t;

// A mode in one state of the device.
typedef struct {
    const txg_charge_t *charges;
    uint16_t charge_count;
    int16_t power_cdbm;   // at step 0
    int16_t top_step;     // the highest power that a rule's cap allows
    int16_t bottom_step;  // the mode's minimum power
    uint8_t radio;
} txg_lane_t;

// Entered once the level `rise` is held, and left once less than `fall` is.
typedef struct {
    uint16_t rise;
    uint16_t fall;
    int16_t step;
} txg_row_t;

typedef struct {
    const txg_row_t *rows;    // the first always applies
    const uint16_t *watched;  // the budgets whose use picks the row
    uint32_t max_burst_us;
    uint32_t silences;  // a bit for each radio that waits while it sends, itself included
    uint16_t watched_count;
    uint8_t row_count;
    bool has_reserve;
} txg_radio_t;

typedef struct {
    uint64_t fingerprint;  // of all that gives stored history its meaning
    int64_t tick_us;       // how often passing time is stored
    const txg_budget_t *budgets;
    const txg_radio_t *radios;
    const txg_lane_t *lanes;  // by state, then by mode
    uint16_t budget_count;
    uint16_t mode_count;
    uint8_t radio_count;
    uint8_t state_count;
} txg_tables_t;

// The guard's memory. The fields are private.

typedef struct {
    const txg_budget_t *table;
    int64_t *ring;      // by slot: the costs that are released when it ends
    int64_t *tokens;    // by radio: what it may spend whatever the room
    uint16_t head;      // the current slot
    bool unearned;      // the next slot turn refills no reserve
    int64_t unit;       // the cost of one level
    int64_t start_us;   // of the current slot
    int64_t held;       // the sum of the ring
    int64_t room;       // what anyone may spend; negative while reserves run past it
    int64_t lease;      // stored as spent, and not yet used
    int64_t cost;       // of the request that is being decided
    int64_t old_lease;  // to return to if a write fails
} txg_ledger_t;

typedef struct {
    int64_t free_at_us;
    uint8_t row;
    uint8_t silenced_by;
} txg_sender_t;

typedef struct {
    const txg_tables_t *tables;
    const txg_lane_t *lanes;  // those of the current state
    txg_ledger_t *ledgers;
    txg_ledger_t *ledgers_end;
    txg_sender_t *senders;
    uint8_t *record;
    const txg_store_t *store;
    bool started;
    bool sound;          // the last record could stand in for a lost next one
    bool pending;        // the store holds something that time would release
    uint8_t bank;        // the next to write
    int64_t sequence;    // of the last record
    int64_t offset_us;   // the guard's own time runs on across resets: the caller's clock plus this
    int64_t now_us;      // the latest time seen
    int64_t turn_at_us;  // when any ledger's slot next ends
    int64_t tick_at_us;  // when the time is next stored
    int64_t boot_us;     // the clock that was resumed
} txg_t;

// Start with no history, in the default state. txg_device_init calls this with arrays of the right sizes.
void txg_init(txg_t *txg, const txg_tables_t *tables, txg_ledger_t *ledgers, txg_sender_t *senders,
              int64_t *cells, uint8_t *record);

// Take up a store, once, before any call below. Without one, a reset forgets all that was sent.
// `store` must outlive the guard. `off_time_us` is how long the caller can vouch that the device was off.
enum txg_found txg_resume(txg_t *txg, const txg_store_t *store, int64_t off_time_us);

// Ask to send from `now_us` for `duration_us`, at a power from `max_cdbm` down to `min_cdbm`.
// Returns whether to send. A grant is charged in full, sent or not. It may write to the store.
bool txg_request(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us, int16_t max_cdbm,
                 int16_t min_cdbm, txg_decision_t *decision);

// The power that a request would be granted now, or TXG_NO_POWER. Spends nothing.
int16_t txg_power_limit(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us);

// When the radio's reserve alone pays `rule` for this airtime, or TXG_NEVER. Spends nothing.
// A scheduler uses this to let a radio pass others that wait for that rule's budget.
int64_t txg_reserve_covers_at_us(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us,
                                 int16_t power_cdbm, unsigned rule);

// Price later requests for this state. History is kept. False, and no change, if there is no such state.
bool txg_set_state(txg_t *txg, int64_t now_us, unsigned state);

// Let the store learn that time has passed. Call it every second or so while nothing is requested.
void txg_tick(txg_t *txg, int64_t now_us);

// Before a planned shutdown: store the time and return the unused lease. False if the write fails.
bool txg_flush(txg_t *txg, int64_t now_us);

// Widen a wrapping 32-bit counter: `now = txg_widen(now, counter)`, starting from 0. Call it at least
// every 2^31 ticks (35 minutes at 1 MHz). A longer gap reads as a step back, which releases no budget.
int64_t txg_widen(int64_t last, uint32_t tick);

// The CRC-32 of zlib, continued from `crc`. Start from 0.
uint32_t txg_crc(uint32_t crc, const uint8_t *bytes, size_t size);

#ifdef __cplusplus
}
#endif

#endif
