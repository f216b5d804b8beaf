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

#define TXG_VERSION "0.2.0"
#define TXG_VERSION_MAJOR 0
#define TXG_VERSION_MINOR 2
#define TXG_VERSION_PATCH 0

#define TXG_NEVER ((int64_t)1 << 62)

// The types that a device's own files use. Their fields are private. The calls are at the end of this file.
#include "src/memory.h"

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
    TXG_ONE_BANK_LOST,  // the other is used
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

enum txg_health { TXG_NO_STORE, TXG_STORE_WORKS, TXG_STORE_FAILS };

typedef struct {
    uint16_t most_used;    // the highest level in use of any budget. A whole budget is TXG_FULL
    uint16_t writes_left;  // in credit
    uint8_t store;         // enum txg_health. It fails if its last write did
    uint8_t found;         // enum txg_found, at the last boot
} txg_status_t;

// Start with no history, in the boot state. txg_device_init calls this with arrays of the right sizes.
void txg_init(txg_t *txg, const txg_tables_t *tables, txg_ledger_t *ledgers, txg_sender_t *senders,
              void *cells, uint8_t *record);

// Take up a store, once, before any call below. Without one, a reset forgets all that was sent, unless the
// device has boot_spent: then `store` may be NULL. `store` must outlive the guard. `off_time_us` is how much
// time the caller can vouch for since its last call before the reset. It may write, twice.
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
// More airtime than has passed gives nothing back, and a settle after the grant's end may not.
// More airtime or power than was granted counts as for txg_charge, and only then may it write.
// False, and no change, if no grant is open or the airtime is negative.
bool txg_settle(txg_t *txg, int64_t now_us, unsigned radio, int32_t airtime_us, int16_t power_cdbm);

// The same, but only if the radio's last grant was requested at `granted_at_us`.
bool txg_settle_grant(txg_t *txg, int64_t now_us, unsigned radio, int64_t granted_at_us, int32_t airtime_us,
                      int16_t power_cdbm);

// Count airtime that has just ended with no grant, whether it fits or not. If it does not, floors and
// reserves pause until it is made up for, and it may write twice. False, and no change, for no such mode.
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

// For telemetry and factory tests. Unless `used` is NULL, it gets the level in use of each budget, as
// txguard_device.h numbers them. Spends nothing, and never writes.
txg_status_t txg_status(txg_t *txg, int64_t now_us, uint16_t *used);

// Let the store learn that time has passed. Call it every second or so while nothing is requested,
// unless you call txg_service.
void txg_tick(txg_t *txg, int64_t now_us);

// Before a planned shutdown: store the time and return the unused lease. False if that fails.
bool txg_flush(txg_t *txg, int64_t now_us);

// Widen a wrapping 32-bit counter: `now = txg_widen(now, counter)`, starting from 0. Call it at least
// every 2^31 ticks (35 minutes at 1 MHz). A longer gap reads as a step back, which releases no budget.
int64_t txg_widen(int64_t last, uint32_t tick);

#ifdef __cplusplus
}
#endif

#endif
