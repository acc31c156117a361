#include "reachd/nvme/protection.h"

#include <string.h>

#define CHECK_REFERENCE_TAG (1U << 26)
#define CHECK_GUARD (1U << 28)
#define APPLICATION_TAG_SIZE 2

/* A tuple is a guard, an application tag and a reference tag, each big-endian. */
struct tuple_layout {
    size_t guard_size, reference_size;
};

static struct tuple_layout tuple_layout(const struct block_format *format)
{
    return format->guard == GUARD_64 ? (struct tuple_layout){8, 6} : (struct tuple_layout){2, 4};
}

static uint64_t reference_tag(struct tuple_layout layout, uint64_t lba)
{
    return lba & ((UINT64_C(1) << 8 * layout.reference_size) - 1);
}

static size_t data_offset(const struct block_format *format, uint64_t block)
{
    return block * (format->block_size + (format->metadata_inline ? format->metadata_size : 0));
}

static size_t metadata_offset(const struct block_format *format, uint64_t blocks, uint64_t block)
{
    if (format->metadata_inline)
        return data_offset(format, block) + format->block_size;
    return blocks * format->block_size + block * format->metadata_size;
}

void protection_request_checks(struct nvme_command *command, const struct block_format *format,
                               uint64_t lba)
{
    if (!format->protection_type)
        return;
    command->cdw12 |= CHECK_GUARD;
    /* Only type 1 ties the tag to the LBA; with type 2 it is the writer's choice. */
    if (format->protection_type != 1)
        return;

    uint64_t tag = reference_tag(tuple_layout(format), lba);
    command->cdw12 |= CHECK_REFERENCE_TAG;
    command->cdw14 = (uint32_t)tag;
    command->cdw3 = (uint32_t)(tag >> 32);
}

static void move_tag(struct tuple_layout layout, uint8_t *tuple, uint64_t from_lba, uint64_t to_lba)
{
    const uint8_t *application = tuple + layout.guard_size;
    uint8_t *reference = tuple + layout.guard_size + APPLICATION_TAG_SIZE;
    uint64_t tag = 0;

    for (size_t i = 0; i < layout.reference_size; i++)
        tag = tag << 8 | reference[i];

    /* An application tag of FFFFh turns checking off, as on blocks that were never written. */
    bool unchecked = application[0] == 0xff && application[1] == 0xff;
    if (unchecked || tag != reference_tag(layout, from_lba))
        return;
    for (size_t i = 0; i < layout.reference_size; i++)
        reference[i] = (uint8_t)(to_lba >> 8 * (layout.reference_size - 1 - i));
}

void protection_move_tags(const struct block_format *format, uint8_t *buffer, uint64_t blocks,
                          uint64_t from_lba, uint64_t to_lba)
{
    if (!format_tags_follow_lba(format) || from_lba == to_lba)
        return;

    struct tuple_layout layout = tuple_layout(format);
    size_t tuple_size = layout.guard_size + APPLICATION_TAG_SIZE + layout.reference_size;
    size_t within = format->protection_first ? 0 : format->metadata_size - tuple_size;
    for (uint64_t block = 0; block < blocks; block++)
        move_tag(layout, buffer + metadata_offset(format, blocks, block) + within, from_lba + block,
                 to_lba + block);
}

static uint64_t first_different_byte(const uint8_t *a, const uint8_t *b, uint64_t bytes)
{
    uint64_t offset = 0;

    if (memcmp(a, b, bytes) == 0)
        return bytes;
    while (a[offset] == b[offset])
        offset++;
    return offset;
}

uint64_t format_first_difference(const struct block_format *format, const uint8_t *a,
                                 const uint8_t *b, uint64_t bytes)
{
    if (!format->metadata_size)
        return first_different_byte(a, b, bytes);

    uint64_t blocks = bytes / format->block_size;
    for (uint64_t block = 0; block < blocks; block++) {
        size_t data = data_offset(format, block), metadata = metadata_offset(format, blocks, block);
        uint64_t within = first_different_byte(a + data, b + data, format->block_size);

        if (within < format->block_size)
            return block * format->block_size + within;
        if (memcmp(a + metadata, b + metadata, format->metadata_size) != 0)
            return block * format->block_size;
    }
    return bytes;
}

/* Eight bytes at a time: the top bit of each byte of `nonzero` says whether that byte differs. */
static uint64_t count_different_bytes(const uint8_t *a, const uint8_t *b, uint64_t bytes)
{
    const uint64_t ones = UINT64_C(0x0101010101010101), low_bits = ones * 0x7f;
    uint64_t count = 0, at = 0;

    if (memcmp(a, b, bytes) == 0)
        return 0;
    for (uint64_t x, y; at + sizeof(x) <= bytes; at += sizeof(x)) {
        memcpy(&x, a + at, sizeof(x));
        memcpy(&y, b + at, sizeof(y));

        uint64_t nonzero = (((x ^ y) & low_bits) + low_bits) | (x ^ y);
        count += (nonzero >> 7 & ones) * ones >> 56;
    }
    for (; at < bytes; at++)
        count += a[at] != b[at];
    return count;
}

static const uint8_t *metadata_of(const struct block_format *format, struct format_part part)
{
    return part.buffer + metadata_offset(format, part.length / format->block_size,
                                         part.offset / format->block_size);
}

uint64_t format_count_differences(const struct block_format *format, struct format_part a,
                                  struct format_part b, uint64_t bytes)
{
    if (!format->metadata_size)
        return count_different_bytes(a.buffer + a.offset, b.buffer + b.offset, bytes);
    if (format->metadata_inline)
        return count_different_bytes(a.buffer + format_buffer_size(format, a.offset),
                                     b.buffer + format_buffer_size(format, b.offset),
                                     format_buffer_size(format, bytes));
    return count_different_bytes(a.buffer + a.offset, b.buffer + b.offset, bytes) +
           count_different_bytes(metadata_of(format, a), metadata_of(format, b),
                                 format_buffer_size(format, bytes) - bytes);
}

uint8_t *format_extract(const struct block_format *format, uint8_t *buffer, uint64_t length,
                        uint64_t offset, uint64_t bytes, uint8_t *spare)
{
    if (!format->metadata_size || format->metadata_inline)
        return buffer + format_buffer_size(format, offset);
    memcpy(spare, buffer + offset, bytes);
    memcpy(spare + bytes, metadata_of(format, (struct format_part){buffer, length, offset}),
           format_buffer_size(format, bytes) - bytes);
    return spare;
}
