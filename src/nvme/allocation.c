#include "reachd/nvme/allocation.h"

#include "reachd/base/util.h"
#include "reachd/nvme/bytes.h"

#include <errno.h>
#include <libnvme.h>

#define RETURN_ALLOCATED 0x02U
#define HEADER_SIZE 8
#define ENTRY_SIZE 16
#define CONDITION_COMPLETE 2
#define RANGE_ALLOCATED 2

struct nvme_command command_get_allocation(uint32_t nsid, uint64_t lba, uint64_t blocks)
{
    /* A length of 0 reaches to the end of the namespace. */
    uint32_t length = blocks <= UINT16_MAX ? (uint32_t)blocks : 0;

    return (struct nvme_command){.opcode = nvme_admin_get_lba_status,
                                 .nsid = nsid,
                                 .cdw10 = (uint32_t)lba,
                                 .cdw11 = (uint32_t)(lba >> 32),
                                 .cdw12 = ALLOCATION_REPLY_SIZE / 4 - 1,
                                 .cdw13 = RETURN_ALLOCATED << 24 | length};
}

int allocation_parse(const void *reply, uint64_t lba, uint64_t blocks, struct allocation *out)
{
    const uint8_t *header = reply;
    uint32_t count = load_le32(header);
    uint64_t limit = lba + blocks;
    uint64_t previous_end = 0;

    if (count > ALLOCATION_MAX_EXTENTS || header[4] > CONDITION_COMPLETE)
        return -EBADMSG;
    out->count = 0;
    for (size_t i = 0; i < count; i++) {
        const uint8_t *entry = header + HEADER_SIZE + i * ENTRY_SIZE;
        uint64_t start = load_le64(entry);
        uint64_t end = start + load_le32(entry + 8) + 1;

        if ((entry[13] & 7) != RANGE_ALLOCATED || start < previous_end || end <= MAX(start, lba))
            return -EBADMSG;
        previous_end = end;
        start = MAX(start, lba);
        if (start < limit)
            out->extents[out->count++] = (struct lba_extent){start, MIN(end, limit) - start};
    }
    /* Only a complete list says anything of the blocks after its last entry. */
    out->end = header[4] == CONDITION_COMPLETE ? limit : MIN(previous_end, limit);
    return out->end > lba ? 0 : -EBADMSG;
}
