#include "suspicion.h"

void suspicion_note(struct leg_status *status, uint64_t offset)
{
    status->mismatch_offset =
        status->found_mismatch ? MIN(status->mismatch_offset, offset) : offset;
    status->found_mismatch = true;
}

/* Blocks are counted from the start of their range, since the one before may end in a tail. */
static uint64_t start_of_block(const struct copy *copy, uint64_t position)
{
    uint64_t into;

    ranges_locate(copy->spec.ranges, position, &into);
    return position - into % copy->grain;
}

bool suspicion_raise(const struct copy *copy, struct leg_status *status, uint64_t offset,
                     uint64_t *position)
{
    const struct ranges *ranges = copy->spec.ranges;
    uint64_t into;
    const struct range *range = &ranges->items[ranges_locate(ranges, *position, &into)];
    uint64_t block = *position + align_down(offset - range->destination - into, copy->grain);

    if (block < trust_earliest(&status->trust))
        return false;
    status->suspicion = (struct suspicion){true, block, offset};
    suspicion_note(status, offset);
    /* One block earlier, so that a range that was not the first of its command is not so now. */
    *position = block ? start_of_block(copy, block - 1) : 0;
    return true;
}
