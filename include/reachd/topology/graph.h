/* What one controller's reachability logs say. Its size is linear in theirs. */
#pragma once

#include "reachd/base/error.h"

#include <stdbool.h>

enum {
    CHARACTERISTIC_REACHABLE = 1, /* with no word on speed */
    CHARACTERISTIC_FAST = 2,
    CHARACTERISTIC_NOT_FAST = 3,
};

struct graph_group {
    uint32_t id;
    uint32_t nsid_count;
    const uint32_t *nsids; /* ascending */
};

struct graph_association {
    uint32_t id;
    uint8_t characteristic; /* as reported; a reserved value claims nothing */
    uint32_t group_count;
    const uint32_t *groups; /* ascending; the controller may know only some of them */
};

struct graph;

/*
 * From the Reachability Groups and Associations logs, which are not kept. -EBADMSG if one is
 * truncated or contradicts itself.
 */
int graph_build(const void *groups_log, size_t groups_size, const void *associations_log,
                size_t associations_size, struct graph **out, struct error *error);
void graph_free(struct graph *graph);
bool graph_equal(const struct graph *a, const struct graph *b);

/* Both in ascending order of ID. */
const struct graph_group *graph_groups(const struct graph *graph, size_t *count);
const struct graph_association *graph_associations(const struct graph *graph, size_t *count);
/* NULL if the NSID is in no group. */
const struct graph_group *graph_group_of(const struct graph *graph, uint32_t nsid);

/* What the associations of one controller say of a pair of namespaces. */
struct reach {
    bool reachable;
    uint8_t characteristic; /* the best of 02h, 01h and 03h, in that order; 0 with no association */
    uint32_t association;   /* one that has this characteristic */
};

/* For one NSID twice: always reachable, with the characteristic of its group's own association. */
struct reach graph_reach(const struct graph *graph, uint32_t nsid_a, uint32_t nsid_b);
