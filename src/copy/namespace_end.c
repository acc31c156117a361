/* An NVMe namespace as an end: operations become commands on its best port. */
#include "endpoint.h"
#include "gate.h"
#include "reachd/nvme/identify.h"
#include "reachd/nvme/protection.h"
#include "reachd/nvme/status.h"

#include "reachd/base/block_device.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

/* QEMU takes inline metadata apart block by block, and fails a transfer of over 1,024 pieces. */
#define INLINE_METADATA_MAX_BLOCKS 512

static const struct port *usable_port(const struct nvme_namespace *ns, uint64_t id)
{
    const struct port *port;

    TAILQ_FOREACH(port, &ns->ports, entry) {
        if (port->usable && (id == 0 || port->id == id))
            return port;
    }
    return NULL;
}

static bool namespace_access(struct endpoint *end, uint64_t port_id, struct access *out)
{
    const struct port *port = usable_port(end->public.ns, port_id);

    if (!port)
        return false;

    const struct controller *controller = port->controllers[0];
    uint64_t block_size = end->public.format.block_size;
    uint64_t version = topology_version(end->engine->topology);
    if (!end->gate || end->gate_port != port->id || end->gate_version != version) {
        end->gate = gate_get(end->engine, controller->name, controller->nqn);
        end->gate_port = port->id;
        end->gate_version = version;
    }
    *out = (struct access){
        .gate = end->gate,
        .max_transfer = port->max_transfer,
        .max_zero = MIN(port->max_zero_blocks, IO_MAX_BLOCKS) * block_size,
        .can_map = port->reports_allocation,
    };
    /* The best port may be another one by the time that the command is sent. */
    TAILQ_FOREACH(port, &end->public.ns->ports, entry) {
        if (port->max_transfer)
            out->max_transfer = MIN(out->max_transfer, port->max_transfer);
    }
    if (end->public.format.metadata_inline && end->public.format.metadata_size)
        out->max_transfer = MIN(out->max_transfer, INLINE_METADATA_MAX_BLOCKS * block_size);
    return true;
}

static int namespace_check(const struct endpoint *end, uint64_t needed, struct error *error)
{
    const struct nvme_namespace *ns = end->public.ns;
    uint64_t size = ns->blocks * ns->format.block_size;

    if (ns->state == NAMESPACE_GONE)
        return error_set(error, ENODEV,
                         "%s is gone: it was detached or replaced by another namespace",
                         end->public.name);
    if (!block_format_equal(&ns->format, &end->public.format))
        return error_set(error, ESTALE, "%s was reformatted after the job was submitted",
                         end->public.name);
    if (end->public.base + needed > size)
        return error_set(error, ESTALE, "%s has shrunk to %" PRIu64 " bytes, too small for the job",
                         end->public.name, size);
    return 0;
}

static uint64_t lba_of(const struct endpoint *end, uint64_t offset)
{
    return (end->public.base + offset) / end->public.format.block_size;
}

static uint64_t blocks_of(const struct io *io)
{
    return io->length / io->end->public.format.block_size;
}

static void command_done(struct request *request)
{
    io_finish(container_of(request, struct io, request), request->status);
}

static void build_transfer(struct io *io, struct request *request)
{
    const struct block_format *format = &io->end->public.format;
    uint32_t nsid = io->end->public.ns->nsid, blocks = (uint32_t)blocks_of(io);
    uint32_t metadata_length = blocks * format->metadata_size;
    uint64_t lba = lba_of(io->end, io->offset);

    request->command =
        io->kind == IO_READ ? command_read(nsid, lba, blocks) : command_write(nsid, lba, blocks);
    protection_request_checks(&request->command, format, lba);
    request->data = io->data;
    request->data_length = (uint32_t)io->length;
    request->registered = io->slice.buffer->registered;
    request->buffer_index = io->slice.buffer->index;
    if (format->metadata_inline) {
        request->data_length += metadata_length;
    } else if (metadata_length) {
        request->metadata = io->data + io->length;
        request->metadata_length = metadata_length;
    }
}

