/* One namespace: its identity, its names, its paths, and how long it lasts. */
#pragma once

#include "ports.h"

#define SUBSYSTEM_KEY_SIZE (NQN_SIZE + 64)

/* The subsystem that holds a namespace, as far as the namespace has to know it. */
struct namespace_home {
    struct common *common;
    char key[SUBSYSTEM_KEY_SIZE]; /* the NQN, and more where devices are known to share one */
    char nqn[NQN_SIZE];           /* as it is shown; no other subsystem has it */
    const char *reported_nqn;     /* as its controllers give it */
    bool has_former_key;          /* release 0.1.0 had `reported_nqn` in place of `key` */
    /* The namespace has lost its last reference, has no path, and is about to be freed. */
    void (*forget)(struct namespace_home *home, struct nvme_namespace *ns);
};

/* It has no identity until namespace_identify(), and is not shown until namespace_publish(). */
struct nvme_namespace *namespace_new(struct namespace_home *home,
                                     const struct controller_info *controller, uint32_t nsid,
                                     const struct namespace_info *info);
/* Gives a new namespace its identity. Without `unique`, its IDs count for nothing. */
void namespace_identify(struct nvme_namespace *ns, bool unique);
/* NULL once the namespace is gone. */
struct namespace_home *namespace_home(const struct nvme_namespace *ns);
struct common *namespace_common(const struct nvme_namespace *ns);

/* What a controller last said of it. namespace_set_info() notes how that differs from before. */
const struct namespace_info *namespace_info(const struct nvme_namespace *ns);
void namespace_set_info(struct nvme_namespace *ns, const struct namespace_info *info);

const struct path_list *namespace_paths(const struct nvme_namespace *ns);
/* Its path through this controller, or NULL. */
struct path *namespace_path(const struct nvme_namespace *ns, const struct controller *controller);
void namespace_add_path(struct nvme_namespace *ns, struct path *path);
/* `detached` says that the controller no longer has it, as opposed to being lost itself. */
void namespace_remove_path(struct nvme_namespace *ns, struct path *path, bool detached);
/* Another namespace has its NSID, so it is gone for good if it has no path left. */
void namespace_mark_replaced(struct nvme_namespace *ns);

/* Whether it had a path when it was last published. */
bool namespace_is_listed(const struct nvme_namespace *ns);
/*
 * Brings its ports, name and state up to date with its paths, and sets `*ports_changed` if a port
 * changed. False if its home must drop it, because it is gone or has been freed.
 */
bool namespace_publish(struct nvme_namespace *ns, bool *ports_changed);

/* What confirm.c and freshen.c remember about a namespace. */
struct namespace_checks {
    struct check *gathering; /* the check that confirmations of this turn of the loop join */
    double confirmed_at;
    unsigned overdue; /* confirmations that namespace_freshen() has stopped waiting for */
};

struct namespace_checks *namespace_checks(struct nvme_namespace *ns);
