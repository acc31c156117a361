#include "reachd/jobs/look.h"

#include "audit.h"
#include "look.h"
#include "reachd/copy/look.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LOOKS_PER_USER 8
/* Looking must be no way around a rule's rate or window, so under one it has an allowance. */
#define ALLOWANCE (256 * MIB)
#define ALLOWANCE_PER_SECOND (64 * KIB)

/* What one user is doing. It is kept, and there are no more of these than admitted users. */
struct looker {
    uid_t uid;
    size_t under_way;
    double spent, spent_at;
    LIST_ENTRY(looker) link;
};

struct look {
    struct jobs *jobs;
    struct looker *looker;
    struct caller caller;
    struct look_request request; /* with a copy of the label, and no name */
    struct look_result result;
    struct end *end;
    uint8_t *data;
    struct error error;
    struct work work;
    struct deferred refusal;
    ev_timer timer;
    look_callback *done; /* NULL once it has been called */
    void *context;
};

static struct looker *looker_of(struct jobs *jobs, uid_t uid)
{
    struct looker *looker;

    LIST_FOREACH(looker, &jobs->lookers, link) {
        if (looker->uid == uid)
            return looker;
    }
    looker = xcalloc(1, sizeof(*looker));
    looker->uid = uid;
    LIST_INSERT_HEAD(&jobs->lookers, looker, link);
    return looker;
}

void lookers_free(struct jobs *jobs)
{
    for (struct looker *looker; (looker = LIST_FIRST(&jobs->lookers));) {
        LIST_REMOVE(looker, link);
        free(looker);
    }
}

static void answer(struct look *look, const struct error *error)
{
    ev_timer_stop(loop_ev(look->jobs->loop), &look->timer);
    if (look->done)
        look->done(look->context, error ? NULL : &look->result, error);
    look->done = NULL;
}

static void look_free(void *context)
{
    struct look *look = context;

    look->looker->under_way--;
    jobs_drop_file(look->jobs, look->request.fd);
    jobs_let_go(look->jobs);
    caller_free(&look->caller);
    free((char *)look->request.label);
    free(look->data);
    free(look);
}

static void finish(struct look *look, const struct error *error)
{
    answer(look, error);
    if (look->end)
        end_close(look->end, look_free, look);
    else
        look_free(look);
}

/* The command goes on, and the look ends when it does. */
static void on_timeout(struct ev_loop *ev, ev_timer *timer, int events)
{
    static const struct error late = {ETIMEDOUT, "the namespace did not answer in time"};

    (void)ev, (void)events;
    answer(container_of(timer, struct look, timer), &late);
}

static void deliver(struct work *work)
{
    struct look *look = container_of(work, struct look, work);
    const struct look_request *request = &look->request;

    if (fcntl(request->fd, F_GET_SEALS) < 0)
        error_format(&look->error, EINVAL, "fd must be a memfd");
    else if (pwrite(request->fd, look->data, request->length, (off_t)request->offset) !=
             (ssize_t)request->length)
        error_format(&look->error, EINVAL, "cannot write to fd: %s", strerror(errno));
}

static void finish_work(struct work *work)
{
    struct look *look = container_of(work, struct look, work);

    finish(look, look->error.code ? &look->error : NULL);
}

static void data_read(void *context, const struct error *error)
{
    struct look *look = context;

    if (error || !look->done) {
        finish(look, look->request.is_head ? NULL : error);
        return;
    }
    look->work = (struct work){.run = deliver, .done = finish_work};
    loop_offload(look->jobs->loop, &look->work);
}

static int spend_allowance(struct looker *looker, uint64_t bytes, struct error *error)
{
    double now = monotonic_now();

    looker->spent = MAX(looker->spent - (now - looker->spent_at) * ALLOWANCE_PER_SECOND, 0);
    looker->spent_at = now;
    if (looker->spent + (double)bytes > ALLOWANCE)
        return error_set(error, EDQUOT,
                         "under a rule with a rate or a window, a user may look at 256 MiB, and "
                         "then at 64 KiB a second");
    looker->spent += (double)bytes;
    return 0;
}

