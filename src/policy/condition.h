/* A rule's `match` as a tree, and its truth for one question. */
#pragma once

#include "names.h"

#include "reachd/policy/policy.h"

enum condition_type {
    /* Of `parts`. */
    CONDITION_ALL,
    CONDITION_ANY,
    /* A number from `low` to `high`. */
    CONDITION_USER,
    CONDITION_USER_GROUP,
    CONDITION_SIZE,
    CONDITION_CHARACTERISTIC,
    CONDITION_KIND,
    CONDITION_NSID,
    CONDITION_REACHABILITY_GROUP,
    /* A `pattern`. */
    CONDITION_LABEL,
    CONDITION_NQN,
    CONDITION_WWID,   /* the wwid that `reachctl list` shows */
    CONDITION_ANY_ID, /* that, or another ID of the namespace; for deny rules */
    CONDITION_NQN_AND_NSID,
    CONDITION_NSID_DIGITS,
    CONDITION_NSID_NAME,
    /* The others. */
    CONDITION_NAME,
    CONDITION_VOLUME,     /* the text of its node is a pattern for GROUP/VOLUME */
    CONDITION_ANY_VOLUME, /* for deny rules: in any letter case, or a volume beneath the end */
    CONDITION_BENEATH,    /* `inner` holds for the namespaces beneath a volume */
    CONDITION_NO_ACCOUNT, /* a user or group that could not be looked up */
};

/* A namespace's partitions come straight after it, so that `kind: namespace` is one range. */
enum kind {
    KIND_NAMESPACE,
    KIND_PARTITION,
    KIND_FILE,
    KIND_DEVICE
};

enum side {
    SIDE_NONE,
    SIDE_SOURCE,
    SIDE_DESTINATION
};

struct condition {
    enum condition_type type;
    enum side side; /* the end that it is about */
    union {
        struct {
            struct condition *parts;
            size_t count;
        };
        struct {
            uint64_t low, high;
        };
        struct {
            const char *pattern;
            uint32_t head, tail; /* its plain characters before the first wildcard, and after all */
            uint32_t length;
        };
        struct name *name;
        struct condition *inner;
        bool in_deny_rule; /* CONDITION_NO_ACCOUNT */
    };
    const struct config_node *node;
};

static inline bool condition_has_parts(const struct condition *condition)
{
    return condition->type <= CONDITION_ANY;
}

static inline bool condition_is_range(const struct condition *condition)
{
    return condition->type >= CONDITION_USER && condition->type <= CONDITION_REACHABILITY_GROUP;
}

static inline bool condition_is_pattern(const struct condition *condition)
{
    return condition->type >= CONDITION_LABEL && condition->type <= CONDITION_NSID_NAME;
}

/* A test against the pattern that is the text of `node`, which it borrows. */
struct condition condition_of_pattern(enum condition_type type, enum side side,
                                      const struct config_node *node);
/* Frees what the condition holds, but not the structure itself. */
void condition_free(struct condition *condition);

/* Ignores case. */
bool pattern_matches(const char *pattern, const char *text);

/* The first of the namespace's UUID, NGUID and EUI-64 that the pattern matches, or NULL. */
const char *pattern_find_id(const struct condition *pattern, const struct nvme_namespace *ns);

struct end_facts {
    const struct end *end;
    char nqn_and_nsid[256];
    char nsid_name[16];
};

/* A question, and what has been worked out about it. With only a caller, all else is unknown. */
struct facts {
    const struct policy_question *question;
    struct names *names;
    struct end_facts source, destination;
    int characteristic; /* negative if it is unknown */
};

/* Fills in `facts`, which borrows the question and the names. */
void facts_gather(struct facts *facts, const struct policy_question *question, struct names *names);

struct verdict {
    enum truth truth;
    const struct condition *doubt; /* the test behind TRUTH_UNKNOWN or TRUTH_PARTLY */
};

/* Whether the condition holds for these facts, and if that is uncertain, which test made it so. */
struct verdict condition_test(const struct condition *condition, const struct facts *facts);
