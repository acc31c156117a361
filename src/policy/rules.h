/* A loaded policy. Its text is borrowed from the file's tree. */
#pragma once

#include "condition.h"
#include "week.h"

#define RULES_MAX 10000
#define ALIASES_MAX 10000
#define POLICY_WORD_MAX 64 /* bytes of an alias or of a rule's name */
#define DEFAULT_QUEUE_LIMIT 16384

struct alias {
    const char *word;
    struct name *name;
};

struct rule {
    struct condition match;
    bool allows;
    char *name;
    const struct config_node *node;
    struct grant grant;
    struct window *own_window; /* NULL if the grant has that of the defaults, or none */
};

struct controller_rule {
    const char *name, *nqn; /* patterns */
    struct controller_limits limits;
};

struct policy {
    unsigned references;
    struct config *config;
    struct names names;
    struct alias *aliases; /* in the order of word_compare() */
    size_t alias_count;
    struct rule *rules;
    size_t rule_count;
    struct rule defaults; /* decides when no rule matches */
    struct condition admins;
    struct controller_rule *controllers;
    size_t controller_count;
    uint32_t queue_limit;
    char **warnings;
    size_t warning_count;
};

/* Reads the map under `namespaces`, which may be NULL. */
int aliases_read(struct policy *policy, const struct config_node *map, struct error *error);
/* The alias `word`, in any letter case, or NULL. */
const struct alias *alias_find(const struct policy *policy, const char *word);
/* The alias that `word` is probably a misspelling of, or NULL. */
const char *alias_suggest(const struct policy *policy, const char *word);

/* Keeps a warning about `node` for policy_warnings(), unless the policy has it already. */
void policy_warn(struct policy *policy, const struct config_node *node, const char *format, ...)
    PRINTF_LIKE(3, 4);
/* Warns of each rule that can never match. */
void policy_find_dead_rules(struct policy *policy);

/* Makes a policy of a parsed file, and takes over `config`. */
int policy_build(struct config *config, struct policy **out, struct error *error);

struct match_reader {
    struct policy *policy;
    struct error *error;
    bool in_deny_rule;
    size_t alias_comparisons;
};

/* These read a rule's `match` and a list of groups. The caller frees `out`, on failure too. */
int match_read(struct match_reader *reader, const struct config_node *node, struct condition *out);
int user_groups_read(struct match_reader *reader, const struct config_node *node,
                     struct condition *out);

#define GRANT_KEYS                                                                              \
    "path", "priority", "max-priority", "rate", "job-rate", "commands", "job-commands", "jobs", \
        "verify", "window", "resume-after-reboot", "reserve", "may-reserve"

/* Changes `rule->grant` by those of GRANT_KEYS that `map` has. */
int grant_read(const struct config_node *map, struct rule *rule, struct error *error);
/* The grant that a rule makes to one caller: what was left unsaid is filled in. */
struct grant grant_for(const struct rule *rule, bool is_admin);
/* Reads a number above zero, or "unlimited" for 0. */
int limit_read(const struct config_node *node, uint32_t *out, struct error *error);
