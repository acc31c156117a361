#include "namespace.h"

#include "changes.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NAMESPACE_NAME_SIZE (NQN_SIZE + 16)

/* The strings never move, so a pointer to one stays good for as long as the namespace lasts. */
struct known_namespace {
    struct nvme_namespace ns;
    struct common *common;
    struct namespace_home *home;
    unsigned references;
    struct namespace_info info;
    struct path_list paths;
    bool detached; /* it lost its last path because a controller no longer has it */
    bool listed;
    struct namespace_checks checks;
    char ids[3][WWID_SIZE]; /* spelt as wwids, the best first */
    char identity[SUBSYSTEM_KEY_SIZE + WWID_SIZE];
    char wwid[WWID_SIZE], name[NAMESPACE_NAME_SIZE], nqn[NQN_SIZE];
};

static struct known_namespace *known_of(const struct nvme_namespace *ns)
{
    return container_of(ns, struct known_namespace, ns);
}

static void destroy(struct known_namespace *known)
{
    free((char *)known->ns.former_identity);
    free((char *)known->ns.shared_nqn);
    free(known);
}

struct nvme_namespace *namespace_new(struct namespace_home *home,
                                     const struct controller_info *controller, uint32_t nsid,
                                     const struct namespace_info *info)
{
    struct known_namespace *known = xcalloc(1, sizeof(*known));

    known->ns = (struct nvme_namespace){.identity = known->identity,
                                        .wwid = known->wwid,
                                        .name = known->name,
                                        .nqn = known->nqn,
                                        .nsid = nsid};
    TAILQ_INIT(&known->ns.ports);
    TAILQ_INIT(&known->paths);
    if (strcmp(home->nqn, home->reported_nqn) != 0)
        known->ns.shared_nqn = xstrdup(home->reported_nqn);
    known->common = home->common;
    known->home = home;
    memcpy(known->nqn, home->nqn, sizeof(known->nqn));
    for (size_t i = namespace_ids_spell(&info->ids, known->ids); i-- > 0;)
        known->ns.ids[i] = known->ids[i];
    if (known->ns.ids[0])
        memcpy(known->wwid, known->ids[0], WWID_SIZE);
    else
        wwid_invent(known->wwid, controller, nsid);
    namespace_set_info(&known->ns, info);
    return &known->ns;
}

/* Devices repeat IDs across subsystems, so an ID identifies only together with its subsystem. */
void namespace_identify(struct nvme_namespace *ns, bool unique)
{
    struct known_namespace *known = known_of(ns);
    const char *subsystem = known->home->key;

    known->ns.unique = unique;
    if (unique && known->home->has_former_key)
        ns->former_identity = xasprintf("%s@%s", known->ids[0], known->home->reported_nqn);
    if (unique)
        snprintf(known->identity, sizeof(known->identity), "%s@%s", known->ids[0], subsystem);
    else
        snprintf(known->identity, sizeof(known->identity), "nsid.%u.%" PRIu64 "@%s", known->ns.nsid,
                 ++known->common->last_serial, subsystem);
}

static void note_differences(const struct known_namespace *known, const struct namespace_info *info)
{
    const struct nvme_namespace *ns = &known->ns;

    if (!block_format_equal(&ns->format, &info->format))
        changes_note(known->common->changes, CHANGE_NAMESPACE, ns->name,
                     "was reformatted to %" PRIu64 " blocks of %u bytes with %u of metadata",
                     info->blocks, info->format.block_size, info->format.metadata_size);
    else if (ns->blocks != info->blocks)
        changes_note(known->common->changes, CHANGE_NAMESPACE, ns->name,
                     "was resized from %" PRIu64 " to %" PRIu64 " blocks", ns->blocks,
                     info->blocks);
    if (ns->write_protected != info->write_protected)
        changes_note(known->common->changes, CHANGE_NAMESPACE, ns->name, "is %s write-protected",
                     info->write_protected ? "now" : "no longer");
}

void namespace_set_info(struct nvme_namespace *ns, const struct namespace_info *info)
{
    struct known_namespace *known = known_of(ns);

    if (known->name[0])
        note_differences(known, info);
    known->info = *info;
    known->ns.format = info->format;
    known->ns.blocks = info->blocks;
    known->ns.write_protected = info->write_protected;
    known->ns.has_reservations = info->has_reservations;
    known->ns.write_preference = info->write_preference;
}

const struct namespace_info *namespace_info(const struct nvme_namespace *ns)
{
    return &known_of(ns)->info;
}

struct namespace_home *namespace_home(const struct nvme_namespace *ns)
{
    return known_of(ns)->home;
}

struct common *namespace_common(const struct nvme_namespace *ns)
{
    return known_of(ns)->common;
}

struct namespace_checks *namespace_checks(struct nvme_namespace *ns)
{
    return &known_of(ns)->checks;
}

bool namespace_is_listed(const struct nvme_namespace *ns)
{
    return known_of(ns)->listed;
}

const struct path_list *namespace_paths(const struct nvme_namespace *ns)
{
    return &known_of(ns)->paths;
}

struct path *namespace_path(const struct nvme_namespace *ns, const struct controller *controller)
{
    struct path *path;

    TAILQ_FOREACH(path, namespace_paths(ns), entry) {
        if (&path->controller->shown == controller)
            break;
    }
    return path;
}

