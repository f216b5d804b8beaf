// The guard's two banks as a log of entries that goes round the pages. An entry is a row for a mark, and then
// a header and the record. A write has three steps, and each is read back:
//
//   1. The record. A cut leaves rubbish with no header, which is passed over.
//   2. The row with the header. The entry now counts.
//   3. The mark of the entry before, which says that it is no longer the newest.
//
// So if the newest entry that can be found has a mark, a later one was lost. Both banks then read as
// damaged, where a plain log would offer the guard two sound records that are out of date.
//
// An entry that is larger than a page starts a page and runs on into the next. None crosses the middle of
// the flash, so wherever the other bank lies, there is a half that may be erased.
#include "txguard_flash.h"

// A header is little-endian:
//   the format, the bank, and the size of the record
//   the page's generation, which rises as the log moves from page to page
//   the address of the other bank's header
//   the CRC of the rest of its row. It starts from the header's address, so that a stray copy is no header
#define FORMAT 1
enum { AT_FORMAT = 0, AT_BANK = 1, AT_SIZE = 2, AT_GENERATION = 4, AT_PARTNER = 8, AT_CRC = 12, HEADER = 16 };

// In place of an address
#define NEVER_WRITTEN UINT32_MAX
#define UNREADABLE (UINT32_MAX - 1)

enum outcome { STORED, UNMARKED, FAILED };

// Bytes to program: a header, a record, and then `fill` without end.
typedef struct {
    uint8_t header[HEADER];
    const uint8_t *record;
    uint16_t size;
    uint8_t fill;
} content_t;

// Rows. Above these functions, all flash erases to 0xff.

static uint8_t byte_of(const content_t *content, uint32_t offset) {
    if (offset < HEADER) return content->header[offset];
    return offset - HEADER < content->size ? content->record[offset - HEADER] : content->fill;
}

// Turns the row from the chip's polarity to ours, or back.
static void flip_row(txg_flash_store_t *memory) {
    if (!memory->traits.erases_to_zero) return;
    for (uint32_t i = 0; i < memory->row_bytes; i++) memory->row[i] ^= 0xff;
}

static bool row_is_erased(const txg_flash_store_t *memory) {
    for (uint32_t i = 0; i < memory->row_bytes; i++) {
        if (memory->row[i] != 0xff) return false;
    }
    return true;
}

static void load_row(txg_flash_store_t *memory, const content_t *content, uint32_t offset) {
    for (uint32_t i = 0; i < memory->row_bytes; i++) memory->row[i] = byte_of(content, offset + i);
}

// Into memory->row.
static enum txg_flash_row read_row(txg_flash_store_t *memory, uint32_t address) {
    const txg_flash_t *flash = memory->flash;
    size_t size = (size_t)memory->row_bytes;
    enum txg_flash_row found = TXG_ROW_WRITTEN;
    memory->torn = false;
    memory->reading = true;
    if (memory->traits.probe) found = memory->traits.probe(flash->context, address, size);
    if (found == TXG_ROW_WRITTEN && flash->read(flash->context, address, memory->row, size)) {
        found = TXG_ROW_UNREADABLE;
    }
    memory->reading = false;
    if (memory->torn || (found != TXG_ROW_BLANK && found != TXG_ROW_WRITTEN)) return TXG_ROW_UNREADABLE;
    if (found == TXG_ROW_BLANK) {
        for (size_t i = 0; i < size; i++) memory->row[i] = 0xff;
        return found;
    }
    flip_row(memory);
    return !memory->traits.probe && row_is_erased(memory) ? TXG_ROW_BLANK : TXG_ROW_WRITTEN;
}

// A row that cannot be read is not blank: with ECC, that is how a torn one shows.
static bool is_blank(txg_flash_store_t *memory, uint32_t address, uint32_t size) {
    for (uint32_t done = 0; done < size; done += memory->row_bytes) {
        if (read_row(memory, address + done) != TXG_ROW_BLANK) return false;
    }
    return true;
}