static void build_copy(struct io *io, struct request *request)
{
    struct offload *offload = io->offload;
    size_t entry_size = copy_source_size(offload->copy_format);

    for (size_t i = 0; i < offload->count; i++) {
        struct copy_source source = {
            .nsid = offload->from->public.ns->nsid,
            .lba = lba_of(offload->from, offload->ranges[i].source),
            .blocks = (uint32_t)(offload->ranges[i].length / io->end->public.format.block_size),
            .fast_copy_only = offload->fast_copy_only,
        };

        copy_source_encode(offload->wire + i * entry_size, offload->copy_format, &source);
    }
    request->command = command_copy(io->end->public.ns->nsid, lba_of(io->end, io->offset),
                                    (uint32_t)offload->count, offload->copy_format);
    request->data = offload->wire;
    request->data_length = (uint32_t)(offload->count * entry_size);
}

static void map_done(struct request *request)
{
    struct io *io = container_of(request, struct io, request);
    uint64_t block_size = io->end->public.format.block_size, base = io->end->public.base;
    struct extent_map *map = io->map;
    struct allocation allocation;
    int status = request->status;

    if (status == 0)
        status =
            allocation_parse(map->wire, lba_of(io->end, io->offset), blocks_of(io), &allocation);
    if (status == 0) {
        map->start = io->offset;
        map->end = allocation.end * block_size - base;
        map->count = allocation.count;
        for (size_t i = 0; i < allocation.count; i++) {
            uint64_t start = allocation.extents[i].lba * block_size - base;

            map->extents[i] =
                (struct extent){start, start + allocation.extents[i].blocks * block_size};
        }
    }
    io_finish(io, status);
}

static void build_map(struct io *io, struct request *request)
{
    request->command = command_get_allocation(io->end->public.ns->nsid, lba_of(io->end, io->offset),
                                              blocks_of(io));
    request->data = memset(io->map->wire, 0, sizeof(io->map->wire));
    request->data_length = sizeof(io->map->wire);
    request->done = map_done;
}

static void note_written_port(struct volume *volume, uint64_t id)
{
    struct written_port *port;

    SLIST_FOREACH(port, &volume->written_ports, entry)
    {
        if (port->id == id)
            break;
    }
    if (!port) {
        port = xcalloc(1, sizeof(*port));
        *port = (struct written_port){.id = id, .volume = volume};
        SLIST_INSERT_HEAD(&volume->written_ports, port, entry);
    }
    port->epoch = volume->ns->epoch;
}

/* Asked at the last moment, since the operation may have waited at a gate. */
static const struct port *port_for(const struct io *io)
{
    const struct endpoint *from = io->kind == IO_OFFLOAD ? io->offload->from : NULL;
    struct error ignored;

    if (namespace_check(io->end, io->offset + io->length, &ignored) < 0)
        return NULL;
    if (from && (namespace_check(from, 0, &ignored) < 0 || !usable_port(from->public.ns, 0)))
        return NULL;
    return usable_port(io->end->public.ns, from ? io->offload->port_id : 0);
}

static void start_command(struct io *io)
{
    const struct port *port = port_for(io);
    struct request *request = &io->request;

    if (!port) {
        io_finish_soon(io, IO_NOT_SENT);
        return;
    }
    *request = (struct request){.done = command_done};
    if (io->kind == IO_MAP)
        build_map(io, request);
    else if (io->kind == IO_OFFLOAD)
        build_copy(io, request);
    else if (io->kind == IO_ZERO)
        request->command = command_write_zeroes(
            io->end->public.ns->nsid, lba_of(io->end, io->offset), (uint32_t)blocks_of(io), true);
    else
        build_transfer(io, request);
    if (io->kind != IO_READ && io->kind != IO_MAP)
        note_written_port(io->end->volume, port->id);

    struct channel *channel =
        io->kind == IO_MAP ? port->controllers[0]->link->admin : port->channel;
    channel->submit(channel, request);
}

