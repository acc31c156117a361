/*
 * Writes the units of a piece in which its destination differs from the source. The step's slice
 * holds the source's bytes in its first half, and the destination's in its second.
 */
#pragma once

#include "step.h"

#define HALF_BUFFER (BUFFER_SIZE / 2)

/* What a leg's route allowed when the step began. */
struct mend_route {
    uint64_t max_bytes; /* of one offload; 0 to write from the host */
    uint64_t port_id, volumes_version;
    uint8_t copy_format;
    bool fast_copy_only, is_fast, is_reflink;
};

struct mend {
    struct piece *piece;
    struct mend_route route;
    uint32_t unit; /* at least a 64th of the piece */
    /* `failed` is the operation that failed, or NULL. The piece has not been ended. */
    void (*done)(struct mend *mend, const struct io *failed);

    /* The rest is private. */
    uint64_t differing; /* bit N: unit N */
    uint64_t run;       /* the bytes that are being written */
    struct io io;
};

/* Call it when the step begins, since the route may be another by the time that it has read. */
struct mend_route mend_route_of(const struct copy *copy, const struct leg *leg, struct range span);
/* Counts in the piece what it skips and writes. `done` may be called from inside this call. */
void mend_start(struct mend *mend);
