#include "../local_commands.h"

#include "../terminal.h"
#include "reachd/base/text.h"
#include "reachd/base/units.h"
#include "reachd/policy/policy.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

/* With no prefix, so that an editor can jump to the place. */
static void print_finding(enum style style, const char *finding)
{
    char safe[4 * ERROR_MESSAGE_SIZE];

    print_styled(stderr, style, "%s\n", text_escape(safe, sizeof(safe), finding));
}

static void note_warning(void *warnings, const char *warning)
{
    print_finding(STYLE_WARNING, warning);
    json_object_array_add(warnings, text_value(warning));
}

static json_object *rule_describe(struct rule_summary rule)
{
    const struct grant *grant = &rule.grant;
    json_object *object = object_with("name", text_value(rule.name));

    put_text(object, "action", rule.allows ? "allow" : "deny");
    if (!rule.allows)
        return object;
    put_text(object, "path", path_choice_name(grant->path));
    put_text(object, "priority", priority_name(grant->priority));
    put_text(object, "max_priority", priority_name(grant->max_priority));
    put_nonzero(object, "rate", grant->rule_rate);
    put_nonzero(object, "job_rate", grant->job_rate);
    put_nonzero(object, "commands", grant->rule_commands);
    put_nonzero(object, "job_commands", grant->job_commands);
    put_nonzero(object, "jobs", grant->rule_jobs);
    put_flag(object, "verify", grant->verify);
    put_flag(object, "resume_after_reboot", grant->resume_after_reboot);
    put_text(object, "window", grant->window ? window_text(grant->window) : NULL);
    return object;
}

/* A limit that the rule's jobs share, and the one for each job where that is lower. */
static void show_limit(json_object *rule, const char *key, const char *job_key)
{
    uint64_t shared = get_number(rule, key);
    uint64_t each = get_number(rule, job_key);
    bool is_rate = strcmp(key, "rate") == 0;

    if (shared && is_rate)
        printf(", %s", rate_text(shared).text);
    else if (shared)
        printf(", %" PRIu64 " %s", shared, key);
    if (each != shared && is_rate)
        printf(", %s a job", rate_text(each).text);
    else if (each != shared)
        printf(", %" PRIu64 " %s a job", each, key);
}

static void show_grant(json_object *rule)
{
    printf(", path %s, priority %s", get_text(rule, "path"), get_text(rule, "priority"));
    if (!text_is(rule, "max_priority", get_text(rule, "priority")))
        printf(" up to %s", get_text(rule, "max_priority"));
    show_limit(rule, "rate", "job_rate");
    show_limit(rule, "commands", "job_commands");
    show_limit(rule, "jobs", "jobs");
    if (get_flag(rule, "verify"))
        printf(", verified");
    if (get_flag(rule, "resume_after_reboot"))
        printf(", resumed after a reboot");
    if (get_child(rule, "window"))
        printf(", during %s", get_text(rule, "window"));
}

static void show(json_object *report)
{
    size_t rules = get_count(report, "rules");
    size_t warnings = get_count(report, "warnings");

    printf("%s is valid: %zu rule%s", get_text(report, "file"), rules, rules == 1 ? "" : "s");
    if (warnings)
        printf(", %zu warning%s", warnings, warnings == 1 ? "" : "s");
    printf(".\n");
    for (size_t i = 0; i < rules; i++) {
        json_object *rule = get_item(report, "rules", i);

        printf("  %s: %s", get_text(rule, "name"), get_text(rule, "action"));
        if (text_is(rule, "action", "allow"))
            show_grant(rule);
        printf("\n");
    }
}

int policy_run(struct ctl *ctl)
{
    const char *path = ctl->operands[1];
    struct policy *policy;
    struct error error;

    if (strcmp(ctl->operands[0], "check") != 0)
        return ctl_usage(ctl, "unknown command \"policy %s\"; did you mean \"policy check\"?",
                         ctl->operands[0]);
    if (policy_load(path, &policy, &error) < 0) {
        if (ctl->json)
            return ctl_fail(ctl, &error);
        print_finding(STYLE_BAD, error.message);
        return EXIT_FAILURE;
    }

    json_object *report = object_with("file", text_value(path));
    json_object *rules = put_array(report, "rules");
    for (size_t i = 0; i < policy_rule_count(policy); i++)
        json_object_array_add(rules, rule_describe(policy_rule(policy, i)));
    policy_warnings(policy, NULL, note_warning, put_array(report, "warnings"));
    policy_unref(policy);

    bool fails = ctl_option(ctl, "strict") && get_count(report, "warnings");
    ctl_print(ctl, report, show);
    return fails ? EXIT_FAILURE : EXIT_SUCCESS;
}
