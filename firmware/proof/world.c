// The proof of the kernel: its source, and what can happen to it outside its own calls.
#include "kernel.h"

#include "arithmetic.h"
#include "calls.h"
#include "budget.h"
#include "lemmas.h"
#include "kernel_contracts.h"

#include "kernel.c"

/*@ ghost
  /@ assigns \nothing; ensures \result == MOST; @/
  int64_t cost_of_all(void);

  /@ assigns from_slot; ensures Times(from_slot, SLOT_US) <= from_us < Times(from_slot, SLOT_US) + SLOT_US; @/
  void find_slot(void);
*/

// Nothing was sent yet, so any record is true: the blank banks' too.
/*@ requires Sizes && Curves; ensures IS_OFF && was_within != 0; */
void first_power_on(void) {
    //@ ghost counted = granted = silent_us = is_writing = 0; was_within = 1;
    //@ ghost curve_rises(top, 0, 0, 0); curve_rises(stored, 0, 0, 0);
}

// At any moment, a write included. Every open grant may be sent in full.
// Airtime that had no grant is forgotten.
/*@ requires SANE(kernel) && kernel->is_stored != 0 && IS_WATCHED(kernel->now_us);
    SAFE(requires); ensures IS_OFF; */
void power_cut(const txg_kernel_t *kernel) {
    /*@ ghost
      int64_t most = cost_of_all();
      product_within(SLOTS - 1, 4096, SLOT_US, POWER(30));
      curve_rises(stored, kernel->now_us, kernel->now_us, 0);
      if (from_us <= kernel->now_us) granted = granted + kernel->open < most ? granted + kernel->open : most;
      counted = granted;
      is_writing = 0;
      from_us -= kernel->now_us;
      silent_us = silent_us > kernel->now_us ? silent_us - kernel->now_us : 0;
      find_slot();
    */
}

// An update that keeps the budget's identity may bring any other curve and rate, which the past may not fit.
/*@ requires IS_OFF && Curve(curve, BIN_SLOTS) && curve.phase == 0 && curve.rate <= POWER(20);
    ensures IS_OFF; */
void update(txg_promise_t curve) {
    //@ ghost top = offered = curve; RATE = curve.rate; was_within = 0;
}

// A boot finds no record in the bank, which may still hold one. Each that this device wrote is as required
// here (KEEPS_LEAST), so this is an assumption only after an update.
/*@ requires SANE(kernel) && is_unread != 0 && RATE <= stored.rate && kernel->limit->least <= stored.level[0];
    SAFE(requires); SAFE(ensures); ensures is_unread == 0; */
void bank_is_unreadable(const txg_kernel_t *kernel) {
    //@ ghost is_unread = 0; costs_rise();
}
