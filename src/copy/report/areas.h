/* Stretches of bytes, each with a mark. No I/O. */
#pragma once

#include "reachd/base/util.h"

#define UNMARKED '\0'

struct area {
    uint64_t start, end;
    char mark;
};

/* All zero at first. The areas ascend, do not overlap, and differ in their mark if they touch. */
struct areas {
    struct area *items;
    size_t count, capacity;
};

/* Replaces whatever marks lie from `start` to `end`. UNMARKED erases them. */
void areas_set(struct areas *areas, uint64_t start, uint64_t end, char mark);
/* The bytes from `start` that have one mark, or none, up to `limit` at most. */
struct area areas_at(const struct areas *areas, uint64_t start, uint64_t limit);
/* Moves what lies before `limit` into a new set. */
struct areas areas_take_before(struct areas *areas, uint64_t limit);
void areas_free(struct areas *areas);