static void namespace_start(struct io *io)
{
    if (io->kind == IO_FLUSH)
        batch_join(&io->end->volume->flushes, io);
    else if (io->kind == IO_CONFIRM)
        batch_join(&io->end->volume->confirmations, io);
    else
        start_command(io);
}

static void flush_done(struct request *request)
{
    struct volume *volume = container_of(request, struct written_port, flush)->volume;

    if (request->status != 0)
        volume->flush_status = request->status;
    if (--volume->flushes_due == 0)
        batch_finish(&volume->flushes, volume->flush_status);
}

/* The writes of a port that cannot be flushed are given up, unless a reset has seen to that. */
static void forget_lost_ports(struct volume *volume)
{
    for (struct written_port **link = &SLIST_FIRST(&volume->written_ports), *written;
         (written = *link);) {
        if (usable_port(volume->ns, written->id)) {
            link = &SLIST_NEXT(written, entry);
            continue;
        }
        volume->ports_lost += written->epoch == volume->ns->epoch;
        *link = SLIST_NEXT(written, entry);
        free(written);
    }
}

/* Each port that carried writes gets a Flush, and so does the best one. */
void namespace_start_flush(struct batch *batch)
{
    struct volume *volume = container_of(batch, struct volume, flushes);
    const struct port *best = usable_port(volume->ns, 0);
    struct written_port *written;

    if (!best) {
        batch_finish(batch, IO_NOT_SENT);
        return;
    }
    forget_lost_ports(volume);
    note_written_port(volume, best->id);
    volume->flush_status = 0;
    SLIST_FOREACH(written, &volume->written_ports, entry)
    {
        const struct port *port = usable_port(volume->ns, written->id);

        written->flush =
            (struct request){.command = command_flush(volume->ns->nsid), .done = flush_done};
        volume->flushes_due++;
        port->channel->submit(port->channel, &written->flush);
    }
}

static void confirmation_done(struct confirmation *confirmation, int status)
{
    batch_finish(&container_of(confirmation, struct volume, confirmation)->confirmations, status);
}

void namespace_start_confirmation(struct batch *batch)
{
    struct volume *volume = container_of(batch, struct volume, confirmations);

    volume->confirmation.done = confirmation_done;
    namespace_confirm(volume->ns, &volume->confirmation);
}

static const struct endpoint_ops namespace_ops = {namespace_access, namespace_check,
                                                  namespace_start};

/* A whole namespace may be resized without becoming another one; a partition may not. */
static char *namespace_fingerprint(const struct namespace_window *window)
{
    const struct block_format *format = &window->ns->format;

    if (!window->ns->unique)
        return NULL;
    return xasprintf("%s blocks=%" PRIu32 "+%u%s protection=%u%s,%u part=%" PRIu64 "+%" PRIu64,
                     window->ns->identity, format->block_size, format->metadata_size,
                     format->metadata_inline ? "i" : "", format->protection_type,
                     format->protection_first ? "f" : "", format->guard,
                     window->partition ? window->offset : 0, window->partition ? window->size : 0);
}

void namespace_end_init(struct endpoint *end, const struct namespace_window *window)
{
    struct nvme_namespace *ns = window->ns;

    end->ops = &namespace_ops;
    end->partition = window->partition;
    end->public = (struct end){
        .kind = END_NAMESPACE,
        .name = window->partition ? disk_partition_name(window->partition, ns->name)
                                  : xstrdup(ns->name),
        .identity = xstrdup(ns->identity),
        .fingerprint = namespace_fingerprint(window),
        .device = xstrdup(ns->nqn),
        .ns = ns,
        .base = window->partition ? window->offset : 0,
        .size = window->partition ? window->size : ns->blocks * ns->format.block_size,
        .format = ns->format,
    };
}