// A row of 0xff is left alone, so that a row that looks blank can always be programmed.
static bool program_row(txg_flash_store_t *memory, uint32_t address, const content_t *content,
                        uint32_t offset) {
    const txg_flash_t *flash = memory->flash;
    load_row(memory, content, offset);
    if (!row_is_erased(memory)) {
        flip_row(memory);
        if (flash->program(flash->context, address, memory->row, (size_t)memory->row_bytes)) return false;
    }
    if (read_row(memory, address) == TXG_ROW_UNREADABLE) return false;
    for (uint32_t i = 0; i < memory->row_bytes; i++) {
        if (memory->row[i] != byte_of(content, offset + i)) return false;
    }
    return true;
}

// Returns whether the row now has a mark.
static bool mark(txg_flash_store_t *memory, uint32_t address) {
    const content_t zeros = {.fill = 0};
    enum txg_flash_row found = read_row(memory, address);
    return found == TXG_ROW_BLANK ? program_row(memory, address, &zeros, 0) : found == TXG_ROW_WRITTEN;
}

// Even a page that looks blank is erased, as a cut may have left its last erase half done.
static bool erase(txg_flash_store_t *memory, uint32_t address, uint32_t size) {
    const txg_flash_t *flash = memory->flash;
    for (uint32_t done = 0; done < size; done += flash->page_bytes) {
        if (flash->erase(flash->context, address + done, (size_t)flash->page_bytes)) return false;
    }
    return is_blank(memory, address, size);
}

// Entries

static uint32_t get(const uint8_t *bytes, unsigned size) {
    uint32_t value = 0;
    while (size--) value = value << 8 | bytes[size];
    return value;
}

static void put(uint8_t *bytes, unsigned size, uint32_t value) {
    for (; size--; value >>= 8) *bytes++ = (uint8_t)value;
}

static uint32_t round_up(uint32_t size, uint32_t unit) {
    return (size + unit - 1) / unit * unit;
}

static uint32_t entry_bytes(const txg_flash_store_t *memory, uint32_t record_bytes) {
    return memory->row_bytes + round_up(HEADER + record_bytes, memory->row_bytes);
}

static bool has_room(const txg_flash_store_t *memory, size_t record_bytes) {
    return record_bytes == (uint16_t)record_bytes &&
           entry_bytes(memory, (uint16_t)record_bytes) <= memory->half_bytes;
}

static bool exists(const txg_flash_entry_t *entry) {
    return entry->address < UNREADABLE;
}

static uint32_t mark_of(const txg_flash_store_t *memory, const txg_flash_entry_t *entry) {
    return entry->address - memory->row_bytes;
}

// Whether any of the entry lies in these bytes.
static bool lies_in(const txg_flash_store_t *memory, const txg_flash_entry_t *entry, uint32_t start,
                    uint32_t size) {
    return exists(entry) && mark_of(memory, entry) < start + size && start < entry->end;
}

static bool is_later(const txg_flash_entry_t *entry, const txg_flash_entry_t *than) {
    return entry->generation == than->generation ? entry->address > than->address
                                                 : entry->generation > than->generation;
}

static uint32_t header_crc(const txg_flash_store_t *memory, uint32_t address) {
    uint32_t crc = txg_crc(address, memory->row, AT_CRC);
    return txg_crc(crc, memory->row + HEADER, (size_t)(memory->row_bytes - HEADER));
}

// Whether the row that was just read from `address` is a header.
static bool parse_header(const txg_flash_store_t *memory, uint32_t address, txg_flash_entry_t *entry) {
    const uint8_t *row = memory->row;
    if (row[AT_FORMAT] != FORMAT || row[AT_BANK] > 1 || address % memory->page_bytes == 0 ||
        get(row + AT_CRC, 4) != header_crc(memory, address)) {
        return false;
    }
    entry->address = address;
    entry->generation = get(row + AT_GENERATION, 4);
    entry->partner = get(row + AT_PARTNER, 4);
    entry->size = (uint16_t)get(row + AT_SIZE, 2);
    entry->bank = row[AT_BANK];
    entry->end = mark_of(memory, entry) + entry_bytes(memory, entry->size);
    return entry->end <= memory->total_bytes;
}

