#include "reachd/base/loop.h"

#include "reachd/base/log.h"
#include "workers.h"

#include <errno.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define RING_ENTRIES 256
#define COMPLETION_ENTRIES 2048
#define BIG_ENTRIES (IORING_SETUP_SQE128 | IORING_SETUP_CQE32)

/* Rounds of completions and deferred calls before sockets and timers get their turn. */
#define ROUNDS_PER_TURN 4
#define MAX_KEPT_FILES 4096

struct loop {
    struct ev_loop *ev;
    struct io_uring ring;
    struct workers *workers;
    ev_io ring_readable;
    ev_prepare before_sleep;
    ev_idle stay_awake;
    TAILQ_HEAD(, deferred) deferred;
    size_t deferred_count;
    bool *kept_files; /* by slot of the ring's table; NULL until that is first needed */
    size_t slot_count;
};

static void reap_completions(struct loop *loop)
{
    struct io_uring_cqe *cqe;

    for (int i = 0; i < RING_ENTRIES && io_uring_peek_cqe(&loop->ring, &cqe) == 0; i++) {
        struct ring_op *op = io_uring_cqe_get_data(cqe);

        op->done(op, cqe);
        io_uring_cqe_seen(&loop->ring, cqe);
    }
}

/* Calls that are deferred meanwhile wait for the next round. */
static void run_deferred(struct loop *loop)
{
    for (size_t due = loop->deferred_count; due && loop->deferred_count; due--) {
        struct deferred *deferred = TAILQ_FIRST(&loop->deferred);

        loop_cancel_deferred(loop, deferred);
        deferred->run(deferred);
    }
}

static bool has_work(struct loop *loop)
{
    return loop->deferred_count || io_uring_sq_ready(&loop->ring) || io_uring_cq_ready(&loop->ring);
}

/* What was decided is logged before a command acts on it. */
static int submit(struct loop *loop)
{
    log_flush();
    return io_uring_submit(&loop->ring);
}

static void before_sleep(struct ev_loop *ev, ev_prepare *watcher, int events)
{
    struct loop *loop = watcher->data;

    (void)events;
    for (int round = 0; round < ROUNDS_PER_TURN && has_work(loop); round++) {
        reap_completions(loop);
        run_deferred(loop);
        if (!loop->deferred_count || round == ROUNDS_PER_TURN - 1)
            submit(loop);
    }
    log_flush();
    if (has_work(loop))
        ev_idle_start(ev, &loop->stay_awake);
    else
        ev_idle_stop(ev, &loop->stay_awake);
}

static void on_ring_readable(struct ev_loop *ev, ev_io *watcher, int events)
{
    (void)ev, (void)events;
    reap_completions(watcher->data);
}

/* An active idle watcher keeps libev from sleeping; before_sleep() does the work. */
static void on_idle(struct ev_loop *ev, ev_idle *watcher, int events)
{
    (void)ev, (void)watcher, (void)events;
}

/*
 * Kernels before 5.19 lack big entries, and can still serve TCP and files. A completion need not
 * interrupt the loop, which makes a system call in every turn.
 */
static int open_ring(struct io_uring *ring, struct error *error)
{
    static const unsigned attempts[] = {
        BIG_ENTRIES | IORING_SETUP_SUBMIT_ALL | IORING_SETUP_COOP_TASKRUN, 0};
    int result = -EINVAL;

    for (size_t i = 0; i < ARRAY_SIZE(attempts) && result == -EINVAL; i++) {
        struct io_uring_params params = {.flags = attempts[i] | IORING_SETUP_CQSIZE,
                                         .cq_entries = COMPLETION_ENTRIES};

        result = io_uring_queue_init_params(RING_ENTRIES, ring, &params);
    }
    if (result < 0)
        return error_set(error, -result,
                         "io_uring is not available (%s): check the sysctl "
                         "kernel.io_uring_disabled and, in a container, its seccomp profile",
                         strerror(-result));
    return 0;
}

