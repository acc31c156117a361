/* The calls that stay open: Wait, Run and Watch. */
#include "describe.h"
#include "methods.h"
#include "reachd/base/log.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#define WAITER_BUCKETS 256
#define TICK_MS 100
#define LONGEST_INTERVAL_MS 60000
#define IDLE_TICKS 10 /* at least, between reports on a job that does not move */

LIST_HEAD(stream_list, stream);

/* What a waiter is told. */
enum detail {
    DETAIL_OUTCOME,
    DETAIL_END,
    DETAIL_STATES,
    DETAIL_PROGRESS,
};

struct stream {
    struct call *call;
    uint64_t job;      /* that it waits for */
    uint64_t reported; /* bytes, copied and verified */
    enum detail detail;
    uint64_t interval, waited; /* in ticks: between reports, and since the last */
    LIST_ENTRY(stream) entry;
};

struct streams {
    struct control *control;
    struct jobs *jobs; /* only for its own listener, which runs while the daemon drains too */
    struct stream_list waiters[WAITER_BUCKETS]; /* by job */
    struct stream_list watchers;
    ev_timer progress;
    struct topology_subscription subscription;
};

/* The body may end the stream. */
#define FOR_EACH_STREAM(item, list)                         \
    for (struct stream * next_, *(item) = LIST_FIRST(list); \
         (item) && (next_ = LIST_NEXT(item, entry), true); (item) = next_)

/* Returns the call, which must be ended now. */
static struct call *stream_free(struct stream *stream)
{
    struct call *call = stream->call;

    LIST_REMOVE(stream, entry);
    free(stream);
    return call;
}

static void on_abandoned(struct call *call)
{
    call_reply(stream_free(call->state), json_object_new_object());
}

static struct stream *stream_new(struct stream_list *list, struct call *call)
{
    struct stream *stream = xcalloc(1, sizeof(*stream));

    stream->call = call;
    call->state = stream;
    call->abandoned = on_abandoned;
    LIST_INSERT_HEAD(list, stream, entry);
    return stream;
}

/* Ends a stream whose reader has fallen behind, and the connection with it. */
static bool drop_if_slow(struct stream *stream)
{
    static const struct error slow = {EDQUOT, "dropped: the events were not read in time"};

    if (!call_is_backed_up(stream->call))
        return false;

    struct call *call = stream_free(stream);
    log_warning("dropped a slow watcher of user %u", call->caller->uid);
    call_fail(call, &slow);
    call_hang_up(call);
    return true;
}

static uint64_t bytes_handled(const struct job *job)
{
    return job->counters[COUNTER_DONE] + job->counters[COUNTER_VERIFIED];
}

static void report(struct stream *waiter, const struct job *job)
{
    if (job_state_is_final(job->state)) {
        json_object *reply = waiter->detail == DETAIL_OUTCOME
                                 ? describe_outcome(job)
                                 : object_with("job", describe_job(job));

        call_reply(stream_free(waiter), reply);
    } else if (waiter->detail >= DETAIL_STATES && !call_is_backed_up(waiter->call)) {
        waiter->reported = bytes_handled(job);
        waiter->waited = 0;
        call_continue(waiter->call, object_with("job", describe_job(job)));
    }
}

/* Progress is not queued: a waiter that has not read the last report misses this one. */
static void report_progress(struct streams *streams, struct stream *waiter)
{
    struct error error;

    if (++waiter->waited < waiter->interval)
        return;

    const struct job *job = jobs_find(streams->jobs, waiter->call->caller, waiter->job, &error);
    if (!job)
        call_fail(stream_free(waiter), &error);
    else if (!call_has_unread(waiter->call) &&
             (bytes_handled(job) != waiter->reported || waiter->waited >= IDLE_TICKS))
        report(waiter, job);
}

static void on_tick(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct streams *streams = container_of(timer, struct streams, progress);
    bool wanted = false;

    (void)events;
    for (size_t i = 0; i < WAITER_BUCKETS && streams->control->jobs; i++) {
        FOR_EACH_STREAM(waiter, &streams->waiters[i]) {
            if (waiter->detail == DETAIL_PROGRESS) {
                wanted = true;
                report_progress(streams, waiter);
            }
        }
    }
    if (!wanted)
        ev_timer_stop(ev, timer);
}

static void start_waiting(struct control *control, struct call *call, const struct job *job,
                          enum detail detail, uint64_t interval_ms)
{
    struct streams *streams = control->streams;
    struct stream *waiter = stream_new(&streams->waiters[job->id % WAITER_BUCKETS], call);

    waiter->job = job->id;
    waiter->detail = detail;
    waiter->interval = align_up(interval_ms, TICK_MS) / TICK_MS;
    if (detail == DETAIL_PROGRESS && !ev_is_active(&streams->progress))
        ev_timer_again(loop_ev(control->loop), &streams->progress);
    report(waiter, job);
}

