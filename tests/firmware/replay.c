// Reads a vector file and prints it again, with the C's own results in place of the expected ones.
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "board.h"
#include "calls.h"

// Linked with one device, so that this file is compiled once for all.
extern const txg_tables_t txg_device_tables;
extern const size_t memory_sizes[5];

static const char *const names[] = {"boot",    "request", "limit",  "reserve", "state",    "tick",
                                    "flush",   "fail",    "write",  "read",    "clock",    "decide",
                                    "service", "settle",  "charge", "turns",   "withdraw", "stop"};
static uint8_t banks[2][1 << 16];
static size_t sizes[2];
static long reads_left = -1;  // `unreliable N =` makes every read fail after N more

// Each array is a block of its own, so that the sanitizer sees any overrun, and starts as rubbish.
txg_t *calls_new_guard(void) {
    static void *parts[5];
    for (int i = 0; i < 5; i++) {
        free(parts[i]);
        parts[i] = memset(malloc(memory_sizes[i]), 0xa5, memory_sizes[i]);
    }
    txg_init(parts[0], &txg_device_tables, parts[1], parts[2], parts[3], parts[4]);
    return parts[0];
}

int board_read(unsigned bank, size_t offset, uint8_t *buffer, size_t size) {
    if (!reads_left) return -1;
    reads_left--;
    if (offset >= sizes[bank]) return 0;
    if (size > sizes[bank] - offset) size = sizes[bank] - offset;
    memcpy(buffer, banks[bank] + offset, size);
    return (int)size;
}

int board_write(unsigned bank, const uint8_t *bytes, size_t size) {
    memcpy(banks[bank], bytes, sizes[bank] = size);
    return 0;
}

static int nibble(char digit) {
    return digit <= '9' ? digit - '0' : digit - 'a' + 10;
}

int main(void) {
    static char line[1 << 18];
    while (fgets(line, sizeof line, stdin)) {
        if (line[0] == '#') {
            fputs(line, stdout);
            continue;
        }
        fwrite(line, 1, strcspn(line, "=") + 1, stdout);
        const char *name = strtok(line, " "), *word;
        unsigned call = 0;
        while (call <= CALL_STOP && strcmp(name, names[call])) call++;
        int64_t n[CALL_MAX_NUMBERS] = {0};
        for (int i = 0; *(word = strtok(NULL, " ")) != '=' && !(call == CALL_WRITE && i); i++) {
            n[i] = strtoll(word, NULL, 10);
        }
        if (!strcmp(name, "unreliable")) {
            reads_left = n[0];
        } else if (!strcmp(name, "widen")) {
            printf(" %" PRId64, txg_widen(n[0], (uint32_t)n[1]));
        } else if (call == CALL_WRITE) {
            for (sizes[n[0]] = 0; *word && *word != '='; word += 2) {
                banks[n[0]][sizes[n[0]]++] = (uint8_t)(nibble(word[0]) << 4 | nibble(word[1]));
            }
        } else if (call == CALL_READ) {
            if (sizes[n[0]]) putchar(' ');
            for (size_t i = 0; i < 2 * sizes[n[0]]; i++) {
                putchar_unlocked("0123456789abcdef"[banks[n[0]][i / 2] >> (i & 1 ? 0 : 4) & 15]);
            }
        } else {
            int count = calls_run(call, n);
            if (count < 0) return 1;
            for (int i = 0; i < count; i++) printf(" %" PRId64, n[i]);
        }
        putchar('\n');
    }
    return 0;
}
