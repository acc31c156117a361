/* Which destination feeds which. Sets of destinations are bit masks. */
#pragma once

#include "reachd/copy/copy.h"

struct tree_graph {
    size_t count;
    uint64_t wanted;   /* need data */
    uint64_t complete; /* have it all, and may relay */
    uint64_t fast_from_source, slow_from_source, host_from_source;
    uint64_t fast[COPY_MAX_DESTINATIONS], slow[COPY_MAX_DESTINATIONS]; /* offloads from each */
    uint64_t lead[COPY_MAX_DESTINATIONS]; /* of equally good roots, the highest is taken */
};

/*
 * Gives each wanted destination a feeder, such that the fewest are fed through the host, the tree
 * is shallow, and fast edges come before slow ones. One that nothing can feed gets FEEDER_SOURCE.
 */
void tree_build(const struct tree_graph *graph, int *feeders);
