// Uses what the second release added to the headers, for node.toml, and prints the answers.
// With the argument "spend" it writes kept.flash. Otherwise it opens that file, as the release left it.
#include <stdio.h>
#include <string.h>

#include "txguard_device.h"
#include "txguard_flash.h"

#define SHOW(value) printf("%s = %lld\n", #value, (long long)(value))
#define EXISTS(name) (void)sizeof(name)

static uint8_t cells[2 * 2048];

static int flash_read(void *context, uint32_t address, void *buffer, size_t size) {
    (void)context;
    memcpy(buffer, cells + address, size);
    return size != TXG_FLASH_ROW_BYTES;
}

static int flash_program(void *context, uint32_t address, const void *bytes, size_t size) {
    (void)context;
    memcpy(cells + address, bytes, size);
    return size != TXG_FLASH_ROW_BYTES;
}

static int flash_erase(void *context, uint32_t address, size_t size) {
    (void)context;
    memset(cells + address, 0xff, size);
    return 0;
}

static const txg_flash_t flash = {flash_read, flash_program, flash_erase, NULL, 2048, 2};
static txg_flash_store_t store_memory;
static txg_device_t memory;
static txg_t *guard;
static txg_decision_t decision;

static enum txg_found boot(void) {
    guard = txg_device_init(&memory);
    return txg_resume(guard, txg_flash_open(&store_memory, &flash), 0);
}

// In tenths of a second, up to `most`: how long WiFi can send at 17 dBm or more.
static int send(int most) {
    int sent = 0;
    while (sent < most && txg_request(guard, sent * 100000, TXG_MODE_WIFI_LOW, 100000, 1700, 1700, &decision)) {
        sent++;
    }
    return sent;
}

static void names(void) {
    SHOW(TXG_BY_TURN), SHOW(TXG_BY_LEVEL), SHOW(TXG_BY_GAP), SHOW(TXG_FLASH_ROW_BYTES);
    EXISTS(TXG_VERSION), EXISTS(TXG_VERSION_MAJOR), EXISTS(TXG_VERSION_MINOR), EXISTS(TXG_VERSION_PATCH);
    EXISTS(TXG_FLASH_ENTRY_BYTES(TXG_DEVICE_RECORD_BYTES)), EXISTS(txg_flow_t), EXISTS(txg_flash_entry_t);
}

static void calls(void) {
    memset(cells, 0xff, sizeof cells);
    SHOW(boot());
    SHOW(txg_service(guard, 0) >= 0);
    txg_take_turns(guard, true);
    SHOW(txg_decide(guard, 0, TXG_MODE_BT, 5000, TXG_FULL_POWER, TXG_NO_POWER, &decision));
    SHOW(decision.power_cdbm);
    SHOW(txg_decide(guard, 1000, TXG_MODE_SRD, 5000, TXG_FULL_POWER, TXG_NO_POWER, &decision));
    SHOW(decision.cause), SHOW(decision.retry_at_us);
    txg_withdraw(guard, TXG_RADIO_SRD);
    SHOW(txg_settle(guard, 2000, TXG_RADIO_BT, 2000, TXG_FULL_POWER));
    SHOW(txg_settle(guard, 2000, TXG_RADIO_BT, 2000, TXG_FULL_POWER));
    SHOW(txg_request(guard, 2000, TXG_MODE_SRD, 5000, TXG_FULL_POWER, TXG_NO_POWER, &decision));
    SHOW(txg_set_state(guard, 3000, TXG_STATE_NEAR));
    SHOW(txg_must_stop(guard));
    SHOW(txg_charge(guard, 9000, 99, 1000, TXG_FULL_POWER));
    SHOW(txg_charge(guard, 9000000, TXG_MODE_WIFI_LOW, 8000000, TXG_FULL_POWER));
    SHOW(txg_power_limit(guard, 9000000, TXG_MODE_WIFI_LOW, 100000));
}

int main(int count, char **arguments) {
    bool spends = strcmp(arguments[count - 1], "spend") == 0;
    FILE *file = fopen("kept.flash", spends ? "wb" : "rb");
    memset(cells, 0xff, sizeof cells);
    boot();
    int whole = send(100);
    if (spends) {
        memset(cells, 0xff, sizeof cells);
        boot();
        txg_flush(guard, send(whole / 2) * 100000);
        fwrite(cells, 1, sizeof cells, file);
        return fclose(file);
    }
    SHOW(fread(cells, 1, sizeof cells, file));
    fclose(file);
    SHOW(boot());
    int left = send(100);
    SHOW(whole / 4 <= left && left <= whole - whole / 2);
    names();
    calls();
    return 0;
}
