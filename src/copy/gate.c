#include "gate.h"

#include "end_ops.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define DEFAULT_COMMANDS 16

/*
 * A Copy is sized to take this long, far from any timeout. Large commands save CPU; while copies
 * share a device, small ones keep an urgent job from queueing behind a bulk one.
 */
#define OFFLOAD_SECONDS_ALONE 0.1
#define OFFLOAD_SECONDS_SHARED 0.004
#define SHARED_FOR_SECONDS 0.25
#define OFFLOAD_BYTES_FIRST (16 * MIB)
#define OFFLOAD_BYTES_LEAST (128 * KIB)
#define OFFLOAD_BYTES_MOST GIB

static void start_waiting(struct gate *gate)
{
    while (gate->in_flight < gate->limit && !TAILQ_EMPTY(&gate->waiting)) {
        struct io *io = TAILQ_FIRST(&gate->waiting);

        TAILQ_REMOVE(&gate->waiting, io, entry);
        gate->in_flight++;
        io->started = monotonic_now();
        io_start(io);
    }
}

static void narrow(struct gate *gate)
{
    gate->limit = gate->set_limit ? gate->set_limit : DEFAULT_COMMANDS;
}

static void load_limits(struct engine *engine, struct gate *gate)
{
    struct controller_limits limits = {0};

    if (gate->nqn)
        limits = engine->options.limits(engine->options.context, gate->name, gate->nqn);
    gate->set_limit = limits.commands;
    narrow(gate);
    pace_set_rate(&gate->pace, monotonic_now(), limits.rate);
    start_waiting(gate);
}

static bool gate_is(const struct gate *gate, const char *name, const char *nqn)
{
    return strcmp(gate->name, name) == 0 && (!nqn || (gate->nqn && strcmp(gate->nqn, nqn) == 0));
}

struct gate *gate_get(struct engine *engine, const char *name, const char *nqn)
{
    struct gate *gate;

    LIST_FOREACH(gate, &engine->gates, entry) {
        if (gate_is(gate, name, nqn))
            return gate;
    }
    gate = xcalloc(1, sizeof(*gate));
    gate->name = xstrdup(name);
    gate->nqn = nqn ? xstrdup(nqn) : NULL;
    gate->offload_bytes = OFFLOAD_BYTES_FIRST;
    gate->least_latency = INFINITY;
    TAILQ_INIT(&gate->waiting);
    load_limits(engine, gate);
    LIST_INSERT_HEAD(&engine->gates, gate, entry);
    return gate;
}

void gates_reload(struct engine *engine)
{
    struct gate *gate;

    LIST_FOREACH(gate, &engine->gates, entry)
        load_limits(engine, gate);
}

void gates_free(struct engine *engine)
{
    for (struct gate *gate = LIST_FIRST(&engine->gates), *next; gate; gate = next) {
        next = LIST_NEXT(gate, entry);
        free(gate->name);
        free(gate->nqn);
        free(gate);
    }
}

void gate_charge(struct gate *gate, const void *user, double now, uint64_t bytes)
{
    pace_charge(&gate->pace, now, bytes);
    if (gate->load > 0 && user != gate->last_user)
        gate->shared_until = now + SHARED_FOR_SECONDS;
    if (user != gate->last_user)
        narrow(gate);
    gate->last_user = user;
}

void gate_widen(struct gate *gate, double now, uint32_t depth)
{
    if (!gate->set_limit && now >= gate->shared_until)
        gate->limit = MAX(gate->limit, depth);
}

void gate_enter(struct gate *gate, struct io *io)
{
    gate->load++;
    gate->buffer_bytes += io->slice.size;
    TAILQ_INSERT_TAIL(&gate->waiting, io, entry);
    start_waiting(gate);
}

/* The time that even the smallest command takes cannot be saved by shrinking it. */
static void adapt_offload_size(struct gate *gate, const struct io *io, double seconds)
{
    bool shared = io->started < gate->shared_until;
    double target = shared ? OFFLOAD_SECONDS_SHARED : OFFLOAD_SECONDS_ALONE;
    double current = (double)gate->offload_bytes;

    if (io->length <= 2 * OFFLOAD_BYTES_LEAST)
        target = fmax(target, fmin(4 * gate->least_latency, 1.0));

    double ideal = (double)io->length * target / fmax(seconds, 1e-6);
    if (seconds < target && ideal < current)
        return;
    ideal = fmin(fmax(ideal, current / 2), current * 2);
    gate->offload_bytes = MIN(MAX((uint64_t)ideal, OFFLOAD_BYTES_LEAST), OFFLOAD_BYTES_MOST);
}

void gate_leave(struct gate *gate, const struct io *io, double seconds)
{
    if (io->status == 0) {
        gate->least_latency = MIN(gate->least_latency, seconds);
        if (io->kind == IO_OFFLOAD)
            adapt_offload_size(gate, io, seconds);
    }
    if (--gate->load == 0)
        narrow(gate);
    gate->buffer_bytes -= io->slice.size;
    gate->in_flight--;
    start_waiting(gate);
}
