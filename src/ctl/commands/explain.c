#include "../inventory/short_names.h"
#include "../inventory/verdict_text.h"
#include "../job/job_view.h"
#include "../job/warnings.h"
#include "../look/mistakes.h"
#include "../request/request.h"
#include "../text/dot.h"
#include "commands.h"

#include <inttypes.h>
#include <stdlib.h>

static int feeder_of(json_object *route)
{
    return get_child(route, "feeder") ? (int)get_number(route, "feeder") : FEEDER_SOURCE;
}

/* The next destination from `start` on that `feeder` feeds, or -1. */
static int next_child(json_object *plan, int feeder, int start)
{
    for (int i = start; i < (int)get_count(plan, "destinations"); i++) {
        if (feeder_of(get_item(plan, "destinations", (size_t)i)) == feeder)
            return i;
    }
    return -1;
}

static void show_tree(json_object *plan, int feeder, const char *margin)
{
    for (int i = next_child(plan, feeder, 0), next; i >= 0; i = next) {
        json_object *route = get_item(plan, "destinations", (size_t)i);
        const char *path = get_text(route, "path"), *stem = terminal_glyph("│  ", "|  ");

        next = next_child(plan, feeder, i + 1);

        char *inner = xasprintf("%s%s", margin, next >= 0 ? stem : "   ");
        printf("%s%s", margin,
               next >= 0 ? terminal_glyph("├─ ", "|- ") : terminal_glyph("└─ ", "`- "));
        print_styled(stdout, STYLE_BOLD, "%s  ", name_of(route));
        print_styled(stdout, style_of(path), "%s", path);
        printf(", rule %s\n", get_text(route, "rule"));

        char *beside = xasprintf("%s%s", inner, next_child(plan, i, 0) >= 0 ? stem : "   ");
        fputs(beside, stdout);
        print_sentence(beside, STYLE_DIM, get_text(route, "reason"));
        show_tree(plan, i, inner);
        free(beside);
        free(inner);
    }
}

static void show_grant(json_object *grant)
{
    static const struct {
        const char *key, *meaning;
        bool is_rate;
    } limits[] = {
        {"job_rate", "for each job", true},
        {"job_commands", "commands in flight for each job", false},
        {"rule_rate", "for all its jobs together", true},
        {"rule_commands", "commands in flight for all its jobs together", false},
        {"rule_jobs", "jobs at once", false},
    };

    if (!text_is(grant, "path", "auto"))
        print_field("", STYLE_PLAIN, "sets the path to %s", get_text(grant, "path"));
    for (size_t i = 0; i < ARRAY_SIZE(limits); i++) {
        uint64_t limit = get_number(grant, limits[i].key);

        if (limit && limits[i].is_rate)
            print_field("", STYLE_PLAIN, "allows %s %s", rate_text(limit).text, limits[i].meaning);
        else if (limit)
            print_field("", STYLE_PLAIN, "allows %" PRIu64 " %s", limit, limits[i].meaning);
    }
    print_optional_field(grant, "window", STYLE_PLAIN);
}

static void show_route(json_object *route)
{
    json_object *limits = get_child(route, "copy_limits");

    print_route(route);
    if (get_child(route, "characteristic"))
        print_field("association", STYLE_PLAIN, "%" PRIu64 ", characteristic %02" PRIX64 "h",
                    get_number(route, "association"), get_number(route, "characteristic"));
    if (limits)
        print_field("Copy", STYLE_PLAIN,
                    "format %" PRIX64 "h; a command takes up to %" PRIu64 " blocks, in %" PRIu64
                    " ranges of up to %" PRIu64,
                    get_number(route, "copy_format"), get_number(limits, "command_blocks"),
                    get_number(limits, "ranges"), get_number(limits, "range_blocks"));
    print_optional_field(route, "rule", STYLE_PLAIN);
    show_grant(get_child(route, "grant"));
}

static void show_verdicts(json_object *plan)
{
    for (size_t i = 0; i < get_count(plan, "verdicts"); i++) {
        char *finding = verdict_finding(get_item(plan, "verdicts", i));

        print_field("verdict", STYLE_WARNING, "%s", finding);
        free(finding);
    }
}

