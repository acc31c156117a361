#include "commands.h"
#include "request.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <systemd/sd-id128.h>

/* With a key, a submission whose reply was lost can be made again. */
static int ensure_key(json_object *parameters, struct error *error)
{
    sd_id128_t random;
    char text[SD_ID128_STRING_MAX];

    if (*get_text(parameters, "key"))
        return 0;
    if (sd_id128_randomize(&random) < 0)
        return error_set(error, EIO, "cannot make a request key: give one with --key");
    put_text(parameters, "key", sd_id128_to_string(random, text));
    return 0;
}

static void show_id(json_object *job)
{
    printf("%" PRIu64 "\n", get_number(job, "id"));
}

static int submit(struct follower *follower, struct copy_request *request)
{
    struct ctl *ctl = follower->ctl;
    struct error error;

    follower->files = &request->files;
    interrupts_catch();
    if (ensure_key(request->parameters, &error) < 0 ||
        follower_submit(follower, request->parameters, &error) < 0) {
        if (error.code == ECONNREFUSED || error.code == EINTR)
            error_format(&error, error.code,
                         "%s; the job may have been accepted, so repeat it with --key %s",
                         error.message, get_text(request->parameters, "key"));
        else
            files_remove_created(&request->files);
        return ctl_fail(ctl, &error);
    }
    if (ctl_option(ctl, "detach") && !follower->interrupted)
        return ctl_print(ctl, follower->job, show_id);
    return follower_finish(follower);
}

static int run(struct ctl *ctl)
{
    struct follower follower;
    struct copy_request request;
    struct error error;

    if (follower_init(&follower, ctl, &error) < 0)
        return ctl_usage(ctl, "%s", error.message);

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
    .options = (const struct option_spec[]){REQUEST_OPTIONS, {0}},
    .run = run,
};
