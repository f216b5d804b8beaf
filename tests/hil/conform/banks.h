// A board's store in RAM. The board points `banks` at two that a reset leaves alone.
#include <string.h>

#include "board.h"
#include "txguard_device.h"

typedef struct {
    size_t size;
    uint8_t bytes[BOARD_BANK_BYTES];
} bank_t;

static bank_t *banks;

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
