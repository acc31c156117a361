/* The ports of a namespace: its paths, gathered by the channel that their commands take. */
#include "model.h"
#include "reachd/nvme/io.h"
#include "reachd/nvme/wwid.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DEVICE_PATH_SIZE 64

struct port_slot {
    struct port port;
    unsigned rank; /* the lowest comes first */
    size_t path_count;
    char block_path[DEVICE_PATH_SIZE], generic_path[DEVICE_PATH_SIZE];
};

static struct port_slot *slot_of(const struct port *port)
{
    return container_of(port, struct port_slot, port);
}

/*
 * For a while after an NSID was taken over, Linux still has the device of the predecessor. Its
 * wwid tells, unless Linux distrusts this model's IDs and has made one up.
 */
bool path_locate(const struct path *path, struct link_namespace *out)
{
    struct link *link = path->tracker->controller.link;
    struct link_namespace where;

    if (link->ops->find_namespace(link, path->record->ns.nsid, &where) < 0)
        return false;
    if (where.wwid && path->record->ns.ids[0] && !wwid_is_invented(where.wwid) &&
        !record_has_id(path->record, where.wwid))
        return false;
    *out = where;
    return true;
}

/* Linux uses a path that is being read like any other, so it is listed, after the usable ones. */
static void add_controller(struct port_slot *slot, const struct path *path)
{
    struct port *port = &slot->port;
    struct tracker *tracker = path->tracker;
    bool usable = tracker_is_current(tracker) && !path->failure;
    size_t at = port->controller_count++;

    port->controllers =
        xreallocarray(port->controllers, port->controller_count, sizeof(struct controller *));
    if (usable && !port->usable && at) {
        port->controllers[at] = port->controllers[0];
        at = 0;
    }
    port->controllers[at] = &tracker->controller;
    port->usable |= usable;
    if (usable)
        slot->rank = MIN(slot->rank, (path->state == PATH_OPTIMIZED ? 0U : 2U) + tracker->own);
}

static uint32_t zero_blocks(const struct path *path)
{
    const struct block_format *format = &path->info.format;
    uint32_t size = format->block_size + (format->metadata_inline ? format->metadata_size : 0);

    return size ? MIN(path->tracker->info.max_zero_bytes / size, IO_MAX_BLOCKS) : 0;
}

/* Any of the paths may get a command, so the port has the limits of the strictest. */
static void add_path(struct port_slot *slot, const struct path *path)
{
    struct port *port = &slot->port;
    const struct tracker *tracker = path->tracker;
    const struct copy_limits *limits = &path->info.limits;

    slot->path_count++;
    port->max_transfer = MIN(port->max_transfer, tracker->info.max_transfer);
    port->max_zero_blocks = MIN(port->max_zero_blocks, zero_blocks(path));
    port->reports_allocation &=
        tracker->info.reports_allocation && path->info.unallocated_reads_zero;
    port->zeroing_deallocates &= path->info.zeroing_deallocates;
    for (size_t i = 0; i < ARRAY_SIZE(port->retry_delays_ms); i++)
        port->retry_delays_ms[i] = MAX(port->retry_delays_ms[i], tracker->info.retry_delays_ms[i]);
    port->limits.range_blocks = MIN(port->limits.range_blocks, limits->range_blocks);
    port->limits.command_blocks = MIN(port->limits.command_blocks, limits->command_blocks);
    port->limits.ranges = MIN(port->limits.ranges, limits->ranges);
    if (tracker->up && (path->state == PATH_OPTIMIZED || path->state == PATH_NON_OPTIMIZED))
        add_controller(slot, path);
}

static const char *keep_path(char out[DEVICE_PATH_SIZE], const char *path)
{
    snprintf(out, DEVICE_PATH_SIZE, "%s", path ? path : "");
    return out[0] ? out : NULL;
}

static void start_draft(struct port_slot *draft, const struct link_namespace *where)
{
    *draft = (struct port_slot){.port = {.channel = where->channel,
                                         .max_transfer = where->channel->max_transfer,
                                         .max_zero_blocks = UINT32_MAX,
                                         .reports_allocation = true,
                                         .zeroing_deallocates = true,
                                         .limits = {UINT32_MAX, UINT32_MAX, UINT32_MAX},
                                         .block_device = where->block_device,
                                         .generic_device = where->generic_device},
                                .rank = UINT32_MAX};
    keep_path(draft->block_path, where->block_path);
    keep_path(draft->generic_path, where->generic_path);
}

static struct port_slot *find_draft(struct port_slot *drafts, size_t count,
                                    const struct channel *channel)
{
    for (size_t i = 0; i < count; i++) {
        if (drafts[i].port.channel == channel)
            return &drafts[i];
    }
    return NULL;
}

