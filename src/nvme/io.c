#include "reachd/nvme/io.h"

#include "reachd/nvme/bytes.h"

#include <assert.h>
#include <libnvme.h>

#define DEALLOCATE (1U << 25)
#define FAST_COPY_ONLY 0x8000

static struct nvme_command command_at(uint8_t opcode, uint32_t nsid, uint64_t lba, uint32_t cdw12)
{
    return (struct nvme_command){.opcode = opcode,
                                 .nsid = nsid,
                                 .cdw10 = (uint32_t)lba,
                                 .cdw11 = (uint32_t)(lba >> 32),
                                 .cdw12 = cdw12};
}

static uint16_t less_one(uint32_t blocks)
{
    assert(blocks >= 1 && blocks <= IO_MAX_BLOCKS);
    return (uint16_t)(blocks - 1);
}

struct nvme_command command_read(uint32_t nsid, uint64_t lba, uint32_t blocks)
{
    return command_at(nvme_cmd_read, nsid, lba, less_one(blocks));
}

struct nvme_command command_write(uint32_t nsid, uint64_t lba, uint32_t blocks)
{
    return command_at(nvme_cmd_write, nsid, lba, less_one(blocks));
}

struct nvme_command command_write_zeroes(uint32_t nsid, uint64_t lba, uint32_t blocks,
                                         bool deallocate)
{
    return command_at(nvme_cmd_write_zeroes, nsid, lba,
                      less_one(blocks) | (deallocate ? DEALLOCATE : 0));
}

struct nvme_command command_flush(uint32_t nsid)
{
    return command_at(nvme_cmd_flush, nsid, 0, 0);
}

struct nvme_command command_copy(uint32_t nsid, uint64_t lba, uint32_t sources, uint8_t format)
{
    assert(sources >= 1 && sources <= COPY_MAX_SOURCES && format <= 3);
    return command_at(nvme_cmd_copy, nsid, lba, (sources - 1) | (uint32_t)format << 8);
}

size_t copy_source_size(uint8_t format)
{
    return format & 1 ? 40 : 32;
}

void copy_source_encode(void *entry, uint8_t format, const struct copy_source *source)
{
    uint8_t *bytes = entry;

    memset(bytes, 0, copy_source_size(format));
    store_le64(bytes + 8, source->lba);
    store_le16(bytes + 16, less_one(source->blocks));
    if (format >= 2) {
        store_le32(bytes, source->nsid);
        store_le16(bytes + 22, source->fast_copy_only ? FAST_COPY_ONLY : 0);
    }
}
