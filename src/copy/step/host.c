/* Through the host: one read of the source, and a write to each leg that stands at that place. */
#include "reachd/nvme/protection.h"
#include "room.h"

static void write_next(struct piece *piece);

static void write_done(struct io *io)
{
    struct piece *piece = container_of(io, struct piece, io);
    uint64_t length = MIN(io->length, piece->length - piece->made.position);

    if (io->status != 0) {
        step_end_piece(piece, io);
        return;
    }
    piece->made.position += length;
    *(io->kind == IO_ZERO ? &piece->made.bytes_sparse : &piece->made.bytes_host) += length;
    write_next(piece);
}

/* The piece's next run of data or zeroes, as an operation. */
static struct io next_run(const struct piece *piece)
{
    const struct step *step = piece->step;
    struct end *end = leg_destination(piece->leg);
    uint64_t at = piece->made.position, length = piece->length - at;
    uint64_t limit = step->is_hole || step->has_runs ? zero_limit(step->copy, end) : 0;
    bool zero = step->is_hole;

    if (step->has_runs && limit)
        length = zero_runs_at(&step->runs, at, &zero);
    if (zero && limit)
        length = MIN(length, limit);
    return (struct io){.kind = zero ? IO_ZERO : IO_WRITE,
                       .end = end,
                       .offset = step->span.destination + at,
                       .length = align_up(length, end->format.block_size),
                       .data = zero ? NULL : step->slice.data + at,
                       .done = write_done};
}

static void write_next(struct piece *piece)
{
    while (piece->made.position < piece->length) {
        struct io run = next_run(piece);

        if (run.kind == IO_WRITE || run.offset < run.end->blank_from) {
            step_submit(piece->step, &piece->io, &run);
            return;
        }
        piece->made.position += run.length;
        piece->made.bytes_sparse += run.length;
    }
    step_end_piece(piece, NULL);
}

static void write_all(struct step *step, const struct io *failed)
{
    for (struct piece *piece = step->pieces, *next; piece; piece = next) {
        next = piece->sibling;
        if (failed)
            step_end_piece(piece, failed);
        else
            write_next(piece);
    }
}

static void read_done(struct io *io)
{
    struct step *step = container_of(io, struct step, read);
    const struct copy *copy = step->copy;

    if (io->status == 0 && copy->spec.source->format.metadata_size)
        step_move_tags(step);
    else if (io->status == 0 && copy->spec.sparse && io->length >= copy->grain)
        step->has_runs = zero_runs_find(&step->runs, io->data, io->length, step->run_unit);
    write_all(step, io->status != 0 ? io : NULL);
}

/*
 * Steps share buffers only in a queue that is deeper than the pool would otherwise allow. A copy's
 * first few do not, since gates count slices, and a lone slice holds a whole buffer.
 */
static uint64_t buffer_bytes(const struct copy *copy, const struct room *room, struct range span)
{
    if (room->depth <= USUAL_HOST_DEPTH || copy->in_flight < BUFFER_SIZE / SLICE_UNIT)
        return BUFFER_SIZE;
    return format_buffer_size(&copy->spec.source->format, span.length);
}

/* Holes and runs of zeroes come in multiples of this, so that writes stay whole around them. */
static uint32_t sparse_unit(const struct copy *copy, const struct room *room)
{
    uint32_t unit = MAX(copy->grain, ZERO_UNIT_LEAST);
    bool fits = room->write_unit % unit == 0 && room->write_unit <= BUFFER_SIZE;

    return fits ? MAX((uint32_t)room->write_unit, unit) : unit;
}

/* Shortens a write so that it ends, and the next one starts, where the drive prefers. */
static uint64_t preferred_length(const struct copy *copy, const struct room *room, uint64_t offset,
                                 uint64_t length)
{
    const uint64_t units[] = {room->best_write, room->write_unit};
    uint64_t start = room->write_base + offset;

    for (size_t i = 0; i < ARRAY_SIZE(units) && !copy->spec.command_bytes; i++) {
        uint64_t end = units[i] ? align_down(start + length, units[i]) : 0;

        if (end > start && (end - start) % copy->grain == 0)
            return end - start;
    }
    return length;
}

static bool host_suits(const struct copy *copy, const struct leg *leg)
{
    (void)copy;
    return leg_route(leg)->path == ROUTE_HOST;
}

static uint64_t host_start(const struct leg_group *group, struct offer offer)
{
    struct copy *copy = group->copy;
    struct room room;

    if (!room_find(group, &room, &offer))
        return 0;

    struct range span = step_next_span(copy, group->legs[0]);
    uint32_t unit = sparse_unit(copy, &room);
    uint64_t wanted = MAX(offer.max_bytes / group->count, room.write_unit);
    struct stretch stretch = {STRETCH_DATA, span.length};
    if (room.source.can_map && room.max_zero >= unit)
        stretch = holes_look(&copy->holes[0], copy->spec.source, span.source, span.length, unit);
    if (stretch.kind == STRETCH_UNKNOWN)
        return 0;

    bool is_hole = stretch.kind == STRETCH_HOLE;
    wanted = is_hole ? MAX(align_down(MIN(wanted, room.max_zero), unit), unit)
                     : step_transfer_length(copy, wanted, room.max_transfer);
    span.length = MIN(stretch.length, group->max_length);
    if (wanted < span.length)
        span.length = is_hole ? wanted : preferred_length(copy, &room, span.destination, wanted);

    struct step *step = step_begin(copy, span, is_hole ? 0 : buffer_bytes(copy, &room, span));
    uint64_t charge = room_add_pieces(step, group, &room, offer.now);
    step->is_hole = is_hole;
    step->run_unit = unit;
    step->search = is_hole ? NULL : room.search;
    if (is_hole && room.search)
        depth_interrupt(room.search); /* holes pass at another speed than data */
    if (is_hole)
        write_all(step, NULL);
    else
        step_read_source(step, read_done);
    return charge;
}

const struct step_kind host_step = {.suits = host_suits, .start = host_start, .is_shared = true};

static void old_block_read(struct io *io)
{
    struct piece *piece = container_of(io, struct piece, io);

    if (io->status != 0)
        step_end_piece(piece, io);
    else
        step_read_source(piece->step, read_done);
}

static bool tail_suits(const struct copy *copy, const struct leg *leg)
{
    return end_can(copy->spec.source, END_HAS_TAIL) &&
           step_next_span(copy, leg).length < copy->grain;
}

/* The tail is read over what the destination holds, so the rest of its block stays as it was. */
static uint64_t tail_start(const struct leg_group *group, struct offer offer)
{
    struct leg *leg = group->legs[0];
    struct room room;

    if (!room_find(group, &room, &offer))
        return 0;

    struct step *step = step_begin(group->copy, step_next_span(group->copy, leg), BUFFER_SIZE);
    uint64_t charge = room_add_pieces(step, group, &room, offer.now);
    if (step->span.length % leg_destination(leg)->format.block_size == 0)
        step_read_source(step, read_done);
    else
        step_read_destination(step->pieces, step->slice.data, old_block_read);
    return charge;
}

const struct step_kind tail_step = {.suits = tail_suits, .start = tail_start};