static void start_watchers(struct loop *loop)
{
    ev_io_init(&loop->ring_readable, on_ring_readable, loop->ring.ring_fd, EV_READ);
    ev_prepare_init(&loop->before_sleep, before_sleep);
    ev_idle_init(&loop->stay_awake, on_idle);
    loop->ring_readable.data = loop->before_sleep.data = loop;
    ev_io_start(loop->ev, &loop->ring_readable);
    ev_prepare_start(loop->ev, &loop->before_sleep);
}

int loop_open(struct loop **out, struct error *error)
{
    struct loop *loop = xcalloc(1, sizeof(*loop));
    int result = open_ring(&loop->ring, error);

    if (result < 0) {
        free(loop);
        return result;
    }
    TAILQ_INIT(&loop->deferred);
    loop->ev = ev_loop_new(EVBACKEND_EPOLL | EVFLAG_NOENV);
    loop->workers = loop->ev ? workers_open(loop->ev) : NULL;
    if (!loop->workers) {
        loop_close(loop);
        return error_set(error, EAGAIN, "cannot start the event loop: out of files or threads");
    }
    start_watchers(loop);
    *out = loop;
    return 0;
}

void loop_close(struct loop *loop)
{
    if (loop->workers)
        workers_close(loop->workers);
    if (loop->ev)
        ev_loop_destroy(loop->ev);
    io_uring_queue_exit(&loop->ring);
    free(loop->kept_files);
    free(loop);
}

struct ev_loop *loop_ev(struct loop *loop)
{
    return loop->ev;
}

struct io_uring *loop_ring(struct loop *loop)
{
    return &loop->ring;
}

bool loop_has_big_entries(const struct loop *loop)
{
    return (loop->ring.flags & BIG_ENTRIES) == BIG_ENTRIES;
}

struct io_uring_sqe *loop_prepare(struct loop *loop, struct ring_op *op)
{
    struct io_uring_sqe *sqe;

    while (!(sqe = io_uring_get_sqe(&loop->ring))) {
        if (submit(loop) <= 0)
            sched_yield();
    }
    memset(sqe, 0, sizeof(*sqe) * (loop_has_big_entries(loop) ? 2 : 1));
    io_uring_sqe_set_data(sqe, op);
    return sqe;
}

void loop_defer(struct loop *loop, struct deferred *deferred)
{
    if (deferred->pending)
        return;
    deferred->pending = true;
    TAILQ_INSERT_TAIL(&loop->deferred, deferred, entry);
    loop->deferred_count++;
    /* Another prepare watcher may be the caller, after ours has run. */
    ev_idle_start(loop->ev, &loop->stay_awake);
}

void loop_cancel_deferred(struct loop *loop, struct deferred *deferred)
{
    if (!deferred->pending)
        return;
    deferred->pending = false;
    TAILQ_REMOVE(&loop->deferred, deferred, entry);
    loop->deferred_count--;
}

void loop_offload(struct loop *loop, struct work *work)
{
    workers_submit(loop->workers, work);
}

/* Linux allows the table no more slots than the process may have descriptors. */
static int make_file_table(struct loop *loop)
{
    size_t count = (size_t)MIN(getdtablesize(), MAX_KEPT_FILES);
    int result = io_uring_register_files_sparse(&loop->ring, (unsigned)count);

    if (result < 0)
        return result;
    loop->kept_files = xcalloc(count, sizeof(*loop->kept_files));
    loop->slot_count = count;
    return 0;
}

int loop_keep_file(struct loop *loop, int fd)
{
    int result = loop->kept_files ? 0 : make_file_table(loop);
    unsigned slot = 0;

    if (result < 0)
        return result;
    while (slot < loop->slot_count && loop->kept_files[slot])
        slot++;
    if (slot == loop->slot_count)
        return -EMFILE;
    result = io_uring_register_files_update(&loop->ring, slot, &fd, 1);
    if (result < 0)
        return result;
    loop->kept_files[slot] = true;
    return (int)slot;
}

void loop_drop_file(struct loop *loop, int slot)
{
    io_uring_register_files_update(&loop->ring, (unsigned)slot, &(int){-1}, 1);
    loop->kept_files[slot] = false;
}
