/* What a rule gives: reading it, and holding a request to it. */
#include "rules.h"

#include <string.h>

/* In the order of enum priority, from PRIORITY_LOW. */
static const char *const priority_words[] = {"low", "normal", "high", NULL};

const char *priority_name(enum priority priority)
{
    return priority_words[(priority == PRIORITY_UNSET ? PRIORITY_NORMAL : priority) - PRIORITY_LOW];
}

int priority_parse(const char *word, enum priority *out)
{
    for (enum priority priority = PRIORITY_LOW; priority <= PRIORITY_HIGH; priority++) {
        if (strcasecmp(word, priority_name(priority)) == 0) {
            *out = priority;
            return 0;
        }
    }
    return -EINVAL;
}

int limit_read(const struct config_node *node, uint32_t *out, struct error *error)
{
    if (node && (strcasecmp(node->text, "unlimited") == 0 || strcasecmp(node->text, "none") == 0)) {
        *out = 0;
        return 0;
    }
    return config_u32(node, 1, UINT32_MAX, out, error);
}

static int path_read(const struct config_node *node, enum path_choice *out, struct error *error)
{
    const char *words[PATH_CHOICE_COUNT + 1] = {0};
    int index = (int)*out;

    for (enum path_choice choice = CHOICE_AUTO; choice < PATH_CHOICE_COUNT; choice++)
        words[choice] = path_choice_name(choice);

    int result = config_choice(node, words, &index, error);
    *out = (enum path_choice)index;
    return result;
}

static int priority_read(const struct config_node *node, enum priority *out, struct error *error)
{
    int index = (int)*out - PRIORITY_LOW;
    int result = config_choice(node, priority_words, &index, error);

    *out = (enum priority)(index + PRIORITY_LOW);
    return result;
}

/* A priority is also the ceiling, unless the same map sets another. */
static int priorities_read(const struct config_node *map, struct grant *grant, struct error *error)
{
    const struct config_node *usual = config_get(map, "priority");
    const struct config_node *most = config_get(map, "max-priority");

    if (priority_read(usual, &grant->priority, error) < 0 ||
        priority_read(most ? most : usual, &grant->max_priority, error) < 0)
        return -EINVAL;
    if (usual && most && grant->priority > grant->max_priority)
        return config_fail(most, error, "max-priority is below priority");
    return 0;
}

static int window_read(const struct config_node *node, struct rule *rule, struct error *error)
{
    if (!node)
        return 0;
    if (!config_length(node))
        return config_fail(node, error, "a value is missing; for no limit, write \"always\"");
    rule->grant.window = rule->own_window = xcalloc(1, sizeof(struct window));
    for (size_t i = 0; i < config_length(node); i++) {
        const struct config_node *item = config_item(node, i);
        const char *text = "";

        if (config_text(item, &text, error) < 0)
            return -EINVAL;
        if (window_add(rule->own_window, text, error) < 0)
            return config_fail(item, error, "%s", error->message);
    }
    return 0;
}

int grant_read(const struct config_node *map, struct rule *rule, struct error *error)
{
    struct grant *grant = &rule->grant;

    if (path_read(config_get(map, "path"), &grant->path, error) < 0 ||
        priorities_read(map, grant, error) < 0 ||
        config_rate(config_get(map, "rate"), &grant->rule_rate, error) < 0 ||
        config_rate(config_get(map, "job-rate"), &grant->job_rate, error) < 0 ||
        limit_read(config_get(map, "commands"), &grant->rule_commands, error) < 0 ||
        limit_read(config_get(map, "job-commands"), &grant->job_commands, error) < 0 ||
        limit_read(config_get(map, "jobs"), &grant->rule_jobs, error) < 0 ||
        config_boolean(config_get(map, "verify"), &grant->verify, error) < 0 ||
        config_boolean(config_get(map, "reserve"), &grant->reserve, error) < 0 ||
        config_boolean(config_get(map, "may-reserve"), &grant->may_reserve, error) < 0 ||
        config_boolean(config_get(map, "resume-after-reboot"), &grant->resume_after_reboot, error) <
            0)
        return -EINVAL;
    return window_read(config_get(map, "window"), rule, error);
}

/* The lower of two limits, where 0 means unlimited. */
static uint64_t tighter(uint64_t a, uint64_t b)
{
    return a && b ? MIN(a, b) : MAX(a, b);
}

struct grant grant_for(const struct rule *rule, bool is_admin)
{
    struct grant grant = rule->grant;

    if (grant.max_priority == PRIORITY_UNSET)
        grant.max_priority = is_admin ? PRIORITY_HIGH : PRIORITY_NORMAL;
    if (grant.priority == PRIORITY_UNSET)
        grant.priority = PRIORITY_NORMAL;
    grant.priority = MIN(grant.priority, grant.max_priority);
    grant.job_rate = tighter(grant.job_rate, grant.rule_rate);
    grant.job_commands = (uint32_t)tighter(grant.job_commands, grant.rule_commands);
    grant.may_reserve |= grant.reserve || is_admin;
    return grant;
}

static bool path_is_within(enum path_choice asked, enum path_choice granted)
{
    return granted == CHOICE_AUTO || granted == CHOICE_FASTEST || asked == granted ||
           (granted == CHOICE_DEVICE && asked == CHOICE_FAST_ONLY);
}

int grant_narrow(const struct grant *grant, const struct terms *asked, struct terms *out,
                 struct error *error)
{
    enum path_choice path = asked->path == CHOICE_AUTO ? grant->path : asked->path;

    if (!path_is_within(path, grant->path))
        return error_set(error, EACCES, "the policy allows this copy by the path %s, and not %s",
                         path_choice_name(grant->path), path_choice_name(path));
    *out = (struct terms){
        .path = path,
        .priority = asked->priority == PRIORITY_UNSET ? grant->priority
                                                      : MIN(asked->priority, grant->max_priority),
        .rate = tighter(asked->rate, grant->job_rate),
        .verify = asked->verify || grant->verify,
    };
    return 0;
}
