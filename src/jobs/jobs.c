/* Start-up, tear-down, and changes of the policy or the topology. */
#include "dispatch.h"
#include "look.h"
#include "reservations.h"
#include "restore.h"
#include "task.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/resource.h>

#define MAX_FILES_PER_USER 32768

static void on_saved(struct record *record, const struct error *error)
{
    if (!record->live)
        return;
    if (error)
        live_note_failure(record->live, error);
    live_wake(record->live);
}

static const struct ranges *ranges_of(const struct record *record)
{
    return &record->live->ranges;
}

static void on_engine_wake(void *jobs)
{
    jobs_pump_soon(jobs);
}

static struct controller_limits limits_of(void *context, const char *controller, const char *nqn)
{
    return policy_controller_limits(((struct jobs *)context)->policy, controller, nqn);
}

/* An open end may take two descriptors, so one user gets half of the daemon's at most. */
static size_t files_per_user(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) < 0)
        return MAX_FILES_PER_USER;
    return MIN(limit.rlim_cur / 4, MAX_FILES_PER_USER);
}

static void jobs_free(struct jobs *jobs)
{
    if (jobs->engine)
        engine_close(jobs->engine);
    dispatch_finish(jobs);
    ev_timer_stop(loop_ev(jobs->loop), &jobs->release_timer);
    loop_cancel_deferred(jobs->loop, &jobs->drained);
    store_free(&jobs->store);
    lookers_free(jobs);
    policy_unref(jobs->policy);
    free(jobs->policy_path);
    free(jobs);
}

/* A request that came too late may still be owed its refusal. */
static void on_store_closed(void *context)
{
    struct jobs *jobs = context;

    jobs->store_closed = true;
    jobs_let_go(jobs);
}

static void on_drained(struct deferred *deferred)
{
    struct jobs *jobs = container_of(deferred, struct jobs, drained);
    void (*closed)(void *context) = jobs->closed;
    void *context = jobs->closed_context;

    if (jobs->outstanding)
        return;
    if (!jobs->store_closed) {
        jobs->outstanding++;
        store_close(&jobs->store, on_store_closed, jobs);
        return;
    }
    jobs_free(jobs);
    closed(context);
}

static int load_policy(const char *path, struct policy **out, struct error *error)
{
    if (path)
        return policy_load(path, out, error);
    *out = policy_default();
    return 0;
}

int jobs_open(struct loop *loop, struct topology *topology, const struct jobs_options *options,
              struct jobs **out, struct error *error)
{
    static const struct store_events events = {on_saved, ranges_of};
    struct policy *policy;
    int result = load_policy(options->policy_path, &policy, error);

    if (result < 0)
        return result;

    struct jobs *jobs = xcalloc(1, sizeof(*jobs));

    *jobs = (struct jobs){
        .loop = loop,
        .topology = topology,
        .policy_path = options->policy_path ? xstrdup(options->policy_path) : NULL,
        .policy = policy,
        .keeps_journal = options->state_dir != NULL,
        .has_leftovers = true,
        .files_per_user = files_per_user(),
        .drained.run = on_drained,
    };
    TAILQ_INIT(&jobs->live);
    order_init(&jobs->order);
    dispatch_init(jobs);
    result = store_open(&jobs->store, loop, options->state_dir, &events, &jobs->totals, error);
    if (result < 0) {
        jobs_free(jobs);
        return result;
    }
    jobs->engine = engine_open(
        loop, topology,
        &(struct engine_options){options->outage_limit, jobs, on_engine_wake, limits_of});
    jobs->totals.engine = engine_totals(jobs->engine);
    result = verdicts_load(engine_verdicts(jobs->engine), loop, options->state_dir, error);
    if (result == 0)
        result = restore_jobs(jobs, error);
    if (result < 0)
        jobs_free(jobs);
    else
        *out = jobs;
    return result;
}

void jobs_close(struct jobs *jobs, void (*closed)(void *context), void *context)
{
    struct live_job *live;

    jobs->closed = closed;
    jobs->closed_context = context;
    TAILQ_FOREACH(live, &jobs->live, link)
        live_wake(live);
    loop_defer(jobs->loop, &jobs->drained);
}

static void log_policy_warning(void *context, const char *warning)
{
    (void)context;
    log_warning("%s", warning);
}

void jobs_topology_changed(struct jobs *jobs)
{
    if (!jobs->scanned)
        policy_warnings(jobs->policy, jobs->topology, log_policy_warning, NULL);
    jobs->scanned = true;
    jobs->generation++;
    dispatch_follow_topology(jobs);
    reservations_release_leftovers(jobs);
}

void jobs_listen(struct jobs *jobs,
                 void (*listener)(void *context, enum job_event event, const struct job *job),
                 void *context)
{
    jobs->listener = listener;
    jobs->listener_context = context;
}

struct policy *jobs_policy(const struct jobs *jobs)
{
    return jobs->policy;
}

const struct jobs_totals *jobs_totals(const struct jobs *jobs)
{
    return &jobs->totals;
}

struct reload {
    struct work work;
    struct jobs *jobs;
    uint64_t number;
    void (*done)(void *context, const struct error *error);
    void *context;
    struct policy *policy;
    struct error error;
};

/* Jobs that hold their ends come under the policy at once, and others when they are admitted. */
static void enforce(struct jobs *jobs, struct policy *policy)
{
    struct live_job *live;

    policy_unref(jobs->policy);
    jobs->policy = policy_ref(policy);
    log_info("the policy was reloaded, with %zu rules", policy_rule_count(policy));
    policy_warnings(policy, jobs->topology, log_policy_warning, NULL);
    engine_reload_limits(jobs->engine);
    jobs->generation++;
    TAILQ_FOREACH(live, &jobs->live, link) {
        if (live->task)
            task_review(live->task);
        live_wake(live);
    }
    queue_prune(&jobs->queue, policy);
}

static void read_policy(struct work *work)
{
    struct reload *reload = container_of(work, struct reload, work);
    struct error *error = &reload->error;

    if (!error->code && load_policy(reload->jobs->policy_path, &reload->policy, error) < 0)
        error_format(error, EINVAL, "%s; the old policy stays in force", error->message);
}

static void finish_reload(struct work *work)
{
    struct reload *reload = container_of(work, struct reload, work);
    struct jobs *jobs = reload->jobs;

    if (reload->error.code == EINVAL)
        log_error("%s", reload->error.message);
    if (!reload->error.code && reload->number > jobs->reload_in_force) {
        jobs->reload_in_force = reload->number;
        enforce(jobs, reload->policy);
    }
    if (reload->done)
        reload->done(reload->context, reload->error.code ? &reload->error : NULL);
    policy_unref(reload->policy);
    free(reload);
    jobs_let_go(jobs);
}

void jobs_reload(struct jobs *jobs, const struct caller *caller,
                 void (*done)(void *context, const struct error *error), void *context)
{
    struct reload *reload = xcalloc(1, sizeof(*reload));

    *reload = (struct reload){.work = {.run = read_policy, .done = finish_reload},
                              .jobs = jobs,
                              .number = ++jobs->reloads_begun,
                              .done = done,
                              .context = context};
    if (caller && !policy_is_admin(jobs->policy, caller)) {
        error_format(&reload->error, EACCES, "only root and the policy's admin group may reload");
        audit_refusal(caller->uid, "reload", reload->error.message);
    } else if (jobs_check_open(jobs, &reload->error) == 0 && caller) {
        audit(LOG_INFO, (struct topic){.uid = caller->uid}, "reload");
    }
    jobs->outstanding++;
    loop_offload(jobs->loop, &reload->work);
}
