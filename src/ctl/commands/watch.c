#include "../job/job_view.h"
#include "commands.h"

#include <stdlib.h>

static void show(json_object *event)
{
    json_object *job = get_child(event, "job");
    const char *word = get_text(job, text_is(event, "kind", "route") ? "path" : "state");

    print_styled(stdout, STYLE_DIM, "%s  ", moment_text(get_real(event, "time")).text);
    print_styled(stdout, job ? style_of(word) : STYLE_BOLD, "%-12s", get_text(event, "kind"));
    printf("  %s\n", get_text(event, "message"));
}

static int run(struct ctl *ctl)
{
    struct client_call call = {.method = "Watch", .more = true};
    struct error error;
    json_object *reply;

    if (ctl_connect(ctl, &error) < 0 || client_send(ctl->client, &call, &error) < 0)
        return ctl_fail(ctl, &error);
    while (client_receive(ctl->client, &reply, &error) >= 0) {
        ctl_print(ctl, json_object_get(get_child(reply, "event")), show);
        json_object_put(reply);
        if (fflush(stdout) != 0)
            return EXIT_FAILURE;
    }
    return ctl_fail(ctl, &error);
}

const struct command watch_command = {
    .name = "watch",
    .summary = "Follow changes of the topology and the jobs",
    .details = "With --json it prints one object a line. It runs until the daemon stops.\n",
    .run = run,
};
