#include "ports.h"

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

bool namespace_has_id(const struct nvme_namespace *ns, const char *wwid)
{
    for (const char *const *id = ns->ids; *id; id++) {
        if (strcasecmp(*id, wwid) == 0)
            return true;
    }
    return false;
}

/*
 * For a while after an NSID was taken over, Linux still has the device of the predecessor. Its
 * wwid tells, unless Linux distrusts this model's IDs and has made one up.
 */
bool path_locate(const struct path *path, struct link_namespace *out)
{
    struct link *link = path->controller->shown.link;
    struct link_namespace where;

    if (link->ops->find_namespace(link, path->ns->nsid, &where) < 0)
        return false;
    if (where.wwid && path->ns->ids[0] && !wwid_is_invented(where.wwid) &&
        !namespace_has_id(path->ns, where.wwid))
        return false;
    *out = where;
    return true;
}

/* Linux uses a path that is being read like any other, so it is listed, after the usable ones. */
static void add_controller(struct port_slot *slot, const struct path *path)
{
    struct port *port = &slot->port;
    const struct known_controller *controller = path->controller;
    bool usable = controller->state == TRACKER_READY && !path->failure;
    size_t at = port->controller_count++;

    port->controllers =
        xreallocarray(port->controllers, port->controller_count, sizeof(struct controller *));
    if (usable && !port->usable && at) {
        port->controllers[at] = port->controllers[0];
        at = 0;
    }
    port->controllers[at] = (struct controller *)&controller->shown;
    port->usable |= usable;
    if (usable)
        slot->rank = MIN(slot->rank, (path->state == PATH_OPTIMIZED ? 0U : 2U) + controller->own);
}

static uint32_t zero_blocks(const struct path *path)
{
    const struct block_format *format = &path->info.format;
    uint32_t size = format->block_size + (format->metadata_inline ? format->metadata_size : 0);
    uint32_t blocks = size ? MIN(path->controller->info.max_zero_bytes / size, IO_MAX_BLOCKS) : 0;

    return profile_zero_blocks(path->controller->shown.profile, format->block_size, blocks);
}

/* Any of the paths may get a command, so the port has the limits of the strictest. */
static void add_path(struct port_slot *slot, const struct path *path)
{
    struct port *port = &slot->port;
    const struct known_controller *controller = path->controller;
    const struct profile *profile = controller->shown.profile;
    struct copy_limits limits = path->info.limits;

    profile_correct_limits(profile, path->info.format.block_size, &limits);
    slot->path_count++;
    port->max_transfer = MIN(port->max_transfer, controller->info.max_transfer);
    port->max_zero_blocks = MIN(port->max_zero_blocks, zero_blocks(path));
    port->reports_allocation &=
        controller->info.reports_allocation && path->info.unallocated_reads_zero;
    port->zeroing_deallocates &=
        path->info.zeroing_deallocates && (!profile || profile->can_deallocate);
    for (size_t i = 0; i < ARRAY_SIZE(port->retry_delays_ms); i++)
        port->retry_delays_ms[i] =
            MAX(port->retry_delays_ms[i], controller->info.retry_delays_ms[i]);
    port->limits.range_blocks = MIN(port->limits.range_blocks, limits.range_blocks);
    port->limits.command_blocks = MIN(port->limits.command_blocks, limits.command_blocks);
    port->limits.ranges = MIN(port->limits.ranges, limits.ranges);
    if (tracker_state_is_up(controller->state) &&
        (path->state == PATH_OPTIMIZED || path->state == PATH_NON_OPTIMIZED))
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

/* The ports as they should be now. Also finds the wwid in sysfs, if there is one. */
static struct port_slot *draft_ports(const struct path_list *paths, size_t *count,
                                     const char **wwid)
{
    struct port_slot *drafts = NULL;
    const struct path *path;

    *count = 0;
    TAILQ_FOREACH(path, paths, entry) {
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
            *wwid = where.wwid;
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
static void fill_slot(struct nvme_namespace *ns, struct port_slot *slot,
                      const struct port_slot *draft, uint64_t id)
{
    struct port *next;

    if (draft->port.block_device && draft->port.block_device != slot->port.block_device) {
        ns->epoch++;
        ns->reach_version++;
    }
    free(slot->port.controllers);
    *slot = *draft;
    slot->port.id = id;
    slot->port.block_path = keep_path(slot->block_path, draft->block_path);
    slot->port.generic_path = keep_path(slot->generic_path, draft->generic_path);
    TAILQ_FOREACH(next, &ns->ports, entry) {
        if (slot_of(next)->rank > slot->rank) {
            TAILQ_INSERT_BEFORE(next, &slot->port, entry);
            return;
        }
    }
    TAILQ_INSERT_TAIL(&ns->ports, &slot->port, entry);
}

static bool take_draft(struct nvme_namespace *ns, const struct port_slot *draft,
                       uint64_t *last_serial)
{
    struct port *port;

    TAILQ_FOREACH(port, &ns->ports, entry) {
        if (port->channel == draft->port.channel)
            break;
    }
    if (port && slots_equal(slot_of(port), draft)) {
        free(draft->port.controllers);
        return false;
    }
    if (port)
        TAILQ_REMOVE(&ns->ports, port, entry);
    fill_slot(ns, port ? slot_of(port) : xcalloc(1, sizeof(struct port_slot)), draft,
              port ? port->id : ++*last_serial);
    return true;
}

struct port_changes ports_update(struct nvme_namespace *ns, const struct path_list *paths,
                                 uint64_t *last_serial)
{
    struct port_changes changes = {0};
    size_t count;
    struct port_slot *drafts = draft_ports(paths, &count, &changes.wwid);

    for (struct port *port = TAILQ_FIRST(&ns->ports), *next; port; port = next) {
        next = TAILQ_NEXT(port, entry);
        changes.paths_before += slot_of(port)->path_count;
        if (find_draft(drafts, count, port->channel))
            continue;
        TAILQ_REMOVE(&ns->ports, port, entry);
        free(port->controllers);
        free(slot_of(port));
        changes.any = true;
    }
    for (size_t i = 0; i < count; i++) {
        changes.paths_now += drafts[i].path_count;
        changes.any |= take_draft(ns, &drafts[i], last_serial);
    }
    free(drafts);
    return changes;
}
