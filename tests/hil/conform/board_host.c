// A board on this machine: the port is standard input and output, and a reset starts a new process.
#define _DEFAULT_SOURCE
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "banks.h"

#define RESET_STATUS 42

const char board_name[] = "host";

// Returns only in a child, which has the memory of a program that has just started.
void board_init(void) {
    banks = mmap(NULL, 2 * sizeof *banks, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    while (fork()) {
        int status;
        wait(&status);
        if (!WIFEXITED(status) || WEXITSTATUS(status) != RESET_STATUS) _exit(status != 0);
    }
}

uint8_t board_receive(void) {
    fflush(stdout);
    int byte = getchar();
    if (byte == EOF) _exit(0);
    return (uint8_t)byte;
}

void board_send(uint8_t byte) {
    putchar(byte);
}

void board_reset(void) {
    _exit(RESET_STATUS);
}
