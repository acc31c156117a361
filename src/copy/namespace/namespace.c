#include "namespace.h"

#include "../device/device.h"
#include "../gate.h"
#include "commands.h"
#include "flush.h"
#include "reachd/base/block_device.h"
#include "reachd/nvme/identify.h"
#include "reservation.h"

#include <inttypes.h>
#include <stdio.h>

/* QEMU takes inline metadata apart block by block, and fails a transfer of over 1,024 pieces. */
#define INLINE_METADATA_MAX_BLOCKS 512

struct namespace_end {
    struct end end;
    uint64_t gate_port, gate_version; /* the port and topology for which `end.gate` was chosen */
    enum {
        DEALLOCATION_UNTRIED,
        DEALLOCATION_TRIED,
        DEALLOCATION_REFUSED /* although the namespace offers it */
    } deallocation;
};

/* A whole namespace may be resized without becoming another one; a partition may not. */
static char *namespace_fingerprint(const struct namespace_window *window, const char *identity)
{
    const struct block_format *format = &window->ns->format;

    if (!window->ns->unique || !identity)
        return NULL;
    return xasprintf("%s blocks=%" PRIu32 "+%u%s protection=%u%s,%u part=%" PRIu64 "+%" PRIu64,
                     identity, format->block_size, format->metadata_size,
                     format->metadata_inline ? "i" : "", format->protection_type,
                     format->protection_first ? "f" : "", format->guard,
                     window->partition ? window->offset : 0, window->partition ? window->size : 0);
}

static void take_window(struct end *end, const struct namespace_window *window)
{
    struct nvme_namespace *ns = window->ns;

    end_forget_names(end);
    end->kind = END_NAMESPACE;
    end->capabilities = END_EXCLUSIVE | (window->partition ? 0 : END_HAS_TABLE);
    end->name =
        window->partition ? disk_partition_name(window->partition, ns->name) : xstrdup(ns->name);
    end->identity = xstrdup(ns->identity);
    end->fingerprint = namespace_fingerprint(window, ns->identity);
    end->former_fingerprint = namespace_fingerprint(window, ns->former_identity);
    end->device = xstrdup(ns->nqn);
    end->ns = ns;
    end->partition = window->partition;
    end->base = window->partition ? window->offset : 0;
    end->size = window->partition ? window->size : ns->blocks * ns->format.block_size;
    end->format = ns->format;
}

struct end *namespace_end_create(struct engine *engine, const struct namespace_window *window,
                                 bool destination)
{
    struct end *end = end_create(engine, &namespace_ops, destination);

    take_window(end, window);
    end->storage = storage_get(end);
    return end;
}

/* Rules and conflicts must see an NVMe device as its namespace, however it was named. */
static bool namespace_matches(const struct end_request *request, const struct stat *status)
{
    (void)request;
    return S_ISBLK(status->st_mode) && disk_is_nvme(status->st_rdev);
}

/* An unknown device may be one that TCP leads to as well, whose rules would then be missed. */
static int namespace_attach(struct end *end, struct error *error)
{
    struct namespace_window window;

    if (topology_resolve_device(end->engine->topology, end->number, &window, error) < 0)
        return error_set(
            error, ENOENT,
            "%s is an NVMe device that the daemon does not reach through the kernel; name the "
            "namespace by its wwid",
            end->name);
    end->number = end->disk = 0;
    take_window(end, &window);
    return 0;
}

static void namespace_name_disks(const struct end *end, struct disk_query *query)
{
    const struct port *port;

    if (end->ns->state == NAMESPACE_GONE)
        return;
    snprintf(query->wwid, sizeof(query->wwid), "%s", end->ns->wwid);
    TAILQ_FOREACH(port, &end->ns->ports, entry) {
        if (port->block_device && query->device_count < ARRAY_SIZE(query->devices))
            query->devices[query->device_count++] = port->block_device;
    }
}

/* The least unit that meets both the granularity and the alignment is, in practice, the larger. */
static void note_write_preference(const struct end *end, struct access *out)
{
    const struct write_preference *preference = &end->ns->write_preference;
    uint64_t unit = MAX(preference->granularity, preference->alignment);

    out->write_unit = unit * end->format.block_size;
    if (unit && preference->optimal % unit == 0)
        out->best_write = (uint64_t)preference->optimal * end->format.block_size;
}

static bool namespace_access(struct end *end, uint64_t port_id, struct access *out)
{
    struct namespace_end *own = container_of(end, struct namespace_end, end);
    const struct port *port = reservation_port(end, port_id);

    if (!port)
        return false;

    const struct controller *controller = port->controllers[0];
    uint64_t block_size = end->format.block_size;
    uint64_t version = topology_version(end->engine->topology);
    if (!end->gate || own->gate_port != port->id || own->gate_version != version) {
        end->gate = gate_get(end->engine, controller->name, controller->nqn);
        own->gate_port = port->id;
        own->gate_version = version;
    }
    *out = (struct access){
        .gate = end->gate,
        .max_transfer = port->max_transfer,
        .max_zero = MIN(port->max_zero_blocks, IO_MAX_BLOCKS) * block_size,
        .can_map = port->reports_allocation,
    };
    note_write_preference(end, out);
    /* The best port may be another one by the time that the command is sent. */
    TAILQ_FOREACH(port, &end->ns->ports, entry) {
        if (port->max_transfer)
            out->max_transfer = MIN(out->max_transfer, port->max_transfer);
    }
    if (end->format.metadata_inline && end->format.metadata_size)
        out->max_transfer = MIN(out->max_transfer, INLINE_METADATA_MAX_BLOCKS * block_size);
    return true;
}

