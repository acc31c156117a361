#include "refresh.h"

#include "admin_call.h"
#include "log_reader.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>

#define FIRST_RETRY_SECONDS 0.05
#define LONGEST_RETRY_SECONDS 30.0

/* The first scan waits for this many attempts at a step. */
#define ATTEMPTS_AT_START 3

/* No log tells of every resize and reformat, so each poll identifies a few namespaces in turn. */
#define NAMESPACES_PER_POLL 8

static void clear_findings(struct findings *findings)
{
    free(findings->sightings);
    index_clear(&findings->ana);
    graph_free(findings->graph);
    *findings = (struct findings){0};
}

/* Of the failed step that has failed least often; UINT_MAX if there is none. */
static unsigned fewest_failures(const struct tracker *tracker)
{
    unsigned fewest = UINT_MAX;

    for (size_t step = 0; step < STEP_COUNT; step++) {
        if (tracker->failed & STEP_BIT(step))
            fewest = MIN(fewest, tracker->failures[step]);
    }
    return fewest;
}

static void plan_retry(struct tracker *tracker)
{
    struct ev_loop *ev = loop_ev(tracker->topology->loop);
    unsigned doublings = MIN(fewest_failures(tracker) - 1, 16);
    double pause = MIN(FIRST_RETRY_SECONDS * (1U << doublings), LONGEST_RETRY_SECONDS);

    if (tracker->failed && ev_is_active(&tracker->retry))
        pause = MIN(pause, ev_timer_remaining(ev, &tracker->retry));
    ev_timer_stop(ev, &tracker->retry);
    ev_timer_set(&tracker->retry, pause, 0);
    if (tracker->failed)
        ev_timer_start(ev, &tracker->retry);
}

static void end_round(struct tracker *tracker)
{
    struct topology *topology = tracker->topology;

    tracker->running = false;
    tracker_commit(tracker);
    clear_findings(&tracker->findings);
    confirm_note_scan(tracker);
    plan_retry(tracker);
    if (!tracker->settled && fewest_failures(tracker) >= ATTEMPTS_AT_START) {
        tracker->settled = true;
        topology_note_progress(topology);
    }
    if (tracker->wanted)
        loop_defer(topology->loop, &tracker->start);
    changes_announce(topology);
}

static void run_from(struct tracker *tracker, unsigned step)
{
    static void (*const steps[STEP_COUNT])(struct tracker * tracker) = {
        [STEP_IDENTIFY] = step_identify,     [STEP_NOTICES] = step_notices,
        [STEP_FORMATS] = step_formats,       [STEP_COUNTS] = step_counts,
        [STEP_NAMESPACES] = step_namespaces, [STEP_ANA] = step_ana,
        [STEP_GRAPH] = step_graph,
    };

    while (step < STEP_COUNT && !(tracker->wanted & STEP_BIT(step)))
        step++;
    if (step == STEP_COUNT) {
        end_round(tracker);
        return;
    }
    tracker->step = step;
    tracker->wanted &= ~STEP_BIT(step);
    tracker->failed &= ~STEP_BIT(step);
    steps[step](tracker);
}

/* A controller is of use without its features and logs, but not without its namespaces. */
static bool is_conclusive(const struct tracker *tracker, int status)
{
    if (tracker->step == STEP_NAMESPACES)
        return tracker->findings.scanned;
    return !status || (tracker->step != STEP_IDENTIFY && status != -ENOTCONN);
}

void refresh_step_done(struct tracker *tracker, int status)
{
    enum step step = tracker->step;

    tracker->failures[step] = status ? tracker->failures[step] + 1 : 0;
    if (status) {
        tracker->failed |= STEP_BIT(step);
        tracker->topology->totals.refresh_errors++;
    }
    if (is_conclusive(tracker, status))
        tracker->owed &= ~STEP_BIT(step);
    if (status && step == STEP_IDENTIFY) {
        tracker->wanted = 0;
        tracker->scans++;
        tracker->scan_status = status;
    }
    run_from(tracker, step + 1);
}

static void start_round(struct deferred *deferred)
{
    struct tracker *tracker = container_of(deferred, struct tracker, start);

    tracker->running = true;
    tracker->wanted |= tracker->owed;
    run_from(tracker, 0);
}

static void on_retry(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct tracker *tracker = container_of(timer, struct tracker, retry);

    (void)ev, (void)events;
    if (tracker->failed)
        refresh_want(tracker, tracker->failed);
}

void refresh_init(struct tracker *tracker)
{
    tracker->start.run = start_round;
    ev_init(&tracker->retry, on_retry);
}

void refresh_want(struct tracker *tracker, unsigned steps)
{
    if (!tracker->up)
        return;
    tracker->wanted |= steps;
    if (!tracker->running)
        loop_defer(tracker->topology->loop, &tracker->start);
}

void refresh_abandon(struct tracker *tracker)
{
    struct loop *loop = tracker->topology->loop;

    loop_cancel_deferred(loop, &tracker->start);
    ev_timer_stop(loop_ev(loop), &tracker->retry);
    admin_call_cancel(&tracker->call);
    scan_cancel(tracker);
    log_reader_cancel(tracker);
    free(tracker->groups_log);
    tracker->groups_log = NULL;
    clear_findings(&tracker->findings);
    tracker->running = false;
    tracker->wanted = tracker->failed = 0;
    for (size_t step = 0; step < STEP_COUNT; step++)
        tracker->failures[step] = 0;
}

void refresh_poll(struct tracker *tracker)
{
    if (!tracker->controller.ready)
        return;
    tracker->topology->totals.polls++;
    for (size_t i = 0; i < MIN(tracker->path_count, NAMESPACES_PER_POLL); i++)
        tracker->paths[tracker->next_polled++ % tracker->path_count]->recheck = true;
    refresh_want(tracker, STEPS_FEATURES | STEP_BIT(STEP_COUNTS) | STEP_BIT(STEP_NAMESPACES));
}
