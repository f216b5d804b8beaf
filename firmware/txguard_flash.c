// The guard's two banks as a log of entries that goes round the pages. An entry is a row for a mark, a row
// for a header, and the record. A write has three steps, and each is read back:
//
//   1. The record. A cut leaves rubbish with no header, which is passed over.
//   2. The header. The entry now counts.
//   3. The mark of the entry before, which says that it is no longer the newest.
//
// So if the newest entry that can be found has a mark, a later one was lost. Both banks then read as
// damaged, where a plain log would offer the guard two sound records that are out of date.
#include "txguard_flash.h"

#define ROW TXG_FLASH_ROW_BYTES

// A header is little-endian. Its CRC starts from its own address, so that a stray copy is not a header.
#define FORMAT 1
enum { AT_FORMAT = 0, AT_BANK = 1, AT_SIZE = 2, AT_GENERATION = 4, AT_PARTNER = 8, AT_CRC = 12 };

// In place of an address
#define NEVER_WRITTEN UINT32_MAX
#define UNREADABLE (UINT32_MAX - 1)

enum outcome { STORED, UNMARKED, FAILED };

typedef union {
    uint8_t bytes[ROW];
    uint64_t alignment;
} row_t;

// Rows

static uint32_t get(const uint8_t *bytes, unsigned size) {
    uint32_t value = 0;
    while (size--) value = value << 8 | bytes[size];
    return value;
}

static void put(uint8_t *bytes, unsigned size, uint32_t value) {
    for (; size--; value >>= 8) *bytes++ = (uint8_t)value;
}

static bool read_row(const txg_flash_t *flash, uint32_t address, row_t *row) {
    return !flash->read(flash->context, address, row->bytes, ROW);
}

static bool all_erased(const row_t *row) {
    uint8_t bits = 0xff;
    for (unsigned i = 0; i < ROW; i++) bits &= row->bytes[i];
    return bits == 0xff;
}

// A row that cannot be read is not blank: with ECC, that is how a torn one shows.
static bool is_blank(const txg_flash_t *flash, uint32_t address, uint32_t size) {
    row_t row;
    for (uint32_t done = 0; done < size; done += ROW) {
        if (!read_row(flash, address + done, &row) || !all_erased(&row)) return false;
    }
    return true;
}

// A row of 0xff is left alone, so that a row that looks blank can always be programmed.
static bool program_row(const txg_flash_t *flash, uint32_t address, const row_t *row) {
    row_t found;
    if (!all_erased(row) && flash->program(flash->context, address, row->bytes, ROW)) return false;
    if (!read_row(flash, address, &found)) return false;
    for (unsigned i = 0; i < ROW; i++) {
        if (found.bytes[i] != row->bytes[i]) return false;
    }
    return true;
}

static bool mark(const txg_flash_t *flash, uint32_t address) {
    const row_t zeros = {{0}};
    return program_row(flash, address, &zeros);
}

// Entries

static bool exists(const txg_flash_entry_t *entry) {
    return entry->address < UNREADABLE;
}

static uint32_t mark_of(const txg_flash_entry_t *entry) {
    return entry->address - ROW;
}

static uint32_t bytes_of(size_t record_size) {
    return (uint32_t)TXG_FLASH_ENTRY_BYTES(record_size);
}

static bool is_later(const txg_flash_entry_t *entry, const txg_flash_entry_t *than) {
    return entry->generation == than->generation ? entry->address > than->address
                                                 : entry->generation > than->generation;
}

static bool read_header(const txg_flash_t *flash, uint32_t address, txg_flash_entry_t *entry) {
    row_t row;
    if (!read_row(flash, address, &row) || row.bytes[AT_FORMAT] != FORMAT || row.bytes[AT_BANK] > 1 ||
        get(row.bytes + AT_CRC, 4) != txg_crc(address, row.bytes, AT_CRC)) {
        return false;
    }
    entry->address = address;
    entry->generation = get(row.bytes + AT_GENERATION, 4);
    entry->partner = get(row.bytes + AT_PARTNER, 4);
    entry->size = (uint16_t)get(row.bytes + AT_SIZE, 2);
    entry->bank = row.bytes[AT_BANK];
    return true;
}

static bool program_entry(const txg_flash_t *flash, const txg_flash_entry_t *entry, const uint8_t *record) {
    row_t row;
    for (uint32_t done = 0; done < entry->size; done += ROW) {
        for (unsigned i = 0; i < ROW; i++) row.bytes[i] = done + i < entry->size ? record[done + i] : 0xff;
        if (!program_row(flash, entry->address + ROW + done, &row)) return false;
    }
    row.bytes[AT_FORMAT] = FORMAT;
    row.bytes[AT_BANK] = entry->bank;
    put(row.bytes + AT_SIZE, 2, entry->size);
    put(row.bytes + AT_GENERATION, 4, entry->generation);
    put(row.bytes + AT_PARTNER, 4, entry->partner);
    put(row.bytes + AT_CRC, 4, txg_crc(entry->address, row.bytes, AT_CRC));
    return program_row(flash, entry->address, &row);
}

// The log

static bool has_sound_pages(const txg_flash_t *flash) {
    return flash->pages >= 2 && flash->page_bytes % ROW == 0 && flash->page_bytes >= bytes_of(1);
}

