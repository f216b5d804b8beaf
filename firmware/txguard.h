// The guard: may this radio send now, and at what power?
//
// Freestanding C99. It has no heap, floats or globals, and reads no clock. It takes no lock either,
// so calls on one guard must not overlap. The one exception serves interrupts: while txg_service waits in
// the store's `write`, txg_decide may run. So mask the interrupt around every other call, and unmask it
// within a `write` that txg_service has made.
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

#define TXG_VERSION "0.1.0"
#define TXG_VERSION_MAJOR 0
#define TXG_VERSION_MINOR 1
#define TXG_VERSION_PATCH 0

#define TXG_STEP_CDBM 25          // powers are granted in steps down from the mode's own
#define TXG_FULL_POWER INT16_MAX  // as the highest power: the mode's power_dbm
#define TXG_NO_POWER INT16_MIN    // as the lowest power: the mode's min_power_dbm. As a result: none
#define TXG_NEVER ((int64_t)1 << 62)

// The size of a stored record, and so the least that a bank must hold.
#define TXG_RECORD_BYTES(budgets) (36 + 132 * (budgets))

enum txg_verdict {
    TXG_GRANT,    // send at power_cdbm. The power that was asked for is safe too
    TXG_BACKOFF,  // send, at a lower power than asked
    TXG_DEFER,    // ask again at retry_at_us
    TXG_REJECT    // it could never be granted
};

enum txg_cause {
    TXG_AS_ASKED,
    TXG_BY_BUDGET,    // the culprit is that budget
    TXG_BY_BUSY,      // the culprit is the radio on the air, or the one whose turn on it comes first
    TXG_BY_TABLE,     // the back-off table
    TXG_BY_CAP,       // a rule's power cap, or the mode's own power
    TXG_BY_CLOCK,     // the clock stepped back
    TXG_BY_STORE,     // the store cannot be written, or has yet to be
    TXG_BY_DURATION,  // zero, or over max_burst_ms
    TXG_BY_POWER,     // no step lies between the lowest power and the highest
    TXG_BY_MODE,      // there is no such mode
    TXG_BY_TURN,      // the culprit is a radio that waits for budget, and whose turn it is
    TXG_BY_LEVEL,     // the radio cannot set the power that was asked for
    TXG_BY_GAP        // min_gap_ms
};

// How txg_resume found the store.
enum txg_found {
    TXG_FIRST_POWER_ON,
    TXG_RESUMED,
    TXG_ONE_BANK_LOST,  // one more lease counts as spent
    TXG_DAMAGED,        // all budget counts as spent
    TXG_OTHER_BUDGETS   // written for another device file: each budget that it lacks counts as all spent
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
// A drop is how far a power lies below its mode's, in hundredths of a dB.

typedef struct {
    int64_t refill;  // what each slot adds
    int64_t depth;   // the most that it holds
} txg_reserve_t;

// The levels that promised spending can reach within one of a budget's windows.
typedef struct {
    uint16_t floors;
    uint16_t claims;  // floors and reserves together
} txg_flow_t;

typedef struct {
    uint8_t shift;
    uint8_t pace;     // some other budget always drains 2^pace times as fast, so its leases are smaller
    bool is_airtime;  // so no floor or reserve applies
    bool is_brief;    // its window is so short that a reset may as well forfeit all of it
    uint16_t name;  // tells budgets of one kind apart
    uint16_t slots;
    uint16_t dearest;  // the level of the highest cost of one request
    uint16_t rule;
    const uint16_t *ceilings;       // [k]: the highest level that may still be held k slots from now
    const txg_reserve_t *reserves;  // by radio
    const txg_flow_t *flows;        // three, the shortest window first
    uint32_t repay;                 // what a pause of the floors makes up for, per microsecond
    uint32_t slot_us;
    uint32_t kind;  // of the rule and the windows: stored history of one kind has one meaning
    int64_t longest_hold_us;        // from a grant to its release
} txg_budget_t;

// What a mode pays into one budget. Its price at a drop of n * TXG_STEP_CDBM is
// (scale * curve[n] >> 32) + rests[n]. That is exact, and as curves are shared it takes one byte a price.
typedef struct {
    int64_t hold_us;  // from the end of a transmission to its release
    const uint32_t *curve;
    const uint8_t *rests;
    uint32_t scale;
    uint16_t budget;
} txg_charge_t;

// A mode in one state of the device. Its steps are the powers that it can be granted, highest first.
typedef struct {
    const txg_charge_t *charges;  // the same budgets and holds in every state
    const uint16_t *levels;       // the drop of each step, or NULL if they are TXG_STEP_CDBM apart
    uint16_t charge_count;
    int16_t power_cdbm;   // the mode's
    int16_t top_step;     // the highest power that a rule's cap allows
    int16_t bottom_step;  // the mode's minimum power
    int16_t floor_step;   // INT16_MAX if it has none
    int16_t floor_drop;   // likewise
    uint8_t radio;
} txg_lane_t;

// Entered once the level `rise` is held, and left once less than `fall` is.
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
    uint32_t max_burst_us;
    uint32_t silences;  // a bit for each radio that is never on the air with it, and its own
    int64_t gap_us;           // of silence after each transmission
} txg_radio_t;

