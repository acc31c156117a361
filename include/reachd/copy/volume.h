/*
 * A device-mapper device as an end, such as a logical volume. It is read and written as any block
 * device is. Only a Copy goes past device-mapper, to the namespaces beneath. Nothing here does I/O,
 * and what it returns holds until the loop's next turn.
 */
#pragma once

#include "reachd/copy/end.h"
#include "reachd/copy/ranges.h"

/* What the policy and the planner see of a volume, as it was last read. */
struct volume {
    const char *name; /* GROUP/VOLUME, or NULL if the device is not LVM's */
    /* The logical volumes that it is stacked on, through targets of any kind. */
    const char **lower_names;
    size_t lower_count;
    /* Likewise the namespaces, and partitions of namespaces, at the bottom. */
    struct end **beneath;
    size_t beneath_count;
    bool on_other_disks;   /* it also lies on disks that are not NVMe */
    bool on_unknown_disks; /* or on some that may be namespaces, but cannot be identified */

    const char *suspended; /* the name of a layer that is suspended, or NULL */
    const char *obstacle;  /* why no part of it can be offloaded, or NULL */
    bool lock_is_busy;     /* the obstacle is another holder of LVM's lock, and will pass */
    uint64_t version;      /* moves whenever any of this, or the place of any byte, changes */
};

/* Bytes that lie side by side on one namespace in the source, and on one in the destination. */
struct extent_pair {
    uint64_t length;      /* never 0 */
    const char *obstacle; /* why they cannot be offloaded; if set, the rest means nothing */
    struct end *from, *to;
    uint64_t from_offset, to_offset;
};

/* Two ends, each of which is a volume or a namespace. */
struct end_pair {
    const struct end *from, *to;
    uint32_t grain; /* see copy_grain() */
};

/* The pair at the start of `span`. Its length is within the span's, and in whole grains. */
struct extent_pair extent_pair_at(const struct end_pair *ends, struct range span);

typedef void extent_visitor(void *context, const struct extent_pair *pair, uint64_t bytes);

/*
 * Visits the pairs of `span`. Where stripes repeat, one row is visited for all of them, so `bytes`
 * may be more than the pair's length.
 */
void extent_pairs_visit(const struct end_pair *ends, struct range span, extent_visitor *visit,
                        void *context);

/* Moves when either end's table does. It is 0 if neither is a volume. */
static inline uint64_t volumes_version(const struct end *a, const struct end *b)
{
    return (a->volume ? a->volume->version : 0) + (b->volume ? b->volume->version : 0);
}

/* Moves with the `reach_version` of the end's namespace, or of any beneath it. */
static inline uint64_t end_reach_version(const struct end *end)
{
    uint64_t version = end->ns ? end->ns->reach_version : 0;

    for (size_t i = 0; end->volume && i < end->volume->beneath_count; i++)
        version += end->volume->beneath[i]->ns->reach_version;
    return version;
}
