/* What callers are shown of one controller. Each function notes what it changes. */
#pragma once

#include "common.h"
#include "features.h"
#include "tracker_state.h"

#include <string.h>

/* The modules below a tracker may read this. Only the tracker changes it. */
struct known_controller {
    struct controller shown;
    enum tracker_state state;
    bool own; /* see link_is_own() */
    struct controller_info info;
};

/* Whether the daemon is the controller's only host, as opposed to sharing it with Linux. */
static inline bool link_is_own(const struct link *link)
{
    return strcmp(link->transport, "kernel") != 0;
}

/* Adds a controller in TRACKER_NEW to the topology's list. */
struct known_controller *controller_add(struct common *common, struct link *link);
/* Takes it off the list and frees it. */
void controller_remove(struct known_controller *controller);

/* False if polling is off, and for a local drive without reachability, so that it can sleep. */
bool controller_is_polled(const struct known_controller *controller);

/* Shows it as ready if its state says so, and otherwise as not ready because of `problem`. */
void controller_show_readiness(struct known_controller *controller, const char *problem);

/* These three return true if a copy might now take another route. */

/* Shows `info`, but under the NQN of its subsystem. */
bool controller_show_identity(struct known_controller *controller, const char *nqn);
bool controller_show_features(struct known_controller *controller,
                              const struct feature_status *features);
/* Takes the graph out of `found`, unless it equals the one that is shown. */
bool controller_show_graph(struct known_controller *controller, struct findings *found);
