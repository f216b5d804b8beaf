// An ATmega1284P under avr_simulator.c, which joins a spare register to its standard input and output.
#include <avr/io.h>

#include "banks.h"

const char board_name[] = "ATmega1284P in simavr";

void board_init(void) {
    static bank_t lasting[2] __attribute__((section(".noinit")));
    banks = lasting;
}

uint8_t board_receive(void) {
    return GPIOR1;
}

void board_send(uint8_t byte) {
    GPIOR1 = byte;
}

void board_reset(void) {
    __asm__ volatile("jmp 0");
}
