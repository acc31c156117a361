/* Finds what in a policy is not tied to a subsystem, for a daemon that discovers subsystems. */
#include "rules.h"

#include <string.h>
#include <strings.h>

/* A path names one of Linux's devices, and discovery adds none of those. */
static bool name_is_tied(const struct name *name)
{
    return strncasecmp(name->node->text, NSID_PREFIX, strlen(NSID_PREFIX)) != 0;
}

/* A pattern such as "nqn.2026-01.org.example:lab-*" at least names whose subsystems it means. */
static bool pattern_is_tied(const struct condition *pattern)
{
    return pattern->head == pattern->length || memchr(pattern->pattern, ':', pattern->head);
}

/* Whether the condition limits one end to what a subsystem that nobody named cannot offer. */
static bool ties(const struct condition *condition, enum side side)
{
    if (condition_has_parts(condition)) {
        size_t count = 0;

        for (size_t i = 0; i < condition->count; i++)
            count += ties(&condition->parts[i], side);
        return condition->type == CONDITION_ALL ? count > 0 : count == condition->count;
    }
    if (condition->side != side)
        return false;
    switch (condition->type) {
    case CONDITION_KIND:
        return condition->low > KIND_NAMESPACE;
    case CONDITION_NQN:
    case CONDITION_NQN_AND_NSID:
    case CONDITION_WWID:
        return pattern_is_tied(condition);
    case CONDITION_NAME:
        return name_is_tied(condition->name);
    case CONDITION_VOLUME:
    case CONDITION_BENEATH:
        return true;
    default:
        return false;
    }
}

static void check_rule(const struct rule *rule, policy_warning_callback *report, void *context)
{
    bool source = ties(&rule->match, SIDE_SOURCE);
    bool destination = ties(&rule->match, SIDE_DESTINATION);
    struct error warning;

    if (!rule->allows || (source && destination))
        return;
    config_format_error(rule->node, &warning,
                        "warning: the rule \"%s\" does not tie its %s to a subsystem, so it also "
                        "covers whatever discovery finds; add an nqn",
                        rule->name,
                        source        ? "destination"
                        : destination ? "source"
                                      : "source and destination");
    report(context, warning.message);
}

void policy_warn_of_untied(const struct policy *policy, policy_warning_callback *report,
                           void *context)
{
    for (size_t i = 0; i < policy->alias_count; i++) {
        const struct alias *alias = &policy->aliases[i];
        struct error warning;

        if (name_is_tied(alias->name))
            continue;
        config_format_error(alias->name->node, &warning,
                            "warning: the alias \"%s\" is not tied to a subsystem, so discovery "
                            "could change what it names; use a wwid or NQN#NSID",
                            alias->word);
        report(context, warning.message);
    }
    for (size_t i = 0; i < policy->rule_count; i++)
        check_rule(&policy->rules[i], report, context);
}
