/* The life of a namespace: its identity, its names and its end. */
#include "model.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct record *record_create(struct tracker *tracker, uint32_t nsid,
                             const struct namespace_info *info)
{
    struct record *record = xcalloc(1, sizeof(*record));

    record->ns = (struct nvme_namespace){.identity = record->identity,
                                         .wwid = record->wwid,
                                         .name = record->name,
                                         .nqn = record->nqn,
                                         .nsid = nsid};
    TAILQ_INIT(&record->ns.ports);
    TAILQ_INIT(&record->paths);
    record->topology = tracker->topology;
    record->info = *info;
    memcpy(record->nqn, tracker->subsystem->nqn, sizeof(record->nqn));
    for (size_t i = namespace_ids_spell(&info->ids, record->ids); i-- > 0;)
        record->ns.ids[i] = record->ids[i];
    if (record->ns.ids[0])
        memcpy(record->wwid, record->ids[0], WWID_SIZE);
    else
        wwid_invent(record->wwid, &tracker->info, nsid);
    subsystem_insert(tracker->subsystem, record);
    return record;
}

/* Devices repeat IDs across subsystems, so an ID identifies only together with its subsystem. */
void record_identify(struct record *record, bool unique)
{
    const char *subsystem = record->subsystem->key;

    record->ns.unique = unique;
    if (unique)
        snprintf(record->identity, sizeof(record->identity), "%s@%s", record->ids[0], subsystem);
    else
        snprintf(record->identity, sizeof(record->identity), "nsid.%u.%" PRIu64 "@%s",
                 record->ns.nsid, ++record->topology->last_serial, subsystem);
}

static void note_differences(const struct record *record, const struct namespace_info *info)
{
    const struct nvme_namespace *ns = &record->ns;

    if (!block_format_equal(&ns->format, &info->format))
        changes_note(record->topology, CHANGE_NAMESPACE, ns->name,
                     "was reformatted to %" PRIu64 " blocks of %u bytes with %u of metadata",
                     info->blocks, info->format.block_size, info->format.metadata_size);
    else if (ns->blocks != info->blocks)
        changes_note(record->topology, CHANGE_NAMESPACE, ns->name,
                     "was resized from %" PRIu64 " to %" PRIu64 " blocks", ns->blocks,
                     info->blocks);
    if (ns->write_protected != info->write_protected)
        changes_note(record->topology, CHANGE_NAMESPACE, ns->name, "is %s write-protected",
                     info->write_protected ? "now" : "no longer");
}

void record_take_info(struct record *record, const struct namespace_info *info)
{
    if (record->name[0])
        note_differences(record, info);
    record->info = *info;
    record->ns.format = info->format;
    record->ns.blocks = info->blocks;
    record->ns.write_protected = info->write_protected;
    record->ns.write_preference = info->write_preference;
}

bool record_has_id(const struct record *record, const char *wwid)
{
    for (const char *const *id = record->ns.ids; *id; id++) {
        if (strcasecmp(*id, wwid) == 0)
            return true;
    }
    return false;
}

struct path *record_path(const struct record *record, const struct tracker *tracker)
{
    struct path *path;

    TAILQ_FOREACH(path, &record->paths, entry) {
        if (path->tracker == tracker)
            break;
    }
    return path;
}

/* When Linux drops the device of a namespace with no ID, nothing links it to the next one. */
static void drop_paths_that_lost_their_device(struct record *record)
{
    for (struct path *path = TAILQ_FIRST(&record->paths), *next; path; path = next) {
        struct link_namespace where = {0};

        next = TAILQ_NEXT(path, entry);
        path_locate(path, &where);
        if (path->channel && path->channel != where.channel)
            path_drop(path, true);
        else
            path->channel = where.channel;
    }
}

/* The lowest block device, else the lowest generic one, so that the order of ports is no matter. */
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

static void update_name(struct record *record)
{
    const char *device = device_name(&record->ns);
    char name[NAMESPACE_NAME_SIZE];

    if (device)
        snprintf(name, sizeof(name), "%s", device);
    else
        snprintf(name, sizeof(name), "%s#%u", record->nqn, record->ns.nsid);
    if (record->listed && !TAILQ_EMPTY(&record->paths) && strcmp(name, record->name) != 0)
        changes_note(record->topology, CHANGE_NAMESPACE, record->name, "is now named %s", name);
    memcpy(record->name, name, sizeof(name));
}

static void note_absence(struct record *record)
{
    if (record->detached || !record->ns.unique) {
        record->ns.state = NAMESPACE_GONE;
        changes_note(record->topology, CHANGE_NAMESPACE, record->name, "is gone: %s",
                     record->detached ? "it was detached or replaced"
                                      : "its controller was removed");
    } else if (record->listed) {
        changes_note(record->topology, CHANGE_NAMESPACE, record->name,
                     "is out of reach: its last controller was removed");
    }
}

bool record_update(struct record *record)
{
    if (!record->ns.unique)
        drop_paths_that_lost_their_device(record);

    bool changed = ports_update(record);
    if (TAILQ_EMPTY(&record->paths))
        note_absence(record);
    /* One that is gone keeps its last name, for the messages of the jobs that it fails. */
    if (record->ns.state == NAMESPACE_PRESENT && (changed || !record->name[0]))
        update_name(record);
    if (!record->listed && !TAILQ_EMPTY(&record->paths))
        changes_note(record->topology, CHANGE_NAMESPACE, record->name,
                     "appeared: NSID %u, %" PRIu64 " blocks of %u bytes", record->ns.nsid,
                     record->ns.blocks, record->ns.format.block_size);
    return changed;
}

struct nvme_namespace *namespace_ref(struct nvme_namespace *ns)
{
    record_of(ns)->references++;
    return ns;
}

void namespace_unref(struct nvme_namespace *ns)
{
    struct record *record = record_of(ns);

    if (--record->references || !TAILQ_EMPTY(&record->paths))
        return;
    if (record->subsystem)
        subsystem_remove(record);
    free(record);
}

enum path_state namespace_path_state(const struct nvme_namespace *ns,
                                     const struct controller *controller)
{
    const struct path *path = record_path(record_of(ns), tracker_of(controller));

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

    TAILQ_FOREACH(path, &record_of(ns)->paths, entry) {
        const struct controller *controller = &path->tracker->controller;
        const struct graph_group *group =
            controller->graph ? graph_group_of(controller->graph, ns->nsid) : NULL;

        if (group && controller->ready)
            return group;
        last_known = last_known ? last_known : group;
    }
    return last_known;
}
