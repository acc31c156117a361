#include "answers.h"

#include "view.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

struct waiter {
    job_callback *done;
    void *context;
    bool resumes;
    STAILQ_ENTRY(waiter) entry;
};

struct answer {
    struct deferred deferred;
    struct jobs *jobs;
    job_callback *done;
    void *context;
    uint64_t id; /* 0 if `error` follows */
    struct error error[];
};

static void deliver(struct deferred *deferred)
{
    struct answer *answer = container_of(deferred, struct answer, deferred);
    struct jobs *jobs = answer->jobs;
    struct record *record = store_find(&jobs->store, answer->id);
    struct error forgotten;

    if (record) {
        answer->done(answer->context, view_job(jobs, record), NULL);
    } else if (answer->id) {
        error_format(&forgotten, ESRCH, "job %" PRIu64 " has left the history", answer->id);
        answer->done(answer->context, NULL, &forgotten);
    } else {
        answer->done(answer->context, NULL, answer->error);
    }
    free(answer);
    jobs_let_go(jobs);
}

void answer_soon(struct jobs *jobs, job_callback *done, void *context, uint64_t id,
                 const struct error *error)
{
    struct answer *answer = xcalloc(1, sizeof(*answer) + (error ? sizeof(*error) : 0));

    *answer = (struct answer){{.run = deliver}, jobs, done, context, error ? 0 : id};
    if (error)
        answer->error[0] = *error;
    jobs->outstanding++;
    loop_defer(jobs->loop, &answer->deferred);
}

void waiters_add(struct live_job *live, job_callback *done, void *context, bool resumes)
{
    struct waiter *waiter = xcalloc(1, sizeof(*waiter));

    *waiter = (struct waiter){.done = done, .context = context, .resumes = resumes};
    STAILQ_INSERT_TAIL(&live->waiters, waiter, entry);
}

static void answer_waiters(struct live_job *live, const struct error *error, bool only_resumers)
{
    struct waiter *waiter = STAILQ_FIRST(&live->waiters), *next;

    STAILQ_INIT(&live->waiters);
    for (; waiter; waiter = next) {
        next = STAILQ_NEXT(waiter, entry);
        if (only_resumers && !waiter->resumes) {
            STAILQ_INSERT_TAIL(&live->waiters, waiter, entry);
            continue;
        }
        answer_soon(live->jobs, waiter->done, waiter->context, live->record->job.id, error);
        free(waiter);
    }
}

void waiters_answer(struct live_job *live, const struct error *error)
{
    answer_waiters(live, error, false);
}

void waiters_refuse_resume(struct live_job *live, const struct error *error)
{
    answer_waiters(live, error, true);
}

bool waiters_want_resume(const struct live_job *live)
{
    const struct waiter *waiter;

    STAILQ_FOREACH(waiter, &live->waiters, entry) {
        if (waiter->resumes)
            return true;
    }
    return false;
}

void waiters_move(struct live_job *live, struct record *other)
{
    struct waiter *waiter;

    while ((waiter = STAILQ_FIRST(&live->waiters))) {
        STAILQ_REMOVE_HEAD(&live->waiters, entry);
        if (other->accepted)
            answer_soon(live->jobs, waiter->done, waiter->context, other->job.id, NULL);
        else
            waiters_add(other->live, waiter->done, waiter->context, false);
        free(waiter);
    }
}
