#include "commands.h"

#include <stdio.h>

static void show(json_object *reply)
{
    (void)reply;
    puts("The policy was reloaded.");
}

static int run(struct ctl *ctl)
{
    struct error error;
    json_object *reply;

    if (ctl_call(ctl, "Reload", NULL, &reply, &error) < 0)
        return ctl_fail(ctl, &error);
    return ctl_print(ctl, reply, show);
}

const struct command reload_command = {
    .name = "reload",
    .summary = "Read the policy file again",
    .details = "If the file is faulty, the old policy stays in force.\n",
    .run = run,
};
