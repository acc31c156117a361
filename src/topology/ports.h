/* The ports of a namespace: its paths, gathered by the channel that their commands take. */
#pragma once

#include "controller.h"

/* A namespace as one controller has it. Only paths.c changes it. */
struct path {
    const struct known_controller *controller;
    struct nvme_namespace *ns;
    struct namespace_info info;
    enum path_state state;
    int failure;             /* the status of its last Identify; it is unusable unless that is 0 */
    TAILQ_ENTRY(path) entry; /* among the paths of its namespace */
};

TAILQ_HEAD(path_list, path);

/* Whether one of the IDs that the device gives is spelt as `wwid`, in any letter case. */
bool namespace_has_id(const struct nvme_namespace *ns, const char *wwid);
/* Finds where the path's commands go. False if the transport has no way to this very namespace. */
bool path_locate(const struct path *path, struct link_namespace *out);

struct port_changes {
    bool any;                       /* a port came, went or changed */
    size_t paths_before, paths_now; /* behind all ports together */
    const char *wwid;               /* from sysfs, or NULL; valid until a link's next event */
};

/* Makes the ports of `ns` agree with `paths`. New ports take their IDs from `last_serial`. */
struct port_changes ports_update(struct nvme_namespace *ns, const struct path_list *paths,
                                 uint64_t *last_serial);
