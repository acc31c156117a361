/* The commands that make one call for each job that they are given: status, pause, resume, cancel
 * and rate. */
#include "../core/output.h"
#include "../job/follow.h"
#include "../job/job_view.h"
#include "../job/warnings.h"
#include "commands.h"

#include <inttypes.h>
#include <stdlib.h>

#define SEVERAL_JOBS .operands = "ID...", .min_operands = 1, .max_operands = SIZE_MAX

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

/* Prints the job of a call's reply, or the call's failure. Returns an exit status. */
static int report(struct ctl *ctl, int result, json_object *reply, const struct error *error,
                  void (*show)(json_object *job))
{
    if (result < 0)
        return ctl_fail(ctl, error);

    json_object *job = json_object_get(get_child(reply, "job"));

    json_object_put(reply);
    output_avoid_job(job);
    warnings_report(ctl, job);
    return ctl_print(ctl, job, show == show_state && ctl_option(ctl, "quiet") ? NULL : show);
}

/* Takes over `parameters`. */
static int call_and_report(struct ctl *ctl, const char *method, json_object *parameters,
                           void (*show)(json_object *job))
{
    json_object *reply = NULL;
    struct error error;
    int result = ctl_call(ctl, method, parameters, &reply, &error);

    return report(ctl, result, reply, &error, show);
}

static int pause_job(struct ctl *ctl, uint64_t id)
{
    return call_and_report(ctl, "Pause", job_parameters(id), show_state);
}

static int cancel_job(struct ctl *ctl, uint64_t id)
{
    return call_and_report(ctl, "Cancel", job_parameters(id), show_state);
}

static int resume_job(struct ctl *ctl, uint64_t id)
{
    json_object *before = NULL, *after = NULL;
    struct error error;
    int result = ctl_call(ctl, "GetJob", job_parameters(id), &before, &error);

    if (result == 0)
        result = job_resume(ctl, get_child(before, "job"), NULL, &after, &error);
    json_object_put(before);
    return report(ctl, result, after, &error, show_state);
}

static int oldest_first(const void *a, const void *b)
{
    uint64_t left = *(const uint64_t *)a, right = *(const uint64_t *)b;

    return (left > right) - (left < right);
}

/* Stopping an older job first would let a newer one that waits for it start writing. */
static int newest_first(const void *a, const void *b)
{
    return oldest_first(b, a);
}

/* Checks every ID first. A failure for one job does not keep it from going on to the next. */
static int for_each_job(struct ctl *ctl, int (*order)(const void *a, const void *b),
                        int (*act)(struct ctl *ctl, uint64_t id))
{
    uint64_t *ids = xcalloc(ctl->operand_count, sizeof(*ids));
    int status = EXIT_SUCCESS;
    struct error error;

    for (size_t i = 0; i < ctl->operand_count && status == EXIT_SUCCESS; i++)
        status = job_id_operand(ctl, i, &ids[i]);
    if (status == EXIT_SUCCESS && ctl_connect(ctl, &error) < 0)
        status = ctl_fail(ctl, &error);
    if (status == EXIT_SUCCESS) {
        qsort(ids, ctl->operand_count, sizeof(*ids), order);
        for (size_t i = 0; i < ctl->operand_count; i++)
            status = act(ctl, ids[i]) ?: status;
    }
    free(ids);
    return status;
}

static int run_status(struct ctl *ctl)
{
    uint64_t id;

    return job_id_operand(ctl, 0, &id)
               ?: call_and_report(ctl, "GetJob", job_parameters(id), job_show);
}

static int run_pause(struct ctl *ctl)
{
    return for_each_job(ctl, newest_first, pause_job);
}

static int run_cancel(struct ctl *ctl)
{
    return for_each_job(ctl, newest_first, cancel_job);
}

static int run_resume(struct ctl *ctl)
{
    return for_each_job(ctl, oldest_first, resume_job);
}

static int run_rate(struct ctl *ctl)
{
    struct error error;
    uint64_t rate, id;

    if (rate_parse(ctl->operands[1], &rate, &error) < 0)
        return ctl_usage(ctl, "%s", error.message);
    if (job_id_operand(ctl, 0, &id) != EXIT_SUCCESS)
        return EXIT_USAGE;

    json_object *parameters = job_parameters(id);

    put_number(parameters, "rate", rate);
    return call_and_report(ctl, "SetRate", parameters, show_state);
}

const struct command status_command = {
    .name = "status",
    ONE_JOB,
    .summary = "Show a job",
    .run = run_status,
};

const struct command pause_command = {
    .name = "pause",
    SEVERAL_JOBS,
    .summary = "Stop jobs at a checkpoint",
    .run = run_pause,
};

const struct command resume_command = {
    .name = "resume",
    SEVERAL_JOBS,
    .summary = "Go on with paused or failed jobs",
    .details = "If the daemon no longer has the job's files, they are opened again, with your\n"
               "rights. It does not wait for the job to end.\n",
    .run = run_resume,
};

const struct command cancel_command = {
    .name = "cancel",
    SEVERAL_JOBS,
    .summary = "End jobs early",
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
