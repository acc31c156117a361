/* The ranges of a job, laid end to end, so that progress is one number: a position. */
#pragma once

#include "reachd/base/error.h"

#include <stdbool.h>

#define RANGES_MAX 1000000

struct range {
    uint64_t source, destination, length; /* bytes */
};

struct ranges {
    struct range *items; /* from malloc; after ranges_prepare(), in order of destination */
    size_t count;
    /* Set by ranges_prepare(). */
    uint64_t total;
    uint64_t source_start, source_end, destination_start, destination_end;
    uint64_t *marks; /* the position of every 64th range */
};

/*
 * Sorts the ranges and merges neighbours; doing so twice changes nothing. Refuses empty ranges,
 * ends past 2^63 and ranges that write the same bytes. Slow for long lists: keep it off the loop.
 */
int ranges_prepare(struct ranges *ranges, struct error *error);
void ranges_free(struct ranges *ranges);

/* The index of the range that holds `position`, and how far into it that is. */
size_t ranges_locate(const struct ranges *ranges, uint64_t position, uint64_t *into);

/* One side of a list, moved by the offset of a partition. */
struct ranges_side {
    const struct ranges *ranges;
    uint64_t base;
};

/* Whether `written` (its destinations) meets the sources, or the destinations, of `other`. */
bool ranges_meet(struct ranges_side written, struct ranges_side other, bool other_is_source);
