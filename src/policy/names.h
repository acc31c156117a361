/*
 * The names of namespaces and devices that a policy uses, and what each stands for just now. That
 * is remembered until the topology or a directory of device names changes, so a decision costs a
 * stat() for each such directory, however many names there are.
 */
#pragma once

#include "reachd/base/config.h"
#include "reachd/copy/end.h"
#include "reachd/nvme/wwid.h"

/* Ordered, so that "and" is the minimum and "or" the maximum. */
enum truth {
    TRUTH_NO,
    TRUTH_UNKNOWN, /* it cannot be told just now */
    TRUTH_PARTLY,  /* for a part of the end, or on some of its paths */
    TRUTH_YES
};

/* A namespace or a partition of one, or else another block device. */
struct target {
    struct namespace_window window; /* `ns` is only compared: it may have been freed */
    dev_t number, disk;
};

enum name_use {
    NAME_EXACT,
    NAME_REMOVABLE, /* a wwid that may be absent without making its rule uncertain */
    NAME_ANY_CASE,  /* a path pattern in a deny rule, which ignores letter case */
};

struct name {
    const struct config_node *node; /* where it first appears, with its text */
    enum name_use use;
    bool protects; /* a deny rule uses it */
    struct name *next;

    uint64_t epoch; /* of the answer below */
    int status;     /* 0, -ENOTUNIQ, or another reason why it does not resolve */
    struct target *targets;
    size_t target_count;
    char *missed; /* a device that a path pattern fails to match only by letter case, or NULL */
};

struct names {
    void *by_text; /* a search tree */
    struct name *first, *last;
    struct directory *directories;
    size_t directory_count;
    struct topology *topology;
    uint64_t topology_version, epoch;
};

/* Whether it has a wildcard: "*", "?" or "[". */
bool text_is_pattern(const char *text);

/* The entry for a scalar that is a path under /dev, a wwid, NQN#NSID or nsid:N. */
int names_enter(struct names *names, const struct config_node *node, enum name_use use,
                struct name **out, struct error *error);
void names_free(struct names *names);

/* Forgets what may have changed. Call it before the two below, in the same turn of the loop. */
void names_refresh(struct names *names, struct topology *topology);
/* Whether `end` is what the name stands for, or lies within it. */
enum truth name_covers(struct names *names, struct name *name, const struct end *end);
/* Resolves the name afresh. It is not an error if a removable one is absent. */
int name_resolve(struct names *names, struct name *name, struct error *error);
