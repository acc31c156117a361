/*
 * A stand-in for the topology, put in its place by the linker (mk/policy.mk). A device path is a
 * real link to a namespace's wwid, so that it can come and go as udev's do. Include it once.
 */
#pragma once

#include "policy/rules.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define WORLD_SIZE 1024
#define WORLD_NAMESPACE_BYTES GIB
/* The link WWID@N is the Nth partition of this size, which starts at N times it. */
#define WORLD_PARTITION_BYTES MIB

struct graph {
    struct graph_group group;
};

struct world_namespace {
    struct nvme_namespace ns;
    struct port port;
    struct controller controller, *controllers[2];
    struct graph graph;
    struct end end;
    char wwid[48];
    bool absent;
};

static struct {
    struct world_namespace namespaces[WORLD_SIZE];
    size_t count;
    uint64_t version, resolutions;
    uint8_t characteristic;
    struct namespace_list list;
} world;

/* Its wwid is uuid.N, counting from 0, and its reachability group is its NSID plus 100. */
static inline struct world_namespace *world_add(const char *nqn, uint32_t nsid)
{
    struct world_namespace *added = &world.namespaces[world.count];

    *added = (struct world_namespace){
        .ns = {.wwid = added->wwid, .nqn = nqn, .nsid = nsid},
        .port = {.usable = true, .controllers = added->controllers, .controller_count = 1},
        .controller = {.reports_reachability = true, .graph = &added->graph},
        .controllers = {&added->controller},
        .graph.group.id = nsid + 100,
        .end = {.kind = END_NAMESPACE, .ns = &added->ns, .size = WORLD_NAMESPACE_BYTES},
    };
    snprintf(added->wwid, sizeof(added->wwid), "uuid.%zu", world.count++);
    TAILQ_INIT(&added->ns.ports);
    TAILQ_INSERT_TAIL(&added->ns.ports, &added->port, entry);
    world.version++;
    return added;
}

static inline bool world_is_named(const struct world_namespace *candidate, const char *name)
{
    const char *nqn = candidate->ns.nqn;

    if (strncmp(name, "nsid:", 5) == 0)
        return strtoul(name + 5, NULL, 10) == candidate->ns.nsid;
    if (strncmp(name, nqn, strlen(nqn)) == 0 && name[strlen(nqn)] == '#')
        return strtoul(name + strlen(nqn) + 1, NULL, 10) == candidate->ns.nsid;
    return strcmp(name, candidate->wwid) == 0;
}

__typeof__(topology_resolve) __wrap_topology_resolve;
__typeof__(topology_resolve_device) __wrap_topology_resolve_device;
__typeof__(topology_version) __wrap_topology_version;
__typeof__(topology_namespaces) __wrap_topology_namespaces;
__typeof__(graph_group_of) __wrap_graph_group_of;
__typeof__(plan_characteristic) __wrap_plan_characteristic;

int __wrap_topology_resolve(struct topology *topology, const char *name,
                            struct namespace_window *out, struct error *error)
{
    char target[64] = "";

    (void)topology;
    world.resolutions++;
    *out = (struct namespace_window){0};
    if (name[0] == '/' && readlink(name, target, sizeof(target) - 1) > 0) {
        char *mark = strchrnul(target, '@');

        out->partition = *mark ? strtoul(mark + 1, NULL, 10) : 0;
        *mark = '\0';
        name = target;
    }
    for (size_t i = 0; i < world.count; i++) {
        if (world.namespaces[i].absent || !world_is_named(&world.namespaces[i], name))
            continue;
        if (out->ns)
            return error_set(error, ENOTUNIQ, "ambiguous");
        out->ns = &world.namespaces[i].ns;
    }
    return out->ns ? 0 : error_set(error, ENOENT, "absent");
}

int __wrap_topology_resolve_device(struct topology *topology, dev_t device,
                                   struct namespace_window *out, struct error *error)
{
    (void)topology;
    (void)error;
    *out = (struct namespace_window){.offset = device * WORLD_PARTITION_BYTES,
                                     .size = WORLD_PARTITION_BYTES};
    return 0;
}

uint64_t __wrap_topology_version(const struct topology *topology)
{
    (void)topology;
    return world.version;
}

const struct namespace_list *__wrap_topology_namespaces(const struct topology *topology)
{
    (void)topology;
    TAILQ_INIT(&world.list);
    for (size_t i = 0; i < world.count; i++)
        if (!world.namespaces[i].absent)
            TAILQ_INSERT_TAIL(&world.list, &world.namespaces[i].ns, entry);
    return &world.list;
}

const struct graph_group *__wrap_graph_group_of(const struct graph *graph, uint32_t nsid)
{
    (void)nsid;
    return &graph->group;
}

uint8_t __wrap_plan_characteristic(const struct end *source, const struct end *destination)
{
    (void)source;
    (void)destination;
    return world.characteristic;
}

static inline struct topology *world_topology(void)
{
    return (struct topology *)&world;
}

static inline int policy_from_text(const char *text, struct policy **out, struct error *error)
{
    struct config *config;
    int result = config_parse("f", text, strlen(text), &config, error);

    return result < 0 ? result : policy_build(config, out, error);
}
