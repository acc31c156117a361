#include "volume.h"

#include "../descriptor.h"
#include "../device/device.h"
#include "../gate.h"
#include "../namespace/namespace.h"
#include "../namespace/reservation.h"
#include "bypass.h"
#include "round.h"
#include "volume_end.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

static bool volume_matches(const struct end_request *request, const struct stat *status)
{
    (void)request;
    return S_ISBLK(status->st_mode) && mapper_owns(status->st_rdev);
}

static void describe_lineage(struct volume *view, const struct lineage *lineage,
                             const struct beneath *beneath)
{
    view->name = lineage->devices[0].volume;
    view->lower_names = xreallocarray(view->lower_names, lineage->count, sizeof(char *));
    view->beneath = xreallocarray(view->beneath, lineage->count, sizeof(struct end *));
    view->lower_count = view->beneath_count = 0;
    view->on_other_disks = false;
    view->on_unknown_disks = lineage->incomplete || beneath->has_unknown;
    for (size_t i = 1; i < lineage->count; i++) {
        const struct lineage_device *device = &lineage->devices[i];
        struct end *end = beneath_find(beneath, device->device);

        if (device->volume)
            view->lower_names[view->lower_count++] = device->volume;
        if (end)
            view->beneath[view->beneath_count++] = end;
        view->on_other_disks |= device->role == LINEAGE_OTHER;
    }
}

static const char *find_obstacle(const struct volume_end *volume)
{
    const struct reading *reading = &volume->lease.reading;

    if (reading->problem.code)
        return reading->problem.message;
    if (reading->layout.layers->opaque)
        return reading->layout.layers->obstacle;
    if (volume->end.direct_fd < 0)
        return "the volume cannot be opened for direct I/O, and a Copy would leave its cache stale";
    if (volume->lease.overdue)
        return "another command has been holding LVM's lock on the volume group for a long time";
    return NULL;
}

static void update_view(struct volume_end *volume)
{
    const struct reading *reading = &volume->lease.reading;
    const struct layer *suspended = layout_find_suspended(&reading->layout);
    struct volume *view = &volume->view;

    describe_lineage(view, &reading->lineage, &volume->beneath);
    view->suspended = suspended ? suspended->name : NULL;
    view->obstacle = find_obstacle(volume);
    view->lock_is_busy = volume->lease.overdue;
    view->version++;
    if (volume->end.watcher)
        volume->end.watcher->changed(volume->end.watcher);
}

static void reading_changed(struct lease *lease)
{
    struct volume_end *volume = container_of(lease, struct volume_end, lease);

    beneath_update(&volume->beneath, &volume->end, &lease->reading.lineage);
    update_view(volume);
}

static void lease_opened(struct lease *lease)
{
    engine_wake(container_of(lease, struct volume_end, lease)->end.engine);
}

/* A namespace may have been detached, or have come into the daemon's sight. */
static void topology_changed(struct topology_subscription *subscription,
                             const struct topology_change *changes, size_t count)
{
    struct volume_end *volume = container_of(subscription, struct volume_end, subscription);

    (void)changes, (void)count;
    if (beneath_update(&volume->beneath, &volume->end, &volume->lease.reading.lineage))
        update_view(volume);
}

/* A Copy goes past the page cache, so no read or write of ours may use it. */
static void use_only_direct_io(struct end *end)
{
    if (end->direct_fd >= 0 && dup3(end->direct_fd, end->fd, O_CLOEXEC) < 0) {
        close(end->direct_fd);
        end->direct_fd = -1;
    }
}

/* A logical volume keeps its UUID when it is resized or renamed, and across boots. */
static void identify_by_uuid(struct end *end, const struct layout *layout)
{
    if (layout->layer_count == 0 || !layout->layers->group[0])
        return;
    end->former_fingerprint = end->fingerprint;
    end->fingerprint =
        xasprintf("%s blocks=%" PRIu32, layout->layers->table.uuid, end->format.block_size);
}

static int volume_open(struct end *end, const struct stat *status, struct error *error)
{
    static const struct lease_events events = {reading_changed, lease_opened};
    struct volume_end *volume = container_of(end, struct volume_end, end);
    int result = device_open(end, status, error);

    if (result < 0)
        return result;
    end->volume = &volume->view;
    end->capabilities &= ~(unsigned)END_HAS_TABLE; /* Linux reads none from such a device */
    use_only_direct_io(end);
    lease_init(&volume->lease, end->engine->loop, status->st_rdev, &events);
    identify_by_uuid(end, &volume->lease.reading.layout);
    return 0;
}

