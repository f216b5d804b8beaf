// Linked around the guard with --wrap. For each call that it measures, it sends three words to the board's
// second UART: which call it was, timer ticks, and bytes of stack.
#include "board.h"
#include "txguard_device.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define TIMER_CTRL REGISTER(0x40000000)
#define TIMER_VALUE REGISTER(0x40000004)
#define TIMER_RELOAD REGISTER(0x40000008)
#define UART_DATA REGISTER(0x40005000)
#define UART_STATE REGISTER(0x40005004)
#define UART_CTRL REGISTER(0x40005008)
#define UART_BAUDDIV REGISTER(0x40005010)

enum { REQUEST = 4, SERVICE, RESUME, NOTHING, HUNDRED_NOPS };  // after the verdicts of txg_decide
enum { PAINTED_WORDS = 256, PAINT = 0x5a5a5a5a };

#define TEN(text) text text text text text text text text text text

#define MEASURE(call, kind)                                                       \
    do {                                                                          \
        volatile uint32_t *top, *word;                                            \
        __asm__ volatile("mov %0, sp" : "=r"(top));                               \
        for (word = top - PAINTED_WORDS; word < top; word++) *word = PAINT;       \
        TIMER_RELOAD = TIMER_VALUE = UINT32_MAX;                                  \
        TIMER_CTRL = 1;                                                           \
        uint32_t ticks = TIMER_VALUE;                                             \
        call;                                                                     \
        ticks -= TIMER_VALUE;                                                     \
        for (word = top - PAINTED_WORDS; word < top && *word == PAINT; word++) {} \
        send(kind);                                                               \
        send(ticks);                                                              \
        send(4 * (uint32_t)(top - word));                                         \
    } while (0)

static void send(uint32_t word) {
    UART_BAUDDIV = 16;
    UART_CTRL = 1;
    for (int i = 0; i < 4; i++, word >>= 8) {
        while (UART_STATE & 1) {}
        UART_DATA = word & 0xff;
    }
}

static void copy(void *to, const void *from) {
    typedef uint64_t __attribute__((may_alias)) word_t;
    for (size_t i = 0; i < sizeof(txg_device_t) / 8; i++) ((word_t *)to)[i] = ((const word_t *)from)[i];
}

__typeof__(txg_request) __real_txg_request;
__typeof__(txg_decide) __real_txg_decide;
__typeof__(txg_service) __real_txg_service;
__typeof__(txg_resume) __real_txg_resume;

bool __wrap_txg_decide(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us, int16_t max_cdbm,
                       int16_t min_cdbm, txg_decision_t *decision) {
    bool granted;
    MEASURE(granted = __real_txg_decide(txg, now_us, mode, duration_us, max_cdbm, min_cdbm, decision),
            decision->verdict);
    return granted;
}

int64_t __wrap_txg_service(txg_t *txg, int64_t now_us) {
    int64_t due_us;
    MEASURE(due_us = __real_txg_service(txg, now_us), SERVICE);
    return due_us;
}

// Each request is first put to txg_decide, which is then undone. So that call meets every state of the run.
bool __wrap_txg_request(txg_t *txg, int64_t now_us, unsigned mode, uint32_t duration_us, int16_t max_cdbm,
                        int16_t min_cdbm, txg_decision_t *decision) {
    static txg_device_t before;
    bool granted;
    copy(&before, txg);  // the guard comes first in its device's memory
    __wrap_txg_decide(txg, now_us, mode, duration_us, max_cdbm, min_cdbm, decision);
    copy(txg, &before);
    MEASURE(granted = __real_txg_request(txg, now_us, mode, duration_us, max_cdbm, min_cdbm, decision),
            REQUEST);
    return granted;
}

enum txg_found __wrap_txg_resume(txg_t *txg, const txg_store_t *store, int64_t off_time_us) {
    enum txg_found found;
    MEASURE(found = __real_txg_resume(txg, store, off_time_us), RESUME);
    return found;
}

// A known length checks the whole method.
void __real_board_init(void);
void __wrap_board_init(void) {
    __real_board_init();
    MEASURE((void)0, NOTHING);
    MEASURE(__asm__ volatile(TEN(TEN("nop\n"))), HUNDRED_NOPS);
}
