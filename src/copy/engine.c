#include "engine.h"

#include "gate.h"
#include "step/step.h"

#include <stdlib.h>

struct engine *engine_open(struct loop *loop, struct topology *topology,
                           const struct engine_options *options)
{
    struct engine *engine = xcalloc(1, sizeof(*engine));

    engine->loop = loop;
    engine->topology = topology;
    engine->options = *options;
    STAILQ_INIT(&engine->spare_pieces);
    pool_init(&engine->pool, loop_ring(loop));
    return engine;
}

void engine_close(struct engine *engine)
{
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
