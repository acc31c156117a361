/* The names that a policy gives to namespaces. */
#include "rules.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

/* Nothing that could be taken for another kind of name, an option or a pattern. */
static bool is_alias_word(const char *word)
{
    if (!word[0] || word[0] == '-' || word[0] == '.' || strlen(word) > POLICY_WORD_MAX ||
        text_is_wwid(word) || strncasecmp(word, "nqn.", strlen("nqn.")) == 0)
        return false;
    for (const unsigned char *next = (const unsigned char *)word; *next; next++)
        if (*next < 0x80 && !isalnum(*next) && !strchr("._-", *next))
            return false;
    return true;
}

static int alias_read(struct policy *policy, const struct config_node *key,
                      const struct config_node *value, struct alias *alias, struct error *error)
{
    static const char *const known[] = {"name", "removable", NULL};
    const struct config_node *target = value;
    const char *text = "";
    bool removable = false;

    if (!is_alias_word(key->text))
        return config_fail(key, error,
                           "an alias has up to %d letters, digits, \".\", \"_\" and \"-\", and "
                           "does not begin like a wwid or an NQN",
                           POLICY_WORD_MAX);
    if (value->kind == CONFIG_MAP &&
        (config_check_map(value, known, error) < 0 ||
         config_require(value, "name", &target, error) < 0 ||
         config_boolean(config_get(value, "removable"), &removable, error) < 0))
        return -EINVAL;
    if (config_text(target, &text, error) < 0)
        return -EINVAL;
    if (text_is_pattern(text))
        return config_fail(target, error, "an alias names one namespace; use a pattern in a rule");
    alias->word = key->text;
    return names_enter(&policy->names, target, removable ? NAME_REMOVABLE : NAME_EXACT,
                       &alias->name, error);
}

static int alias_compare(const void *a, const void *b)
{
    return word_compare(((const struct alias *)a)->word, ((const struct alias *)b)->word);
}

const struct alias *alias_find(const struct policy *policy, const char *word)
{
    struct alias wanted = {.word = word};

    if (!policy->alias_count)
        return NULL;
    return bsearch(&wanted, policy->aliases, policy->alias_count, sizeof(wanted), alias_compare);
}

int aliases_read(struct policy *policy, const struct config_node *map, struct error *error)
{
    if (config_check_map(map, NULL, error) < 0)
        return -EINVAL;
    if (!map)
        return 0;
    if (map->count > ALIASES_MAX)
        return config_fail(map, error, "more than the limit of %d aliases", ALIASES_MAX);
    policy->aliases = xcalloc(map->count, sizeof(struct alias));
    for (size_t i = 0; i < map->count; i++)
        if (alias_read(policy, map->keys[i], map->items[i], &policy->aliases[i], error) < 0)
            return -EINVAL;
    policy->alias_count = map->count;
    qsort(policy->aliases, policy->alias_count, sizeof(struct alias), alias_compare);
    return 0;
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
