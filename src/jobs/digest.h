/* The checksum of a range list, as the journal stores it. */
#pragma once

#include "reachd/base/digest.h"
#include "reachd/copy/ranges.h"

static inline uint64_t digest_ranges(const struct ranges *ranges)
{
    uint64_t digest = 0;

    for (size_t i = 0; i < ranges->count; i++) {
        digest = digest_number(digest, ranges->items[i].source);
        digest = digest_number(digest, ranges->items[i].destination);
        digest = digest_number(digest, ranges->items[i].length);
    }
    return digest;
}
