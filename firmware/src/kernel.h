// The kernel: one budget. It knows no radio, floor or reserve. docs/internals.md says why it is safe.
//
// A curve bounds what any stretch of time may cost: its level at that age, plus `rate` for each microsecond.
// Spending stays under three curves: the device's own, and the promise in each bank of the store.
#ifndef TXG_KERNEL_H
#define TXG_KERNEL_H

#include <stdbool.h>
#include <stdint.h>

#define TXG_FULL INT32_C(32768)        // levels in a whole budget
#define TXG_MAX_LEVEL INT32_C(65535)   // stands for any cost at all
#define TXG_GRAINS INT32_C(16384)      // in a level
#define TXG_MAX_COST INT64_C(0x400000000000000)  // 2^58, which is more than any level
#define TXG_MAX_US INT64_C(0x10000000000)        // 2^40, which is longer than any window
#define TXG_BINS 54                    // levels in a curve
#define TXG_HOLDS 4                    // lengths of time for which one budget can hold a cost
#define TXG_TOP 2                      // the device's curve. Those of the banks are 0 and 1
#define TXG_OFFER 3                    // the curve that is being written

// A budget's constants. Ages count in slots, and a curve has one level for each bin of slots.
typedef struct {
    uint64_t identity[3];      // by which stored formats 1, 2 and 3 know it
    uint32_t slot_us;          // at most 2^30
    uint32_t slots;            // at most 4096. All but one span the longest window and the longest grant
    uint32_t bin_slots;        // the least for which slots - 1 <= (TXG_BINS - 1) * bin_slots
    uint32_t grain;            // the cost of one, at most 2^26
    uint32_t rate;             // the cost per microsecond of all floors and reserves, at most 2^20
    uint32_t least;            // the level that every promise leaves them
    uint32_t skip[TXG_HOLDS];  // the age at which a cost starts, so that it leaves sooner. The first is 0
    uint32_t old_claims[3];    // the levels that `rate` covers in the three windows of format 2
    uint32_t is_airtime;       // so its prices do not depend on power
    uint16_t top[TXG_BINS];    // the device's curve, which never falls
} txg_limit_t;

// What a record says of one budget. It stays true for as long as the bank holds it.
typedef struct {
    int64_t quiet_us;          // after a boot, nothing is granted for this long
    int32_t rate;
    uint16_t phase;            // the bin of an age is (age + phase) / bin_slots
    uint16_t note;             // the policy's own
    uint16_t level[TXG_BINS];  // never falls
} txg_promise_t;

typedef struct {
    const txg_limit_t *limit;
    int32_t *held;             // [age]: the grains of that age or younger, as of the last turn
    bool is_stored;            // otherwise only the device's curve counts
    bool is_known[2];          // the bank holds promise[bank], so a turn may raise what it allows
    int64_t now_us;
    int64_t slot;              // now_us / slot_us at the last turn
    int64_t quiet_until_us;
    int64_t open;              // the cost of the grants that are not closed
    int64_t allowed[4];        // by curve: the most that may be open. Negative while a debt is repaid
    int64_t depth[3];          // by curve: time alone raises `allowed` this far, at `rate`
    int64_t fresh[TXG_HOLDS];  // the costs that were closed since the last turn
    int64_t ended_us;          // when the last of those ended
    txg_promise_t promise[2];
} txg_kernel_t;

static inline int64_t txg_min(int64_t a, int64_t b) { return a < b ? a : b; }
static inline int64_t txg_max(int64_t a, int64_t b) { return a > b ? a : b; }

// a / b, for a >= 0 and b > 0. Small chips would need a library for that.
int64_t txg_divide(int64_t a, int64_t b);

// The highest cost that could be opened now. This alone is for the policy; the rest are for the gate.
int64_t txg_kernel_room(const txg_kernel_t *kernel);

void txg_kernel_start(txg_kernel_t *kernel, const txg_limit_t *limit, int32_t *held, bool is_stored);
void txg_kernel_learn(txg_kernel_t *kernel, const txg_promise_t *promise);
void txg_kernel_adopt(txg_kernel_t *kernel, unsigned bank, const txg_promise_t *promise, bool is_usable,
                      bool is_known);
void txg_kernel_pass(txg_kernel_t *kernel, int64_t now_us);
bool txg_kernel_open(txg_kernel_t *kernel, int64_t cost);
void txg_kernel_close(txg_kernel_t *kernel, int64_t opened, int64_t sent, unsigned hold, int64_t ended_us);
void txg_kernel_turn(txg_kernel_t *kernel);
void txg_kernel_offer(txg_kernel_t *kernel, unsigned bank, uint16_t lease, uint16_t phase, uint16_t note);
void txg_kernel_commit(txg_kernel_t *kernel, unsigned bank);

#endif
