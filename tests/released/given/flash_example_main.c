// What the second release's example leaves to its reader: a timer that wraps, flash and a radio.
#include <stdio.h>
#include <string.h>

#include "example.c"

static uint32_t timer = 0x7fff0000;
static uint8_t cells[4 * 4096];

uint32_t timer_us(void) {
    return timer;
}

int flash_read(void *context, uint32_t address, void *buffer, size_t size) {
    (void)context;
    memcpy(buffer, cells + address, size);
    return 0;
}

int flash_program(void *context, uint32_t address, const void *bytes, size_t size) {
    (void)context;
    memcpy(cells + address, bytes, size);
    return 0;
}

int flash_erase(void *context, uint32_t address, size_t size) {
    (void)context;
    memset(cells + address, 0xff, size);
    return 0;
}

void radio_send(int16_t power_cdbm) {
    printf("send at %d\n", power_cdbm);
}

void radio_try_again_at(int64_t at_us) {
    printf("try again at %lld\n", (long long)at_us);
}

void call_when_due_at(int64_t at_us) {
    (void)at_us;
}

int main(void) {
    memset(cells, 0xff, sizeof cells);
    at_boot();
    for (int round = 0; round < 3; round++) {
        send_packet(5000);
        timer += 1000;
        send_packet(5000);
        for (int step = 0; step < 2; step++) {
            timer += 0x3fff0000;
            when_due();
        }
    }
    return 0;
}
