/* Starts waiting jobs, drives the engine for the running ones, and takes in its results. */
#include "task.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#define TICK_SECONDS 1.0

struct run {
    struct task *task;
    struct copy *copy;
    struct runner runner;
    struct lane *lane; /* the runner's, of which it holds a reference */
    bool stopping;
    uint64_t denied;   /* bit N: the policy refused leg N */
    double counted_at; /* up to when the record's `elapsed` goes */
    struct leg_status legs[];
};

static time_t wall_seconds(const struct jobs *jobs)
{
    return (time_t)jobs_wall_time(jobs);
}

void runs_admit_soon(struct jobs *jobs)
{
    loop_defer(jobs->loop, &jobs->admission);
}

void runs_pump_soon(void *jobs)
{
    loop_defer(((struct jobs *)jobs)->loop, &((struct jobs *)jobs)->pump);
}

static uint64_t issue(struct runner *runner, uint64_t max_bytes, double *retry_at)
{
    return copy_issue(container_of(runner, struct run, runner)->copy, max_bytes, retry_at);
}

static uint32_t in_flight(const struct runner *runner)
{
    return copy_in_flight(container_of(runner, struct run, runner)->copy);
}

static void leave_lane(struct run *run)
{
    struct jobs *jobs = run->task->jobs;

    scheduler_remove(&jobs->scheduler, &run->runner);
    lane_put(&jobs->queue, run->lane);
    runs_admit_soon(jobs);
    runs_pump_soon(jobs);
}

static void follow_limits(struct run *run)
{
    struct task *task = run->task;

    if (!scheduler_is_current(&run->runner, task->lane)) {
        if (run->lane)
            leave_lane(run);
        run->lane = lane_get(&task->jobs->queue, &task->lane->key);
        scheduler_add(&task->jobs->scheduler, &run->runner, run->lane, monotonic_now());
    }
    if (run->runner.pace.rate != task->record->job.rate)
        pace_set_rate(&run->runner.pace, monotonic_now(), task->record->job.rate);
    run->runner.max_in_flight = task->max_in_flight;
    runs_pump_soon(task->jobs);
}

void run_stop(struct task *task)
{
    if (task->run->stopping)
        return;
    task->run->stopping = true;
    copy_stop(task->run->copy);
}

bool run_is_stopping(const struct task *task)
{
    return task->run->stopping;
}

void run_review(struct task *task)
{
    struct run *run = task->run;
    struct ruling ruling;

    ruling_decide(&ruling, task, task->ranges.total, NULL);
    ruling_plan(&ruling, task, run->legs);
    ruling_record(&ruling, task);
    run->denied |= ruling.denied;
    copy_set_routes(run->copy, ruling.routes);
    ruling_free(&ruling);
    follow_limits(run);
    /* The engine takes up verification only at its start. */
    if (task->spec.verify != task->record->job.verify ||
        lane_closed_share(task->lane, wall_seconds(task->jobs)))
        run_stop(task);
}

const struct leg_status *run_observe(struct task *task)
{
    struct run *run = task->run;
    struct record *record = task->record;
    const struct latency *latency = copy_latency(run->copy);
    double now = monotonic_now();

    record->elapsed += now - run->counted_at;
    run->counted_at = now;
    if (latency->count && latency->count != record->job.commands) {
        record->job.commands = latency->count;
        record->job.latency_p50 = latency_quantile(latency, 0.5);
        record->job.latency_p99 = latency_quantile(latency, 0.99);
    }
    return run->legs;
}

static void take_results(struct run *run)
{
    struct task *task = run->task;

    run_observe(task);
    for (size_t leg = 0; leg < task_legs(task); leg++) {
        struct stored_end *place = record_leg(task->record, leg);
        const struct leg_status *status = &run->legs[leg];

        if (place->state != LEG_ACTIVE)
            continue;
        place->state = status->state;
        job_counters_flushed(status, place->counters);
        place->lapsed = status->recheck && status->state != LEG_DONE;
        if (status->state != LEG_FAILED)
            continue;
        place->error_code = run->denied >> leg & 1 ? EACCES : status->error.code;
        task_set_text(task, &place->error, status->error.message);
    }
}

static void on_plan(void *context)
{
    run_review(((struct run *)context)->task);
}

static void on_checkpoint(void *context)
{
    struct run *run = context;

    take_results(run);
    store_save(&run->task->jobs->store, run->task->record, SAVE_PROGRESS);
}

