// A LoRa node that sleeps between reports, with the guard in RAM that sleep keeps. It wakes only for a
// report or when the guard is due. Once a day it goes into a deeper sleep, which loses the RAM.
#include "host.h"
#include "txguard_device.h"

#define HOUR_US (3600 * SECOND_US)
enum { REPORT_US = 1482752 };  // 12 bytes over LoRaWAN at SF12

static txg_device_t memory;
static txg_flash_store_t store_memory;
static txg_t *guard;

// The real-time clock runs on through every sleep, and has a register that does too.
static int64_t backup_register_us;

static void boot(void) {
    int64_t off_time_us = backup_register_us ? host_now_us - backup_register_us : 0;
    backup_register_us = 0;  // or a crash would have this time counted twice
    guard = txg_device_init(&memory);
    txg_resume(guard, txg_flash_open(&store_memory, &host_flash), off_time_us);
}

static void power_down_for(int64_t duration_us) {
    txg_flush(guard, host_now_us);  // gives back what was stored as spent but not used
    backup_register_us = host_now_us;
    host_sleep_until(host_now_us + duration_us);
    boot();
}

// Returns when to report next. An alarm in the sixth hour of each day asks for more than the band allows.
static int64_t report(void) {
    txg_decision_t decision;
    if (!txg_request(guard, host_now_us, TXG_MODE_LORA, REPORT_US, TXG_FULL_POWER, TXG_NO_POWER, &decision)) {
        if (decision.verdict == TXG_REJECT) exit(1);  // the device file does not allow this request
        return decision.retry_at_us;
    }
    host_send("lora", decision.power_cdbm, REPORT_US);
    return host_now_us + (host_now_us / HOUR_US % 24 == 5 ? 30 : 900) * SECOND_US;
}

int main(void) {
    long wakes = 0;
    host_start();
    boot();
    for (int day = 1; day <= 7; day++) {
        for (int64_t report_at_us = host_now_us; host_now_us < (24 * day - 1) * HOUR_US; wakes++) {
            if (host_now_us >= report_at_us) report_at_us = report();
            int64_t due_us = txg_service(guard, host_now_us);
            host_sleep_until(due_us < report_at_us ? due_us : report_at_us);
        }
        power_down_for(HOUR_US);
    }
    fprintf(stderr, "%ld erases, %ld wakes\n", host_erases, wakes);
    return 0;
}
