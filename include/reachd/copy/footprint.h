/*
 * Where an end's bytes lie: on the end itself, and on every disk or file beneath it. Comparing
 * footprints shows that two names, such as a loop device and its file, stand for the same bytes.
 */
#pragma once

#include "reachd/copy/ranges.h"

/* The length of a place that goes on to the end of its store, however far that grows. */
#define PLACE_UNBOUNDED ((uint64_t)INT64_MAX)

/* Journals hold these numbers. Each is less precise than the one before it. */
enum place_fit {
    FIT_EXACT,   /* byte for byte */
    FIT_WITHIN,  /* somewhere in the place, as a file system or stripes have it */
    FIT_UNKNOWN, /* perhaps in the place: it is all of a device that a mapping uses some of */
};

struct footprint_place {
    uint64_t store;          /* a digest of the identity of a namespace, disk or file */
    uint64_t offset, length; /* on that store */
    uint64_t start;          /* FIT_EXACT: the end's own offset of the first of those bytes */
    enum place_fit fit;
    bool mapped; /* the way to it leads through device-mapper or RAID */
};

struct footprint {
    struct footprint_place *places;
    size_t count;
};

/* Adds a place on the store with this identity, unless it is there already. */
void footprint_add(struct footprint *footprint, const char *identity, struct footprint_place place);
void footprint_free(struct footprint *footprint);
/* Whether some of the end's bytes lie on the store that `other` itself is on. */
bool footprint_lies_on(const struct footprint *footprint, const struct footprint *other);

/* An end, and the job that uses it. */
struct footprint_use {
    const struct footprint *footprint;
    const struct ranges *ranges;
};

/*
 * Whether what is written to `written` may meet what is read from, or written to, `other`. Ends
 * that are both placed by an allocator, such as two files or two thin volumes, do not meet.
 */
bool footprints_meet(struct footprint_use written, struct footprint_use other,
                     bool other_is_source);

/* The footprint as one line for the journal, from malloc. */
char *footprint_format(const struct footprint *footprint);
/* Adds the places of such a line, as far as it can be read. */
void footprint_parse(struct footprint *footprint, const char *text);
