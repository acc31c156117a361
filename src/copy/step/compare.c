/* Verification: the source and the destination are read into the two halves of one buffer. */
#include "reachd/nvme/protection.h"
#include "step.h"

#define COMPARE_DEPTH 8
#define HALF (BUFFER_SIZE / 2)

static void compare(struct step *step)
{
    struct piece *piece = step->pieces;
    uint64_t length = step->span.length;

    step_move_tags(step);

    uint64_t same = format_first_difference(&step->copy->spec.source->format, step->read.data,
                                            piece->io.data, length);
    if (same < length)
        piece->difference = step->span.destination + same;
}

static void one_read_done(struct step *step)
{
    struct piece *piece = step->pieces;

    if (--step->open_reads > 0)
        return;
    if (step->read.status != 0 || piece->io.status != 0) {
        step_end_piece(piece, piece->io.status != 0 ? &piece->io : &step->read);
        return;
    }
    compare(step);
    step_end_piece(piece, NULL);
}

static void source_read(struct io *io)
{
    one_read_done(container_of(io, struct step, read));
}

static void destination_read(struct io *io)
{
    one_read_done(container_of(io, struct piece, io)->step);
}

static bool compare_suits(const struct copy *copy, const struct leg *leg)
{
    (void)copy;
    return leg_cursor(leg)->pass != PASS_COPY;
}

static uint64_t compare_start(const struct leg_group *group, struct offer offer)
{
    struct copy *copy = group->copy;
    struct leg *leg = group->legs[0];
    const struct cursor *cursor = leg_cursor(leg);
    struct access source, destination;

    if (!step_fits_leg(leg, step_depth(copy, COMPARE_DEPTH)) ||
        !end_access(copy->spec.source, &source) ||
        !end_access(leg_destination(leg), &destination) ||
        !step_passes_gate(copy, source.gate, true, true, &offer) ||
        !step_passes_gate(copy, destination.gate, false, true, &offer))
        return 0;

    struct range span = step_next_span(copy, leg);
    uint64_t space = MIN(HALF, MIN(source.max_transfer, destination.max_transfer));
    span.length = MIN(MIN(span.length, cursor_goal(cursor) - cursor->issued),
                      step_transfer_length(copy, offer.max_bytes, space));

    struct step *step = step_begin(copy, span, BUFFER_SIZE);
    struct piece *piece = step_add_piece(step, leg, FEEDER_SOURCE);
    gate_charge(destination.gate, copy, offer.now, span.length);
    if (source.gate != destination.gate)
        gate_charge(source.gate, copy, offer.now, span.length);
    step->open_reads = 2;
    step_read_source(step, source_read);
    step_read_destination(piece, step->slice.data + HALF, destination_read);
    return span.length;
}

const struct step_kind compare_step = {.suits = compare_suits, .start = compare_start};
