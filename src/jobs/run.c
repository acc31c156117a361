#include "run.h"

#include "ends.h"
#include "reachd/copy/stream.h"
#include "ruling.h"
#include "view.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

struct run {
    struct live_job *live;
    enum run_state state;
    struct runner runner;
    struct lane *lane; /* the runner's, of which it holds a reference */
    uint64_t denied;   /* bit N: the policy refused leg N */
    struct leg_status legs[];
};

static uint64_t issue(struct runner *runner, uint64_t max_bytes, double *retry_at)
{
    return copy_issue(container_of(runner, struct run, runner)->live->copy, max_bytes, retry_at);
}

static uint32_t in_flight(const struct runner *runner)
{
    return copy_in_flight(container_of(runner, struct run, runner)->live->copy);
}

static void leave_lane(struct run *run)
{
    struct jobs *jobs = run->live->jobs;

    scheduler_remove(&jobs->scheduler, &run->runner);
    lane_put(&jobs->queue, run->lane);
    jobs_dispatch_soon(jobs);
    jobs_pump_soon(jobs);
}

static void follow_limits(struct run *run)
{
    struct live_job *live = run->live;

    if (!scheduler_is_current(&run->runner, live->lane)) {
        if (run->lane)
            leave_lane(run);
        run->lane = lane_get(&live->jobs->queue, &live->lane->key);
        scheduler_add(&live->jobs->scheduler, &run->runner, run->lane, monotonic_now());
    }
    if (run->runner.pace.rate != live->record->job.rate)
        pace_set_rate(&run->runner.pace, monotonic_now(), live->record->job.rate);
    run->runner.max_in_flight = live->max_in_flight;
    jobs_pump_soon(live->jobs);
}

enum run_state run_state(const struct run *run)
{
    return run->state;
}

void run_stop(struct run *run)
{
    if (run->state != RUN_GOING)
        return;
    run->state = RUN_STOPPING;
    copy_stop(run->live->copy);
    live_wake(run->live);
}

static void count_fallback(struct live_job *live, size_t leg, const struct route *route)
{
    if (route->path == ROUTE_HOST && !(live->on_host & leg_bit(leg)))
        live->jobs->totals.fallbacks[route->cause]++;
    if (route->path == ROUTE_HOST)
        live->on_host |= leg_bit(leg);
    else if (route->path != ROUTE_WAIT)
        live->on_host &= ~leg_bit(leg);
}

static void record_change(struct live_job *live, size_t leg, enum route_path from)
{
    struct record *record = live->record;
    const struct stored_end *stored = record_leg(record, leg);
    struct route_change change = {
        .time = jobs_wall_time(live->jobs),
        .leg = (uint32_t)leg,
        .from = from,
        .to = stored->path,
        .position = live->legs[leg].written.position,
        .reason = stored->reason,
    };

    record_add_change(&live->jobs->store.atoms, record, &change);
    record->job.changes_total++;
    store_save(&live->jobs->store, record, SAVE_PROGRESS);
    audit(LOG_INFO, live_topic(live), "job %" PRIu64 ": the path to %s changes from %s to %s: %s",
          record->job.id, stored->name, route_path_name(from), route_path_name(stored->path),
          stored->reason);
    view_announce(live->jobs, record, JOB_EVENT_ROUTE);
}

/* Records the ruling, and reports each leg whose route it changes. */
static void record_routes(const struct ruling *ruling, struct live_job *live)
{
    enum route_path paths[COPY_MAX_DESTINATIONS];
    int feeders[COPY_MAX_DESTINATIONS];
    size_t count = live_leg_count(live);

    for (size_t leg = 0; leg < count; leg++) {
        paths[leg] = record_leg(live->record, leg)->path;
        feeders[leg] = record_leg(live->record, leg)->feeder;
    }
    ruling_record(ruling, live);
    for (size_t leg = 0; leg < count; leg++) {
        const struct route *route = &ruling->routes[leg];

        if (!ruling_covers(ruling, leg))
            continue;
        if (!live->spec.compare)
            count_fallback(live, leg, route);
        if (route->path != paths[leg] || route->feeder != feeders[leg])
            record_change(live, leg, paths[leg]);
    }
}

