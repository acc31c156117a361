/* A policy's life, and what it says apart from decisions. */
#include "rules.h"

#include <stdlib.h>
#include <string.h>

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
