#include "io.h"

#include "end_ops.h"
#include "gate.h"

#include <string.h>

void io_submit(struct io *io, struct gate *gate)
{
    io->gate = gate;
    io->version = topology_version(io->end->engine->topology);
    if (gate)
        gate_enter(gate, io);
    else
        io_start(io);
}

void io_start(struct io *io)
{
    const struct end_ops *ops = io->end->ops;

    if (io->kind == IO_OFFLOAD && io->offload->from->ops->start_offload)
        ops = io->offload->from->ops;
    (io->kind == IO_OFFLOAD && ops->start_offload ? ops->start_offload : ops->start)(io);
}

void io_finish(struct io *io, int status)
{
    struct engine_totals *totals = &io->end->engine->totals;

    io->status = status;
    if (status == 0 && io->offset < io->zero_before)
        memset(io->data, 0, MIN(io->length, io->zero_before - io->offset));
    if (status != 0 && status != IO_NOT_SENT)
        totals->command_errors++;
    if (io->gate) {
        double seconds = monotonic_now() - io->started;

        if (status == 0 && !io->is_sample) {
            latency_record(io->latency, seconds);
            latency_record(&totals->latency, seconds);
        }
        gate_leave(io->gate, io, seconds);
        engine_wake(io->end->engine); /* its step may now wait long at another gate */
    }
    io->done(io);
}

static void finish_deferred(struct deferred *deferred)
{
    struct io *io = container_of(deferred, struct io, deferred);

    io_finish(io, io->status);
}

void io_finish_soon(struct io *io, int status)
{
    io->status = status;
    io->deferred = (struct deferred){.run = finish_deferred};
    loop_defer(io->end->engine->loop, &io->deferred);
}

const char *io_verb(enum io_kind kind)
{
    static const char *const verbs[] = {
        [IO_READ] = "reading",       [IO_WRITE] = "writing",      [IO_ZERO] = "zeroing",
        [IO_OFFLOAD] = "copying to", [IO_FLUSH] = "the Flush of", [IO_CONFIRM] = "identifying",
        [IO_MAP] = "mapping",
    };

    return verbs[kind];
}
