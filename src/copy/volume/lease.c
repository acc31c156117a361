#include "lease.h"

#include <assert.h>
#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* All terms end on the same beat, so that a copy between two volumes drains once and not twice. */
#define TERM_SECONDS 0.5
#define SHORTEST_TERM 0.1
#define RETRY_SECONDS 0.1
#define PATIENCE_SECONDS 15.0

struct turn {
    struct work work;
    struct lease *lease;
    struct lock_set locks;
    int slots[LAYOUT_MAX_DEVICES]; /* in which the ring keeps the lock files */
    size_t slot_count;
    bool reads, keeps_locks;
    int result;
    struct reading reading;
};

static void set_state(struct lease *lease, enum lease_state state)
{
    static const unsigned allowed[] = {
        [LEASE_IDLE] = 1 << LEASE_READING | 1 << LEASE_BLOCKED | 1 << LEASE_CLOSED,
        [LEASE_READING] = 1 << LEASE_IDLE | 1 << LEASE_OPEN,
        [LEASE_OPEN] = 1 << LEASE_DRAINING,
        [LEASE_DRAINING] = 1 << LEASE_READING | 1 << LEASE_OPEN,
        [LEASE_BLOCKED] = 1 << LEASE_READING | 1 << LEASE_CLOSED,
        [LEASE_CLOSED] = 0,
    };

    assert(allowed[lease->state] & 1U << state);
    lease->state = state;
    ev_timer_stop(loop_ev(lease->loop), &lease->timer);
}

static void set_state_for(struct lease *lease, enum lease_state state, double seconds)
{
    set_state(lease, state);
    ev_timer_set(&lease->timer, seconds, 0);
    ev_timer_start(loop_ev(lease->loop), &lease->timer);
}

static bool is_wanted(const struct lease *lease)
{
    return !lease->closer && monotonic_now() < lease->wanted_until;
}

/* If the daemon is killed, its commands outlive it. Kept by the ring, the locks do so too. */
static int keep_locks(struct turn *turn)
{
    while (turn->slot_count < turn->locks.count) {
        int slot = loop_keep_file(turn->lease->loop, turn->locks.locks[turn->slot_count].fd);

        if (slot < 0)
            return error_set(&turn->reading.problem, -slot, "io_uring cannot hold LVM's lock: %s",
                             strerror(-slot));
        turn->slots[turn->slot_count++] = slot;
    }
    return 0;
}

static void run_turn(struct work *work)
{
    struct turn *turn = container_of(work, struct turn, work);
    const struct lease *lease = turn->lease;

    lock_set_release(&turn->locks);
    if (turn->reads)
        turn->result =
            reading_take(lease->device, &lease->reading.layout, &turn->locks, &turn->reading);
    if (!turn->keeps_locks || layout_find_suspended(&turn->reading.layout))
        lock_set_release(&turn->locks);
}

static void start_turn(struct lease *lease, bool reads)
{
    struct turn *turn = lease->turn;

    assert(lease->commands == 0);
    set_state(lease, LEASE_READING);
    while (turn->slot_count > 0)
        loop_drop_file(lease->loop, turn->slots[--turn->slot_count]);
    turn->reads = reads;
    turn->keeps_locks = reads && is_wanted(lease);
    turn->result = 0;
    loop_offload(lease->loop, &turn->work);
}

/* Returns whether anything has changed. */
static bool take_reading(struct lease *lease, struct turn *turn)
{
    double now = monotonic_now();
    bool was_overdue = lease->overdue, same = reading_equal(&lease->reading, &turn->reading);

    if (turn->result != -EWOULDBLOCK)
        lease->blocked_since = 0;
    else if (lease->blocked_since == 0 && turn->keeps_locks)
        lease->blocked_since = now;
    lease->overdue = lease->blocked_since > 0 && now > lease->blocked_since + PATIENCE_SECONDS;
    reading_free(same ? &turn->reading : &lease->reading);
    if (!same)
        lease->reading = turn->reading;
    turn->reading = (struct reading){0};
    return !same || lease->overdue != was_overdue;
}

static void call_waiters(struct lease *lease)
{
    TAILQ_HEAD(, lease_waiter) due = TAILQ_HEAD_INITIALIZER(due);

    TAILQ_CONCAT(&due, &lease->waiters, entry);
    for (struct lease_waiter *waiter; (waiter = TAILQ_FIRST(&due));) {
        TAILQ_REMOVE(&due, waiter, entry);
        waiter->done(waiter);
    }
}

static void finish_closing(struct lease *lease)
{
    set_state(lease, LEASE_CLOSED);
    lease->closer->done(lease->closer);
}