static int check_read(struct look *look, const struct decision *decision, struct error *error)
{
    const struct look_request *request = &look->request;
    const struct grant *grant = &decision->grant;
    const struct end *end = look->end;

    audit(decision->allowed ? LOG_DEBUG : LOG_NOTICE,
          (struct topic){look->caller.uid, 0, decision->allowed ? "allowed" : "denied",
                         decision->rule},
          "look at %.400s: %s", end->name, decision->detail);
    if (!decision->allowed)
        return error_set(error, EACCES, "%s", decision->reason);
    if (end_check_format(end, error) < 0)
        return -ENOTSUP;
    if ((request->offset | request->length) % end->format.block_size ||
        request->offset + request->length > end->size)
        return error_set(error, EINVAL, "a look takes whole blocks of %" PRIu32 " bytes within %s",
                         end->format.block_size, end->name);
    if (grant->job_rate || grant->rule_rate || grant->window)
        return spend_allowance(look->looker, request->length, error);
    return 0;
}

static uint64_t fit_head(const struct end *end, uint64_t length)
{
    struct error ignored;

    if (end_check_format(end, &ignored) < 0) /* it may not even have a block size */
        return 0;
    return MIN(align_down(length, end->format.block_size), end->size);
}

static void end_opened(void *context, struct end *end, const struct error *error)
{
    struct look *look = context;
    struct decision reading, writing;

    look->result.end = look->end = end;
    if (error) {
        finish(look, error);
        return;
    }

    struct policy_question question = {&look->caller, end, &any_file, end->size,
                                       look->request.label};
    policy_decide(look->jobs->policy, look->jobs->topology, &question, &reading);
    question.source = &any_file;
    question.destination = end;
    policy_decide(look->jobs->policy, look->jobs->topology, &question, &writing);
    look->result.readable = reading.allowed;
    look->result.editable = writing.allowed && !end->format.metadata_size;
    if (look->request.is_head)
        look->request.length = reading.allowed ? fit_head(end, look->request.length) : 0;
    if (!look->request.length) {
        finish(look, NULL);
    } else if (check_read(look, &reading, &look->error) < 0) {
        data_read(look, &look->error);
    } else {
        look->data = xcalloc(look->request.length, 1);
        end_look(end, look->request.offset, look->request.length, look->data, data_read, look);
    }
}

static void refuse(struct deferred *deferred)
{
    struct look *look = container_of(deferred, struct look, refusal);

    finish(look, &look->error);
}

static int admit(struct look *look, const char *name, struct namespace_window *window,
                 struct error *error)
{
    struct jobs *jobs = look->jobs;

    if (look->looker->under_way > LOOKS_PER_USER && !caller_is_operator(&look->caller))
        return error_set(error, EDQUOT, "a user may have %d looks under way", LOOKS_PER_USER);
    return jobs_check_open(jobs, error)
               ?: policy_resolve(jobs->policy, jobs->topology, name, window, error);
}

void jobs_look(struct jobs *jobs, const struct caller *caller, const struct look_request *request,
               look_callback *done, void *context)
{
    struct look *look = xcalloc(1, sizeof(*look));
    struct end_request opening = {.fd = -1};

    *look = (struct look){.jobs = jobs,
                          .looker = looker_of(jobs, caller->uid),
                          .caller = caller_copy(caller),
                          .request = *request,
                          .refusal.run = refuse,
                          .done = done,
                          .context = context};
    look->request.name = NULL;
    look->request.label = xstrdup(request->label ? request->label : "");
    look->looker->under_way++;
    jobs->outstanding++;
    ev_timer_init(&look->timer, on_timeout, request->timeout, 0);
    if (admit(look, request->name, &opening.window, &look->error) < 0) {
        loop_defer(jobs->loop, &look->refusal);
        return;
    }
    ev_timer_start(loop_ev(jobs->loop), &look->timer);
    end_open(jobs->engine, &opening, end_opened, look);
}
