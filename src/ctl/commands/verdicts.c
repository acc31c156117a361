#include "../inventory/verdict_text.h"
#include "../text/terminal.h"
#include "commands.h"

#include <inttypes.h>
#include <stdlib.h>

static void show_verdict(json_object *verdict)
{
    const char *state = get_text(verdict, "state");

    if (!verdict_is_against(verdict)) {
        print_field(state, STYLE_GOOD, "Copy in %s, with firmware %s", get_text(verdict, "shape"),
                    get_text(verdict, "firmware"));
        return;
    }

    char *finding = verdict_finding(verdict);
    print_field(state, STYLE_WARNING, "%s", finding);
    free(finding);
}

static void show_list(json_object *reply)
{
    for (size_t i = 0; i < get_count(reply, "verdicts"); i++) {
        json_object *verdict = get_item(reply, "verdicts", i);
        const char *nqn = get_text(verdict, "nqn");

        if (i == 0 || !text_is(get_item(reply, "verdicts", i - 1), "nqn", nqn)) {
            print_styled(stdout, STYLE_BOLD, "%s", nqn);
            putchar('\n');
        }
        show_verdict(verdict);
    }
    if (!get_count(reply, "verdicts"))
        puts("No device's Copy has been proven since reachd started, and none has failed.");
}

static void show_cleared(json_object *reply)
{
    uint64_t count = get_number(reply, "cleared");

    printf("Cleared %" PRIu64 " verdict%s. The next Copy will be checked again.\n", count,
           count == 1 ? "" : "s");
}

static int clear(struct ctl *ctl, const char *name)
{
    json_object *parameters = object_with("subsystem", json_object_new_string(name)), *reply;
    struct error error;

    if (ctl_call(ctl, "ClearVerdicts", parameters, &reply, &error) < 0)
        return ctl_fail(ctl, &error);
    return ctl_print(ctl, reply, show_cleared);
}

static int run(struct ctl *ctl)
{
    struct error error;

    if (ctl_option(ctl, "clear"))
        return clear(ctl, ctl_option(ctl, "clear"));

    json_object *reply = json_object_new_object();
    if (ctl_list(ctl, "ListVerdicts", NULL, "verdicts", reply, &error) == 0)
        return ctl_print(ctl, reply, show_list);
    json_object_put(reply);
    return ctl_fail(ctl, &error);
}

const struct command verdicts_command = {
    .name = "verdicts",
    .summary = "Show whose Copy is proven, and whose has failed",
    .details = "reachd checks that a device's Copy does what it reports, and stops using one\n"
               "that does not. SUBSYSTEM is an NQN, a controller or a namespace.\n",
    .options =
        (const struct option_spec[]){
            {"clear", "SUBSYSTEM", "try its Copy again; for administrators"},
            {0},
        },
    .run = run,
};
