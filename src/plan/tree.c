#include "tree.h"

struct growth {
    const struct tree_graph *graph;
    int *feeders;
    uint64_t open;                  /* wanted, and not fed yet */
    int fed[COPY_MAX_DESTINATIONS]; /* in the order in which they joined */
    size_t fed_count, spread_count;
};

static uint64_t lowest(uint64_t set)
{
    return set & -set;
}

static void feed(struct growth *growth, int feeder, uint64_t set)
{
    for (set &= growth->open; set; set -= lowest(set)) {
        int node = __builtin_ctzll(set);

        growth->feeders[node] = feeder;
        growth->open -= lowest(set);
        growth->fed[growth->fed_count++] = node;
    }
}

static bool feed_one_slowly(struct growth *growth)
{
    uint64_t set = growth->graph->slow_from_source & growth->open;
    int feeder = FEEDER_SOURCE;

    for (size_t i = 0; i < growth->fed_count && !set; i++) {
        feeder = growth->fed[i];
        set = growth->graph->slow[feeder] & growth->open;
    }
    feed(growth, feeder, lowest(set));
    return set != 0;
}

/* Breadth first over the fast edges; a slow edge only where they lead no further. */
static void spread(struct growth *growth)
{
    do {
        for (; growth->spread_count < growth->fed_count; growth->spread_count++) {
            int node = growth->fed[growth->spread_count];

            feed(growth, node, growth->graph->fast[node]);
        }
    } while (feed_one_slowly(growth));
}

static int count_reachable(const struct growth *growth, int root)
{
    uint64_t seen = UINT64_C(1) << root;

    for (uint64_t due = seen; due;) {
        int node = __builtin_ctzll(due);
        uint64_t found =
            (growth->graph->fast[node] | growth->graph->slow[node]) & growth->open & ~seen;

        due = (due - lowest(due)) | found;
        seen |= found;
    }
    return __builtin_popcountll(seen);
}

/*
 * The candidate that reaches the most cannot be reached from another that it does not reach in
 * turn. One of those has to be a root in any tree, so taking it keeps their number the least.
 */
static int best_root(const struct growth *growth)
{
    const struct tree_graph *graph = growth->graph;
    int best = -1, best_count = 0;

    for (uint64_t set = graph->host_from_source & growth->open; set; set -= lowest(set)) {
        int node = __builtin_ctzll(set), count = count_reachable(growth, node);

        if (best < 0 || count > best_count ||
            (count == best_count && graph->lead[node] > graph->lead[best])) {
            best = node;
            best_count = count;
        }
    }
    return best;
}

void tree_build(const struct tree_graph *graph, int *feeders)
{
    struct growth growth = {.graph = graph, .feeders = feeders, .open = graph->wanted};

    for (size_t i = 0; i < graph->count; i++) {
        feeders[i] = FEEDER_SOURCE;
        if (graph->complete >> i & 1)
            growth.fed[growth.fed_count++] = (int)i;
    }
    feed(&growth, FEEDER_SOURCE, graph->fast_from_source);
    spread(&growth);
    for (int root; (root = best_root(&growth)) >= 0;) {
        feed(&growth, FEEDER_SOURCE, UINT64_C(1) << root);
        spread(&growth);
    }
}
