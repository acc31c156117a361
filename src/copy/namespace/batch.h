/* Lets many operations share one: each waits for the next round that starts after it joined. */
#pragma once

#include "../io.h"

struct batch {
    struct loop *loop;
    void (*start)(struct batch *batch); /* a round, which ends in batch_finish() */
    struct io_list waiting, running;
    struct deferred next_round;
};

void batch_init(struct batch *batch, struct loop *loop, void (*start)(struct batch *batch));
void batch_join(struct batch *batch, struct io *io);
void batch_finish(struct batch *batch, int status);
