// What the reference firmware needs of a board. The board also starts the processor, and calls main.
#ifndef BOARD_H
#define BOARD_H

#include <stddef.h>
#include <stdint.h>

// Printable ASCII, at most 40 characters. `txguard conform` shows it.
extern const char board_name[];

// Set up the serial port: 115200 baud, 8N1. It may be polled, as the host waits for each reply.
void board_init(void);

// Each waits for the port.
uint8_t board_receive(void);
void board_send(uint8_t byte);

// Reset the processor. Does not return.
void board_reset(void);

// The store, as txg_store_t describes it. It must survive board_reset. The test also writes torn,
// empty and foreign records, so a bank takes 0 to BOARD_BANK_BYTES bytes and reads back just as many.
#define BOARD_BANK_BYTES (TXG_DEVICE_RECORD_BYTES + 132)
int board_read(unsigned bank, size_t offset, uint8_t *buffer, size_t size);
int board_write(unsigned bank, const uint8_t *bytes, size_t size);

#endif
