// Arm's MPS2 with the AN386 image, a Cortex-M4, as QEMU emulates it.
#include "board.h"
#include "txguard_device.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))

// UART0, a CMSDK APB UART
#define UART_DATA REGISTER(0x40004000)
#define UART_STATE REGISTER(0x40004004)
#define UART_CTRL REGISTER(0x40004008)
#define UART_INTCLEAR REGISTER(0x4000400c)
#define UART_BAUDDIV REGISTER(0x40004010)
enum { TX_FULL = 1, RX_FULL = 2, TX_ENABLE = 1, RX_ENABLE = 2, RX_INTERRUPT_ENABLE = 8, RX_INTERRUPT = 2 };
#define CLOCK_HZ 25000000

// Every Cortex-M has these.
#define NVIC_ISER0 REGISTER(0xe000e100)
#define NVIC_ICPR0 REGISTER(0xe000e280)
#define AIRCR REGISTER(0xe000ed0c)
#define SYSRESETREQ 0x05fa0004
#define UART_RX_IRQ_BIT 1

const char board_name[] = "MPS2 AN386, built for QEMU";

// RAM that start-up leaves alone. It survives a reset, though not a power cut: a product needs flash.
static struct {
    size_t size;
    uint8_t bytes[BOARD_BANK_BYTES];
} banks[2] __attribute__((section(".noinit")));

void board_init(void) {
    UART_BAUDDIV = CLOCK_HZ / 115200;
    UART_CTRL = TX_ENABLE | RX_ENABLE | RX_INTERRUPT_ENABLE;
    (void)UART_DATA;  // QEMU looks for input again only after a read
    // The interrupt is never taken. It only ends a sleep.
    __asm__ volatile("cpsid i");
    NVIC_ISER0 = UART_RX_IRQ_BIT;
}

uint8_t board_receive(void) {
    while (!(UART_STATE & RX_FULL)) {
        UART_INTCLEAR = RX_INTERRUPT;
        NVIC_ICPR0 = UART_RX_IRQ_BIT;
        if (!(UART_STATE & RX_FULL)) __asm__ volatile("wfi");
    }
    return (uint8_t)UART_DATA;
}

void board_send(uint8_t byte) {
    while (UART_STATE & TX_FULL) {}
    UART_DATA = byte;
}

void board_reset(void) {
    __asm__ volatile("dsb" ::: "memory");
    AIRCR = SYSRESETREQ;
    for (;;) __asm__ volatile("wfi");
}

int board_read(unsigned bank, size_t offset, uint8_t *buffer, size_t size) {
    size_t count = 0;
    if (banks[bank].size > BOARD_BANK_BYTES) return -1;  // as RAM may be after power-on
    for (; count < size && offset + count < banks[bank].size; count++) {
        buffer[count] = banks[bank].bytes[offset + count];
    }
    return (int)count;
}

int board_write(unsigned bank, const uint8_t *bytes, size_t size) {
    if (size > BOARD_BANK_BYTES) return -1;
    for (size_t i = 0; i < size; i++) banks[bank].bytes[i] = bytes[i];
    banks[bank].size = size;
    return 0;
}

// Start-up, and the two functions of libc that the compiler may call

extern uint32_t data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];
int main(void);
void *memset(void *to, int value, size_t size);
void *memcpy(void *to, const void *from, size_t size);

void start(void) {
    memcpy(data_start, data_image, (uintptr_t)data_end - (uintptr_t)data_start);
    memset(bss_start, 0, (uintptr_t)bss_end - (uintptr_t)bss_start);
    main();
}

// A fault resets the board, and the host sees a reset that it did not ask for.
static const struct {
    uint32_t *stack;
    void (*reset)(void), (*nmi)(void), (*hard_fault)(void);
} vectors __attribute__((section(".vectors"), used)) = {stack_top, start, board_reset, board_reset};
