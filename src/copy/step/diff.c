/*
 * Reads the source once and each destination in turn, and finds where they differ. A comparison
 * counts those bytes, and a copy that skips identical ones writes them.
 */
#include "../report/report.h"
#include "mend.h"
#include "reachd/nvme/protection.h"
#include "room.h"

#include <stdlib.h>

#define LEAST_WRITE (HALF_BUFFER / 64)
#define LARGEST_WRITE_UNIT (64 * KIB)
#define SECTOR 512
#define DIFFERS 'd'

struct diff {
    struct step *step;
    struct mend mend;
    size_t current, count;
    struct {
        struct piece *piece;
        struct mend_route route;
    } legs[];
};

/* An earlier job may have extended a file since it was opened. */
static uint64_t size_now(const struct end *end)
{
    return end->confirmed_size != UINT64_MAX ? end->confirmed_size : end->size;
}

/* How much of the span the destination has. Only in a comparison can it be too short. */
static uint64_t length_within(const struct end *end, struct range span)
{
    if (end->destination)
        return span.length;
    return MIN(span.length, size_now(end) - MIN(span.destination, size_now(end)));
}

static void count_different(struct piece *piece, uint64_t offset, uint64_t bytes)
{
    if (!piece->made.bytes_different)
        piece->made.first_difference = offset;
    piece->made.bytes_different += bytes;
}

static void note_different(const struct copy *copy, uint64_t position, uint64_t length)
{
    if (copy->report)
        report_note(copy->report, position, length, DIFFERS);
}

/* Whatever lies past the end of the shorter one of the two counts as different. */
static void count_lengths(const struct copy *copy, struct piece *piece, struct range span,
                          uint64_t position)
{
    const struct end *end = leg_destination(piece->leg);
    uint64_t within = length_within(end, span), span_end = span.destination + span.length;
    uint64_t whole = align_down(within, copy->grain);

    if (within < span.length) {
        count_different(piece, span.destination + within, span.length - within);
        note_different(copy, position + whole, span.length - whole);
    }
    /* A disk is expected to be larger than its image, but a file holds nothing else. */
    if (copy->spec.to_end && position + span.length == copy->total && end_can(end, END_GROWS) &&
        size_now(end) > span_end)
        count_different(piece, span_end, size_now(end) - span_end);
}

static void compare(struct piece *piece)
{
    const struct step *step = piece->step;
    const struct copy *copy = step->copy;
    const struct block_format *format = &copy->spec.source->format;
    const uint8_t *a = step->slice.data, *b = a + HALF_BUFFER;
    uint64_t within = length_within(leg_destination(piece->leg), step->span);
    uint64_t unit = MAX(copy->grain, SECTOR), first = format_first_difference(format, a, b, within);

    for (uint64_t at = first < within ? align_down(first, unit) : within; at < within; at += unit) {
        uint64_t bytes =
            format_count_differences(format, (struct format_part){a, within, at},
                                     (struct format_part){b, within, at}, MIN(unit, within - at));

        if (!bytes)
            continue;
        count_different(piece, step->span.destination + first, bytes);
        note_different(copy, step->position + at, MIN(unit, step->span.length - at));
    }
    count_lengths(copy, piece, step->span, step->position);
}

static void read_destination(struct diff *diff);

/* If the source could not be read, that ends every leg's piece. */
static void finish_leg(struct diff *diff, const struct io *failed)
{
    bool ends_all = failed == &diff->step->read;

    do
        step_end_piece(diff->legs[diff->current++].piece, failed);
    while (ends_all && diff->current < diff->count);
    if (diff->current < diff->count)
        read_destination(diff);
    else
        free(diff);
}

static void mended(struct mend *mend, const struct io *failed)
{
    finish_leg(container_of(mend, struct diff, mend), failed);
}

static void one_read_done(struct step *step)
{
    struct diff *diff = step->diff;
    struct piece *piece = diff->legs[diff->current].piece;

    if (--step->open_reads > 0)
        return;
    if (step->read.status != 0 || piece->io.status != 0) {
        finish_leg(diff, step->read.status != 0 ? &step->read : &piece->io);
    } else if (step->copy->spec.compare) {
        compare(piece);
        finish_leg(diff, NULL);
    } else {
        diff->mend.piece = piece;
        diff->mend.route = diff->legs[diff->current].route;
        mend_start(&diff->mend);
    }
}

static void destination_read(struct io *io)
{
    one_read_done(container_of(io, struct piece, io)->step);
}

static void read_destination(struct diff *diff)
{
    struct step *step = diff->step;
    struct piece *piece = diff->legs[diff->current].piece;
    struct end *end = leg_destination(piece->leg);

    step->open_reads++;
    step_submit(
        step, &piece->io,
        &(struct io){.kind = IO_READ,
                     .end = end,
                     .offset = step->span.destination,
                     .length = align_up(length_within(end, step->span), end->format.block_size),
                     .data = step->slice.data + HALF_BUFFER,
                     .done = destination_read});
}

