#include "bad_block.h"

#include "reachd/nvme/protection.h"

#include <inttypes.h>
#include <stdlib.h>

#define FIRST_READ_SIZE (64 * KIB)
#define SECTOR 512
#define PAGE (4 * KIB)

static void finish(struct bad_block_search *search)
{
    free(search->buffer.data);
    search->buffer.data = NULL;
    copy_advance_soon(search->copy);
}

static void read_next(struct bad_block_search *search);

static void read_done(struct io *io)
{
    struct bad_block_search *search = container_of(io, struct bad_block_search, io);
    struct failure failure = failure_of(io);

    if (io->status == 0) {
        search->position += io->length;
    } else if (!failure_is_unreadable(&failure, io->end)) {
        search->limit = 0;
    } else if (io->length > search->block_size) {
        search->read_size = search->block_size;
    } else {
        search->offset = io->offset;
        search->limit = 0;
    }
    read_next(search);
}

static void read_next(struct bad_block_search *search)
{
    const struct copy_spec *spec = &search->copy->spec;
    struct access access;
    uint64_t into;

    if (search->position >= search->limit || search->copy->state != COPY_RUNNING ||
        !end_access(spec->source, &access)) {
        finish(search);
        return;
    }

    const struct range *range =
        &spec->ranges->items[ranges_locate(spec->ranges, search->position, &into)];
    uint64_t fits =
        MAX(align_down(access.max_transfer / 2, search->block_size), search->block_size);
    search->io = (struct io){.kind = IO_READ,
                             .end = spec->source,
                             .offset = range->source + into,
                             .length = MIN(range->length - into, MIN(search->read_size, fits)),
                             .slice.buffer = &search->buffer,
                             .data = search->buffer.data,
                             .done = read_done};
    io_submit(&search->io, NULL);
}

void bad_block_search(struct bad_block_search *search, struct copy *copy, uint64_t position,
                      uint64_t length)
{
    const struct block_format *format = &copy->spec.source->format;

    *search = (struct bad_block_search){
        .offset = NOWHERE,
        .block_size = MAX(format->block_size, SECTOR),
        .copy = copy,
        .position = position,
        .limit = MIN(position + length, copy->total),
        .read_size = FIRST_READ_SIZE,
        .buffer.data =
            aligned_alloc(PAGE, align_up(format_buffer_size(format, FIRST_READ_SIZE), PAGE)),
    };
    read_next(search);
}

void bad_block_explain(const struct bad_block_search *search, struct error *error)
{
    const struct copy_spec *spec = &search->copy->spec;
    const char *hint = spec->destinations[0]->destination ? ", and --rescue copies around it" : "";
    struct error cause = *error;

    if (search->offset == NOWHERE)
        return;
    error_format(error, cause.code,
                 "%s; the first unreadable block is block %" PRIu64
                 " of the source, at offset %" PRIu64 "%s",
                 cause.message, search->offset / search->block_size, search->offset, hint);
}
