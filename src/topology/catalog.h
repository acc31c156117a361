/* All subsystems, and the namespaces that each of them holds. */
#pragma once

#include "namespace.h"

struct subsystem;

/* Release it with free(), once all controllers have left and all references have been dropped. */
struct catalog *catalog_new(struct common *common);
/*
 * As topology_find(). One that is attached comes before one that is only remembered. A former
 * identity counts only if no two namespaces had it.
 */
struct nvme_namespace *catalog_find(const struct catalog *catalog, const char *identity);

/* Finds or creates the subsystem of an identified controller. It lasts until subsystem_leave(). */
struct subsystem *subsystem_join(struct catalog *catalog,
                                 const struct known_controller *controller);
void subsystem_leave(struct subsystem *subsystem);
/* Whether the controller's Identify data places it in this subsystem. */
bool subsystem_has(const struct subsystem *subsystem, const struct known_controller *controller);
/* The NQN that is shown for it, which no other subsystem has. */
const char *subsystem_nqn(const struct subsystem *subsystem);
/* NULL if the namespace is gone. */
struct subsystem *subsystem_of(const struct nvme_namespace *ns);

/* Its namespaces with this NSID, or all for an NSID of 0. Valid until one is added or dropped. */
struct nvme_namespace **subsystem_namespaces(const struct subsystem *subsystem, uint32_t nsid,
                                             size_t *count);
/* Adds a namespace, as namespace_new() describes it. */
struct nvme_namespace *subsystem_add(struct subsystem *subsystem,
                                     const struct controller_info *controller, uint32_t nsid,
                                     const struct namespace_info *info);
/* Publishes each of its namespaces, and updates the list in `common`. True if a port changed. */
bool subsystem_publish(struct subsystem *subsystem);
/* Moves the reach_version of each of its namespaces, and with `writes_lost` also the epoch. */
void subsystem_advance(struct subsystem *subsystem, bool writes_lost);
