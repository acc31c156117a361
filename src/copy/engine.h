/* What all copies share. */
#pragma once

#include "pool.h"
#include "reachd/copy/copy.h"

struct engine {
    struct loop *loop;
    struct topology *topology;
    struct engine_options options;
    struct engine_totals totals;
    struct pool pool;
    struct verdicts verdicts;
    struct timings timings;
    struct topology_subscription subscription;
    LIST_HEAD(, copy) copies;
    LIST_HEAD(, gate) gates;
    void *storage; /* a tsearch() tree by identity */
    /* Kept for reuse, so that a command needs no allocation. */
    SLIST_HEAD(, step) spare_steps;
    STAILQ_HEAD(, piece) spare_pieces;
};

static inline void engine_wake(struct engine *engine)
{
    engine->options.wake(engine->options.context);
}
