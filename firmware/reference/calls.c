#include "calls.h"

#include "board.h"

static txg_t *guard;
static uint32_t fail_mask;  // bit n fails the nth write from now
static size_t keep_bytes;   // of a write that fails

static int store_read(void *context, unsigned bank, size_t offset, uint8_t *buffer, size_t size) {
    (void)context;
    return board_read(bank, offset, buffer, size);
}

static int store_write(void *context, unsigned bank, const uint8_t *record, size_t size) {
    bool fails = fail_mask & 1;
    (void)context;
    fail_mask >>= 1;
    return board_write(bank, record, fails && keep_bytes < size ? keep_bytes : size) || fails;
}

static const txg_store_t store = {store_read, store_write, NULL};

int calls_run(unsigned call, int64_t n[CALL_MAX_NUMBERS]) {
    txg_decision_t decision;
    txg_status_t status;
    bool granted;
    if (!guard && call != CALL_BOOT) return -1;
    switch (call) {
    case CALL_BOOT:
        fail_mask = 0;
        guard = calls_new_guard();
        n[0] = txg_resume(guard, n[0] ? &store : NULL, n[1]);
        return 1;
    case CALL_REQUEST:
    case CALL_DECIDE:
        granted = (call == CALL_DECIDE ? txg_decide : txg_request)(
            guard, n[0], (unsigned)n[1], (uint32_t)n[2], (int16_t)n[3], (int16_t)n[4], &decision);
        if (granted != (decision.power_cdbm != TXG_NO_POWER)) return -1;
        n[0] = decision.verdict;
        n[1] = decision.power_cdbm;
        n[2] = decision.retry_at_us;
        n[3] = decision.cause;
        n[4] = decision.culprit;
        return 5;
    case CALL_LIMIT:
        n[0] = txg_power_limit(guard, n[0], (unsigned)n[1], (uint32_t)n[2]);
        return 1;
    case CALL_RESERVE:
        n[0] = txg_reserve_covers_at_us(guard, n[0], (unsigned)n[1], (uint32_t)n[2], (int16_t)n[3],
                                        (unsigned)n[4]);
        return 1;
    case CALL_STATE:
        n[0] = txg_set_state(guard, n[0], (unsigned)n[1]);
        return 1;
    case CALL_TICK:
        txg_tick(guard, n[0]);
        return 0;
    case CALL_FLUSH:
        n[0] = txg_flush(guard, n[0]);
        return 1;
    case CALL_SERVICE:
        n[0] = txg_service(guard, n[0]);
        return 1;
    case CALL_SETTLE:
        n[0] = txg_settle(guard, n[0], (unsigned)n[1], (int32_t)n[2], (int16_t)n[3]);
        return 1;
    case CALL_SETTLE_GRANT:
        n[0] = txg_settle_grant(guard, n[0], (unsigned)n[1], n[4], (int32_t)n[2], (int16_t)n[3]);
        return 1;
    case CALL_STATUS:
        status = txg_status(guard, n[0], NULL);
        n[0] = status.most_used;
        n[1] = status.writes_left;
        n[2] = status.store;
        return 3;
    case CALL_CHARGE:
        n[0] = txg_charge(guard, n[0], (unsigned)n[1], (uint32_t)n[2], (int16_t)n[3]);
        return 1;
    case CALL_TURNS:
        txg_take_turns(guard, n[0] != 0);
        return 0;
    case CALL_WITHDRAW:
        txg_withdraw(guard, (unsigned)n[0]);
        return 0;
    case CALL_STOP:
        n[0] = txg_must_stop(guard);
        return 1;
    case CALL_FAIL:
        fail_mask = (uint32_t)n[0];
        keep_bytes = (size_t)n[1];
        return 0;
    default:
        return -1;
    }
}
