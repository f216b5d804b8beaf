// What the manual's example leaves to its reader: a timer that wraps, erased flash and a radio.
#include <stdio.h>

#include "example.c"

static uint32_t timer = 0x7fff0000;

uint32_t timer_us(void) {
    return timer;
}

int flash_read(void *context, unsigned bank, size_t offset, uint8_t *buffer, size_t size) {
    (void)context, (void)bank, (void)offset, (void)buffer, (void)size;
    return 0;
}

int flash_write(void *context, unsigned bank, const uint8_t *record, size_t size) {
    (void)context, (void)bank, (void)record, (void)size;
    return 0;
}

void radio_send(int16_t power_cdbm) {
    printf("send at %d\n", power_cdbm);
}

void radio_try_again_at(int64_t at_us) {
    printf("try again at %lld\n", (long long)at_us);
}

int main(void) {
    at_boot();
    for (int round = 0; round < 3; round++) {
        send_packet(5000);
        timer += 1000;
        send_packet(5000);
        timer += 0x7fff0000;
        every_second();
    }
    return 0;
}