/* The ports as they should be now. Also takes the wwid from sysfs, if that has one. */
static struct port_slot *draft_ports(struct record *record, size_t *count)
{
    struct port_slot *drafts = NULL;
    const struct path *path;

    *count = 0;
    TAILQ_FOREACH(path, &record->paths, entry) {
        struct link_namespace where;

        if (!path_locate(path, &where))
            continue;

        struct port_slot *draft = find_draft(drafts, *count, where.channel);
        if (!draft) {
            drafts = xreallocarray(drafts, *count + 1, sizeof(*drafts));
            draft = &drafts[(*count)++];
            start_draft(draft, &where);
        }
        add_path(draft, path);
        if (where.avoid_write_zeroes)
            draft->port.max_zero_blocks = 0;
        if (where.wwid)
            snprintf(record->wwid, sizeof(record->wwid), "%s", where.wwid);
    }
    for (size_t i = 0; i < *count; i++) {
        if (!drafts[i].port.usable)
            drafts[i].port.controller_count = 0;
    }
    return drafts;
}

static bool slots_equal(const struct port_slot *x, const struct port_slot *y)
{
    const struct port *a = &x->port;
    const struct port *b = &y->port;

    return x->rank == y->rank && x->path_count == y->path_count &&
           a->controller_count == b->controller_count &&
           (!a->controller_count ||
            memcmp(a->controllers, b->controllers,
                   a->controller_count * sizeof(struct controller *)) == 0) &&
           a->max_transfer == b->max_transfer && a->max_zero_blocks == b->max_zero_blocks &&
           a->reports_allocation == b->reports_allocation &&
           a->zeroing_deallocates == b->zeroing_deallocates &&
           memcmp(a->retry_delays_ms, b->retry_delays_ms, sizeof(a->retry_delays_ms)) == 0 &&
           memcmp(&a->limits, &b->limits, sizeof(a->limits)) == 0 &&
           a->block_device == b->block_device && a->generic_device == b->generic_device &&
           strcmp(x->block_path, y->block_path) == 0 &&
           strcmp(x->generic_path, y->generic_path) == 0;
}

/* Fills in a slot that is in no list, and gives it its place. */
static void adopt(struct record *record, struct port_slot *slot, const struct port_slot *draft)
{
    uint64_t id = slot->port.id ? slot->port.id : ++record->topology->last_serial;
    struct port *next;

    if (draft->port.block_device && draft->port.block_device != slot->port.block_device) {
        record->ns.epoch++;
        record->ns.reach_version++;
    }
    free(slot->port.controllers);
    *slot = *draft;
    slot->port.id = id;
    slot->port.block_path = keep_path(slot->block_path, draft->block_path);
    slot->port.generic_path = keep_path(slot->generic_path, draft->generic_path);
    TAILQ_FOREACH(next, &record->ns.ports, entry) {
        if (slot_of(next)->rank > slot->rank) {
            TAILQ_INSERT_BEFORE(next, &slot->port, entry);
            return;
        }
    }
    TAILQ_INSERT_TAIL(&record->ns.ports, &slot->port, entry);
}

static bool take_draft(struct record *record, const struct port_slot *draft)
{
    struct port *port;

    TAILQ_FOREACH(port, &record->ns.ports, entry) {
        if (port->channel == draft->port.channel)
            break;
    }
    if (port && slots_equal(slot_of(port), draft)) {
        free(draft->port.controllers);
        return false;
    }
    if (port)
        TAILQ_REMOVE(&record->ns.ports, port, entry);
    adopt(record, port ? slot_of(port) : xcalloc(1, sizeof(struct port_slot)), draft);
    return true;
}

bool ports_update(struct record *record)
{
    size_t count;
    struct port_slot *drafts = draft_ports(record, &count);
    size_t paths_before = 0;
    size_t paths_now = 0;
    bool changed = false;

    for (struct port *port = TAILQ_FIRST(&record->ns.ports), *next; port; port = next) {
        next = TAILQ_NEXT(port, entry);
        paths_before += slot_of(port)->path_count;
        if (find_draft(drafts, count, port->channel))
            continue;
        TAILQ_REMOVE(&record->ns.ports, port, entry);
        free(port->controllers);
        free(slot_of(port));
        changed = true;
    }
    for (size_t i = 0; i < count; i++) {
        paths_now += drafts[i].path_count;
        changed |= take_draft(record, &drafts[i]);
    }
    free(drafts);
    if (paths_now != paths_before && record->listed && !TAILQ_EMPTY(&record->paths))
        changes_note(record->topology, CHANGE_PATH, record->name, "now has %zu path%s", paths_now,
                     paths_now == 1 ? "" : "s");
    return changed;
}
