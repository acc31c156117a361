/* A policy's life, and what it says apart from decisions. */
#include "rules.h"

#include "reachd/base/suggest.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define WARNINGS_MAX 200

struct policy *policy_default(void)
{
    struct policy *policy = xcalloc(1, sizeof(*policy));

    policy->references = 1;
    policy->defaults.name = xstrdup(POLICY_DEFAULT_RULE);
    policy->admins.type = CONDITION_ANY;
    policy->queue_limit = DEFAULT_QUEUE_LIMIT;
    return policy;
}

struct policy *policy_ref(struct policy *policy)
{
    policy->references++;
    return policy;
}

static void rule_free(struct rule *rule)
{
    condition_free(&rule->match);
    free(rule->name);
    free(rule->own_window);
}

void policy_unref(struct policy *policy)
{
    if (!policy || --policy->references)
        return;
    for (size_t i = 0; i < policy->rule_count; i++)
        rule_free(&policy->rules[i]);
    for (size_t i = 0; i < policy->warning_count; i++)
        free(policy->warnings[i]);
    rule_free(&policy->defaults);
    condition_free(&policy->admins);
    names_free(&policy->names);
    config_free(policy->config);
    free(policy->rules);
    free(policy->warnings);
    free(policy->aliases);
    free(policy->controllers);
    free(policy);
}

size_t policy_rule_count(const struct policy *policy)
{
    return policy->rule_count;
}

struct rule_summary policy_rule(const struct policy *policy, size_t index)
{
    const struct rule *rule = &policy->rules[index];

    return (struct rule_summary){rule->name, rule->allows, grant_for(rule, false)};
}

uint32_t policy_queue_limit(const struct policy *policy)
{
    return policy->queue_limit;
}

struct controller_limits policy_controller_limits(const struct policy *policy,
                                                  const char *controller, const char *nqn)
{
    for (size_t i = 0; i < policy->controller_count; i++) {
        const struct controller_rule *rule = &policy->controllers[i];

        if (pattern_matches(rule->name, controller) && pattern_matches(rule->nqn, nqn))
            return rule->limits;
    }
    return (struct controller_limits){0};
}

const char *policy_alias(const struct policy *policy, size_t index)
{
    return index < policy->alias_count ? policy->aliases[index].word : NULL;
}

const char *alias_suggest(const struct policy *policy, const char *word)
{
    const char **words = xcalloc(policy->alias_count + 1, sizeof(*words));

    for (size_t i = 0; i < policy->alias_count; i++)
        words[i] = policy->aliases[i].word;

    const char *nearest = suggest_word(word, words);
    free(words);
    return nearest;
}

int policy_resolve(const struct policy *policy, struct topology *topology, const char *name,
                   struct namespace_window *out, struct error *error)
{
    const struct alias *alias = alias_find(policy, name);
    int result = topology_resolve(topology, alias ? alias->name->node->text : name, out, error);

    if (result == 0)
        return 0;
    if (alias)
        return error_set(error, -result, "the alias \"%s\" does not resolve: %s", alias->word,
                         error->message);

    const char *nearest = strpbrk(name, "/:#") ? NULL : alias_suggest(policy, name);
    if (nearest)
        return error_set(error, ENOENT, "there is no namespace \"%.64s\"; did you mean \"%s\"?",
                         name, nearest);
    return result;
}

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

void policy_warnings(struct policy *policy, struct topology *topology,
                     policy_warning_callback *report, void *context)
{
    for (size_t i = 0; i < policy->warning_count; i++)
        report(context, policy->warnings[i]);
    if (!topology)
        return;
    names_refresh(&policy->names, topology);
    for (struct name *name = policy->names.first; name; name = name->next) {
        struct error error;

        if (name_resolve(&policy->names, name, &error) == 0)
            continue;
        config_format_error(name->node, &error, "warning: \"%.128s\" does not resolve (%s)%s",
                            name->node->text, error.message,
                            name->protects ? "; until it does, deny rules that use it fail closed"
                                           : "");
        report(context, error.message);
    }
}
