#include "commands.h"

#include "reachd/nvme/protection.h"

#include <string.h>

static uint64_t lba_of(const struct end *end, uint64_t offset)
{
    return (end->base + offset) / end->format.block_size;
}

static uint64_t blocks_of(const struct io *io)
{
    return io->length / io->end->format.block_size;
}

static void command_done(struct request *request)
{
    io_finish(container_of(request, struct io, request), request->status);
}

static void build_transfer(struct io *io, struct request *request)
{
    const struct block_format *format = &io->end->format;
    uint32_t nsid = io->end->ns->nsid, blocks = (uint32_t)blocks_of(io);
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
            .nsid = offload->from->ns->nsid,
            .lba = lba_of(offload->from, offload->ranges[i].source),
            .blocks = (uint32_t)(offload->ranges[i].length / io->end->format.block_size),
            .fast_copy_only = offload->fast_copy_only,
        };

        copy_source_encode(offload->wire + i * entry_size, offload->copy_format, &source);
    }
    request->command = command_copy(io->end->ns->nsid, lba_of(io->end, io->offset),
                                    (uint32_t)offload->count, offload->copy_format);
    request->data = offload->wire;
    request->data_length = (uint32_t)(offload->count * entry_size);
}

static void map_done(struct request *request)
{
    struct io *io = container_of(request, struct io, request);
    uint64_t block_size = io->end->format.block_size, base = io->end->base;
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
    request->command =
        command_get_allocation(io->end->ns->nsid, lba_of(io->end, io->offset), blocks_of(io));
    request->data = memset(io->map->wire, 0, sizeof(io->map->wire));
    request->data_length = sizeof(io->map->wire);
    request->done = map_done;
}

void commands_send(struct io *io, const struct port *port, bool deallocate)
{
    struct request *request = &io->request;

    *request = (struct request){.done = command_done};
    if (io->kind == IO_MAP)
        build_map(io, request);
    else if (io->kind == IO_OFFLOAD)
        build_copy(io, request);
    else if (io->kind == IO_ZERO)
        request->command = command_write_zeroes(io->end->ns->nsid, lba_of(io->end, io->offset),
                                                (uint32_t)blocks_of(io), deallocate);
    else
        build_transfer(io, request);

    struct channel *channel =
        io->kind == IO_MAP ? port->controllers[0]->link->admin : port->channel;
    channel->submit(channel, request);
}
