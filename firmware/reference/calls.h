// The calls of a test, as `txguard conform` sends them and a vector file lists them.
#ifndef CALLS_H
#define CALLS_H

#include "txguard.h"

enum call {
    CALL_BOOT,
    CALL_REQUEST,  // from here to CALL_FLUSH, the first argument is the time
    CALL_LIMIT,
    CALL_RESERVE,
    CALL_STATE,
    CALL_TICK,
    CALL_FLUSH,
    CALL_FAIL,
    CALL_WRITE,  // these three are not the guard's, so calls_run leaves them to its caller
    CALL_READ,
    CALL_CLOCK,
    CALL_DECIDE,  // from here to CALL_CHARGE too, the first argument is the time
    CALL_SERVICE,
    CALL_SETTLE,
    CALL_CHARGE,
    CALL_TURNS,
    CALL_WITHDRAW,
    CALL_STOP,
    CALL_SETTLE_GRANT,  // for these two as well, the first argument is the time
    CALL_STATUS
};

#define CALL_MAX_NUMBERS 5

// Returns a guard that has just been initialised. The program defines it.
txg_t *calls_new_guard(void);

// Replaces the arguments with the results. Returns how many those are, or -1 if the call cannot be made.
int calls_run(unsigned call, int64_t numbers[CALL_MAX_NUMBERS]);

#endif
