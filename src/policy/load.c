/* From the file's tree to a policy. */
#include "rules.h"

#include <stdlib.h>
#include <string.h>

static int version_check(const struct config_node *node, struct error *error)
{
    const char *text = "1";

    if (config_text(node, &text, error) < 0)
        return -EINVAL;
    if (strcmp(text, "1") != 0 && strcmp(text, "1.0") != 0)
        return config_fail(node, error,
                           "version \"%.16s\" is not known; this reachd reads version 1", text);
    return 0;
}

static int controllers_read(struct policy *policy, const struct config_node *list,
                            struct error *error)
{
    static const char *const known[] = {"name", "nqn", "rate", "commands", NULL};

    policy->controller_count = config_length(list);
    policy->controllers = xcalloc(policy->controller_count, sizeof(struct controller_rule));
    for (size_t i = 0; i < policy->controller_count; i++) {
        const struct config_node *map = config_item(list, i);
        struct controller_rule *rule = &policy->controllers[i];

        rule->name = rule->nqn = "*";
        if (config_check_map(map, known, error) < 0 ||
            config_text(config_get(map, "name"), &rule->name, error) < 0 ||
            config_text(config_get(map, "nqn"), &rule->nqn, error) < 0 ||
            config_rate(config_get(map, "rate"), &rule->limits.rate, error) < 0 ||
            limit_read(config_get(map, "commands"), &rule->limits.commands, error) < 0)
            return -EINVAL;
        if (strncmp(rule->name, "/dev/", strlen("/dev/")) == 0)
            rule->name += strlen("/dev/");
    }
    return 0;
}

static int rule_name_read(struct rule *rule, size_t number, struct error *error)
{
    const struct config_node *node = config_get(rule->node, "name");
    const char *text = NULL;

    if (config_text(node, &text, error) < 0)
        return -EINVAL;
    if (text && strlen(text) > POLICY_WORD_MAX)
        return config_fail(node, error, "a rule's name has up to %d bytes", POLICY_WORD_MAX);
    if (text && strcasecmp(text, POLICY_DEFAULT_RULE) == 0)
        return config_fail(node, error, "\"%s\" is the name of the decision when no rule matches",
                           text);
    rule->name = text ? xstrdup(text) : xasprintf("#%zu", number);
    return 0;
}

/* A window on a deny rule would read as "deny at these times", which it is not. */
static int no_grant_check(const struct config_node *map, struct error *error)
{
    static const char *const keys[] = {GRANT_KEYS};

    for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
        if (config_get(map, keys[i]))
            return config_fail(config_get(map, keys[i]), error,
                               "a deny rule takes no \"%s\"; that belongs on an allow rule",
                               keys[i]);
    return 0;
}

static int rule_read(struct match_reader *reader, struct rule *rule, size_t number)
{
    static const char *const known[] = {"name", "match", "action", GRANT_KEYS, NULL};
    static const char *const actions[] = {"deny", "allow", NULL};
    struct error *error = reader->error;
    const struct config_node *action;
    int allows = 0;

    if (config_check_map(rule->node, known, error) < 0 || rule_name_read(rule, number, error) < 0 ||
        config_require(rule->node, "action", &action, error) < 0 ||
        config_choice(action, actions, &allows, error) < 0)
        return -EINVAL;
    rule->allows = allows;
    rule->grant = reader->policy->defaults.grant;
    reader->in_deny_rule = !allows;
    if (match_read(reader, config_get(rule->node, "match"), &rule->match) < 0)
        return -EINVAL;
    return allows ? grant_read(rule->node, rule, error) : no_grant_check(rule->node, error);
}

static int rule_name_compare(const void *left, const void *right)
{
    const struct rule *a = *(const struct rule *const *)left;
    const struct rule *b = *(const struct rule *const *)right;
    int order = strcmp(a->name, b->name);

    return order ? order : COMPARE(a, b);
}

static int rule_names_check(const struct policy *policy, struct error *error)
{
    const struct rule **sorted = xcalloc(policy->rule_count, sizeof(*sorted));
    int result = 0;

    for (size_t i = 0; i < policy->rule_count; i++)
        sorted[i] = &policy->rules[i];
    qsort(sorted, policy->rule_count, sizeof(*sorted), rule_name_compare);
    for (size_t i = 1; i < policy->rule_count && result == 0; i++)
        if (strcmp(sorted[i - 1]->name, sorted[i]->name) == 0)
            result = config_fail(sorted[i]->node, error, "the rule on line %u is also named \"%s\"",
                                 sorted[i - 1]->node->line, sorted[i]->name);
    free(sorted);
    return result;
}

static int rules_read(struct match_reader *reader, const struct config_node *list)
{
    struct policy *policy = reader->policy;

    if (config_length(list) > RULES_MAX)
        return config_fail(list, reader->error, "more than the limit of %d rules", RULES_MAX);
    policy->rule_count = config_length(list);
    policy->rules = xcalloc(policy->rule_count, sizeof(struct rule));
    for (size_t i = 0; i < policy->rule_count; i++) {
        policy->rules[i].node = config_item(list, i);
        if (rule_read(reader, &policy->rules[i], i + 1) < 0)
            return -EINVAL;
    }
    return rule_names_check(policy, reader->error);
}

static int root_read(struct policy *policy, const struct config_node *root, struct error *error)
{
    static const char *const known[] = {"version",     "namespaces", "admin-group", "queue-limit",
                                        "controllers", "defaults",   "rules",       NULL};
    static const char *const grant_keys[] = {GRANT_KEYS, NULL};
    struct match_reader reader = {.policy = policy, .error = error};
    const struct config_node *defaults = config_get(root, "defaults");

    if (version_check(config_get(root, "version"), error) < 0 ||
        config_check_map(root, known, error) < 0 ||
        aliases_read(policy, config_get(root, "namespaces"), error) < 0 ||
        user_groups_read(&reader, config_get(root, "admin-group"), &policy->admins) < 0 ||
        config_u32(config_get(root, "queue-limit"), 1, UINT32_MAX, &policy->queue_limit, error) <
            0 ||
        controllers_read(policy, config_get(root, "controllers"), error) < 0 ||
        config_check_map(defaults, grant_keys, error) < 0 ||
        grant_read(defaults, &policy->defaults, error) < 0)
        return -EINVAL;
    return rules_read(&reader, config_get(root, "rules"));
}

int policy_build(struct config *config, struct policy **out, struct error *error)
{
    struct policy *policy = policy_default();

    policy->config = config;
    if (root_read(policy, config_root(config), error) < 0) {
        policy_unref(policy);
        return -EINVAL;
    }
    if (config_root(config)->kind == CONFIG_EMPTY)
        policy_warn(policy, config_root(config),
                    "the file is empty, so only root and the daemon's user may copy, and nothing "
                    "is protected");
    policy_find_dead_rules(policy);
    *out = policy;
    return 0;
}

int policy_load(const char *path, struct policy **out, struct error *error)
{
    struct config *config;
    int result = config_load(path, &config, error);

    /* Reads the time zone here, so that no window has to on the loop. */
    tzset();
    if (result < 0)
        return error_set(error, EINVAL, "%s", error->message);
    return policy_build(config, out, error);
}
