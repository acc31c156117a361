#include "tree.h"

/* A tree while it is being built. */
struct builder {
    const struct tree_graph *graph;
    int *feeders;
    uint64_t unfed;                   /* wanted, and without a feeder so far */
    int fed[COPY_MAX_DESTINATIONS];   /* in the order in which they joined */
    size_t fed_count, expanded_count; /* the fast edges of that many have been followed */
};

static uint64_t lowest_bit(uint64_t set)
{
    return set & -set;
}

static void feed(struct builder *builder, int feeder, uint64_t set)
{
    for (set &= builder->unfed; set; set -= lowest_bit(set)) {
        int node = __builtin_ctzll(set);

        builder->feeders[node] = feeder;
        builder->unfed -= lowest_bit(set);
        builder->fed[builder->fed_count++] = node;
    }
}

static bool feed_one_by_slow_edge(struct builder *builder)
{
    uint64_t set = builder->graph->slow_from_source & builder->unfed;
    int feeder = FEEDER_SOURCE;

    for (size_t i = 0; i < builder->fed_count && !set; i++) {
        feeder = builder->fed[i];
        set = builder->graph->slow[feeder] & builder->unfed;
    }
    feed(builder, feeder, lowest_bit(set));
    return set != 0;
}

/* Follows the fast edges breadth first, and takes a slow edge only when they lead no further. */
static void extend(struct builder *builder)
{
    do {
        for (; builder->expanded_count < builder->fed_count; builder->expanded_count++) {
            int node = builder->fed[builder->expanded_count];

            feed(builder, node, builder->graph->fast[node]);
        }
    } while (feed_one_by_slow_edge(builder));
}

static int count_reachable(const struct builder *builder, int root)
{
    uint64_t seen = UINT64_C(1) << root;

    for (uint64_t due = seen; due;) {
        int node = __builtin_ctzll(due);
        uint64_t found =
            (builder->graph->fast[node] | builder->graph->slow[node]) & builder->unfed & ~seen;

        due = (due - lowest_bit(due)) | found;
        seen |= found;
    }
    return __builtin_popcountll(seen);
}

/*
 * The next destination to feed through the host: the one from which most others can be reached.
 * Whatever reaches it is reached by it too, so every tree needs a host copy to one of that set, and
 * this choice adds none that could be avoided.
 */
static int best_root(const struct builder *builder)
{
    const struct tree_graph *graph = builder->graph;
    int best = -1, best_count = 0;

    for (uint64_t set = graph->host_from_source & builder->unfed; set; set -= lowest_bit(set)) {
        int node = __builtin_ctzll(set), count = count_reachable(builder, node);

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
    struct builder builder = {.graph = graph, .feeders = feeders, .unfed = graph->wanted};

    for (size_t i = 0; i < graph->count; i++) {
        feeders[i] = FEEDER_SOURCE;
        if (graph->complete >> i & 1)
            builder.fed[builder.fed_count++] = (int)i;
    }
    feed(&builder, FEEDER_SOURCE, graph->fast_from_source);
    extend(&builder);
    for (int root; (root = best_root(&builder)) >= 0;) {
        feed(&builder, FEEDER_SOURCE, UINT64_C(1) << root);
        extend(&builder);
    }
}
