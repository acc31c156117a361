/*
 * The event loop: libev, one io_uring, and helper threads for system calls that block. Every
 * callback runs on the loop's thread, and never from inside the call that asked for it.
 */
#pragma once

#include "reachd/base/clock.h"
#include "reachd/base/error.h"

#include <ev.h>
#include <liburing.h>
#include <stdbool.h>
#include <sys/queue.h>

struct loop;

/* Fails if io_uring is not available, or if files or threads have run out. */
int loop_open(struct loop **out, struct error *error);
/* Waits for running helper-thread work. Callbacks that are still due are dropped. */
void loop_close(struct loop *loop);
struct ev_loop *loop_ev(struct loop *loop);
struct io_uring *loop_ring(struct loop *loop);
/* Whether the ring has the 128-byte entries and 32-byte completions that passthrough needs. */
bool loop_has_big_entries(const struct loop *loop);

struct ring_op {
    void (*done)(struct ring_op *op, const struct io_uring_cqe *cqe);
};

/*
 * Returns a zeroed entry that completes to `op`; fill it in before the next call. All entries of
 * one turn of the loop go to the kernel in one system call. `op` lives until `done`.
 */
struct io_uring_sqe *loop_prepare(struct loop *loop, struct ring_op *op);

/*
 * Has the ring keep a file open, with its locks, until loop_drop_file(). If the process dies first,
 * that lasts until every operation on the ring has ended. Returns a slot, or a negative errno.
 */
int loop_keep_file(struct loop *loop, int fd);
void loop_drop_file(struct loop *loop, int slot);

struct deferred {
    void (*run)(struct deferred *deferred);
    bool pending;
    TAILQ_ENTRY(deferred) entry;
};

/* Runs `deferred` once before the loop next sleeps, however often it is asked for until then. */
void loop_defer(struct loop *loop, struct deferred *deferred);
void loop_cancel_deferred(struct loop *loop, struct deferred *deferred);

struct work {
    void (*run)(struct work *work);  /* on a helper thread */
    void (*done)(struct work *work); /* afterwards, on the loop */
    TAILQ_ENTRY(work) entry;
};

/* Threads start on demand, so work that hangs on one device does not hold up other work. */
void loop_offload(struct loop *loop, struct work *work);
