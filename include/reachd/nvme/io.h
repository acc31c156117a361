/* Commands of the NVM command set. Counts are plain counts here, not zero-based. */
#pragma once

#include "reachd/nvme/command.h"

#include <stdbool.h>
#include <stddef.h>

/* Of one Read, Write or Write Zeroes, and of one source range of a Copy. */
#define IO_MAX_BLOCKS 65536U
#define COPY_MAX_SOURCES 256U

struct nvme_command command_read(uint32_t nsid, uint64_t lba, uint32_t blocks);
struct nvme_command command_write(uint32_t nsid, uint64_t lba, uint32_t blocks);
struct nvme_command command_write_zeroes(uint32_t nsid, uint64_t lba, uint32_t blocks,
                                         bool deallocate);
struct nvme_command command_flush(uint32_t nsid);

/* `nsid` and `lba` are the destination. The data is `sources` entries of copy_source_size(). */
struct nvme_command command_copy(uint32_t nsid, uint64_t lba, uint32_t sources, uint8_t format);

struct copy_source {
    uint32_t nsid; /* formats 2h and 3h only */
    uint64_t lba;
    uint32_t blocks;
    bool fast_copy_only; /* formats 2h and 3h only */
};

/* 32 bytes for formats 0h and 2h, 40 for 1h and 3h. */
size_t copy_source_size(uint8_t format);
/* Writes one whole entry, with protection tags of zero. */
void copy_source_encode(void *entry, uint8_t format, const struct copy_source *source);
