#include "../job/follow.h"
#include "../job/job_view.h"
#include "commands.h"

#include <stdlib.h>

static int run(struct ctl *ctl)
{
    struct follower follower;
    struct error error;

    if (follower_init(&follower, ctl, &error) < 0)
        return ctl_usage(ctl, "%s", error.message);

    int status = job_id_operand(ctl, 0, &follower.id);
    if (status != EXIT_SUCCESS)
        return status;
    if (ctl_connect(ctl, &error) < 0)
        return ctl_fail(ctl, &error);
    return follower_finish(&follower);
}

const struct command wait_command = {
    .name = "wait",
    ONE_JOB,
    .summary = "Wait for a job to end",
    .details = "It exits with 0 only once the data is on every destination and flushed.\n"
               "Ctrl-C leaves the job running.\n",
    .options = (const struct option_spec[]){RECONNECT_OPTION, {0}},
    .run = run,
};
