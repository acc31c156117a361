/* What a policy says that is legal and probably not meant. */
#include "rules.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define WARNINGS_MAX 200

void policy_warn(struct policy *policy, const struct config_node *node, const char *format, ...)
{
    char text[ERROR_MESSAGE_SIZE];
    struct error warning;
    va_list arguments;

    if (policy->warning_count == WARNINGS_MAX)
        return;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    config_format_error(node, &warning, "warning: %s", text);
    /* An anchor repeats the same place in each rule that uses it. */
    for (size_t i = 0; i < policy->warning_count; i++)
        if (strcmp(policy->warnings[i], warning.message) == 0)
            return;
    if (powerof2(policy->warning_count))
        policy->warnings =
            xreallocarray(policy->warnings, MAX(policy->warning_count * 2, 1), sizeof(char *));
    policy->warnings[policy->warning_count++] = xstrdup(warning.message);
}

/* Where the warnings go that depend on what is attached. */
struct reporter {
    struct topology *topology;
    policy_warning_callback *report;
    void *context;
    size_t count;
};

PRINTF_LIKE(3, 4)
static void report_at(struct reporter *reporter, const struct config_node *node, const char *format,
                      ...)
{
    char text[ERROR_MESSAGE_SIZE];
    struct error warning;
    va_list arguments;

    if (reporter->count++ >= WARNINGS_MAX)
        return;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    config_format_error(node, &warning, "warning: %s", text);
    reporter->report(reporter->context, warning.message);
}

static void name_check(struct reporter *reporter, struct names *names, struct name *name)
{
    const char *text = name->node->text;
    struct error error;

    if (name_resolve(names, name, &error) < 0)
        report_at(reporter, name->node, "\"%.128s\" does not resolve (%.160s)%s", text,
                  error.message,
                  name->protects ? "; until it does, deny rules that use it fail closed" : "");
    if (name->missed)
        report_at(reporter, name->node,
                  "\"%.128s\" does not match %.128s, since a path pattern in an allow rule is "
                  "case-sensitive",
                  text, name->missed);
}

/* Reports the first namespace that an allow rule's wwid pattern would match by another ID. */
static void other_ids_check(struct reporter *reporter, const struct condition *pattern)
{
    const struct nvme_namespace *ns;

    TAILQ_FOREACH(ns, topology_namespaces(reporter->topology), entry) {
        const char *id = pattern_find_id(pattern, ns);

        if (!id || pattern_matches(pattern->pattern, ns->wwid))
            continue;
        report_at(reporter, pattern->node,
                  "\"%.64s\" does not match the namespace with the ID %s, since an allow rule "
                  "compares a pattern only with its wwid, %s",
                  pattern->pattern, id, ns->wwid);
        return;
    }
}

static bool matches_a_namespace(const struct reporter *reporter, const struct condition *pattern)
{
    const struct nvme_namespace *ns;

    TAILQ_FOREACH(ns, topology_namespaces(reporter->topology), entry) {
        if (pattern->type == CONDITION_NQN
                ? pattern_matches(pattern->pattern, ns->nqn)
                : pattern_find_id(pattern, ns) || pattern_matches(pattern->pattern, ns->wwid))
            return true;
    }
    return false;
}

/* A word that begins with a wildcard makes several parts, of which one is enough. */
static bool is_ambiguous_word(const struct condition *pattern)
{
    return pattern->head == 0;
}

static void patterns_check(struct reporter *reporter, const struct rule *rule,
                           const struct condition *condition)
{
    bool is_identity = condition->type == CONDITION_ANY_ID || condition->type == CONDITION_NQN;

    for (size_t i = 0; condition_has_parts(condition) && i < condition->count; i++)
        patterns_check(reporter, rule, &condition->parts[i]);
    if (condition->type == CONDITION_BENEATH)
        patterns_check(reporter, rule, condition->inner);
    if (condition->type == CONDITION_WWID)
        other_ids_check(reporter, condition);
    if (!rule->allows && is_identity && !is_ambiguous_word(condition) &&
        !matches_a_namespace(reporter, condition))
        report_at(reporter, condition->node,
                  "\"%.128s\" in the deny rule \"%s\" matches no namespace that is attached now",
                  condition->pattern, rule->name);
}

void policy_warnings(struct policy *policy, struct topology *topology,
                     policy_warning_callback *report, void *context)
{
    struct reporter reporter = {topology, report, context, 0};

    for (size_t i = 0; i < policy->warning_count; i++)
        report(context, policy->warnings[i]);
    if (!topology)
        return;
    names_refresh(&policy->names, topology);
    for (struct name *name = policy->names.first; name; name = name->next)
        name_check(&reporter, &policy->names, name);
    for (size_t i = 0; i < policy->rule_count; i++)
        patterns_check(&reporter, &policy->rules[i], &policy->rules[i].match);
}
