/*
 * What a clone does to its destinations beside the copy: plain writes that the caller has worked
 * out, so that the daemon need not know what a partition table is. The socket and the journal
 * carry them in one form, which docs/socket-api.md describes.
 */
#pragma once

#include "reachd/copy/ranges.h"

#define EDITS_MAX_BYTES (16 * MIB)
#define EDITS_MAX_COUNT 16384
#define EDITS_MAX_HELD (256 * KIB)
#define EDIT_MAX_LENGTH (8 * MIB)

enum edit_kind {
    EDIT_WRITE = 1, /* writes `data` */
    EDIT_CLEAR = 2, /* zeroes the part of the extent that lies beyond what was copied */
    EDIT_SIZE = 3,  /* the edits are meant for a destination of `length` bytes */
    /*
     * The source begins with `data`, and the copy puts zeroes in its place. So no destination has
     * a partition table or a superblock until an EDIT_WRITE gives it one. Only the first edit.
     */
    EDIT_HOLD = 4,
};

struct edit {
    enum edit_kind kind;
    size_t destination; /* an index into the job's */
    uint64_t offset, length;
    const uint8_t *data; /* EDIT_WRITE and EDIT_HOLD */
};

/* Edits in the order in which they are made. All fields zero is the empty list. */
struct edits {
    uint8_t *bytes; /* from malloc */
    size_t size;
};

void edits_add(struct edits *edits, const struct edit *edit);
void edits_free(struct edits *edits);

/* Refuses a list that is malformed. The functions below take only lists that have passed. */
int edits_validate(const struct edits *edits, size_t destination_count, struct error *error);

/* Reads the edit at *cursor, which starts at 0, and moves on. False at the end. */
bool edits_next(const struct edits *edits, size_t *cursor, struct edit *out);
/* Finds the first edit of this kind for the destination. EDIT_HOLD has the destination 0. */
bool edits_find(const struct edits *edits, enum edit_kind kind, size_t destination,
                struct edit *out);
/* The length of the EDIT_HOLD, or 0. */
uint64_t edits_held(const struct edits *edits);
/* The length of the destination's EDIT_SIZE, or 0. So much of it is the job's to write. */
uint64_t edits_extent(const struct edits *edits, size_t destination);

/* Holds what edits_widen() returns. */
struct whole_range {
    struct ranges ranges;
    struct range range;
};

/* What a job may write of a destination: its `ranges`, and the first `extent` bytes if not 0. */
const struct ranges *edits_widen(struct whole_range *room, const struct ranges *ranges,
                                 uint64_t extent);
