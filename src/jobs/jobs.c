/* Start-up, tear-down, lookup and reloading. */
#include "task.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/resource.h>

#define MAX_FILES_PER_USER 32768

static void on_saved(struct record *record, const struct error *error)
{
    if (!record->task)
        return;
    if (error)
        task_note_failure(record->task, error);
    task_poke(record->task);
}

static const struct ranges *ranges_of(const struct record *record)
{
    return &record->task->ranges;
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
    runs_finish(jobs);
    loop_cancel_deferred(jobs->loop, &jobs->drained);
    store_free(&jobs->store);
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

void jobs_let_go(struct jobs *jobs)
{
    if (--jobs->outstanding == 0 && jobs->closed)
        loop_defer(jobs->loop, &jobs->drained);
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
        .files_per_user = files_per_user(),
        .drained.run = on_drained,
    };
    TAILQ_INIT(&jobs->tasks);
    TAILQ_INIT(&jobs->ordered);
    runs_init(jobs);
    result = store_open(&jobs->store, loop, options->state_dir, &events, &jobs->totals, error);
    if (result == 0)
        result = restore_jobs(jobs, error);
    if (result < 0) {
        jobs_free(jobs);
        return result;
    }
    jobs->engine = engine_open(
        loop, topology,
        &(struct engine_options){options->outage_limit, jobs, runs_pump_soon, limits_of});
    jobs->totals.engine = engine_totals(jobs->engine);
    *out = jobs;
    return 0;
}

void jobs_close(struct jobs *jobs, void (*closed)(void *context), void *context)
{
    struct task *task;

    jobs->closed = closed;
    jobs->closed_context = context;
    TAILQ_FOREACH(task, &jobs->tasks, entry)
        task_poke(task);
    loop_defer(jobs->loop, &jobs->drained);
}

int jobs_check_open(const struct jobs *jobs, struct error *error)
{
    return jobs->closed ? error_set(error, ESHUTDOWN, "the daemon is shutting down") : 0;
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
    runs_follow_topology(jobs);
}

void jobs_listen(struct jobs *jobs,
                 void (*listener)(void *context, enum job_event event, const struct job *job),
                 void *context)
{
    jobs->listener = listener;
    jobs->listener_context = context;
}

bool jobs_visible(const struct jobs *jobs, const struct caller *caller, const struct job *job)
{
    return job->uid == caller->uid || policy_is_admin(jobs->policy, caller);
}

const struct job *jobs_find(struct jobs *jobs, const struct caller *caller, uint64_t id,
                            struct error *error)
{
    struct record *record = store_find(&jobs->store, id);

    if (record && record->accepted && jobs_visible(jobs, caller, &record->job))
        return view_job(jobs, record);
    error_format(error, ESRCH, "there is no job %" PRIu64 "%s", id,
                 policy_is_admin(jobs->policy, caller) ? "" : " of yours");
    return NULL;
}

const struct job *jobs_next(struct jobs *jobs, const struct caller *caller, uint64_t after)
{
    const struct store *store = &jobs->store;
    bool sees_all = policy_is_admin(jobs->policy, caller);

    for (size_t i = store_index(store, after); i < store->count; i++) {
        struct record *record = store->records[i];

        if (record->job.id > after && record->accepted &&
            (sees_all || record->job.uid == caller->uid))
            return view_job(jobs, record);
    }
    return NULL;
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

/* Running jobs come under it at once, and the others before they next do anything. */
static void enforce(struct jobs *jobs, struct policy *policy)
{
    struct task *task;

    policy_unref(jobs->policy);
    jobs->policy = policy_ref(policy);
    log_info("the policy was reloaded, with %zu rules", policy_rule_count(policy));
    policy_warnings(policy, jobs->topology, log_policy_warning, NULL);
    engine_reload_limits(jobs->engine);
    TAILQ_FOREACH(task, &jobs->tasks, entry) {
        task->stale = true;
        if (task->step == life_tend && task->claimed && !job_state_is_final(task->record->state))
            life_review(task);
        task_poke(task);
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
