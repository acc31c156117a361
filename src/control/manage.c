/* Methods that show or steer jobs. */
#include "describe.h"
#include "methods.h"

#include <string.h>

/* Jobs, destinations, changes of route and warnings on one page. */
#define PAGE_WEIGHT 200

uint64_t params_job_id(struct params *params)
{
    return params_number(params, "id", REQUIRED, 0, INT64_MAX);
}

void method_get_job(struct control *control, struct call *call, struct params *params)
{
    uint64_t id = params_job_id(params);
    struct error error;

    if (params_accept(params, call))
        reply_with_job(call, jobs_find(control->jobs, call->caller, id, &error), &error);
}

/* JOB_STATE_COUNT stands for every state. */
static enum job_state read_state(struct params *params)
{
    const char *word = params_text(params, "state", OPTIONAL);

    if (!word)
        return JOB_STATE_COUNT;
    for (enum job_state state = 0; state < JOB_STATE_COUNT; state++) {
        if (strcmp(job_state_name(state), word) == 0)
            return state;
    }
    params_fault(params, "state", "expected queued, running, paused, done, failed or cancelled");
    return JOB_STATE_COUNT;
}

void method_list_jobs(struct control *control, struct call *call, struct params *params)
{
    uint64_t start = params_number(params, "start", OPTIONAL, 0, INT64_MAX);
    enum job_state state = read_state(params);

    if (!params_accept(params, call))
        return;

    json_object *page = json_object_new_object();
    json_object *jobs = put_array(page, "jobs");
    const struct job *job = jobs_next(control->jobs, call->caller, MAX(start, 1) - 1);

    for (size_t weight = 0; job && weight < PAGE_WEIGHT;) {
        if (state == JOB_STATE_COUNT || job->state == state) {
            json_object_array_add(jobs, describe_job(job));
            weight += 1 + job->leg_count + job->change_count + job->warning_count;
        }
        job = jobs_next(control->jobs, call->caller, job->id);
    }
    if (job)
        put_number(page, "next", job->id);
    call_reply(call, page);
}

void method_pause(struct control *control, struct call *call, struct params *params)
{
    uint64_t id = params_job_id(params);

    if (params_accept(params, call))
        jobs_pause(control->jobs, call->caller, id, reply_with_job, call);
}

void method_cancel(struct control *control, struct call *call, struct params *params)
{
    uint64_t id = params_job_id(params);

    if (params_accept(params, call))
        jobs_cancel(control->jobs, call->caller, id, reply_with_job, call);
}

void method_set_rate(struct control *control, struct call *call, struct params *params)
{
    uint64_t id = params_job_id(params);
    uint64_t rate = params_number(params, "rate", REQUIRED, 0, INT64_MAX);

    if (params_accept(params, call))
        jobs_set_rate(control->jobs, call->caller, id, rate, reply_with_job, call);
}
