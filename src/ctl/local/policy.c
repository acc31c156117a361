#include "../commands/local_commands.h"

#include "../text/terminal.h"
#include "reachd/base/text.h"
#include "reachd/base/units.h"
#include "reachd/control/grant.h"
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

/* A rule also shows the terms that a job or an explanation has among its own fields. */
static json_object *describe_terms(const struct grant *grant)
{
    json_object *object = describe_grant(grant);

    put_text(object, "default_priority", priority_name(grant->priority));
    put_flag(object, "must_verify", grant->verify);
    put_flag(object, "resume_after_reboot", grant->resume_after_reboot);
    put_flag(object, "must_reserve", grant->reserve);
    put_flag(object, "may_reserve", grant->may_reserve);
    return object;
}

static json_object *rule_describe(struct rule_summary rule)
{
    json_object *object = object_with("name", text_value(rule.name));

    put_text(object, "action", rule.allows ? "allow" : "deny");
    if (rule.allows)
        put_child(object, "grant", describe_terms(&rule.grant));
    return object;
}

/* These are sentences for people, so they stay out of the JSON. */
static void add_matches(json_object *rules, const struct policy *policy)
{
    for (size_t i = 0; i < policy_rule_count(policy); i++) {
        char *match = policy_describe_match(policy, i);

        put_text(json_object_array_get_idx(rules, i), "match", match);
        free(match);
    }
}

/* A limit that the rule's jobs share, and the one for each job where that is lower. */
static void show_limit(json_object *grant, const char *key, const char *job_key, const char *unit)
{
    uint64_t shared = get_number(grant, key);
    uint64_t each = get_number(grant, job_key);
    bool is_rate = !unit;

    if (shared && is_rate)
        printf(", %s", rate_text(shared).text);
    else if (shared)
        printf(", %" PRIu64 " %s", shared, unit);
    if (each != shared && is_rate)
        printf(", %s a job", rate_text(each).text);
    else if (each != shared)
        printf(", %" PRIu64 " %s a job", each, unit);
}

static void show_grant(json_object *grant)
{
    const char *priority = get_text(grant, "default_priority");

    printf(", path %s, priority %s", get_text(grant, "path"), priority);
    if (!text_is(grant, "max_priority", priority))
        printf(" up to %s", get_text(grant, "max_priority"));
    show_limit(grant, "rule_rate", "job_rate", NULL);
    show_limit(grant, "rule_commands", "job_commands", "commands");
    show_limit(grant, "rule_jobs", "rule_jobs", "jobs");
    if (get_flag(grant, "must_verify"))
        printf(", verified");
    if (get_flag(grant, "may_reserve"))
        printf(get_flag(grant, "must_reserve") ? ", reserved" : ", may reserve");
    if (get_flag(grant, "resume_after_reboot"))
        printf(", resumed after a reboot");
    if (get_child(grant, "window"))
        printf(", during %s", get_text(grant, "window"));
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
            show_grant(get_child(rule, "grant"));
        printf("\n    matches ");
        print_wrapped("            ", STYLE_PLAIN, get_text(rule, "match"));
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
    if (!ctl->json)
        add_matches(rules, policy);
    policy_warnings(policy, NULL, note_warning, put_array(report, "warnings"));
    policy_unref(policy);

    bool fails = ctl_option(ctl, "strict") && get_count(report, "warnings");
    ctl_print(ctl, report, show);
    return fails ? EXIT_FAILURE : EXIT_SUCCESS;
}