typedef struct {
    uint8_t radio_count;
    uint8_t state_count;
    bool is_strict;  // a boot adds only two credits, and flushes and failed writes take one too
    bool boot_spent;
    uint16_t most_credits;
    uint16_t budget_count;
    uint16_t mode_count;
    const txg_budget_t *budgets;
    const txg_radio_t *radios;  // by state, then by radio
    const txg_lane_t *lanes;    // by state, then by mode
    uint32_t layout;            // of the budgets' names and flows: another means that there was an update
    uint64_t fingerprint;  // of all that gave history its meaning in format 1
    int64_t credit_us;     // each write takes a credit, and one is earned in this time
    int64_t wary_us;       // for this long after a boot, every cost is held for its budget's longest window
} txg_tables_t;

// The guard's memory. The fields are private. Narrow ones come first, where short instructions reach them.

typedef struct {
    bool unearned;          // the next slot turn refills no reserve
    bool stored_suspended;  // a reset would find a pause or a ration
    uint16_t rationed;    // after an update has raised the reserves: coming turns that refill only `ration`
    uint16_t ration;      // in 2^-8 of the reserves
    uint16_t head;        // the current slot
    uint16_t lease;       // the level that the store counts as spent since its record
    uint16_t next_lease;  // the most that the next record may lease
    uint16_t history;     // the level that was held when the record was written
    union {
        struct {
            uint16_t lease, next_lease, history;
        } writing;  // those of the record that is being written
        struct {
            uint16_t alike, own, is_named;
        } reading;  // entries of its kind, those of them that are its own, and whether one has its name
    } record;
    const txg_budget_t *table;
    int64_t *ring;            // by slot: the costs that are released when it ends
    int64_t *tokens;          // by radio: what it may spend whatever the room
    int64_t *booked;          // by radio: what is held for its last grant
    uint32_t unmeasured;      // a bit for each radio whose last grant came after the room was measured
    uint32_t price;           // of the request that is being granted
    int64_t unit;             // the cost of one level
    int64_t start_us;         // of the current slot
    int64_t late;             // spent while a turn of the ring was overdue, and not yet in it
    int64_t held;             // the sum of the ring, and `late`
    int64_t room;             // what anyone may spend; negative while promises run past it
    int64_t paused_until_us;  // floors and reserves do not hold before then
    int64_t fresh;            // the cost that the lease has to cover
    int64_t since;            // the cost of all that was spent since the record, at a floor or not
} txg_ledger_t;

// A radio: its last grant, and its place in the line.
typedef struct {
    uint8_t grant;  // whether it is settled
    bool on_floor;
    bool late;  // its cost is in the ledgers' `late`
    uint8_t row;
    uint8_t wait;
    uint16_t wait_mode;
    uint16_t wait_budget;
    uint16_t mode;
    int16_t drop;  // that it was charged at
    uint32_t duration_us;
    uint32_t allowed_us;  // less than that once it is settled, or told to stop
    uint32_t states;      // a bit for each state that it was priced in
    int64_t start_us;
    int64_t longest_from_us;  // -1, or from when it is held for the longest window, and not its own
    int64_t air_until_us;
    int64_t gap_until_us;
    int64_t retry_at_us;
    int64_t joined;  // these three are readings of one counter
    int64_t aired;   // when it last had its turn on the air
    int64_t served;  // and at a budget
} txg_sender_t;