static void show_relay_rule(json_object *plan)
{
    if (!get_count(plan, "relay_rule"))
        return;
    printf("\nThis rule, placed before any other that matches, would allow the relays:\n\n");
    for (size_t i = 0; i < get_count(plan, "relay_rule"); i++)
        printf("  %s\n", json_object_get_string(get_item(plan, "relay_rule", i)));
}

static void show(json_object *plan)
{
    json_object *first = get_item(plan, "destinations", 0);

    if (get_count(plan, "destinations") == 1) {
        print_styled(stdout, STYLE_BOLD, "%s %s %s", short_name(get_text(plan, "source")),
                     terminal_glyph("→", "->"), name_of(first));
        putchar('\n');
        show_route(first);
    } else {
        print_styled(stdout, STYLE_BOLD, "%s", short_name(get_text(plan, "source")));
        putchar('\n');
        show_tree(plan, FEEDER_SOURCE, "");
        putchar('\n');
    }
    print_terms(plan);
    if (get_flag(plan, "verify"))
        print_field("verify", STYLE_PLAIN, "yes");
    if (get_number(plan, "bytes_total")) {
        print_field("to copy", STYLE_PLAIN, "%s", size_text(get_number(plan, "bytes_total")).text);
        print_field("through host", STYLE_PLAIN, "%s",
                    size_text(get_number(plan, "bytes_host")).text);
    } else {
        print_field("to copy", STYLE_PLAIN, "%s", "all that the stream holds");
    }
    print_optional_field(plan, "note", STYLE_WARNING);
    show_verdicts(plan);
    show_relay_rule(plan);
}

static void show_dot(json_object *plan)
{
    dot_begin("digraph");
    printf("  label=\"%s to copy, %s through the host\";\n",
           size_text(get_number(plan, "bytes_total")).text,
           size_text(get_number(plan, "bytes_host")).text);
    printf("  end0 [fillcolor=lightyellow, label=\"");
    dot_text(get_text(plan, "source"));
    printf("\"];\n");
    for (size_t i = 0; i < get_count(plan, "destinations"); i++) {
        json_object *route = get_item(plan, "destinations", i);
        const char *path = get_text(route, "path");

        printf("  end%zu [label=\"", i + 1);
        dot_text(get_text(route, "name"));
        printf("\"];\n  end%d -> end%zu [label=\"%s\", %s];\n", feeder_of(route) + 1, i + 1, path,
               dot_edge_style(path));
    }
    printf("}\n");
}

static int ask(struct ctl *ctl, struct copy_request *request)
{
    struct error error;
    json_object *plan;

    mistakes_warn(ctl, request->parameters, &request->files);
    put_text(request->parameters, "user", ctl_option(ctl, "user"));
    if (files_call(&request->files, ctl, "Explain", request->parameters, &plan, &error) < 0)
        return ctl_fail(ctl, &error);
    warnings_report(ctl, plan);
    return ctl_print(ctl, plan, ctl_option(ctl, "dot") ? show_dot : show);
}

static int run(struct ctl *ctl)
{
    struct copy_request request;
    int status = request_open(&request, ctl, ROLE_TRIAL_DESTINATION);

    if (status == EXIT_SUCCESS)
        status = ask(ctl, &request);
    request_close(&request);
    return status;
}

const struct command explain_command = {
    .name = "explain",
    .operands = "SRC DST...",
    .min_operands = 2,
    .max_operands = 1 + COPY_MAX_DESTINATIONS,
    .summary = "Say what copy would do, and why",
    .details =
        REQUEST_DETAILS "\nIt writes nothing, and exits with 1 if the copy would be refused.\n",
    .options =
        (const struct option_spec[]){
            {"user", "USER", "ask on behalf of this user; for root"},
            {"dot", NULL, "print the plan for Graphviz"},
            REQUEST_OPTIONS,
            {0},
        },
    .run = run,
};
