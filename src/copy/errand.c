#include "errand.h"

#include "reachd/nvme/protection.h"

#include <stdlib.h>
#include <string.h>

#define ERRAND_BUFFER (256 * KIB)
#define PAGE (4 * KIB)

static void send_next(struct errand *errand);

/* Metadata may follow each block, or all of them. */
static void take_data(struct errand *errand, const struct io *io)
{
    const struct block_format *format = &errand->end->format;
    uint64_t block = format->metadata_inline ? format->block_size : io->length;
    uint64_t stride = block + (format->metadata_inline ? format->metadata_size : 0);

    for (uint64_t i = 0; i < io->length / block; i++)
        memcpy(errand->into + errand->moved + i * block, io->data + i * stride, block);
}

static void command_done(struct io *io)
{
    struct errand *errand = container_of(io, struct errand, io);

    if (io->status != 0 && io->kind == IO_ZERO) {
        errand->writes_zeroes = true;
        send_next(errand);
        return;
    }
    if (io->status == 0 && io->kind == IO_READ)
        take_data(errand, io);
    errand->moved += io->length;
    if (io->status == 0 && errand->moved < errand->length) {
        send_next(errand);
        return;
    }
    free(errand->buffer.data);
    errand->done(errand, io->status != 0 ? io : NULL);
}

static uint64_t transfer_limit(const struct end *end, const struct access *access)
{
    const struct block_format *format = &end->format;
    uint64_t blocks =
        MIN(access->max_transfer, ERRAND_BUFFER) / (format->block_size + format->metadata_size);

    return MAX(blocks, 1) * format->block_size;
}

static void send_next(struct errand *errand)
{
    struct end *end = errand->end;
    struct io *io = &errand->io;
    struct access access;

    *io = (struct io){.kind = errand->kind == IO_READ ? IO_READ : IO_WRITE,
                      .end = end,
                      .offset = errand->offset + errand->moved,
                      .length = errand->length - errand->moved,
                      .slice = {.buffer = &errand->buffer, .data = errand->buffer.data},
                      .data = errand->buffer.data,
                      .is_sample = true,
                      .done = command_done};
    if (!end_access(end, &access)) {
        io_finish_soon(io, IO_NOT_SENT);
        return;
    }
    if (errand->kind == IO_ZERO && access.max_zero && !end->cannot_zero && !errand->writes_zeroes)
        io->kind = IO_ZERO;
    io->length =
        MIN(io->length, io->kind == IO_ZERO ? access.max_zero : transfer_limit(end, &access));
    if (io->kind == IO_WRITE && errand->from)
        memcpy(io->data, errand->from + errand->moved, io->length);
    else if (io->kind == IO_WRITE)
        memset(io->data, 0, io->length);
    if (io->kind != IO_READ)
        end_note_write(end, io->offset, io->length);
    io_submit(io, access.gate);
}

void errand_start(struct errand *errand)
{
    const struct block_format *format = &errand->end->format;
    uint64_t needed = format_buffer_size(format, align_up(errand->length, format->block_size));

    errand->moved = 0;
    errand->writes_zeroes = false;
    errand->buffer =
        (struct buffer){.data = aligned_alloc(PAGE, align_up(MIN(needed, ERRAND_BUFFER), PAGE))};
    if (!errand->buffer.data)
        abort();
    send_next(errand);
}