static int namespace_check(const struct end *end, uint64_t needed, struct error *error)
{
    const struct nvme_namespace *ns = end->ns;
    uint64_t size = ns->blocks * ns->format.block_size;

    if (ns->state == NAMESPACE_GONE)
        return error_set(error, ENODEV,
                         "%s is gone: it was detached or replaced by another namespace", end->name);
    if (!block_format_equal(&ns->format, &end->format))
        return error_set(error, ESTALE, "%s was reformatted after the job was submitted",
                         end->name);
    if (end->base + needed > size)
        return error_set(error, ESTALE, "%s has shrunk to %" PRIu64 " bytes, too small for the job",
                         end->name, size);
    return reservation_check(end, error);
}

static uint64_t namespace_epoch(const struct end *end)
{
    return end->ns->epoch + flush_ports_lost(end);
}

/* Asked at the last moment, since the operation may have waited at a gate. */
static const struct port *port_for(const struct io *io)
{
    const struct end *from = io->kind == IO_OFFLOAD ? io->offload->from : NULL;
    struct error ignored;

    if (namespace_check(io->end, io->offset + io->length, &ignored) < 0)
        return NULL;
    if (from && (namespace_check(from, 0, &ignored) < 0 || !usable_port(from->ns, 0)))
        return NULL;
    return reservation_port(io->end, from ? io->offload->port_id : 0);
}

static bool may_deallocate(const struct io *io, const struct port *port)
{
    struct namespace_end *own = container_of(io->end, struct namespace_end, end);

    if (io->kind != IO_ZERO || !port->zeroing_deallocates ||
        own->deallocation == DEALLOCATION_REFUSED)
        return false;
    own->deallocation = DEALLOCATION_TRIED;
    return true;
}

static void namespace_start(struct io *io)
{
    if (io->kind == IO_FLUSH || io->kind == IO_CONFIRM) {
        (io->kind == IO_FLUSH ? flush_join : reservation_confirm)(io);
        return;
    }

    const struct port *port = port_for(io);
    if (!port) {
        io_finish_soon(io, IO_NOT_SENT);
        return;
    }
    if (io->kind != IO_READ && io->kind != IO_MAP)
        flush_note_write(io->end, port->id);
    commands_send(io, port, may_deallocate(io, port));
}

static enum status_class namespace_classify(enum io_kind kind, int status)
{
    /* This is how a controller answers for an NSID that is not attached to it. */
    if (status_value(status) == STATUS_INVALID_FIELD && kind != IO_OFFLOAD)
        return STATUS_CLASS_STALE;
    /* Confirming the ends finds out whose reservation it is. */
    if (status_value(status) == STATUS_RESERVATION_CONFLICT)
        return STATUS_CLASS_STALE;
    return status_classify(status, kind == IO_OFFLOAD);
}

/* It is not known which port carried the command, so the longest delay counts. */
static double namespace_retry_delay(const struct end *end, int status)
{
    int choice = status_retry_delay(status);
    uint32_t longest_ms = 0;
    const struct port *port;

    TAILQ_FOREACH(port, &end->ns->ports, entry) {
        if (choice)
            longest_ms = MAX(longest_ms, port->retry_delays_ms[choice - 1]);
    }
    return longest_ms / 1000.0;
}

static bool namespace_adapt(struct end *end, enum io_kind kind, int status)
{
    struct namespace_end *own = container_of(end, struct namespace_end, end);
    enum status_class class = namespace_classify(kind, status);
    int value = status_value(status);

    if (kind == IO_ZERO && value == STATUS_INVALID_FIELD &&
        own->deallocation == DEALLOCATION_TRIED) {
        own->deallocation = DEALLOCATION_REFUSED;
        return true;
    }
    if (kind == IO_ZERO && (value == STATUS_INVALID_OPCODE || value == STATUS_INVALID_FIELD ||
                            status == -EOPNOTSUPP || status == -EINVAL)) {
        end->cannot_zero = true;
        return true;
    }
    if (status > 0 && (class == STATUS_CLASS_PATH || class == STATUS_CLASS_STALE ||
                       class == STATUS_CLASS_DECLINED))
        namespace_suspect(end->ns);
    return false;
}

const struct end_ops namespace_ops = {
    .size = sizeof(struct namespace_end),
    .matches = namespace_matches,
    .open = device_open,
    .attach = namespace_attach,
    .finish = reservation_forget,
    .name_disks = namespace_name_disks,
    .claim = device_claim,
    .prepare = device_prepare,
    .release = device_release,
    .access = namespace_access,
    .check = namespace_check,
    .epoch = namespace_epoch,
    .start = namespace_start,
    .classify = namespace_classify,
    .describe = status_describe,
    .retry_delay = namespace_retry_delay,
    .adapt = namespace_adapt,
};