/* Volumes on one subsystem may relay to each other. Each has its own gate, in case it hangs. */
static int volume_attach(struct end *end, struct error *error)
{
    struct volume_end *volume = volume_of(end);

    (void)error;
    end->gate = gate_get(end->engine, end->device, NULL);
    reading_changed(&volume->lease);
    lease_watch(&volume->lease);
    if (volume->view.beneath_count) {
        free((char *)end->device);
        end->device = xstrdup(volume->view.beneath[0]->device);
    }
    volume->subscription.changed = topology_changed;
    topology_subscribe(end->engine->topology, &volume->subscription);
    return 0;
}

static void lease_closed(struct lease_waiter *closer)
{
    struct confirmation *settled = container_of(closer, struct volume_end, closer)->settled;

    settled->done(settled, 0);
}

static void volume_settle(struct end *end, struct confirmation *settled)
{
    struct volume_end *volume = volume_of(end);

    topology_unsubscribe(end->engine->topology, &volume->subscription);
    volume->settled = settled;
    volume->closer.done = lease_closed;
    lease_close(&volume->lease, &volume->closer);
}

static void volume_finish(struct end *end)
{
    if (!end->volume)
        return;

    struct volume_end *volume = volume_of(end);
    lease_finish(&volume->lease);
    beneath_free(&volume->beneath);
    free(volume->view.lower_names);
    free(volume->view.beneath);
}

/* I/O to a suspended device would wait in the kernel, where a cancel cannot reach it. */
static bool volume_access(struct end *end, uint64_t port_id, struct access *out)
{
    const struct beneath *beneath = &volume_of(end)->beneath;

    if (end->volume->suspended || !beneath_is_ready(beneath))
        return false;
    if (!port_id)
        return descriptor_access(end, 0, out);

    struct end *lower = beneath_find_port(beneath, port_id);
    return lower && lower->ops->access(lower, port_id, out);
}

static int volume_check(const struct end *end, uint64_t needed, struct error *error)
{
    const struct layout *layout = &volume_of(end)->lease.reading.layout;
    const struct beneath *beneath = &volume_of(end)->beneath;

    for (size_t i = 0; i < beneath->count; i++) {
        const struct footing *footing = &beneath->footings[i];

        if (footing->state != FOOTING_FORMER && reservation_check(footing->end, error) < 0)
            return -error->code;
    }
    if (end->destination && layout->layer_count && layout->layers->table.read_only)
        return error_set(error, EROFS, "the destination %s has been made read-only", end->name);
    return descriptor_check(end, needed, error);
}

static uint64_t volume_epoch(const struct end *end)
{
    return beneath_epoch(&volume_of(end)->beneath);
}

static void volume_start(struct io *io)
{
    if (io->kind == IO_FLUSH || io->kind == IO_CONFIRM)
        round_start(io);
    else
        descriptor_start(io);
}

/* Whether the answer may be that of a namespace beneath, and not Linux's for the volume. */
static bool is_from_beneath(enum io_kind kind)
{
    return kind == IO_OFFLOAD || kind == IO_FLUSH || kind == IO_CONFIRM;
}

static enum status_class volume_classify(enum io_kind kind, int status)
{
    return (is_from_beneath(kind) ? namespace_ops.classify : descriptor_classify)(kind, status);
}

static struct status_text volume_describe(int status)
{
    return status == IO_PAST_END ? descriptor_describe(status) : status_describe(status);
}

static bool volume_adapt(struct end *end, enum io_kind kind, int status)
{
    if (!is_from_beneath(kind))
        return descriptor_adapt(end, kind, status);
    for (size_t i = 0; i < end->volume->beneath_count; i++)
        namespace_ops.adapt(end->volume->beneath[i], kind, status);
    return false;
}

const struct end_ops volume_ops = {
    .size = sizeof(struct volume_end),
    .matches = volume_matches,
    .open = volume_open,
    .attach = volume_attach,
    .settle = volume_settle,
    .finish = volume_finish,
    .name_disks = device_name_disks,
    .claim = device_claim,
    .prepare = device_prepare,
    .release = device_release,
    .access = volume_access,
    .check = volume_check,
    .epoch = volume_epoch,
    .start = volume_start,
    .start_offload = bypass_start,
    .classify = volume_classify,
    .describe = volume_describe,
    .adapt = volume_adapt,
};