void run_review(struct run *run)
{
    struct live_job *live = run->live;
    struct ruling ruling;

    if (run->state == RUN_STOPPED)
        return;
    ruling_review(&ruling, live);
    record_routes(&ruling, live);
    run->denied |= ruling.denied;
    copy_set_routes(live->copy, ruling.routes);
    ruling_free(&ruling);
    follow_limits(run);
    /* The engine takes up verification only at its start. */
    if (live->spec.verify != live->record->job.verify ||
        lane_closed_share(live->lane, (time_t)jobs_wall_time(live->jobs)))
        run_stop(run);
}

void runs_check_windows(struct jobs *jobs)
{
    struct runner *runner;

    TAILQ_FOREACH(runner, &jobs->scheduler.runners, entry) {
        if (lane_closed_share(runner->lane, (time_t)jobs_wall_time(jobs)))
            run_stop(container_of(runner, struct run, runner));
    }
}

static void take_results(struct run *run)
{
    struct live_job *live = run->live;

    live_observe(live);
    if (!live->record->job.length)
        live->record->job.length = copy_final_length(live->copy);
    ends_record_source(live);
    for (size_t leg = 0; leg < live_leg_count(live); leg++) {
        struct stored_end *stored = record_leg(live->record, leg);
        const struct leg_status *status = &run->legs[leg];
        char trust[TRUST_TEXT_SIZE];

        /* A leg that was done is taken up again if the Copy that it relied on proves faulty. */
        if (stored->state != LEG_ACTIVE && stored->state == status->state)
            continue;
        trust_format(&status->trust, trust);
        live_set_text(live, &stored->trust, trust[0] ? trust : NULL);
        stored->state = status->state;
        job_counters_flushed(status, stored->counters);
        stored->lapsed = status->recheck && status->state != LEG_DONE;
        if (status->state != LEG_FAILED)
            continue;
        stored->error_code = run->denied & leg_bit(leg) ? EACCES : status->error.code;
        live_set_text(live, &stored->error, status->error.message);
    }
}

static void on_plan(void *context)
{
    run_review(context);
}

static void on_checkpoint(void *context)
{
    struct run *run = context;

    take_results(run);
    store_save(&run->live->jobs->store, run->live->record, SAVE_PROGRESS);
}

static void on_stopped(void *context)
{
    struct run *run = context;
    struct live_job *live = run->live;

    take_results(run);
    leave_lane(run);
    live->pace = run->runner.pace;
    copy_free(live->copy);
    live->copy = NULL;
    live->legs = NULL;
    run->state = RUN_STOPPED;
    live_wake(live);
}

struct run *run_start(struct live_job *live)
{
    static const struct copy_events events = {on_plan, on_checkpoint, on_stopped};
    struct run *run = xcalloc(1, sizeof(*run) + live_leg_count(live) * sizeof(run->legs[0]));

    run->live = live;
    run->runner = (struct runner){.issue = issue, .in_flight = in_flight, .pace = live->pace};
    live->counted_at = monotonic_now();
    for (size_t leg = 0; leg < live_leg_count(live); leg++) {
        const struct stored_end *stored = record_leg(live->record, leg);

        run->legs[leg].state = stored->state;
        run->legs[leg].recheck = stored->lapsed;
        job_counters_restore(&run->legs[leg], stored->counters);
        trust_parse(stored->trust, &run->legs[leg].trust);
    }
    live->spec.verify = live->record->job.verify;
    live->record->job.commands = 0;
    if (live->record->job.started_at <= 0)
        live->record->job.started_at = jobs_wall_time(live->jobs);
    live->legs = run->legs;
    live->copy = copy_start(live->jobs->engine, &live->spec, run->legs, &events, run);
    follow_limits(run);
    return run;
}
