// A WiFi chip sends beacons, retries and acknowledgements without asking. So the firmware books a whole
// period, sets the granted power as the chip's cap, and settles with the chip's airtime counter.
#include "host.h"
#include "txguard_device.h"

static txg_device_t memory;
static txg_flash_store_t store_memory;
static txg_t *guard;

// The chip
static int16_t chip_cap_cdbm = TXG_NO_POWER;  // at which it is muted
static uint32_t chip_airtime_us;              // since it started

// It has only beacons to send for a minute, and then a download for two.
static void chip_run_for_a_period(void) {
    int64_t end_us = host_now_us + TXG_PERIOD_US_WIFI;
    uint32_t airtime_us = host_now_us / (60 * SECOND_US) % 3 ? TXG_PERIOD_US_WIFI / 10 * 9 : 2000;
    if (chip_cap_cdbm != TXG_NO_POWER) {
        host_send("wifi", chip_cap_cdbm, airtime_us);
        chip_airtime_us += airtime_us;
    }
    host_sleep_until(end_us);
}

// The firmware
static void at_each_period(void) {
    static uint32_t settled_us;
    uint32_t counter_us = chip_airtime_us;
    txg_settle(guard, host_now_us, TXG_RADIO_WIFI, (int32_t)(counter_us - settled_us), TXG_FULL_POWER);
    settled_us = counter_us;

    txg_decision_t decision;
    txg_decide(guard, host_now_us, TXG_MODE_WIFI, TXG_PERIOD_US_WIFI, TXG_FULL_POWER, TXG_NO_POWER,
               &decision);
    chip_cap_cdbm = decision.power_cdbm;  // a refusal mutes the chip, but with a floor there is none
}

int main(void) {
    host_start();
    guard = txg_device_init(&memory);
    txg_resume(guard, txg_flash_open(&store_memory, &host_flash), 0);
    txg_service(guard, host_now_us);

    while (host_now_us < 900 * SECOND_US) {
        at_each_period();
        txg_service(guard, host_now_us);  // now, so that an erase has a whole period in which to finish
        chip_run_for_a_period();
    }
    fprintf(stderr, "%ld erases\n", host_erases);
    return 0;
}
