#include "../inventory/short_names.h"
#include "../job/job_view.h"
#include "commands.h"

#include <stdlib.h>
#include <string.h>

#define KIND_WIDTH 12

/* On a terminal the date is left out, to leave room for the message. */
static void show(json_object *event)
{
    json_object *job = get_child(event, "job");
    const char *word = get_text(job, text_is(event, "kind", "route") ? "path" : "state");
    struct quantity_text moment = moment_text(get_real(event, "time"));
    const char *time = terminal_columns(stdout) ? strchrnul(moment.text, ' ') + 1 : moment.text;
    char *margin = xasprintf("%*s", (int)strlen(time) + 2 + KIND_WIDTH + 2, "");

    if (!job)
        short_names_expire();
    print_styled(stdout, STYLE_DIM, "%s  ", time);
    print_styled(stdout, job ? style_of(word) : STYLE_BOLD, "%-*s  ", KIND_WIDTH,
                 get_text(event, "kind"));
    print_sentence(margin, STYLE_PLAIN, get_text(event, "message"));
    free(margin);
}

static int run(struct ctl *ctl)
{
    struct client_call call = {.method = "Watch", .more = true};
    struct error error;
    json_object *reply;

    short_names_load();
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
