#include "mend.h"

#include "../report/report.h"
#include "reachd/copy/volume.h"
#include "reachd/nvme/protection.h"
#include "room.h"

#include <string.h>

struct mend_route mend_route_of(const struct copy *copy, const struct leg *leg, struct range span)
{
    const struct route *route = leg_route(leg);
    struct end *end = leg_destination(leg);
    uint64_t blocks = MIN(route->limits.range_blocks, route->limits.command_blocks);
    struct mend_route out = {.max_bytes = align_down(blocks * end->format.block_size, copy->grain),
                             .port_id = route->port_id,
                             .copy_format = route->copy_format,
                             .fast_copy_only = route->fast_copy_only,
                             .is_fast = route->path == ROUTE_FAST,
                             .is_reflink = !route->copier};

    if (!route_offloads(route) || route->feeder != FEEDER_SOURCE || span.length < copy->grain ||
        (copy->report && report_sweep(copy->report)->through_host))
        return (struct mend_route){0};
    if (route->by_extent.plan)
        out.volumes_version = volumes_version(copy->spec.source, end);
    return out;
}

static void next_run(struct mend *mend);

static void count_run(struct mend *mend, uint64_t *counter)
{
    *counter += mend->run;
    mend->piece->made.position += mend->run;
    next_run(mend);
}

static void submit(struct mend *mend, enum io_kind kind, uint8_t *data, void (*done)(struct io *io))
{
    struct piece *piece = mend->piece;
    struct end *end = leg_destination(piece->leg);

    step_submit(piece->step, &mend->io,
                &(struct io){.kind = kind,
                             .end = end,
                             .offset = piece->step->span.destination + piece->made.position,
                             .length = align_up(mend->run, end->format.block_size),
                             .data = data,
                             .offload = kind == IO_OFFLOAD ? piece->step->offload : NULL,
                             .done = done});
}

static void written(struct io *io)
{
    struct mend *mend = container_of(io, struct mend, io);
    struct leg_progress *made = &mend->piece->made;

    if (io->status != 0)
        mend->done(mend, io);
    else
        count_run(mend, io->kind == IO_ZERO ? &made->bytes_sparse : &made->bytes_host);
}

static void write_from_host(struct mend *mend)
{
    struct step *step = mend->piece->step;
    uint8_t *old = step->slice.data + HALF_BUFFER;
    uint8_t *data = format_extract(&step->copy->spec.source->format, step->slice.data,
                                   step->span.length, mend->piece->made.position, mend->run, old);

    /* A source file may end inside a block, whose rest stays as it was. */
    if (step->span.length < step->copy->grain)
        data = memcpy(old, data, mend->run);
    submit(mend, IO_WRITE, data, written);
}

/* The destination differed before, so finding the source's bytes there now proves this Copy. */
static void read_back(struct io *io)
{
    struct mend *mend = container_of(io, struct mend, io);
    struct piece *piece = mend->piece;
    const struct step *step = piece->step;
    struct format_part source = {step->slice.data, step->span.length, piece->made.position};
    struct format_part copied = {io->data, mend->run, 0};

    if (io->status != 0) {
        mend->done(mend, io);
    } else if (format_count_differences(&io->end->format, source, copied, mend->run)) {
        warning_raise(step->copy->spec.warnings, "copy-mismatch",
                      "a Copy by the device left %s with other bytes than were read from the "
                      "source, so they were written through the host",
                      io->end->name);
        write_from_host(mend);
    } else {
        count_run(mend, &piece->made.bytes_device);
    }
}

static void offloaded(struct io *io)
{
    struct mend *mend = container_of(io, struct mend, io);

    if (io->status != 0)
        mend->done(mend, io);
    else if (mend->route.is_reflink)
        count_run(mend, &mend->piece->made.bytes_device);
    else
        submit(mend, IO_READ, mend->piece->step->slice.data + HALF_BUFFER, read_back);
}

static void offload(struct mend *mend)
{
    struct step *step = mend->piece->step;
    const struct mend_route *route = &mend->route;
    uint64_t at = mend->piece->made.position;

    if (!step->offload)
        step->offload = xcalloc(1, sizeof(*step->offload));
    mend->run = MIN(mend->run, route->max_bytes);
    step->offload->from = step->copy->spec.source;
    step->offload->port_id = route->port_id;
    step->offload->volumes_version = route->volumes_version;
    step->offload->copy_format = route->copy_format;
    step->offload->fast_copy_only = route->fast_copy_only;
    step->offload->count = 1;
    step->offload->ranges[0] =
        (struct range){step->span.source + at, step->span.destination + at, mend->run};
    submit(mend, IO_OFFLOAD, NULL, offloaded);
}

static void write_run(struct mend *mend)
{
    struct piece *piece = mend->piece;
    const struct step *step = piece->step;
    uint64_t limit = step->has_runs ? zero_limit(step->copy, leg_destination(piece->leg)) : 0;
    bool zero = false;

    if (limit)
        mend->run = MIN(mend->run, zero_runs_at(&step->runs, piece->made.position, &zero));
    if (zero) {
        mend->run = MIN(mend->run, limit);
        submit(mend, IO_ZERO, NULL, written);
    } else {
        write_from_host(mend);
    }
}

/* The bytes from where the piece stands that all differ, or are all the same. */
static uint64_t run_length(const struct mend *mend, bool differs)
{
    const struct piece *piece = mend->piece;
    uint64_t end = piece->made.position;

    while (end < piece->length && (mend->differing >> (end / mend->unit) & 1) == differs)
        end = align_down(end, mend->unit) + mend->unit;
    return MIN(end, piece->length) - piece->made.position;
}

static void next_run(struct mend *mend)
{
    struct leg_progress *made = &mend->piece->made;
    uint64_t same = run_length(mend, false);

    made->bytes_skipped += same;
    made->position += same;
    mend->run = run_length(mend, true);
    if (mend->run == 0)
        mend->done(mend, NULL);
    else if (mend->route.max_bytes)
        offload(mend);
    else
        write_run(mend);
}

void mend_start(struct mend *mend)
{
    const struct step *step = mend->piece->step;
    uint64_t length = step->span.length;

    mend->differing = 0;
    for (uint64_t at = 0; at < length; at += mend->unit) {
        struct format_part source = {step->slice.data, length, at};
        struct format_part old = {step->slice.data + HALF_BUFFER, length, at};

        if (format_count_differences(&step->copy->spec.source->format, source, old,
                                     MIN(mend->unit, length - at)))
            mend->differing |= UINT64_C(1) << (at / mend->unit);
    }
    mend->piece->fast = mend->route.is_fast;
    next_run(mend);
}
