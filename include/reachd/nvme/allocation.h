/* Get LBA Status, asked for the blocks that are allocated. It is an admin command. */
#pragma once

#include "reachd/nvme/command.h"

#include <stddef.h>

#define ALLOCATION_REPLY_SIZE 4096
#define ALLOCATION_MAX_EXTENTS 255

struct lba_extent {
    uint64_t lba, blocks;
};

struct allocation {
    uint64_t end; /* from the first block asked for up to here, only `extents` are allocated */
    size_t count;
    struct lba_extent extents[ALLOCATION_MAX_EXTENTS]; /* ascending, disjoint, within the above */
};

/* The reply takes ALLOCATION_REPLY_SIZE bytes; zero them first. `blocks` is any count above 0. */
struct nvme_command command_get_allocation(uint32_t nsid, uint64_t lba, uint64_t blocks);

/*
 * `lba` and `blocks` are as in the command. On success, `end` is past `lba`. -EBADMSG if the reply
 * contradicts itself or covers no block; the caller should then treat every block as allocated.
 */
int allocation_parse(const void *reply, uint64_t lba, uint64_t blocks, struct allocation *out);
