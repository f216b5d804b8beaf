// An ATmega1284P under avr_simulator.c, which joins a spare register to its standard input and output.
#include <avr/io.h>
#include <string.h>

#include "board.h"
#include "txguard_device.h"

const char board_name[] = "ATmega1284P in simavr";

static struct {
    size_t size;
    uint8_t bytes[BOARD_BANK_BYTES];
} banks[2] __attribute__((section(".noinit")));

void board_init(void) {}

uint8_t board_receive(void) {
    return GPIOR1;
}

void board_send(uint8_t byte) {
    GPIOR1 = byte;
}

void board_reset(void) {
    __asm__ volatile("jmp 0");
}

int board_read(unsigned bank, size_t offset, uint8_t *buffer, size_t size) {
    if (offset >= banks[bank].size) return 0;
    if (size > banks[bank].size - offset) size = banks[bank].size - offset;
    memcpy(buffer, banks[bank].bytes + offset, size);
    return (int)size;
}

int board_write(unsigned bank, const uint8_t *bytes, size_t size) {
    if (size > BOARD_BANK_BYTES) return -1;
    memcpy(banks[bank].bytes, bytes, banks[bank].size = size);
    return 0;
}
