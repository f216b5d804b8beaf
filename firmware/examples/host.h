// What the examples have in place of a board: a clock that they move themselves, flash that is only an
// array, and a radio that prints each transmission. `txguard audit` reads what they print.
#ifndef HOST_H
#define HOST_H

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "txguard_flash.h"

#define SECOND_US INT64_C(1000000)

static int64_t host_now_us;
static uint8_t host_pages[2 * 4096];
static long host_rows, host_erases;

static int host_read(void *context, uint32_t address, void *buffer, size_t size) {
    memcpy(buffer, (uint8_t *)context + address, size);
    return 0;
}

static int host_program(void *context, uint32_t address, const void *bytes, size_t size) {
    memcpy((uint8_t *)context + address, bytes, size);
    host_rows++;
    return 0;
}

static int host_erase(void *context, uint32_t address, size_t size) {
    memset((uint8_t *)context + address, 0xff, size);
    host_erases++;
    return 0;
}

static const txg_flash_t host_flash = {host_read, host_program, host_erase, host_pages, 4096, 2};

static inline void host_start(void) {
    memset(host_pages, 0xff, sizeof host_pages);  // as it leaves the factory
    puts("time_us,radio,power_dbm,duration_us");
}

// Returns when the transmission has ended.
static inline void host_send(const char *radio, int16_t power_cdbm, uint32_t airtime_us) {
    printf("%" PRId64 ",%s,%.2f,%" PRIu32 "\n", host_now_us, radio, power_cdbm / 100.0, airtime_us);
    host_now_us += airtime_us;
}

static inline void host_sleep_until(int64_t at_us) {
    if (at_us > host_now_us) host_now_us = at_us;
}

#endif