void namespace_add_path(struct nvme_namespace *ns, struct path *path)
{
    TAILQ_INSERT_TAIL(&known_of(ns)->paths, path, entry);
}

void namespace_remove_path(struct nvme_namespace *ns, struct path *path, bool detached)
{
    TAILQ_REMOVE(&known_of(ns)->paths, path, entry);
    known_of(ns)->detached = detached;
}

void namespace_mark_replaced(struct nvme_namespace *ns)
{
    known_of(ns)->detached |= TAILQ_EMPTY(namespace_paths(ns));
}

/* The lowest block device, else the lowest generic one, whatever the order of the ports. */
static const char *device_name(const struct nvme_namespace *ns)
{
    const char *block = NULL;
    const char *generic = NULL;
    const struct port *port;

    TAILQ_FOREACH(port, &ns->ports, entry) {
        if (port->block_path && (!block || strverscmp(port->block_path, block) < 0))
            block = port->block_path;
        if (port->generic_path && (!generic || strverscmp(port->generic_path, generic) < 0))
            generic = port->generic_path;
    }
    return block ? block : generic;
}

static void update_name(struct known_namespace *known)
{
    const char *device = device_name(&known->ns);
    char name[NAMESPACE_NAME_SIZE];

    if (device)
        snprintf(name, sizeof(name), "%s", device);
    else
        snprintf(name, sizeof(name), "%s#%u", known->nqn, known->ns.nsid);
    if (known->listed && !TAILQ_EMPTY(&known->paths) && strcmp(name, known->name) != 0)
        changes_note(known->common->changes, CHANGE_NAMESPACE, known->name, "is now named %s",
                     name);
    memcpy(known->name, name, sizeof(name));
}

static void note_absence(struct known_namespace *known)
{
    if (known->detached || !known->ns.unique) {
        known->ns.state = NAMESPACE_GONE;
        known->home = NULL;
        changes_note(known->common->changes, CHANGE_NAMESPACE, known->name, "is gone: %s",
                     known->detached ? "it was detached or replaced"
                                     : "its controller was removed");
    } else if (known->listed) {
        changes_note(known->common->changes, CHANGE_NAMESPACE, known->name,
                     "is out of reach: its last controller was removed");
    }
}

bool namespace_publish(struct nvme_namespace *ns, bool *ports_changed)
{
    struct known_namespace *known = known_of(ns);
    struct port_changes ports = ports_update(ns, &known->paths, &known->common->last_serial);
    bool attached = !TAILQ_EMPTY(&known->paths);

    *ports_changed |= ports.any;
    if (ports.wwid)
        snprintf(known->wwid, sizeof(known->wwid), "%s", ports.wwid);
    if (!attached)
        note_absence(known);
    else if (known->listed && ports.paths_now != ports.paths_before)
        changes_note(known->common->changes, CHANGE_PATH, ns->name, "now has %zu path%s",
                     ports.paths_now, ports.paths_now == 1 ? "" : "s");
    /* One that is gone keeps its last name, for the messages of the jobs that it fails. */
    if (ns->state == NAMESPACE_PRESENT && (ports.any || !ns->name[0]))
        update_name(known);
    if (attached && !known->listed)
        changes_note(known->common->changes, CHANGE_NAMESPACE, ns->name,
                     "appeared: NSID %u, %" PRIu64 " blocks of %u bytes", ns->nsid, ns->blocks,
                     ns->format.block_size);
    known->listed = attached;
    if (attached || known->references)
        return ns->state == NAMESPACE_PRESENT;
    destroy(known);
    return false;
}

struct nvme_namespace *namespace_ref(struct nvme_namespace *ns)
{
    known_of(ns)->references++;
    return ns;
}

void namespace_unref(struct nvme_namespace *ns)
{
    struct known_namespace *known = known_of(ns);

    if (--known->references || !TAILQ_EMPTY(&known->paths))
        return;
    if (known->home)
        known->home->forget(known->home, ns);
    destroy(known);
}

enum path_state namespace_path_state(const struct nvme_namespace *ns,
                                     const struct controller *controller)
{
    const struct path *path = namespace_path(ns, controller);

    return path ? path->state : PATH_NONE;
}

const char *path_state_name(enum path_state state)
{
    static const char *const names[] = {
        [PATH_NONE] = "none",
        [PATH_OPTIMIZED] = "optimized",
        [PATH_NON_OPTIMIZED] = "non-optimized",
        [PATH_INACCESSIBLE] = "inaccessible",
        [PATH_PERSISTENT_LOSS] = "persistent-loss",
    };

    return state < ARRAY_SIZE(names) ? names[state] : "change";
}

/* What a controller that is down last said counts only if no other says anything. */
const struct graph_group *namespace_group(const struct nvme_namespace *ns)
{
    const struct graph_group *last_known = NULL;
    const struct path *path;

    TAILQ_FOREACH(path, &known_of(ns)->paths, entry) {
        const struct controller *controller = &path->controller->shown;
        const struct graph_group *group =
            controller->graph ? graph_group_of(controller->graph, ns->nsid) : NULL;

        if (group && controller->ready)
            return group;
        last_known = last_known ? last_known : group;
    }
    return last_known;
}