static bool program_entry(txg_flash_store_t *memory, txg_flash_entry_t *entry, uint32_t start,
                          const uint8_t *record) {
    content_t content = {{FORMAT, entry->bank}, record, entry->size, 0xff};
    entry->address = start + memory->row_bytes;
    entry->end = start + entry_bytes(memory, entry->size);
    put(content.header + AT_SIZE, 2, entry->size);
    put(content.header + AT_GENERATION, 4, entry->generation);
    put(content.header + AT_PARTNER, 4, entry->partner);
    load_row(memory, &content, 0);
    put(content.header + AT_CRC, 4, header_crc(memory, entry->address));
    for (uint32_t at = entry->address + memory->row_bytes; at < entry->end; at += memory->row_bytes) {
        if (!program_row(memory, at, &content, at - entry->address)) return false;
    }
    return program_row(memory, entry->address, &content, 0);
}

// The log

// Returns whether any row could be read. With no entry, `newest` has generation 0, and stands on a row that
// is not blank, or else on the last page.
static bool find_newest(txg_flash_store_t *memory, bool *all_blank) {
    txg_flash_entry_t *newest = &memory->newest, entry;
    uint32_t stand = memory->total_bytes - memory->page_bytes;
    bool readable = false;
    *newest = (txg_flash_entry_t){.generation = 0};
    *all_blank = true;
    for (uint32_t address = 0; address < memory->total_bytes; address += memory->row_bytes) {
        enum txg_flash_row found = read_row(memory, address);
        if (found != TXG_ROW_UNREADABLE) readable = true;
        if (found != TXG_ROW_BLANK && *all_blank) {
            *all_blank = false;
            stand = address;
        }
        if (found == TXG_ROW_WRITTEN && parse_header(memory, address, &entry) && is_later(&entry, newest)) {
            *newest = entry;
        }
    }
    if (!newest->generation) newest->address = newest->end = stand + memory->row_bytes;
    return readable;
}

// Find both banks. Returns whether any row could be read.
static bool survey(txg_flash_store_t *memory) {
    const txg_flash_entry_t *newest = &memory->newest;
    bool all_blank, readable = find_newest(memory, &all_blank);
    memory->banks[0].address = memory->banks[1].address = all_blank ? NEVER_WRITTEN : UNREADABLE;
    memory->lost = !all_blank;
    if (newest->generation && read_row(memory, mark_of(memory, newest)) == TXG_ROW_BLANK) {
        txg_flash_entry_t *other = &memory->banks[!newest->bank], entry;
        uint32_t partner = newest->partner;
        memory->lost = false;
        memory->banks[newest->bank] = *newest;
        if (partner == NEVER_WRITTEN) other->address = NEVER_WRITTEN;
        if (partner < memory->total_bytes && partner % memory->row_bytes == 0 &&
            read_row(memory, partner) == TXG_ROW_WRITTEN && parse_header(memory, partner, &entry) &&
            entry.bank != newest->bank && is_later(newest, &entry)) {
            *other = entry;
        }
    }
    return readable;
}