void method_wait(struct control *control, struct call *call, struct params *params)
{
    uint64_t id = params_job_id(params);
    enum detail stream = params_flag(params, "progress", true) ? DETAIL_PROGRESS : DETAIL_STATES;
    uint64_t interval_ms =
        params_number(params, "interval_ms", OPTIONAL, TICK_MS, LONGEST_INTERVAL_MS);
    struct error error;

    if (!params_accept(params, call))
        return;

    const struct job *job = jobs_find(control->jobs, call->caller, id, &error);
    /* A oneway call that stayed open would hold back the replies to all later ones. */
    if (job && call_has_listener(call))
        start_waiting(control, call, job, call->more ? stream : DETAIL_END, interval_ms);
    else
        reply_with_job(call, job, &error);
}

void reply_with_outcome(void *context, const struct job *job, const struct error *error)
{
    struct call *call = context;

    if (!job || !call_has_listener(call)) {
        reply_with_job(call, job, error);
        return;
    }
    call_release_resources(call);
    start_waiting(call->state, call, job, DETAIL_OUTCOME, 0);
}

static json_object *event_new(const char *kind, const char *message)
{
    json_object *event = json_object_new_object();

    put_real(event, "time", ev_time());
    put_text(event, "kind", kind);
    put_text(event, "message", message);
    return event;
}

void method_watch(struct control *control, struct call *call, struct params *params)
{
    if (!params_accept(params, call))
        return;
    if (!call->more) {
        call_fail_named(call, SERVICE_INTERFACE ".ExpectedMore", json_object_new_object());
        return;
    }
    stream_new(&control->streams->watchers, call);
    call_continue(call, object_with("event", event_new("subscribed", "watching for changes")));
}

/* Takes over `event`. `job` is NULL for an event of the topology. */
static void broadcast(struct streams *streams, json_object *event, const struct job *job)
{
    FOR_EACH_STREAM(watcher, &streams->watchers) {
        const struct caller *caller = watcher->call->caller;
        bool visible = job ? jobs_visible(streams->jobs, caller, job)
                           : policy_admits(jobs_policy(streams->jobs), caller);

        if (visible && !drop_if_slow(watcher))
            call_continue(watcher->call, object_with("event", json_object_get(event)));
    }
    json_object_put(event);
}

static char *job_sentence(enum job_event kind, const struct job *job)
{
    const char *detail = job->error ? job->error : job->note;

    if (kind == JOB_EVENT_ROUTE) {
        const struct route_change *change = &job->changes[job->change_count - 1];

        return xasprintf("job %" PRIu64 ": the path to %s changed from %s to %s: %s", job->id,
                         job->legs[change->leg].name, route_path_name(change->from),
                         route_path_name(change->to), change->reason);
    }
    return xasprintf("job %" PRIu64 " %s: %s to %s%s%s%s", job->id, job_state_name(job->state),
                     job->source, job->legs[0].name, job->leg_count > 1 ? " and others" : "",
                     detail ? ": " : "", detail ? detail : "");
}

static void on_job(void *context, enum job_event kind, const struct job *job)
{
    struct streams *streams = context;

    FOR_EACH_STREAM(waiter, &streams->waiters[job->id % WAITER_BUCKETS]) {
        if (waiter->job == job->id && kind == JOB_EVENT_STATE)
            report(waiter, job);
    }
    if (LIST_EMPTY(&streams->watchers))
        return;

    char *message = job_sentence(kind, job);
    json_object *event = event_new(kind == JOB_EVENT_ROUTE ? "route" : "job", message);

    put_child(event, "job", describe_job(job));
    broadcast(streams, event, job);
    free(message);
}

static void on_topology(struct topology_subscription *subscription,
                        const struct topology_change *changes, size_t count)
{
    struct streams *streams = container_of(subscription, struct streams, subscription);

    for (size_t i = 0; i < count && streams->control->jobs && !LIST_EMPTY(&streams->watchers);
         i++) {
        json_object *event = event_new(topology_change_name(changes[i].kind), changes[i].message);

        put_text(event, "subject", changes[i].subject);
        broadcast(streams, event, NULL);
    }
}

struct streams *streams_open(struct control *control)
{
    struct streams *streams = xcalloc(1, sizeof(*streams));

    streams->control = control;
    streams->jobs = control->jobs;
    streams->subscription.changed = on_topology;
    ev_timer_init(&streams->progress, on_tick, 0, TICK_MS / 1000.0);
    topology_subscribe(control->topology, &streams->subscription);
    jobs_listen(control->jobs, on_job, streams);
    return streams;
}

static void end_all(struct stream_list *list)
{
    FOR_EACH_STREAM(stream, list)
        refuse_while_stopping(stream_free(stream));
}

void streams_close(struct streams *streams)
{
    for (size_t i = 0; i < WAITER_BUCKETS; i++)
        end_all(&streams->waiters[i]);
    end_all(&streams->watchers);
    ev_timer_stop(loop_ev(streams->control->loop), &streams->progress);
    topology_unsubscribe(streams->control->topology, &streams->subscription);
    free(streams);
}
