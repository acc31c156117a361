#include "commands.h"

#include <stdio.h>

static void show(json_object *reply)
{
    fputs(get_text(reply, "text"), stdout);
}

static int run(struct ctl *ctl)
{
    struct error error;
    json_object *reply;

    if (ctl_call(ctl, "GetMetrics", NULL, &reply, &error) < 0)
        return ctl_fail(ctl, &error);
    return ctl_print(ctl, reply, show);
}

const struct command metrics_command = {
    .name = "metrics",
    .summary = "Print metrics in the Prometheus text format",
    .run = run,
};
