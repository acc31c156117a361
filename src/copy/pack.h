/* Cuts the ranges of a job into offloads that obey a device's limits. No I/O. */
#pragma once

#include "reachd/copy/ranges.h"

struct pack_limits {
    uint64_t range_bytes; /* of one source range */
    uint64_t total_bytes;
    size_t ranges;
    uint32_t grain; /* within a job's range, an offload starts and ends at a multiple of this */
};

/*
 * Fills `out` with what one offload can take from `position` on: ranges that land side by side.
 * A relay holds the data where the destination will, and is read there. Returns their number,
 * which is 0 only if less than a grain is left of the first range or allowed by the limits.
 */
size_t pack_ranges(const struct ranges *ranges, uint64_t position, const struct pack_limits *limits,
                   bool from_relay, struct range *out);
