#include "commands.h"

#include "../text/terminal.h"

#include <stdio.h>

static void show(json_object *reply)
{
    size_t count = get_count(reply, "warnings");

    for (size_t i = 0; i < count; i++)
        print_styled(stderr, STYLE_WARNING, "%s\n",
                     json_object_get_string(get_item(reply, "warnings", i)));
    for (size_t i = 0; i < get_count(reply, "target_warnings"); i++)
        print_problem("warning: %s", json_object_get_string(get_item(reply, "target_warnings", i)));
    if (count)
        printf("The policy was reloaded, with %zu warning%s.\n", count, count == 1 ? "" : "s");
    else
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
    .summary = "Read the policy and the targets file again",
    .details = "If a file is faulty, what it said before stays in force.\n",
    .run = run,
};
