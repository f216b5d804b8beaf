// Runs the file ELF on simavr's ATmega1284P. The register GPIOR1 is its serial port, on standard input and output.
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <simavr/sim_io.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define GPIOR1 0x4a

static uint8_t receive(avr_t *avr, avr_io_addr_t address, void *port) {
    fflush(port);
    int byte = getchar();
    if (byte == EOF) exit(0);
    return (uint8_t)byte;
}

static void send(avr_t *avr, avr_io_addr_t address, uint8_t byte, void *port) {
    putc(byte, port);
}

int main(void) {
    static elf_firmware_t firmware;
    FILE *port = fdopen(dup(STDOUT_FILENO), "w");
    dup2(STDERR_FILENO, STDOUT_FILENO);  // simavr prints there
    avr_t *avr = avr_make_mcu_by_name("atmega1284p");
    if (!avr || elf_read_firmware(ELF, &firmware)) return 1;
    avr_init(avr);
    avr_load_firmware(avr, &firmware);
    avr_register_io_read(avr, GPIOR1, receive, port);
    avr_register_io_write(avr, GPIOR1, send, port);
    while (avr_run(avr) == cpu_Running) {}
    return 1;
}