typedef struct {
    uint8_t state;
    uint8_t bank;      // the next to write
    uint8_t unstored;  // banks that do not know of the present floors; until none, floors need a lease
    uint8_t owed;      // writes that are wanted whatever the leases
    bool started;
    bool takes_turns;
    bool pending;             // the store holds something that time would release
    bool may_write;           // each call may write once
    bool serviced;            // leases are taken ahead of need
    bool flushed;             // in this boot
    uint16_t credits;
    const txg_tables_t *tables;
    const txg_lane_t *lanes;    // those of the current state
    const txg_radio_t *radios;  // likewise
    txg_ledger_t *ledgers;
    txg_ledger_t *ledgers_end;
    txg_sender_t *senders;
    uint8_t *record;
    const txg_store_t *store;
    uint32_t must_stop;
    int64_t offset_us;        // the guard's own time runs on across resets: the caller's clock plus this
    int64_t now_us;           // the latest time seen
    int64_t turn_at_us;       // when any ledger's slot next ends
    int64_t late_us;          // of the last grant that came while that was overdue
    int64_t wary_until_us;
    int64_t active_until_us;  // txg_service keeps up with the slots until then
    int64_t count;            // orders the line
    int64_t sequence;         // of the last record
    int64_t credit_at_us;     // when the next is earned
    int64_t boot_us;          // the clock that was resumed
    int64_t written_us;       // that of the last record
    int64_t review_at_us;     // when to consider storing the time
    int64_t rest_at_us;       // when an idle guard may next give its leases back
    int64_t failing_us;       // since when writes have failed
    int64_t retry_at_us;      // when to try one again
} txg_t;

// Start with no history, in the default state. txg_device_init calls this with arrays of the right sizes.
void txg_init(txg_t *txg, const txg_tables_t *tables, txg_ledger_t *ledgers, txg_sender_t *senders,
              int64_t *cells, uint8_t *record);

// Take up a store, once, before any call below. Without one, a reset forgets all that was sent, unless the
// device has boot_spent: then `store` may be NULL. `store` must outlive the guard. `off_time_us` is how much
// time the caller can vouch for since its last call before the reset. After damage or an update it writes.
enum txg_found txg_resume(txg_t *txg, const txg_store_t *store, int64_t off_time_us);

// Ask to send from `now_us` for `duration_us`, at a power from `max_cdbm` down to `min_cdbm`.
// Returns whether to send. A grant is charged in full, until txg_settle. It may write to the store, once.
bool txg_request(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us, int16_t max_cdbm,
                 int16_t min_cdbm, txg_decision_t *decision);

// The same with no I/O and bounded work, which it leaves to txg_service. If that is late, this is only
// stricter. Its retry_at_us is only when asking again may help.
bool txg_decide(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us, int16_t max_cdbm,
                int16_t min_cdbm, txg_decision_t *decision);

// Turn slots and write, ahead of need. Call it once at boot, at the time that it returns, and soon after
// txg_decide, which can bring that time forward.
int64_t txg_service(txg_t *txg, int64_t now_us);

// End the radio's last grant, keep only what was sent, and free the radio. The airtime may lie anywhere
// within the grant. `power_cdbm` is what it was sent at, or TXG_FULL_POWER for what was granted.
// More airtime or power than was granted counts as for txg_charge, and only then may it write.
// False, and no change, if no grant is open or the airtime is negative.
bool txg_settle(txg_t *txg, int64_t now_us, unsigned radio, int32_t airtime_us, int16_t power_cdbm);

// Count airtime that has just ended with no grant, whether it fits or not. If it does not, floors and
// reserves pause until it is made up for. False, and no change, if there is no such mode.
bool txg_charge(txg_t *txg, int64_t now_us, unsigned mode, uint32_t airtime_us, int16_t power_cdbm);

// While on, a radio that has to wait is served before those that have sent since. It must ask again at its
// retry time, which may be now, or withdraw. A second later it holds no one back. Off at first.
void txg_take_turns(txg_t *txg, bool on);
void txg_withdraw(txg_t *txg, unsigned radio);

// The power that a request would be granted now, turns aside, or TXG_NO_POWER. Spends nothing.
int16_t txg_power_limit(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us);

// When the radio's reserve alone pays `rule` for this airtime, or TXG_NEVER. Spends nothing.
// A scheduler uses this to let a radio pass others that wait for that rule's budget.
int64_t txg_reserve_covers_at_us(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us,
                                 int16_t power_cdbm, unsigned rule);

// Price what is on the air, and later requests, for this state. History is kept. False, and no change, if
// there is no such state.
bool txg_set_state(txg_t *txg, int64_t now_us, unsigned state);

// A bit for each radio whose grant did not fit the last change of state. Stop it at once, and settle.
uint32_t txg_must_stop(const txg_t *txg);

// Let the store learn that time has passed. Call it every second or so while nothing is requested,
// unless you call txg_service.
void txg_tick(txg_t *txg, int64_t now_us);

// Before a planned shutdown: store the time and return the unused lease. False if that fails.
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
