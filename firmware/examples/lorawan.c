// The guard under a LoRaWAN stack, which picks the channel itself and then calls a transmit hook. A refusal
// there uses up a frame counter, and time spent there shifts the receive windows. So the application asks
// first, where it may wait for flash, and the hook only checks. The hook has the last word all the same, as
// a stack also sends frames of its own.
#include "host.h"
#include "txguard_device.h"

enum { CHANNELS = 8, BANDWIDTH_HZ = 125000, POWER_CDBM = 1400 };
enum { UPLINK_US = 1482752, MAC_ANSWER_US = 1155072 };  // at SF12
enum { STACK_DELAY_US = 50000 };                        // the most from the call to the air

static const uint32_t channels_hz[CHANNELS] = {868100000, 868300000, 868500000, 867100000,
                                               867300000, 867500000, 867700000, 867900000};
static txg_device_t memory;
static txg_flash_store_t store_memory;
static txg_t *guard;

static int mode_of(uint32_t frequency_hz) {
    return txg_mode_at(TXG_RADIO_LORA, frequency_hz, BANDWIDTH_HZ);
}

// The hook. It does no I/O.

static struct {
    int mode;
    int64_t until_us;
    int32_t used_us;
} booking;

static bool may_transmit(uint32_t frequency_hz, int16_t power_cdbm, uint32_t airtime_us) {
    txg_decision_t decision;
    int mode = mode_of(frequency_hz);
    if (mode == booking.mode && power_cdbm <= POWER_CDBM && host_now_us + airtime_us <= booking.until_us) {
        booking.used_us += (int32_t)airtime_us;
        return true;
    }
    return txg_decide(guard, host_now_us, (unsigned)mode, airtime_us, power_cdbm, power_cdbm, &decision);
}

// The stack, with its own duty-cycle timer turned off

static long frames, refused_uplinks, hook_writes;

static bool stack_transmit(unsigned channel_mask, uint32_t airtime_us) {
    int channel = rand() % CHANNELS;
    while (!(channel_mask >> channel & 1)) channel = rand() % CHANNELS;
    host_now_us += rand() % STACK_DELAY_US;
    frames++;
    long rows = host_rows;
    bool allowed = may_transmit(channels_hz[channel], POWER_CDBM, airtime_us);
    hook_writes += host_rows - rows;
    if (allowed) printf("%" PRIu32 ",", channels_hz[channel]);
    if (allowed) host_send("lora", POWER_CDBM, airtime_us);
    return allowed;
}

// The application

static unsigned channels_of(int mode) {
    unsigned mask = 0;
    for (int channel = 0; channel < CHANNELS; channel++) {
        if (mode_of(channels_hz[channel]) == mode) mask |= 1u << channel;
    }
    return mask;
}

// Book a sub-band, and let the stack use only its channels. Returns when to send again.
static int64_t send_uplink(void) {
    int64_t retry_at_us = TXG_NEVER;
    for (int first = rand() % CHANNELS, tried = 0; tried < CHANNELS; tried++) {
        txg_decision_t decision;
        int mode = mode_of(channels_hz[(first + tried) % CHANNELS]);
        uint32_t booked_us = STACK_DELAY_US + UPLINK_US;
        if (txg_request(guard, host_now_us, (unsigned)mode, booked_us, POWER_CDBM, POWER_CDBM, &decision)) {
            booking.mode = mode;
            booking.until_us = host_now_us + booked_us;
            booking.used_us = 0;
            if (!stack_transmit(channels_of(mode), UPLINK_US)) refused_uplinks++;
            booking.until_us = 0;
            txg_settle(guard, host_now_us, TXG_RADIO_LORA, booking.used_us, TXG_FULL_POWER);
            return host_now_us + 30 * SECOND_US;  // which is more often than the band allows
        }
        if (decision.verdict == TXG_DEFER && decision.retry_at_us < retry_at_us) {
            retry_at_us = decision.retry_at_us;
        }
    }
    if (retry_at_us == TXG_NEVER) exit(1);  // the device file allows none of the channels
    return retry_at_us;
}

int main(void) {
    printf("frequency_hz,");
    host_start();
    guard = txg_device_init(&memory);
    if (txg_flash_mount(&store_memory, &host_flash, NULL, TXG_DEVICE_RECORD_BYTES) != TXG_FLASH_OK) return 1;
    txg_resume(guard, &store_memory.store, 0);

    for (int64_t send_at_us = 0; host_now_us < SECOND_US * 3600 * 24;) {
        if (host_now_us >= send_at_us) {
            send_at_us = send_uplink();
            if (rand() % 20 == 0) stack_transmit(0xff, MAC_ANSWER_US);  // unasked, on any channel
        }
        int64_t due_us = txg_service(guard, host_now_us);
        host_sleep_until(due_us < send_at_us ? due_us : send_at_us);
    }
    fprintf(stderr, "%ld frames, %ld refused uplinks, %ld writes in the hook\n", frames, refused_uplinks,
            hook_writes);
    return 0;
}
