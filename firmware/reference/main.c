// The guard behind a serial port, for `txguard conform`.
//
// A frame is a type, a sequence number, a body and zlib's CRC-32 of those, little-endian, between two 7E
// bytes. Inside it 7E goes as 7D 5E, and 7D as 7D 5D. A reply has the same sequence number, and its type plus
// 80. The host sends a frame again after 2 s. The board then repeats its reply, and not the calls.
//
//   1, hello   The reply has the protocol, TXG_DEVICE_ID and the board's name
//   2, reset   The reply is 84 with sequence 0, which every start sends
//   3, calls   Up to 32 calls. The reply has their answers, or is 85 if one cannot be made
//
// A call or an answer is one byte, 8 times its number in calls.h plus a count, and then that many numbers.
// These are changes to the five numbers of the one before it in the frame, which start as zeros.
// Times go modulo 2^32, and `clock` only moves the counter on through a long silence.
// `write` has the bank, a size and the bytes. `read` answers with the size and the CRC of each half.
#include "board.h"
#include "calls.h"
#include "txguard_device.h"

#define PROTOCOL 2
enum { FLAG = 0x7e, ESCAPE = 0x7d, ESCAPED = 0x20 };
enum { HELLO = 1, RESET, CALLS, STARTED, REFUSED, REPLY = 0x80 };
enum { CRC_BYTES = 4, MAX_NUMBER_BYTES = 10, MAX_CALLS = 32 };
#define MAX_ANSWER_BYTES (1 + CALL_MAX_NUMBERS * MAX_NUMBER_BYTES)

static txg_device_t memory;

// The host sets the time, but only as a 32-bit counter, as a hardware timer would give it.
static int64_t now_us;

static uint8_t frame[8 + MAX_CALLS * 32 + BOARD_BANK_BYTES];
static const uint8_t *next, *end;  // what is left of its body
static uint8_t reply[8 + MAX_CALLS * MAX_ANSWER_BYTES];
static size_t reply_size;
static uint8_t bank_bytes[BOARD_BANK_BYTES];

txg_t *calls_new_guard(void) {
    return txg_device_init(&memory);
}

// Frames

// Waits for a sound frame, and passes over all else.
static void receive_frame(void) {
    for (;;) {
        size_t size = 0;
        uint8_t byte, flip = 0;
        while ((byte = board_receive()) != FLAG) {
            if (byte != ESCAPE && size < sizeof frame) frame[size++] = byte ^ flip;
            flip = byte == ESCAPE ? ESCAPED : 0;
        }
        // Any bytes that end in their own CRC have this one.
        if (size >= 2 + CRC_BYTES && txg_crc(0, frame, size) == 0x2144df1c) {
            next = frame + 2;
            end = frame + size - CRC_BYTES;
            return;
        }
    }
}

static void send_escaped(uint8_t byte) {
    bool special = byte == FLAG || byte == ESCAPE;
    if (special) board_send(ESCAPE);
    board_send(special ? byte ^ ESCAPED : byte);
}

static void send_reply(void) {
    uint32_t crc = txg_crc(0, reply, reply_size);
    board_send(FLAG);
    for (size_t i = 0; i < reply_size; i++) send_escaped(reply[i]);
    for (int i = 0; i < CRC_BYTES; i++, crc >>= 8) send_escaped((uint8_t)crc);
    board_send(FLAG);
}

static void begin_reply(uint8_t type, uint8_t sequence) {
    reply[0] = type | REPLY;
    reply[1] = sequence;
    reply_size = 2;
}

// Numbers: the sign in the lowest bit, then seven bits a byte, lowest first

static bool take(int64_t *number) {
    uint64_t bits = 0;
    for (unsigned shift = 0; next < end && shift < 64; shift += 7) {
        bits |= (uint64_t)(*next & 0x7f) << shift;
        if (!(*next++ & 0x80)) {
            *number = bits & 1 ? ~(int64_t)(bits >> 1) : (int64_t)(bits >> 1);
            return true;
        }
    }
    return false;
}

