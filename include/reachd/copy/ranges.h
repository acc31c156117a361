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

/* The part of an end, from `start` on, in which a list's ranges are of interest. */
struct ranges_window {
    const struct ranges *ranges;
    uint64_t start, length;
};

/* Whether one of the list's sources, or else one of its destinations, reaches into the window. */
bool ranges_touch(struct ranges_window window, bool as_source);

/*
 * Lays two windows of equal length over each other. True if a destination of `written` then meets a
 * source, or else a destination, of `other`.
 */
bool ranges_overlap(struct ranges_window written, struct ranges_window other, bool other_is_source);