// Give `entry` its place and program it: after the newest if there is room, or else on the next good pages.
static bool place(txg_flash_store_t *memory, txg_flash_entry_t *entry, const uint8_t *record) {
    const txg_flash_entry_t *newest = &memory->newest, *other = &memory->banks[!entry->bank];
    uint32_t page_bytes = memory->page_bytes, pages = memory->total_bytes / page_bytes;
    uint32_t bytes = entry_bytes(memory, entry->size), span = round_up(bytes, page_bytes);
    uint32_t next_page = round_up(newest->end, page_bytes);
    entry->generation = newest->generation;
    if (memory->lost) {
        entry->generation += pages;  // past the lost entries, should they ever read again
    } else if (newest->generation) {
        uint32_t start = newest->end;
        while (start + bytes <= next_page && !is_blank(memory, start, bytes)) start += bytes;
        if (start + bytes <= next_page && program_entry(memory, entry, start, record)) return true;
    }
    // One entry is never erased. It is the other bank, or else the proof that this is no first power-on.
    const txg_flash_entry_t *kept = exists(other) ? other : newest;
    for (; pages; pages--, next_page += page_bytes) {
        uint32_t start = next_page % memory->total_bytes;
        uint32_t end_of_half = start < memory->half_bytes ? memory->half_bytes : memory->total_bytes;
        entry->generation++;
        if (start + span > end_of_half || lies_in(memory, kept, start, span)) continue;
        if (erase(memory, start, span) && program_entry(memory, entry, start, record)) return true;
    }
    return false;
}

static enum outcome append(txg_flash_store_t *memory, unsigned bank, const uint8_t *record, size_t size) {
    const txg_flash_entry_t *newest = &memory->newest, *older = &memory->banks[!newest->bank];
    txg_flash_entry_t entry = {.partner = memory->banks[!bank].address, .size = (uint16_t)size};
    uint32_t last_mark = mark_of(memory, newest);
    entry.bank = (uint8_t)bank;
    // The first write leaves a mark on a second page, so that losing its own page is no first power-on.
    if (!newest->generation && !memory->lost) mark(memory, last_mark);
    // A cut may have come before step 3.
    if (exists(older)) mark(memory, mark_of(memory, older));
    if (!place(memory, &entry, record)) return FAILED;
    // If the newest entry's own page was erased, the entry before is `older`.
    bool replaced = entry.generation != newest->generation && mark_of(memory, &entry) <= last_mark &&
                    last_mark < round_up(entry.end, memory->page_bytes);
    if (!memory->lost && newest->generation && !replaced && !mark(memory, last_mark)) return UNMARKED;
    memory->newest = memory->banks[bank] = entry;
    return STORED;
}

// The guard's interface

static int read_bank(void *context, unsigned bank, size_t offset, uint8_t *buffer, size_t size) {
    txg_flash_store_t *memory = context;
    const txg_flash_entry_t *entry = &memory->banks[bank];
    size_t count = 0;
    // txg_resume reads a record's last byte. A bank that could never hold it must not pass for a new one.
    if (!exists(entry)) return entry->address == NEVER_WRITTEN && has_room(memory, offset + 1) ? 0 : -1;
    for (; count < size && offset < entry->size; count++, offset++) {
        uint32_t address = entry->address + HEADER + (uint32_t)offset, into_row = address % memory->row_bytes;
        if ((!count || !into_row) && read_row(memory, address - into_row) == TXG_ROW_UNREADABLE) return -1;
        buffer[count] = memory->row[into_row];
    }
    return (int)count;
}

static int write_bank(void *context, unsigned bank, const uint8_t *record, size_t size) {
    txg_flash_store_t *memory = context;
    if (!has_room(memory, size)) return -1;
    survey(memory);  // afresh, as the flash may not have answered at boot
    // A worn page may refuse its mark. A second entry then marks the first, on the new page.
    for (unsigned tries = 2; tries; tries--) {
        enum outcome outcome = append(memory, bank, record, size);
        if (outcome == STORED) return 0;
        survey(memory);
        if (outcome == FAILED) break;
    }
    return -1;
}

