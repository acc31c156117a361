/* Knows where an end has holes, a part at a time. */
#pragma once

#include "end_ops.h"

struct holes {
    struct extent_map *map; /* NULL until the first is asked for */
    struct io io;
    bool fetching;
    bool is_stale; /* the map, or the one being fetched, must not be used */
    unsigned lost; /* fetches, with their path */
    bool failed;   /* everything is read from then on */
    void (*fetched)(struct holes *holes);
    void *context; /* for `fetched` */
};

enum stretch_kind {
    STRETCH_UNKNOWN,
    STRETCH_DATA,
    STRETCH_HOLE
};

struct stretch {
    enum stretch_kind kind;
    uint64_t length;
};

/*
 * What lies at `offset`, within the next `length` bytes, in multiples of `unit`. Holes that are
 * too short to matter count as data. If it is unknown, `fetched` follows.
 */
struct stretch holes_look(struct holes *holes, struct end *source, uint64_t offset, uint64_t length,
                          uint64_t unit);
/* Call it when the end may have lost writes, since a hole may have been one of them. */
void holes_forget(struct holes *holes);
void holes_finish(struct holes *holes);
