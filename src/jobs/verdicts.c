#include "reachd/jobs/verdicts.h"

#include "audit.h"
#include "context.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

const struct verdicts *jobs_verdicts(const struct jobs *jobs)
{
    return engine_verdicts(jobs->engine);
}

static bool relies_on(struct record *record, const struct shape *shape)
{
    struct trust trust;

    for (size_t leg = 0; leg < record->job.leg_count; leg++) {
        const struct stored_end *stored = record_leg(record, leg);

        trust_parse(stored->trust, &trust);
        if (stored->state == LEG_DONE && trust_holds(&trust, shape->id))
            return true;
    }
    return false;
}

void jobs_relying_on(const struct jobs *jobs, const struct caller *caller,
                     const struct shape *shape, struct relying_jobs *out)
{
    out->count = out->id_count = 0;
    for (size_t i = jobs->store.count; i-- > 0;) {
        struct record *record = jobs->store.records[i];

        if (!job_state_is_final(record->state) || !relies_on(record, shape))
            continue;
        out->count++;
        if (caller && out->id_count < RELYING_IDS_MAX && jobs_visible(jobs, caller, &record->job))
            out->ids[out->id_count++] = record->job.id;
    }
}

struct clearing {
    struct jobs *jobs;
    struct verdicts_waiter waiter;
    struct deferred refusal;
    struct error error;
    size_t count;
    cleared_callback *done;
    void *context;
};

static void on_cleared(struct verdicts_waiter *waiter, const struct error *error)
{
    struct clearing *clearing = container_of(waiter, struct clearing, waiter);
    struct jobs *jobs = clearing->jobs;

    clearing->done(clearing->context, clearing->count, error);
    free(clearing);
    jobs_let_go(jobs);
}

static void on_refused(struct deferred *deferred)
{
    struct clearing *clearing = container_of(deferred, struct clearing, refusal);

    on_cleared(&clearing->waiter, &clearing->error);
}

static const char *subsystem_named(struct jobs *jobs, const char *name)
{
    const struct controller *controller;
    struct namespace_window window;
    struct error ignored;

    TAILQ_FOREACH(controller, topology_controllers(jobs->topology), entry) {
        if (strcmp(controller->name, strncmp(name, "/dev/", 5) == 0 ? name + 5 : name) == 0)
            return controller->nqn;
    }
    return policy_resolve(jobs->policy, jobs->topology, name, &window, &ignored) == 0
               ? window.ns->nqn
               : name;
}

static int clear(struct clearing *clearing, const struct caller *caller, const char *name)
{
    struct jobs *jobs = clearing->jobs;
    struct error *error = &clearing->error;

    if (!policy_is_admin(jobs->policy, caller)) {
        error_format(error, EACCES, "only root and the policy's admin group may clear verdicts");
        audit_refusal(caller->uid, "clear verdicts", error->message);
        return -EACCES;
    }
    if (jobs_check_open(jobs, error) < 0)
        return -ESHUTDOWN;

    const char *nqn = subsystem_named(jobs, name);
    clearing->count = verdicts_clear(engine_verdicts(jobs->engine), nqn);
    if (!clearing->count)
        return error_set(
            error, ENOENT,
            "there is no verdict to clear on \"%.300s\"; \"reachctl verdicts\" lists them", name);
    audit(LOG_NOTICE, (struct topic){.uid = caller->uid}, "cleared the verdicts on %s", nqn);
    engine_plan_again(jobs->engine);
    return 0;
}

void jobs_clear_verdicts(struct jobs *jobs, const struct caller *caller, const char *name,
                         cleared_callback *done, void *context)
{
    struct clearing *clearing = xcalloc(1, sizeof(*clearing));

    *clearing = (struct clearing){.jobs = jobs,
                                  .waiter.saved = on_cleared,
                                  .refusal.run = on_refused,
                                  .done = done,
                                  .context = context};
    jobs->outstanding++;
    if (clear(clearing, caller, name) == 0)
        verdicts_save(engine_verdicts(jobs->engine), &clearing->waiter);
    else
        loop_defer(jobs->loop, &clearing->refusal);
}