// Find the newest entry and its partner. With no entry, `newest` stands on a page that is not blank, if any.
static void survey(txg_flash_store_t *memory) {
    const txg_flash_t *flash = memory->flash;
    txg_flash_entry_t *newest = &memory->newest, entry;
    *newest = (txg_flash_entry_t){.address = ROW};  // real generations start from 1
    memory->banks[0].address = memory->banks[1].address = UNREADABLE;
    memory->lost = true;
    if (!has_sound_pages(flash)) return;
    uint32_t total = flash->pages * flash->page_bytes;
    for (uint32_t page = 0; page < total; page += flash->page_bytes) {
        for (uint32_t address = page + ROW, end = page + flash->page_bytes; address < end;) {
            bool found = read_header(flash, address, &entry) && mark_of(&entry) + bytes_of(entry.size) <= end;
            if (found && is_later(&entry, newest)) *newest = entry;
            address += found ? bytes_of(entry.size) : ROW;
        }
    }
    if (!newest->generation) {
        for (uint32_t page = 0; page < total; page += flash->page_bytes) {
            newest->address = page + ROW;
            if (!is_blank(flash, page, flash->page_bytes)) return;
        }
        memory->banks[0].address = memory->banks[1].address = NEVER_WRITTEN;
    } else if (is_blank(flash, mark_of(newest), ROW)) {
        txg_flash_entry_t *other = &memory->banks[!newest->bank];
        memory->banks[newest->bank] = *newest;
        if (newest->partner == NEVER_WRITTEN) other->address = NEVER_WRITTEN;
        if (newest->partner < total && read_header(flash, newest->partner, &entry) &&
            entry.bank != newest->bank && is_later(newest, &entry)) {
            *other = entry;
        }
    } else {
        return;
    }
    memory->lost = false;
}

// Give `entry` its place and program it: after the newest if there is room, or else on the next good page.
static bool place(const txg_flash_store_t *memory, txg_flash_entry_t *entry, const uint8_t *record) {
    const txg_flash_t *flash = memory->flash;
    const txg_flash_entry_t *newest = &memory->newest, *other = &memory->banks[!entry->bank];
    uint32_t page_bytes = flash->page_bytes, bytes = bytes_of(entry->size), page = 0;
    while (newest->address - page >= page_bytes) page += page_bytes;
    entry->generation = newest->generation;
    if (memory->lost) {
        entry->generation += flash->pages;  // past the lost entries, should they ever read again
    } else if (newest->generation) {
        uint32_t start = mark_of(newest) + bytes_of(newest->size);
        while (start + bytes <= page + page_bytes && !is_blank(flash, start, bytes)) start += bytes;
        entry->address = start + ROW;
        if (start + bytes <= page + page_bytes && program_entry(flash, entry, record)) return true;
    }
    // One page is never erased. It has the other bank, or else the proof that this is no first power-on.
    uint32_t kept = exists(other) ? other->address : newest->address;
    for (uint32_t left = flash->pages; left; left--) {
        page += page_bytes;
        if (page == flash->pages * page_bytes) page = 0;
        entry->generation++;
        entry->address = page + ROW;
        // Even a page that looks blank is erased, as a cut may have left its last erase half done.
        if (kept - page >= page_bytes && !flash->erase(flash->context, page, page_bytes) &&
            is_blank(flash, page, page_bytes) && program_entry(flash, entry, record)) {
            return true;
        }
    }
    return false;
}

static enum outcome append(txg_flash_store_t *memory, unsigned bank, const uint8_t *record, size_t size) {
    const txg_flash_t *flash = memory->flash;
    const txg_flash_entry_t *newest = &memory->newest, *older = &memory->banks[!newest->bank];
    txg_flash_entry_t entry = {.partner = memory->banks[!bank].address, .size = (uint16_t)size};
    entry.bank = (uint8_t)bank;
    // The first write leaves a mark on a second page, so that losing its own page is no first power-on.
    if (!newest->generation && !memory->lost) mark(flash, mark_of(newest));
    // A cut may have come before step 3.
    if (exists(older) && is_blank(flash, mark_of(older), ROW)) mark(flash, mark_of(older));
    if (!place(memory, &entry, record)) return FAILED;
    // If the newest entry's own page was erased, the entry before is `older`.
    bool replaced = entry.generation - newest->generation == flash->pages;
    return memory->lost || !newest->generation || replaced || mark(flash, mark_of(newest)) ? STORED : UNMARKED;
}

// The guard's interface

static int read_bank(void *context, unsigned bank, size_t offset, uint8_t *buffer, size_t size) {
    const txg_flash_store_t *memory = context;
    const txg_flash_entry_t *entry = &memory->banks[bank];
    row_t row;
    size_t count = 0;
    if (!exists(entry)) return entry->address == NEVER_WRITTEN ? 0 : -1;
    for (; count < size && offset < entry->size; count++, offset++) {
        uint32_t into_row = offset % ROW, address = entry->address + ROW + (uint32_t)offset - into_row;
        if ((!count || !into_row) && !read_row(memory->flash, address, &row)) return -1;
        buffer[count] = row.bytes[into_row];
    }
    return (int)count;
}

static int write_bank(void *context, unsigned bank, const uint8_t *record, size_t size) {
    txg_flash_store_t *memory = context;
    if (!has_sound_pages(memory->flash) || size > UINT16_MAX || bytes_of(size) > memory->flash->page_bytes) {
        return -1;
    }
    // A worn page may refuse its mark. A second entry then marks the first, on the new page.
    enum outcome outcome = UNMARKED;
    for (unsigned tries = 2; tries && outcome == UNMARKED; tries--) {
        survey(memory);  // afresh, as the flash may not have answered at boot
        outcome = append(memory, bank, record, size);
    }
    survey(memory);
    return outcome == STORED ? 0 : -1;
}

const txg_store_t *txg_flash_open(txg_flash_store_t *memory, const txg_flash_t *flash) {
    memory->store = (txg_store_t){.read = read_bank, .write = write_bank, .context = memory};
    memory->flash = flash;
    survey(memory);
    return &memory->store;
}
