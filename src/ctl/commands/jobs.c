#include "../job/job_view.h"
#include "../text/table.h"
#include "commands.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

static void add_row(struct table *table, json_object *job)
{
    const char *state = get_text(job, "state"), *path = job_path(job);
    const char *first = name_of(get_item(job, "destinations", 0));
    size_t others = get_count(job, "destinations") - 1;
    uint64_t total = get_number(job, "bytes_total");
    char *user = user_name(get_number(job, "uid"));

    table_add(table, STYLE_PLAIN, "%" PRIu64, get_number(job, "id"));
    table_add(table, style_of(state), "%s", state);
    table_add(table, STYLE_PLAIN, "%u%%", percent_of(get_number(job, "bytes_done"), total));
    table_add(table, STYLE_PLAIN, "%s", size_text(total).text);
    table_add(table, style_of(path), "%s", path);
    table_add(table, STYLE_PLAIN, "%s", user);
    table_add(table, STYLE_PLAIN, "%s", name_of(get_child(job, "source")));
    if (others)
        table_add(table, STYLE_PLAIN, "%s +%zu", first, others);
    else
        table_add(table, STYLE_PLAIN, "%s", first);
    table_add(table, STYLE_PLAIN, "%s", get_text(job, "label"));
    free(user);
}

static void show(json_object *list)
{
    if (!get_count(list, "jobs")) {
        puts("No jobs.");
        return;
    }

    struct table *table =
        table_new((const char *[]){">ID", "STATE", ">DONE", ">SIZE", "PATH", "USER", "~SOURCE",
                                   "~DESTINATION", "~LABEL", NULL});
    for (size_t i = 0; i < get_count(list, "jobs"); i++)
        add_row(table, get_item(list, "jobs", i));
    table_print(table, 0);
}

static void keep_last(json_object *list, uint64_t count)
{
    if (get_count(list, "jobs") > count)
        json_object_array_del_idx(get_child(list, "jobs"), 0, get_count(list, "jobs") - count);
}

static int run(struct ctl *ctl)
{
    const char *state = ctl_option(ctl, "state"), *last = ctl_option(ctl, "last");
    uint64_t count = UINT64_MAX;
    struct error error;

    if (last && number_parse(last, INT64_MAX, &count, &error) < 0)
        return ctl_usage(ctl, "--last: %s", error.message);

    json_object *parameters = state ? object_with("state", text_value(state)) : NULL;
    json_object *list = json_object_new_object();

    if (ctl_list(ctl, "ListJobs", parameters, "jobs", list, &error) == 0) {
        keep_last(list, count);
        return ctl_print(ctl, list, show);
    }
    json_object_put(list);
    return error.code == EINVAL && state ? ctl_usage(ctl, "--%s", error.message)
                                         : ctl_fail(ctl, &error);
}

const struct command jobs_command = {
    .name = "jobs",
    .summary = "List the jobs",
    .options =
        (const struct option_spec[]){
            {"state", "STATE", "queued, running, paused, done, failed or cancelled"},
            {"last", "N", "list only the newest N"},
            {0},
        },
    .run = run,
};
