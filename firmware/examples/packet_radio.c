// A packet radio whose hardware retries by itself. It books all seven tries before the first, and then
// settles for those that it needed. The guard's slow work is done between packets.
#include "host.h"
#include "txguard_device.h"

enum { TRIES = 7, FRAME_US = 4000, ACK_WAIT_US = 500 };

static txg_device_t memory;
static txg_flash_store_t store_memory;

// The hardware: one try in ten is lost. Returns how many it made.
static int send_until_acknowledged(int16_t power_cdbm) {
    int tries = 0;
    do {
        host_send("link", power_cdbm, FRAME_US);
        host_now_us += ACK_WAIT_US;
    } while (++tries < TRIES && rand() % 10 == 0);
    return tries;
}

int main(void) {
    host_start();
    txg_t *guard = txg_device_init(&memory);
    txg_resume(guard, txg_flash_open(&store_memory, &host_flash), 0);

    while (host_now_us < 300 * SECOND_US) {
        // This may write to flash, so a product calls it from a task of low priority.
        int64_t due_us = txg_service(guard, host_now_us);

        // This never does. The booking lasts until the last try could end, waits included.
        txg_decision_t decision;
        if (txg_decide(guard, host_now_us, TXG_MODE_LINK, TRIES * (FRAME_US + ACK_WAIT_US), TXG_FULL_POWER,
                       TXG_NO_POWER, &decision)) {
            int tries = send_until_acknowledged(decision.power_cdbm);
            txg_settle(guard, host_now_us, TXG_RADIO_LINK, tries * FRAME_US, TXG_FULL_POWER);
        } else if (decision.verdict == TXG_DEFER) {
            host_sleep_until(decision.retry_at_us < due_us ? decision.retry_at_us : due_us);
        } else {
            return 1;  // the device file does not allow this request
        }
    }
    fprintf(stderr, "%ld erases\n", host_erases);
    return 0;
}