static enum txg_flash_fault lay_out(txg_flash_store_t *memory) {
    const txg_flash_t *flash = memory->flash;
    uint32_t write_bytes = memory->traits.write_bytes;
    bool is_plain = write_bytes <= TXG_FLASH_ROW_BYTES;
    memory->row_bytes = is_plain ? TXG_FLASH_ROW_BYTES : write_bytes;
    memory->row = (uint8_t *)(is_plain ? memory->plain_row : memory->traits.row);
    if (!memory->row || write_bytes & (write_bytes - 1)) return TXG_FLASH_BAD_WRITE_SIZE;
    if (flash->pages < 2 || !flash->page_bytes || flash->page_bytes % memory->row_bytes ||
        flash->page_bytes > INT32_MAX / flash->pages) {
        return TXG_FLASH_BAD_PAGES;
    }
    // A mark is erased with its header, so pages of one row go in pairs.
    memory->page_bytes = flash->page_bytes == memory->row_bytes ? 2 * flash->page_bytes : flash->page_bytes;
    uint32_t pages = flash->pages * flash->page_bytes / memory->page_bytes;
    memory->total_bytes = pages * memory->page_bytes;
    memory->half_bytes = pages / 2 * memory->page_bytes;
    return TXG_FLASH_OK;
}

enum txg_flash_fault txg_flash_mount(txg_flash_store_t *memory, const txg_flash_t *flash,
                                     const txg_flash_traits_t *traits, size_t record_bytes) {
    *memory = (txg_flash_store_t){.store = {read_bank, write_bank, memory}, .flash = flash};
    memory->banks[0].address = memory->banks[1].address = UNREADABLE;
    if (traits) memory->traits = *traits;
    enum txg_flash_fault fault = lay_out(memory);
    if (fault) return fault;
    if (!survey(memory)) return TXG_FLASH_UNREADABLE;
    if (has_room(memory, record_bytes)) return TXG_FLASH_OK;
    memory->half_bytes = 0;  // what it holds from before an update can still be read
    return TXG_FLASH_TOO_SMALL;
}

const txg_store_t *txg_flash_open(txg_flash_store_t *memory, const txg_flash_t *flash) {
    txg_flash_mount(memory, flash, NULL, 1);
    return &memory->store;
}

bool txg_flash_ecc_fault(txg_flash_store_t *memory) {
    memory->torn = true;
    return memory->reading;
}

// The self-test

// Every bit must erase and program. The zeros stay, so that the flash cannot come to look new.
static bool test_page(txg_flash_store_t *memory, uint32_t page) {
    if (!erase(memory, page, memory->page_bytes)) return false;
    for (uint32_t done = 0; done < memory->page_bytes; done += memory->row_bytes) {
        if (!mark(memory, page + done)) return false;
    }
    return true;
}

bool txg_flash_self_test(txg_flash_store_t *memory, txg_flash_test_t *result) {
    const txg_flash_entry_t *newest = &memory->newest;
    uint32_t size = memory->page_bytes;
    *result = (txg_flash_test_t){0, 0};
    if (!memory->half_bytes) return false;
    survey(memory);
    bool is_new = !newest->generation && !memory->lost, follows_zeros = false;
    // The newest's page comes last. If it only proves that the flash is not new, zeros can do so by then.
    for (uint32_t done = 0; done < memory->total_bytes; done += size) {
        uint32_t page = (round_up(newest->end, size) + done) % memory->total_bytes;
        bool in_use = lies_in(memory, &memory->banks[!newest->bank], page, size) ||
                      (lies_in(memory, newest, page, size) && (newest->generation || !result->passed_bytes));
        bool passed = !in_use && test_page(memory, page);
        // An erase that reaches the page before shows that the chip's pages are larger than it was said.
        if (follows_zeros && page && is_blank(memory, page - memory->row_bytes, memory->row_bytes)) {
            passed = false;
        }
        if (passed) result->passed_bytes += size;
        if (!passed && !in_use) result->failed_bytes += size;
        follows_zeros = passed;
    }
    for (uint32_t page = 0; is_new && page < memory->total_bytes; page += size) {
        if (!erase(memory, page, size) && !result->failed_bytes) {
            result->passed_bytes -= size;
            result->failed_bytes = size;
        }
    }
    survey(memory);
    return result->passed_bytes && !result->failed_bytes;
}
