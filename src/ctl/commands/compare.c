#include "../request/request.h"
#include "commands.h"

#include <stdlib.h>

static int submit(struct follower *follower, struct copy_request *request)
{
    struct error error;

    follower->files = &request->files;
    put_flag(request->parameters, "compare", true);
    interrupts_catch();
    if (follower_submit(follower, request->parameters, &error) == 0)
        return follower_detach_or_finish(follower);
    json_object_put(follower->job);
    files_remove_created(&request->files);
    return ctl_fail(follower->ctl, &error);
}

static int run(struct ctl *ctl)
{
    struct follower follower;
    struct copy_request request;
    struct error error;

    if (follower_init(&follower, ctl, &error) < 0)
        return ctl_usage(ctl, "%s", error.message);

    int status = request_open(&request, ctl, ROLE_SOURCE);
    if (status == EXIT_SUCCESS)
        status = submit(&follower, &request);
    request_close(&request);
    return status;
}

const struct command compare_command = {
    .name = "compare",
    .operands = "A B",
    .min_operands = 2,
    .max_operands = 2,
    .summary = "Tell whether B holds what A does",
    .details = "A and B are named as for copy, and neither is written. It exits with 0 if they\n"
               "are equal, and with 1 if they differ or cannot be compared.\n",
    .options =
        (const struct option_spec[]){
            {"src-offset", "SIZE", "where to start in A; default: 0"},
            {"dst-offset", "SIZE", "where to start in B; default: 0"},
            {"length", "SIZE", "default: the rest of A"},
            {"ranges", "FILE", "lines of A-OFFSET B-OFFSET LENGTH; - is stdin"},
            {"ranges-out", "FILE", "list what differs, for copy --ranges"},
            {"rate", "SIZE/s", "compare no faster than this"},
            {"priority", "PRIORITY", "high, normal or low"},
            {"no-sparse", NULL, "read holes too"},
            {"allow-mounted-source", NULL, "read ends that are mounted read-write"},
            {"label", "TEXT", "a word for lists, logs and policy rules"},
            {"key", "TEXT", "a repeat with this key makes no second job"},
            {"detach", NULL, "print the job's ID and do not wait"},
            RECONNECT_OPTION,
            STANDALONE_OPTION,
            {0},
        },
    .run = run,
};