/* From LEASE_IDLE, to where the last turn leads. */
static void go_on(struct lease *lease)
{
    const struct turn *turn = lease->turn;

    if (turn->locks.count)
        start_turn(lease, false);
    else if (lease->closer)
        finish_closing(lease);
    else if (lease->blocked_since > 0 || layout_find_suspended(&lease->reading.layout))
        set_state_for(lease, LEASE_BLOCKED, RETRY_SECONDS);
    else if (!TAILQ_EMPTY(&lease->waiters) || (is_wanted(lease) && !turn->keeps_locks))
        start_turn(lease, true);
}

static void open_term(struct lease *lease)
{
    double now = monotonic_now();

    set_state_for(lease, LEASE_OPEN,
                  ceil((now + SHORTEST_TERM) / TERM_SECONDS) * TERM_SECONDS - now);
}

static void turn_done(struct work *work)
{
    struct turn *turn = container_of(work, struct turn, work);
    struct lease *lease = turn->lease;
    bool opens = turn->locks.count && !lease->closer && keep_locks(turn) == 0;

    if (turn->reads && take_reading(lease, turn))
        lease->events->changed(lease);
    if (opens) {
        open_term(lease);
        lease->events->opened(lease);
    }
    if (turn->reads)
        call_waiters(lease);
    if (!opens) {
        set_state(lease, LEASE_IDLE);
        go_on(lease);
    }
}

/* While a lost command keeps the locks in place, others may as well start. */
static void end_term(struct lease *lease)
{
    double left = lease->keep_until - monotonic_now();

    if (left > 0)
        set_state_for(lease, LEASE_OPEN, left);
    else if (lease->commands == 0)
        start_turn(lease, is_wanted(lease) || !TAILQ_EMPTY(&lease->waiters));
}

static void on_timer(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct lease *lease = container_of(timer, struct lease, timer);

    (void)ev, (void)events;
    if (lease->state == LEASE_BLOCKED) {
        start_turn(lease, true);
        return;
    }
    set_state(lease, LEASE_DRAINING);
    end_term(lease);
}

void lease_init(struct lease *lease, struct loop *loop, dev_t device,
                const struct lease_events *events)
{
    struct turn *turn = xcalloc(1, sizeof(*turn));

    *lease = (struct lease){.loop = loop, .events = events, .device = device, .turn = turn};
    TAILQ_INIT(&lease->waiters);
    ev_timer_init(&lease->timer, on_timer, 0, 0);
    turn->work = (struct work){.run = run_turn, .done = turn_done};
    turn->lease = lease;
    reading_take(device, &(struct layout){0}, &turn->locks, &lease->reading);
    lock_set_release(&turn->locks);
}

void lease_watch(struct lease *lease)
{
    assert(lease->state == LEASE_IDLE);
    go_on(lease);
}

void lease_finish(struct lease *lease)
{
    assert(lease->state == LEASE_IDLE || lease->state == LEASE_CLOSED);
    reading_free(&lease->reading);
    free(lease->turn);
}

bool lease_want(struct lease *lease)
{
    lease->wanted_until = monotonic_now() + TERM_SECONDS;
    if (lease->state == LEASE_IDLE)
        start_turn(lease, true);
    return lease->state == LEASE_OPEN;
}

void lease_wait(struct lease *lease, struct lease_waiter *waiter)
{
    TAILQ_INSERT_TAIL(&lease->waiters, waiter, entry);
    if (lease->state == LEASE_IDLE)
        start_turn(lease, true);
}

bool lease_is_held(const struct lease *lease)
{
    return lease->state == LEASE_OPEN || lease->state == LEASE_DRAINING;
}

void lease_enter(struct lease *lease)
{
    assert(lease->state == LEASE_OPEN);
    lease->commands++;
}

void lease_leave(struct lease *lease, double linger)
{
    lease->commands--;
    if (linger > 0)
        lease->keep_until = fmax(lease->keep_until, monotonic_now() + linger);
    if (lease->state != LEASE_DRAINING)
        return;
    end_term(lease);
    if (lease->state == LEASE_OPEN) {
        lease->events->opened(lease);
        call_waiters(lease);
    }
}

void lease_close(struct lease *lease, struct lease_waiter *closer)
{
    assert(lease->commands == 0 && TAILQ_EMPTY(&lease->waiters));
    lease->closer = closer;
    if (lease->state == LEASE_IDLE || lease->state == LEASE_BLOCKED) {
        finish_closing(lease);
    } else if (lease->state == LEASE_OPEN) {
        set_state(lease, LEASE_DRAINING);
        end_term(lease);
    }
}
