#include "engine.h"

#include "gate.h"
#include "reachd/base/digest.h"
#include "step/step.h"

#include <stdlib.h>

/* A change of graph may change which path is faster, so the subsystem is measured again. */
static void on_topology(struct topology_subscription *subscription,
                        const struct topology_change *changes, size_t count)
{
    struct engine *engine = container_of(subscription, struct engine, subscription);
    const struct controller *controller;

    for (size_t i = 0; i < count; i++) {
        if (changes[i].kind != CHANGE_REACHABILITY)
            continue;
        TAILQ_FOREACH(controller, topology_controllers(engine->topology), entry) {
            if (strcmp(controller->name, changes[i].subject) == 0)
                timings_forget(&engine->timings, digest_text(0, controller->nqn));
        }
    }
}

struct engine *engine_open(struct loop *loop, struct topology *topology,
                           const struct engine_options *options)
{
    struct engine *engine = xcalloc(1, sizeof(*engine));

    engine->loop = loop;
    engine->topology = topology;
    engine->options = *options;
    STAILQ_INIT(&engine->spare_pieces);
    pool_init(&engine->pool, loop_ring(loop));
    engine->subscription.changed = on_topology;
    if (topology)
        topology_subscribe(topology, &engine->subscription);
    return engine;
}

void engine_close(struct engine *engine)
{
    if (engine->topology)
        topology_unsubscribe(engine->topology, &engine->subscription);
    verdicts_finish(&engine->verdicts);
    steps_free_spares(engine);
    gates_free(engine);
    pool_finish(&engine->pool);
    free(engine);
}

void engine_reload_limits(struct engine *engine)
{
    gates_reload(engine);
    engine_wake(engine);
}

const struct engine_totals *engine_totals(const struct engine *engine)
{
    return &engine->totals;
}

struct verdicts *engine_verdicts(struct engine *engine)
{
    return &engine->verdicts;
}

const struct timings *engine_timings(const struct engine *engine)
{
    return &engine->timings;
}
