#include "reachd/copy/measure.h"

#include "end_ops.h"

#include <stdlib.h>
#include <unistd.h>

struct measurement {
    struct work work;
    struct end *end;
    off_t size;
    void (*done)(void *context);
    void *context;
};

static void seek_end(struct work *work)
{
    struct measurement *measurement = container_of(work, struct measurement, work);

    measurement->size = lseek(measurement->end->fd, 0, SEEK_END);
}

static void measured(struct work *work)
{
    struct measurement *measurement = container_of(work, struct measurement, work);

    if (measurement->size >= 0)
        measurement->end->size = (uint64_t)measurement->size;
    measurement->done(measurement->context);
    free(measurement);
}

/* A namespace that is gone or has another format keeps its size, and the copy will say why. */
static void measure_namespace(struct end *end)
{
    struct error ignored;

    if (!end->partition && end->ops->check(end, 0, &ignored) == 0)
        end->size = end->ns->blocks * end->format.block_size;
}

bool end_measure(struct end *end, void (*done)(void *context), void *context)
{
    if (end->ns)
        measure_namespace(end);
    /* A volume's tables are read again when its leg prepares, before any Copy goes by them. */
    if (end->ns || end->fd < 0)
        return false;

    struct measurement *measurement = xcalloc(1, sizeof(*measurement));

    *measurement = (struct measurement){{.run = seek_end, .done = measured}, end, 0, done, context};
    loop_offload(end->engine->loop, &measurement->work);
    return true;
}
