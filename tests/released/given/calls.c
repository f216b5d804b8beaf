// Uses every call, type and constant of the first release's header, for node.toml, and prints the answers.
// Its argument is a file that Python's FileStore wrote.
#include <stdio.h>
#include <string.h>

#include "txguard_device.h"

#define SHOW(value) printf("%s = %lld\n", #value, (long long)(value))
#define EXISTS(name) (void)sizeof(name)

static struct {
    size_t size;
    uint8_t bytes[TXG_DEVICE_RECORD_BYTES];
} banks[2];

static int bank_read(void *context, unsigned bank, size_t offset, uint8_t *buffer, size_t size) {
    (void)context;
    if (offset >= banks[bank].size) return 0;
    if (size > banks[bank].size - offset) size = banks[bank].size - offset;
    memcpy(buffer, banks[bank].bytes + offset, size);
    return (int)size;
}

static int bank_write(void *context, unsigned bank, const uint8_t *record, size_t size) {
    (void)context;
    if (size > sizeof banks[bank].bytes) return -1;
    memcpy(banks[bank].bytes, record, banks[bank].size = size);
    return 0;
}

static const txg_store_t store = {.read = bank_read, .write = bank_write, .context = NULL};
static txg_device_t memory;
static txg_t *guard;

static void ask(int64_t now_us, unsigned mode, uint32_t duration_us, int16_t max_cdbm, int16_t min_cdbm) {
    txg_decision_t decision;
    bool granted = txg_request(guard, now_us, mode, duration_us, max_cdbm, min_cdbm, &decision);
    printf("at %lld, mode %u: granted %d, verdict %d, cause %d, power %d", (long long)now_us, mode, granted,
           decision.verdict, decision.cause, decision.power_cdbm);
    if (decision.verdict == TXG_DEFER) {
        printf(", culprit %d, retry at %lld", decision.culprit, (long long)decision.retry_at_us);
    }
    puts("");
}

static void names(void) {
    SHOW(TXG_STEP_CDBM), SHOW(TXG_FULL_POWER), SHOW(TXG_NO_POWER), SHOW(TXG_NEVER), SHOW(TXG_RECORD_BYTES(3));
    SHOW(TXG_GRANT), SHOW(TXG_BACKOFF), SHOW(TXG_DEFER), SHOW(TXG_REJECT);
    SHOW(TXG_AS_ASKED), SHOW(TXG_BY_BUDGET), SHOW(TXG_BY_BUSY), SHOW(TXG_BY_TABLE), SHOW(TXG_BY_CAP);
    SHOW(TXG_BY_CLOCK), SHOW(TXG_BY_STORE), SHOW(TXG_BY_DURATION), SHOW(TXG_BY_POWER), SHOW(TXG_BY_MODE);
    SHOW(TXG_FIRST_POWER_ON), SHOW(TXG_RESUMED), SHOW(TXG_ONE_BANK_LOST), SHOW(TXG_DAMAGED);
    SHOW(TXG_OTHER_BUDGETS), SHOW(TXG_DEVICE_RECORD_BYTES), SHOW(TXG_MODE_WIFI_HIGH), SHOW(TXG_STATE_DEFAULT);
    SHOW(TXG_RADIO_SRD), SHOW(TXG_RULE_FCC_MPE_GENERAL), SHOW(TXG_BUDGET_FCC_MPE_GENERAL);
    EXISTS(TXG_DEVICE_ID), EXISTS(enum txg_verdict), EXISTS(enum txg_cause), EXISTS(enum txg_found);
    EXISTS(txg_reserve_t), EXISTS(txg_budget_t), EXISTS(txg_charge_t), EXISTS(txg_lane_t), EXISTS(txg_row_t);
    EXISTS(txg_radio_t), EXISTS(txg_tables_t), EXISTS(txg_ledger_t), EXISTS(txg_sender_t);
}

static void decisions(void) {
    guard = &memory.guard;
    txg_init(guard, &txg_device_tables, memory.ledgers, memory.senders, memory.cells, memory.record);
    ask(0, TXG_MODE_BT, 5000, TXG_FULL_POWER, TXG_NO_POWER);
    ask(1000, TXG_MODE_SRD, 5000, TXG_FULL_POWER, TXG_NO_POWER);
    ask(500, TXG_MODE_WIFI_LOW, 5000, TXG_FULL_POWER, TXG_NO_POWER);
    ask(6000, TXG_MODE_BT, 0, TXG_FULL_POWER, TXG_NO_POWER);
    ask(6000, TXG_MODE_BT, 5000, 100, 200);
    ask(6000, 99, 5000, TXG_FULL_POWER, TXG_NO_POWER);
    ask(6000, TXG_MODE_WIFI_HIGH, 5000, 1510, 1000);
    SHOW(txg_reserve_covers_at_us(guard, 20000, TXG_MODE_BT, 5000, 800, TXG_RULE_FCC_MPE_GENERAL));
    SHOW(txg_reserve_covers_at_us(guard, 20000, TXG_MODE_SRD, 5000, 800, TXG_RULE_FCC_MPE_GENERAL));
    SHOW(txg_set_state(guard, 20000, 99));
    SHOW(txg_set_state(guard, 20000, TXG_STATE_NEAR));
    SHOW(txg_power_limit(guard, 20000, TXG_MODE_WIFI_LOW, 100000));
    for (int64_t now_us = 100000; now_us < 2200000; now_us += 100000) {
        ask(now_us, TXG_MODE_WIFI_LOW, 100000, TXG_FULL_POWER, 1700);
    }
}

static void boot(void) {
    guard = txg_device_init(&memory);
    SHOW(txg_resume(guard, &store, 0));
}

static void resets(const char *path) {
    boot();
    ask(0, TXG_MODE_WIFI_LOW, 5000, TXG_FULL_POWER, TXG_NO_POWER);
    txg_tick(guard, 1000000);
    SHOW(txg_flush(guard, 1000000));
    boot();
    banks[0].bytes[30] ^= 1;
    boot();
    banks[0].bytes[31] ^= 1;
    banks[1].bytes[31] ^= 1;
    boot();
    SHOW(txg_power_limit(guard, 0, TXG_MODE_WIFI_LOW, 100000));

    FILE *file = fopen(path, "rb");
    for (int bank = 0; bank < 2; bank++) {
        banks[bank].size = fread(banks[bank].bytes, 1, sizeof banks[bank].bytes, file);
    }
    fclose(file);
    boot();
    SHOW(txg_power_limit(guard, 0, TXG_MODE_WIFI_LOW, 5000));
}

int main(int count, char **arguments) {
    names();
    decisions();
    resets(arguments[count - 1]);
    SHOW(txg_widen(0xfffffff0, 0x10));
    SHOW(txg_crc(0, (const uint8_t *)"123456789", 9));
    return 0;
}