static void put(int64_t number) {
    uint64_t bits = number < 0 ? ~((uint64_t)number << 1) : (uint64_t)number << 1;
    for (; bits > 0x7f; bits >>= 7) reply[reply_size++] = (uint8_t)(bits | 0x80);
    reply[reply_size++] = (uint8_t)bits;
}

// Calls

static int write_bank(int64_t bank, int64_t size) {
    if (bank < 0 || bank > 1 || size < 0 || size > end - next) return -1;
    next += size;
    return board_write((unsigned)bank, next - size, (size_t)size) ? -1 : 0;
}

// A CRC for each half, as that of a whole record is always the same.
static int sum_bank(int64_t *numbers) {
    if (numbers[0] < 0 || numbers[0] > 1) return -1;
    int got = board_read((unsigned)numbers[0], 0, bank_bytes, sizeof bank_bytes);
    size_t size = got < 0 ? 0 : (size_t)got;
    numbers[0] = got;
    numbers[1] = txg_crc(0, bank_bytes, size / 2);
    numbers[2] = txg_crc(0, bank_bytes + size / 2, size - size / 2);
    return 3;
}

// A call and its answer give their numbers as changes from the one before, less any zeros at the end.
static bool run_call(int64_t *arguments, int64_t *results) {
    int64_t numbers[CALL_MAX_NUMBERS];
    unsigned call = *next >> 3;
    int count = *next++ & 7;
    if (count > CALL_MAX_NUMBERS || reply_size + MAX_ANSWER_BYTES > sizeof reply) return false;
    for (int i = 0; i < CALL_MAX_NUMBERS; i++) {
        int64_t change = 0;
        if (i < count && !take(&change)) return false;
        numbers[i] = arguments[i] = (int64_t)((uint64_t)arguments[i] + (uint64_t)change);
    }
    if ((call >= CALL_REQUEST && call <= CALL_FLUSH) || (call >= CALL_CLOCK && call <= CALL_CHARGE) ||
        call >= CALL_SETTLE_GRANT) {
        numbers[0] = now_us = txg_widen(now_us, (uint32_t)numbers[0]);
    }
    count = call == CALL_WRITE   ? write_bank(numbers[0], numbers[1])
            : call == CALL_READ  ? sum_bank(numbers)
            : call == CALL_CLOCK ? 0
                                 : calls_run(call, numbers);
    if (count < 0) return false;
    while (count < CALL_MAX_NUMBERS) numbers[count++] = 0;
    while (count && numbers[count - 1] == results[count - 1]) count--;
    reply[reply_size++] = (uint8_t)(call << 3 | (unsigned)count);
    for (int i = 0; i < count; i++) {
        put((int64_t)((uint64_t)numbers[i] - (uint64_t)results[i]));
        results[i] = numbers[i];
    }
    return true;
}

static void answer(uint8_t type, uint8_t sequence) {
    int64_t arguments[CALL_MAX_NUMBERS] = {0}, results[CALL_MAX_NUMBERS] = {0};
    bool understood = type == HELLO || type == CALLS;
    if (type == RESET) board_reset();
    begin_reply(type, sequence);
    if (type == HELLO) {
        put(PROTOCOL);
        put(TXG_DEVICE_ID);
        for (size_t i = 0; i < 40 && board_name[i]; i++) reply[reply_size++] = (uint8_t)board_name[i];
    }
    while (type == CALLS && understood && next < end) understood = run_call(arguments, results);
    if (!understood) begin_reply(REFUSED, sequence);
}

int main(void) {
    board_init();
    begin_reply(STARTED, 0);
    for (;;) {
        send_reply();
        receive_frame();
        // Calls that come again have lost their reply, and must not be made twice.
        bool again = frame[0] == CALLS && reply[0] == (CALLS | REPLY) && frame[1] == reply[1];
        if (!again) answer(frame[0], frame[1]);
    }
}
