#include "reachd/nvme/member_log.h"

#include "reachd/nvme/bytes.h"

#include <errno.h>

uint64_t member_log_change_count(const void *log)
{
    return load_le64(log);
}

uint16_t member_log_descriptor_count(const void *log)
{
    return load_le16((const uint8_t *)log + 8);
}

int member_log_next(const void *log, size_t size, struct member_cursor *cursor,
                    struct member_descriptor *out)
{
    uint64_t start = cursor->index ? cursor->offset : MEMBER_LOG_HEADER_SIZE;

    cursor->needed = start;
    if (size < cursor->needed)
        return -ENODATA;
    if (cursor->index == member_log_descriptor_count(log))
        return 0;
    cursor->needed += MEMBER_LOG_DESCRIPTOR_SIZE;
    if (size < cursor->needed)
        return -ENODATA;

    const uint8_t *descriptor = (const uint8_t *)log + start;
    *out = (struct member_descriptor){.id = load_le32(descriptor),
                                      .attribute = descriptor[16],
                                      .member_count = load_le32(descriptor + 4),
                                      .members = descriptor + MEMBER_LOG_DESCRIPTOR_SIZE};
    cursor->needed += (uint64_t)out->member_count * sizeof(uint32_t);
    if (size < cursor->needed)
        return -ENODATA;
    cursor->offset = cursor->needed;
    cursor->index++;
    return 1;
}