static void on_stopped(void *context)
{
    struct run *run = context;
    struct task *task = run->task;

    take_results(run);
    leave_lane(run);
    task->pace = run->runner.pace;
    copy_free(run->copy);
    free(run);
    task->run = NULL;
    store_save(&task->jobs->store, task->record, SAVE_STATE);
    life_tend(task);
}

static void start(struct task *task)
{
    static const struct copy_events events = {on_plan, on_checkpoint, on_stopped};
    struct run *run = xcalloc(1, sizeof(*run) + task_legs(task) * sizeof(run->legs[0]));

    run->task = task;
    run->runner = (struct runner){.issue = issue, .in_flight = in_flight, .pace = task->pace};
    run->counted_at = monotonic_now();
    for (size_t leg = 0; leg < task_legs(task); leg++) {
        const struct stored_end *place = record_leg(task->record, leg);

        run->legs[leg].state = place->state;
        run->legs[leg].recheck = place->lapsed;
        job_counters_restore(&run->legs[leg], place->counters);
    }
    task->spec.verify = task->record->job.verify;
    task->record->job.commands = 0;
    if (task->record->job.started_at <= 0)
        task->record->job.started_at = jobs_wall_time(task->jobs);
    task->run = run;
    run->copy = copy_start(task->jobs->engine, &task->spec, run->legs, &events, run);
    follow_limits(run);
    life_show(task, JOB_RUNNING);
}

/* A task that is passed over here is poked, and then finds its own way. */
static void try_start(struct task *task)
{
    if (task->record->state != JOB_QUEUED || order_park(task))
        return;
    /* Otherwise its lane is still the right one, and the engine's first call for a plan decides. */
    if (task->stale)
        life_review(task);
    if (record_count_legs(task->record, LEG_ACTIVE) &&
        lane_has_room(task->lane, wall_seconds(task->jobs)))
        start(task);
    else
        task_poke(task);
}

static void keep_ticking(struct jobs *jobs)
{
    if (!jobs->queue_is_stale && !queue_has_windows(&jobs->queue))
        ev_timer_stop(loop_ev(jobs->loop), &jobs->tick);
    else if (!ev_is_active(&jobs->tick))
        ev_timer_again(loop_ev(jobs->loop), &jobs->tick);
}

static void admit(struct deferred *deferred)
{
    struct jobs *jobs = container_of(deferred, struct jobs, admission);
    struct ticket *ticket;

    while (!jobs->closed && (ticket = queue_next(&jobs->queue, wall_seconds(jobs))))
        try_start(container_of(ticket, struct task, ticket));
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
    runs_pump_soon(jobs);
}

/* Windows are looked at by the second, which also copes with a clock that is set. */
static void on_tick(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct jobs *jobs = container_of(timer, struct jobs, tick);
    struct runner *runner;
    struct task *task;

    (void)ev, (void)events;
    TAILQ_FOREACH(runner, &jobs->scheduler.runners, entry) {
        if (lane_closed_share(runner->lane, wall_seconds(jobs)))
            run_stop(container_of(runner, struct run, runner)->task);
    }
    for (task = TAILQ_FIRST(&jobs->tasks); task && jobs->queue_is_stale;
         task = TAILQ_NEXT(task, entry)) {
        if (task->stale)
            task_poke(task);
    }
    jobs->queue_is_stale = false;
    runs_admit_soon(jobs);
}

void runs_follow_topology(struct jobs *jobs)
{
    struct task *task;

    TAILQ_FOREACH(task, &jobs->tasks, entry) {
        task->stale = true;
        if (task->run)
            life_review(task);
        else if (!task->claimed)
            task_poke(task);
        else
            jobs->queue_is_stale = true;
    }
    keep_ticking(jobs);
}

void runs_init(struct jobs *jobs)
{
    queue_init(&jobs->queue);
    scheduler_init(&jobs->scheduler);
    jobs->admission.run = admit;
    jobs->pump.run = pump;
    jobs->pump_at = INFINITY;
    ev_init(&jobs->pump_timer, on_pump_timer);
    ev_timer_init(&jobs->tick, on_tick, 0, TICK_SECONDS);
}

void runs_finish(struct jobs *jobs)
{
    loop_cancel_deferred(jobs->loop, &jobs->admission);
    loop_cancel_deferred(jobs->loop, &jobs->pump);
    ev_timer_stop(loop_ev(jobs->loop), &jobs->pump_timer);
    ev_timer_stop(loop_ev(jobs->loop), &jobs->tick);
    queue_prune(&jobs->queue, NULL);
}
