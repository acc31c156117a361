#include "dispatch.h"

#include "run.h"
#include "task.h"

#include <math.h>
#include <string.h>

#define TICK_SECONDS 1.0

static void keep_ticking(struct jobs *jobs)
{
    if (!jobs->queue_is_stale && !queue_has_windows(&jobs->queue))
        ev_timer_stop(loop_ev(jobs->loop), &jobs->tick);
    else if (!ev_is_active(&jobs->tick))
        ev_timer_again(loop_ev(jobs->loop), &jobs->tick);
}

static void start_waiting_jobs(struct deferred *deferred)
{
    struct jobs *jobs = container_of(deferred, struct jobs, dispatch);
    struct ticket *ticket;

    while (!jobs->closed && (ticket = queue_next(&jobs->queue, (time_t)jobs_wall_time(jobs))))
        task_offer_turn(container_of(ticket, struct live_job, ticket)->task);
    keep_ticking(jobs);
}

static void pump(struct deferred *deferred)
{
    struct jobs *jobs = container_of(deferred, struct jobs, pump);
    struct ev_loop *ev = loop_ev(jobs->loop);
    double now = monotonic_now(), retry_at = scheduler_pump(&jobs->scheduler, now);

    if (retry_at >= jobs->pump_at)
        return;
    jobs->pump_at = retry_at;
    ev_timer_stop(ev, &jobs->pump_timer);
    ev_timer_set(&jobs->pump_timer, retry_at - now, 0);
    ev_timer_start(ev, &jobs->pump_timer);
}

static void on_pump_timer(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct jobs *jobs = container_of(timer, struct jobs, pump_timer);

    (void)ev, (void)events;
    jobs->pump_at = INFINITY;
    jobs_pump_soon(jobs);
}

/* Windows are looked at every second, which also copes with a clock that is set. */
static void on_tick(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct jobs *jobs = container_of(timer, struct jobs, tick);

    (void)ev, (void)events;
    runs_check_windows(jobs);
    for (struct live_job *live = TAILQ_FIRST(&jobs->live); live && jobs->queue_is_stale;
         live = TAILQ_NEXT(live, link)) {
        if (live_is_stale(live))
            live_wake(live);
    }
    jobs->queue_is_stale = false;
    jobs_dispatch_soon(jobs);
}

/*
 * Release 0.1.0 recorded other identities for some drives. Later jobs must see their conflicts with
 * such a job even while it cannot open its ends, as when it waits for its files.
 */
static void follow_former_identities(struct live_job *live)
{
    for (size_t i = 0; live->task && !live_is_retry(live) && i <= live_leg_count(live); i++) {
        const struct stored_end *end = &live->record->ends[i];
        const struct nvme_namespace *ns =
            end->passed ? NULL : topology_find(live->jobs->topology, end->identity);

        if (ns && strcmp(ns->identity, end->identity) != 0)
            order_rename_end(&live->order, i, ns->identity);
    }
}

void dispatch_follow_topology(struct jobs *jobs)
{
    struct live_job *live;

    TAILQ_FOREACH(live, &jobs->live, link) {
        if (live->copy) {
            task_review(live->task);
        } else if (live->claimed) {
            jobs->queue_is_stale = true;
        } else {
            follow_former_identities(live);
            live_wake(live);
        }
    }
    keep_ticking(jobs);
}

void dispatch_init(struct jobs *jobs)
{
    queue_init(&jobs->queue);
    scheduler_init(&jobs->scheduler);
    jobs->dispatch.run = start_waiting_jobs;
    jobs->pump.run = pump;
    jobs->pump_at = INFINITY;
    ev_init(&jobs->pump_timer, on_pump_timer);
    ev_timer_init(&jobs->tick, on_tick, 0, TICK_SECONDS);
}

void dispatch_finish(struct jobs *jobs)
{
    loop_cancel_deferred(jobs->loop, &jobs->dispatch);
    loop_cancel_deferred(jobs->loop, &jobs->pump);
    ev_timer_stop(loop_ev(jobs->loop), &jobs->pump_timer);
    ev_timer_stop(loop_ev(jobs->loop), &jobs->tick);
    queue_prune(&jobs->queue, NULL);
}
