/* Metadata and end-to-end protection information on the way through the host. */
#pragma once

#include "reachd/nvme/command.h"
#include "reachd/nvme/format.h"

#include <stddef.h>

/* The buffer that `bytes` of data need with their metadata. Separate metadata follows the data. */
static inline uint64_t format_buffer_size(const struct block_format *format, uint64_t bytes)
{
    return bytes + bytes / format->block_size * format->metadata_size;
}

/* Whether reference tags depend on where a block lies. */
static inline bool format_tags_follow_lba(const struct block_format *format)
{
    return format->protection_type == 1 || format->protection_type == 2;
}

/* Has the controller check what it can of the blocks of a Read or Write, and pass tags through. */
void protection_request_checks(struct nvme_command *command, const struct block_format *format,
                               uint64_t lba);

/* Moves the reference tags of blocks that were read at `from_lba` and will lie at `to_lba`. */
void protection_move_tags(const struct block_format *format, uint8_t *buffer, uint64_t blocks,
                          uint64_t from_lba, uint64_t to_lba);

/*
 * The offset, in data bytes, of the first difference between two buffers, or `bytes` if there is
 * none. A difference in metadata counts at the start of its block.
 */
uint64_t format_first_difference(const struct block_format *format, const uint8_t *a,
                                 const uint8_t *b, uint64_t bytes);

/* A place in the buffer of a command that moved `length` bytes of data. */
struct format_part {
    const uint8_t *buffer;
    uint64_t length, offset; /* data bytes */
};

/* How many of the next `bytes` data bytes, and of their metadata, differ between two places. */
uint64_t format_count_differences(const struct block_format *format, struct format_part a,
                                  struct format_part b, uint64_t bytes);

/*
 * The buffer for a command that moves `bytes` from `offset` of a buffer of `length` data bytes. It
 * lies within that buffer, unless the metadata is separate; then it is put together in `spare`.
 */
uint8_t *format_extract(const struct block_format *format, uint8_t *buffer, uint64_t length,
                        uint64_t offset, uint64_t bytes, uint8_t *spare);
