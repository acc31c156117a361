#include "blocks.h"

#include <endian.h>
#include <stdlib.h>
#include <string.h>

#define GUARD_POLYNOMIAL 0x8bb7 /* the CRC of T10 DIF */

/* Big-endian. */
struct tuple {
    uint16_t guard, application;
    uint32_t reference;
};

static const struct format *format_of(const struct cursor *cursor)
{
    return &cursor->ns->settings.format;
}

uint32_t cursor_stride(const struct cursor *cursor)
{
    const struct format *format = format_of(cursor);
    bool is_stripped = format->protection && (cursor->prinfo & PROTECTION_ACTION) &&
                       format->metadata_size == sizeof(struct tuple);

    return is_stripped ? format->block_size : format_stride(format);
}

int cursor_check(const struct cursor *cursor)
{
    uint32_t type = format_of(cursor)->protection;
    bool is_wrong = type == 3 || (type == 1 && cursor->reference != (uint32_t)cursor->lba);

    return (cursor->prinfo & CHECK_REFERENCE) && is_wrong ? INVALID_PROTECTION : SUCCESS;
}

void cursor_advance(struct cursor *cursor, uint32_t blocks)
{
    cursor->lba += blocks;
    if (format_of(cursor)->protection != 3)
        cursor->reference += blocks;
}

static uint16_t guard_of(const uint8_t *bytes, size_t size)
{
    uint16_t crc = 0;

    for (size_t i = 0; i < size; i++) {
        crc ^= (uint16_t)(bytes[i] << 8);
        for (int bit = 0; bit < 8; bit++)
            crc = (uint16_t)(crc << 1 ^ (crc & 0x8000 ? GUARD_POLYNOMIAL : 0));
    }
    return crc;
}

/* The bytes of a block that come before its protection information. */
static size_t guarded_size(const struct cursor *cursor)
{
    return format_stride(format_of(cursor)) - sizeof(struct tuple);
}

static int check_block(const struct cursor *cursor, const uint8_t *block)
{
    struct tuple tuple;

    memcpy(&tuple, block + guarded_size(cursor), sizeof(tuple));
    if (tuple.application == UINT16_MAX &&
        (format_of(cursor)->protection != 3 || tuple.reference == UINT32_MAX))
        return SUCCESS; /* these tags turn checking off */
    if ((cursor->prinfo & CHECK_GUARD) &&
        be16toh(tuple.guard) != guard_of(block, guarded_size(cursor)))
        return GUARD_CHECK_ERROR;
    if ((cursor->prinfo & CHECK_APPLICATION) &&
        ((be16toh(tuple.application) ^ cursor->application) & cursor->application_mask))
        return APPLICATION_TAG_ERROR;
    if ((cursor->prinfo & CHECK_REFERENCE) && be32toh(tuple.reference) != cursor->reference)
        return REFERENCE_TAG_ERROR;
    return SUCCESS;
}

static void protect_block(const struct cursor *cursor, uint8_t *block)
{
    struct tuple tuple = {htobe16(guard_of(block, guarded_size(cursor))),
                          htobe16(cursor->application), htobe32(cursor->reference)};

    memcpy(block + guarded_size(cursor), &tuple, sizeof(tuple));
}

/* Block 0 is exempt, because zeroes are valid protection information for zeroes there. */
static void mark_if_unwritten(const struct cursor *cursor, uint8_t *block)
{
    if (cursor->lba && !block[0] &&
        memcmp(block, block + 1, format_stride(format_of(cursor)) - 1) == 0)
        memset(block + guarded_size(cursor), 0xff, sizeof(struct tuple));
}

int blocks_load(const struct cursor *cursor, uint32_t blocks, uint8_t *data)
{
    size_t stride = format_stride(format_of(cursor)), kept = cursor_stride(cursor);
    uint8_t *stored = kept == stride ? data : xreallocarray(NULL, blocks, stride);
    struct cursor at = *cursor;
    int status = SUCCESS;

    if (store_read(&at.ns->store, cursor_offset(&at), stored, blocks * stride) < 0)
        status = UNRECOVERED_READ;
    for (size_t i = 0; format_of(cursor)->protection && status == SUCCESS && i < blocks; i++) {
        mark_if_unwritten(&at, stored + i * stride);
        status = check_block(&at, stored + i * stride);
        memmove(data + i * kept, stored + i * stride, kept);
        cursor_advance(&at, 1);
    }
    if (stored != data)
        free(stored);
    return status;
}

int blocks_save(const struct cursor *cursor, uint32_t blocks, const uint8_t *data)
{
    size_t stride = format_stride(format_of(cursor)), given = cursor_stride(cursor);
    uint8_t *stored = format_of(cursor)->protection ? xreallocarray(NULL, blocks, stride) : NULL;
    struct cursor at = *cursor;
    int status = SUCCESS;

    for (size_t i = 0; stored && status == SUCCESS && i < blocks; i++) {
        memcpy(stored + i * stride, data + i * given, given);
        if (at.prinfo & PROTECTION_ACTION)
            protect_block(&at, stored + i * stride);
        else
            status = check_block(&at, stored + i * stride);
        cursor_advance(&at, 1);
    }
    if (status == SUCCESS &&
        store_write(&at.ns->store, cursor_offset(cursor), stored ?: data, blocks * stride) < 0)
        status = WRITE_FAULT;
    free(stored);
    return status;
}
