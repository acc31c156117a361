/* The commands that make one call about one job: status, pause, resume, cancel and rate. */
#include "../core/output.h"
#include "../job/follow.h"
#include "../job/job_view.h"
#include "../job/warnings.h"
#include "commands.h"

#include <inttypes.h>
#include <stdlib.h>

static void show_state(json_object *job)
{
    const char *state = get_text(job, "state");

    printf("Job %" PRIu64 " is ", get_number(job, "id"));
    print_styled(stdout, style_of(state), "%s", state);
    printf(", with %s of %s copied", size_text(get_number(job, "bytes_done")).text,
           size_text(get_number(job, "bytes_total")).text);
    if (get_child(job, "rate") && !job_has_ended(job))
        printf("; its limit is %s", rate_text(get_number(job, "rate")).text);
    printf(".\n");
}

static int print_job(struct ctl *ctl, json_object *reply, void (*show)(json_object *job))
{
    json_object *job = json_object_get(get_child(reply, "job"));

    json_object_put(reply);
    output_avoid_job(job);
    warnings_report(ctl, job);
    return ctl_print(ctl, job, show);
}

/* `rate` is NULL for every method but SetRate. Returns an exit status. */
static int call_on_job(struct ctl *ctl, const char *method, const uint64_t *rate,
                       json_object **reply)
{
    struct error error;
    uint64_t id;
    int status = job_id_operand(ctl, &id);

    if (status != EXIT_SUCCESS)
        return status;

    json_object *parameters = job_parameters(id);
    if (rate)
        put_number(parameters, "rate", *rate);
    return ctl_call(ctl, method, parameters, reply, &error) < 0 ? ctl_fail(ctl, &error) : status;
}

static int call_and_print(struct ctl *ctl, const char *method, const uint64_t *rate,
                          void (*show)(json_object *job))
{
    json_object *reply = NULL;
    int status = call_on_job(ctl, method, rate, &reply);

    return status == EXIT_SUCCESS ? print_job(ctl, reply, show) : status;
}

static int run_status(struct ctl *ctl)
{
    return call_and_print(ctl, "GetJob", NULL, job_show);
}

static int run_pause(struct ctl *ctl)
{
    return call_and_print(ctl, "Pause", NULL, show_state);
}

static int run_cancel(struct ctl *ctl)
{
    return call_and_print(ctl, "Cancel", NULL, show_state);
}

static int run_rate(struct ctl *ctl)
{
    struct error error;
    uint64_t rate;

    if (rate_parse(ctl->operands[1], &rate, &error) < 0)
        return ctl_usage(ctl, "%s", error.message);
    return call_and_print(ctl, "SetRate", &rate, show_state);
}

static int run_resume(struct ctl *ctl)
{
    json_object *before = NULL, *after;
    struct error error;
    int status = call_on_job(ctl, "GetJob", NULL, &before);

    if (status != EXIT_SUCCESS)
        return status;

    int result = job_resume(ctl, get_child(before, "job"), NULL, &after, &error);
    json_object_put(before);
    return result < 0 ? ctl_fail(ctl, &error) : print_job(ctl, after, show_state);
}

const struct command status_command = {
    .name = "status",
    ONE_JOB,
    .summary = "Show a job",
    .run = run_status,
};

const struct command pause_command = {
    .name = "pause",
    ONE_JOB,
    .summary = "Stop a job at a checkpoint",
    .run = run_pause,
};

const struct command resume_command = {
    .name = "resume",
    ONE_JOB,
    .summary = "Go on with a paused or failed job",
    .details = "If the daemon no longer has the job's files, they are opened again, with your\n"
               "rights. It does not wait for the job to end.\n",
    .run = run_resume,
};

const struct command cancel_command = {
    .name = "cancel",
    ONE_JOB,
    .summary = "End a job early",
    .details = "What has been written stays on the destination.\n",
    .run = run_cancel,
};

const struct command rate_command = {
    .name = "rate",
    .operands = "ID SIZE/s",
    .min_operands = 2,
    .max_operands = 2,
    .summary = "Change a job's rate limit",
    .details = "The word \"unlimited\" lifts it. The limits of the job's rule stay.\n",
    .run = run_rate,
};