static void source_read(struct io *io)
{
    struct step *step = container_of(io, struct step, read);
    const struct copy *copy = step->copy;

    if (io->status == 0 && copy->spec.source->format.metadata_size)
        step_move_tags(step);
    else if (io->status == 0 && copy->spec.sparse && !copy->spec.compare &&
             io->length >= copy->grain)
        step->has_runs = zero_runs_find(&step->runs, io->data, io->length, step->run_unit);
    one_read_done(step);
}

/* Whether the span starts with a hole in every end, and how far the answer holds. */
static struct stretch common_stretch(const struct leg_group *group, const struct room *room,
                                     struct range span)
{
    struct copy *copy = group->copy;
    uint64_t unit = MAX(copy->grain, ZERO_UNIT_LEAST);
    struct stretch stretch = {STRETCH_DATA, span.length};

    if (!copy->spec.sparse || copy->spec.source->format.metadata_size || !room->source.can_map)
        return stretch;
    stretch = holes_look(&copy->holes[0], copy->spec.source, span.source, span.length, unit);
    for (size_t i = 0; i < group->count && stretch.kind == STRETCH_HOLE; i++) {
        struct end *end = leg_destination(group->legs[i]);
        struct access access;

        if (!end_access(end, &access) || !access.can_map)
            return (struct stretch){STRETCH_DATA, span.length};

        struct stretch own = holes_look(&copy->holes[1 + leg_index(group->legs[i])], end,
                                        span.destination, length_within(end, span), unit);
        stretch = (struct stretch){own.kind, MIN(own.length, stretch.length)};
    }
    return stretch;
}

/* Needs no I/O, so it costs next to nothing of a rate. */
static uint64_t pass_over(const struct leg_group *group, struct range span)
{
    for (size_t i = 0; i < group->count; i++) {
        uint64_t position = leg_cursor(group->legs[i])->issued;
        struct piece *piece = leg_add_piece(group->legs[i], span.length, FEEDER_SOURCE);

        if (group->copy->spec.compare)
            count_lengths(group->copy, piece, span, position);
        else
            piece->made.bytes_skipped = span.length;
        leg_end_piece(piece);
    }
    return 1;
}

/* A drive rewrites a whole unit of its own for any part of one, so smaller writes spare nothing. */
static uint32_t write_unit(const struct copy *copy, const struct room *room)
{
    uint32_t least = MAX(copy->grain, LEAST_WRITE);
    bool fits = room->write_unit % least == 0 && room->write_unit <= LARGEST_WRITE_UNIT;

    return fits ? MAX((uint32_t)room->write_unit, least) : least;
}

static void begin_diff(struct step *step, const struct leg_group *group, uint32_t unit)
{
    struct diff *diff = xcalloc(1, sizeof(*diff) + group->count * sizeof(diff->legs[0]));

    diff->step = step;
    diff->mend.unit = step->run_unit = unit;
    diff->mend.done = mended;
    for (struct piece *piece = step->pieces; piece; piece = piece->sibling) {
        diff->legs[diff->count].piece = piece;
        diff->legs[diff->count++].route = mend_route_of(step->copy, piece->leg, step->span);
    }
    step->diff = diff;
    step->open_reads = 1;
    step_read_source(step, source_read);
    read_destination(diff);
}

static bool diff_suits(const struct copy *copy, const struct leg *leg)
{
    (void)leg;
    return copy->spec.compare || copy->spec.skip_identical;
}

static uint64_t diff_start(const struct leg_group *group, struct offer offer)
{
    struct copy *copy = group->copy;
    struct room room;

    if (!room_find(group, &room, &offer))
        return 0;

    struct range span = step_next_span(copy, group->legs[0]);
    uint64_t within = length_within(leg_destination(group->legs[0]), span);
    if (within == 0)
        return pass_over(group, span);

    struct stretch stretch = common_stretch(group, &room, span);
    if (stretch.kind == STRETCH_UNKNOWN)
        return 0;
    span.length = MIN(MIN(span.length, align_up(MIN(stretch.length, within), copy->grain)),
                      group->max_length);
    if (stretch.kind == STRETCH_HOLE)
        return pass_over(group, span);

    uint32_t unit = write_unit(copy, &room);
    uint64_t most = step_transfer_length(copy, offer.max_bytes / group->count,
                                         MIN(room.max_transfer, HALF_BUFFER));
    span.length = MIN(span.length, most > unit ? align_down(most, unit) : most);

    struct step *step = step_begin(copy, span, BUFFER_SIZE);
    uint64_t charge = room_add_pieces(step, group, &room, offer.now);
    begin_diff(step, group, unit);
    return charge;
}

const struct step_kind diff_step = {.suits = diff_suits, .start = diff_start, .is_shared = true};
