// The exported guard on the flash store, under days of one kind of traffic.
// `firmware_wear TRAFFIC DAYS`, then for each radio its first mode, its longest burst in µs, and
// whether it is WiFi. It prints the most writes in any 24 hours, the erases of the most worn of two pages
// and of four, and for each radio the millijoules sent.
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "txguard_device.h"
#include "txguard_flash.h"

#define SECOND_US 1000000
#define DAY_US (INT64_C(86400) * SECOND_US)
enum { PAGE_BYTES = 4096, MAX_PAGES = 4, MAX_RADIOS = 32, MAX_WRITES = 1 << 20 };
enum { IDLE, BEACONS, BURSTY, SATURATION, ATTACK };

static int64_t now_us, written_at_us[MAX_WRITES];
static long writes;

// Each record goes to both.
static struct chip {
    uint8_t bytes[MAX_PAGES * PAGE_BYTES];
    long erases[MAX_PAGES], most_erases;
    txg_flash_t flash;
    txg_flash_store_t memory;
    const txg_store_t *store;
} chips[2];

static int read_flash(void *context, uint32_t address, void *buffer, size_t size) {
    memcpy(buffer, ((struct chip *)context)->bytes + address, size);
    return 0;
}

static int program(void *context, uint32_t address, const void *bytes, size_t size) {
    memcpy(((struct chip *)context)->bytes + address, bytes, size);
    return 0;
}

static int erase(void *context, uint32_t address, size_t size) {
    struct chip *chip = context;
    memset(chip->bytes + address, 0xff, size);
    if (++chip->erases[address / PAGE_BYTES] > chip->most_erases) chip->most_erases++;
    return 0;
}

static int counted_write(void *context, unsigned bank, const uint8_t *record, size_t size) {
    (void)context;
    for (int i = 0; i < 2; i++) {
        if (writes == MAX_WRITES || chips[i].store->write(chips[i].store->context, bank, record, size)) exit(1);
    }
    written_at_us[writes++] = now_us;
    return 0;
}

static int64_t about_us(double mean_s) {
    return 1 + (int64_t)(-mean_s * SECOND_US * log(1 - rand() / (RAND_MAX + 1.0)));
}

int main(int count, char **words) {
    static txg_device_t memory;
    static struct {
        unsigned mode, burst_us, is_wifi;
        int64_t ask_at_us, airtime_us[1 << 16];  // by power
    } radios[MAX_RADIOS];
    int traffic = atoi(words[1]), radio_count = (count - 3) / 3;
    int64_t end_us = atoi(words[2]) * DAY_US, change_at_us = 0;
    for (int r = 0; r < radio_count; r++) {
        radios[r].mode = (unsigned)atoi(words[3 + 3 * r]);
        radios[r].burst_us = (unsigned)atoi(words[4 + 3 * r]);
        radios[r].is_wifi = (unsigned)atoi(words[5 + 3 * r]);
        radios[r].ask_at_us = traffic == IDLE ? TXG_NEVER : 0;
    }
    for (uint32_t i = 0; i < 2; i++) {
        memset(chips[i].bytes, 0xff, sizeof chips[i].bytes);
        chips[i].flash = (txg_flash_t){read_flash, program, erase, &chips[i], PAGE_BYTES, 2 + 2 * i};
        chips[i].store = txg_flash_open(&chips[i].memory, &chips[i].flash);
    }
    txg_store_t store = *chips[0].store;
    store.write = counted_write;
    txg_t *guard = txg_device_init(&memory);
    txg_resume(guard, &store, 0);

    for (bool busy = false; now_us < end_us;) {
        if (now_us >= change_at_us) {
            // The attack swings between silence and saturation on every scale from a second to an hour,
            // and hands its lease back at each swing.
            busy = !busy;
            double mean_s = traffic == ATTACK ? 1 << rand() % 13 : busy ? 30 : 90;
            change_at_us = traffic == BURSTY || traffic == ATTACK ? now_us + about_us(mean_s) : TXG_NEVER;
            if (traffic == ATTACK) txg_flush(guard, now_us);
        }
        int64_t next_us = change_at_us;
        for (int r = 0; r < radio_count; r++) {
            if (radios[r].ask_at_us <= now_us) {
                bool full = busy && traffic != BEACONS && (traffic != BURSTY || radios[r].is_wifi);
                uint32_t airtime_us = full ? radios[r].burst_us : 400;
                txg_decision_t decision;
                if (traffic == ATTACK && !busy) {
                    radios[r].ask_at_us = change_at_us;
                } else if (txg_request(guard, now_us, radios[r].mode, airtime_us, TXG_FULL_POWER, TXG_NO_POWER,
                                       &decision)) {
                    radios[r].airtime_us[(uint16_t)decision.power_cdbm] += airtime_us;
                    radios[r].ask_at_us = now_us + (full ? airtime_us : 102400);
                } else {
                    radios[r].ask_at_us = decision.verdict == TXG_DEFER ? decision.retry_at_us : TXG_NEVER;
                }
            }
            if (radios[r].ask_at_us < next_us) next_us = radios[r].ask_at_us;
        }
        int64_t due_us = txg_service(guard, now_us);
        now_us = due_us < next_us ? due_us : next_us;
    }

    long most_writes = 0;
    for (long first = 0, last = 0; last < writes; last++) {
        while (written_at_us[last] - written_at_us[first] >= DAY_US) first++;
        if (last - first + 1 > most_writes) most_writes = last - first + 1;
    }
    printf("%ld %ld %ld\n", most_writes, chips[0].most_erases, chips[1].most_erases);
    for (int r = 0; r < radio_count; r++) {
        double millijoules = 0;
        for (int power = 0; power < 1 << 16; power++) {
            double airtime_s = (double)radios[r].airtime_us[power] / SECOND_US;
            millijoules += pow(10, (int16_t)power / 1000.0) * airtime_s;
        }
        printf("%f\n", millijoules);
    }
    return 0;
}
