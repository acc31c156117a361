#include "../look/mistakes.h"
#include "../request/request.h"
#include "../text/terminal.h"
#include "commands.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <time.h>

static double wall_clock(void)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME_COARSE, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

/* An older job that the key led to wrote to an older file, whatever its name. */
static int check_job_is_new(const struct follower *follower, double started, struct error *error)
{
    if (!follower->files->created_count || !ctl_option(follower->ctl, "key") ||
        get_real(follower->job, "submitted_at") >= started)
        return 0;
    return error_set(error, EEXIST,
                     "the key belongs to job %" PRIu64
                     ", whose destination %s has since been removed",
                     follower->id, follower->files->created[0]);
}

static int submit(struct follower *follower, struct copy_request *request)
{
    struct ctl *ctl = follower->ctl;
    double started = wall_clock();
    struct error error;

    follower->files = &request->files;
    mistakes_warn(ctl, request->parameters, &request->files);
    interrupts_catch();
    if (follower_submit(follower, request->parameters, &error) < 0 ||
        check_job_is_new(follower, started, &error) < 0) {
        json_object_put(follower->job);
        if (error.code != ECONNREFUSED && error.code != EINTR)
            files_remove_created(&request->files);
        return ctl_fail(ctl, &error);
    }
    /* The job fails by itself if its relays do not start. */
    if (relays_start(&request->relays, &error) < 0)
        print_problem("%s", error.message);
    follower->relays = &request->relays;
    return follower_detach_or_finish(follower);
}

static int run(struct ctl *ctl)
{
    struct follower follower;
    struct copy_request request;
    struct error error;

    if (follower_init(&follower, ctl, &error) < 0)
        return ctl_usage(ctl, "%s", error.message);
    if (ctl_option(ctl, "dry-run"))
        return explain_command.run(ctl);

    int status = request_open(&request, ctl, ROLE_DESTINATION);
    if (status == EXIT_SUCCESS)
        status = submit(&follower, &request);
    request_close(&request);
    return status;
}

const struct command copy_command = {
    .name = "copy",
    .operands = "SRC DST...",
    .min_operands = 2,
    .max_operands = 1 + COPY_MAX_DESTINATIONS,
    .summary = "Copy to one or more destinations",
    .details = REQUEST_DETAILS "\nIt exits with 0 only once the data is on every destination and "
                               "flushed.\nCtrl-C cancels the job.\n",
    .options =
        (const struct option_spec[]){
            {"dry-run", NULL, "write nothing, and say what explain would"},
            REQUEST_OPTIONS,
            STANDALONE_OPTION,
            {0},
        },
    .run = run,
};
