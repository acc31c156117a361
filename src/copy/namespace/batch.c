#include "batch.h"

static void start_round(struct deferred *deferred)
{
    struct batch *batch = container_of(deferred, struct batch, next_round);

    if (!TAILQ_EMPTY(&batch->running) || TAILQ_EMPTY(&batch->waiting))
        return;
    TAILQ_CONCAT(&batch->running, &batch->waiting, entry);
    batch->start(batch);
}

void batch_init(struct batch *batch, struct loop *loop, void (*start)(struct batch *batch))
{
    *batch = (struct batch){.loop = loop, .start = start, .next_round.run = start_round};
    TAILQ_INIT(&batch->waiting);
    TAILQ_INIT(&batch->running);
}

void batch_join(struct batch *batch, struct io *io)
{
    TAILQ_INSERT_TAIL(&batch->waiting, io, entry);
    loop_defer(batch->loop, &batch->next_round);
}

void batch_finish(struct batch *batch, int status)
{
    for (struct io *io; (io = TAILQ_FIRST(&batch->running));) {
        TAILQ_REMOVE(&batch->running, io, entry);
        io_finish_soon(io, status);
    }
    if (!TAILQ_EMPTY(&batch->waiting))
        loop_defer(batch->loop, &batch->next_round);
}
