/* Verification: the source and the destination are read into the two halves of one buffer. */
#include "gate.h"
#include "reachd/nvme/protection.h"
#include "step.h"

#define COMPARE_DEPTH 8
#define HALF (BUFFER_SIZE / 2)

static void compare(struct step *step)
{
    struct piece *piece = step->pieces;
    const struct end *source = step->copy->source, *copied = piece->leg->end;
    uint64_t block_size = source->format.block_size, length = step->span.length;

    protection_move_tags(&source->format, step->read.data, length / block_size,
                         (source->base + step->span.source) / block_size,
                         (copied->base + step->span.destination) / block_size);

    uint64_t same =
        format_first_difference(&source->format, step->read.data, piece->io.data, length);
    piece->differs = same < length;
    piece->difference = step->span.destination + same;
}

static void one_read_done(struct step *step)
{
    struct piece *piece = step->pieces;

    if (--step->open_reads > 0)
        return;
    if (step->read.status != 0 || piece->io.status != 0) {
        piece_end(piece, piece->io.status != 0 ? &piece->io : &step->read);
        return;
    }
    compare(step);
    piece_end(piece, NULL);
}

static void source_read(struct io *io)
{
    one_read_done(container_of(io, struct step, read));
}

static void destination_read(struct io *io)
{
    one_read_done(container_of(io, struct piece, io)->step);
}

uint64_t compare_step_start(struct leg *leg, struct offer offer)
{
    struct copy *copy = leg->copy;
    struct access source, destination;

    if (!leg_takes_piece(leg, COMPARE_DEPTH) || !end_access(copy->source, &source) ||
        !end_access(leg->end, &destination) ||
        !step_passes_gate(copy, source.gate, true, true, &offer) ||
        !step_passes_gate(copy, destination.gate, false, true, &offer))
        return 0;

    struct range span = leg_next_span(leg);
    uint64_t space = MIN(HALF, MIN(source.max_transfer, destination.max_transfer));
    span.length = MIN(MIN(span.length, leg_goal(leg) - leg->issued),
                      step_transfer_length(copy, offer.max_bytes, space));

    struct step *step = step_begin(copy, span, BUFFER_SIZE);
    struct piece *piece = step_add_piece(step, leg);
    gate_charge(destination.gate, copy, offer.now, span.length);
    if (source.gate != destination.gate)
        gate_charge(source.gate, copy, offer.now, span.length);
    step->open_reads = 2;
    step_submit(step, &step->read,
                &(struct io){.kind = IO_READ,
                             .end = copy->source,
                             .offset = span.source,
                             .length = span.length,
                             .data = step->slice.data,
                             .done = source_read});
    step_submit(step, &piece->io,
                &(struct io){.kind = IO_READ,
                             .end = leg->end,
                             .offset = span.destination,
                             .length = align_up(span.length, leg->end->format.block_size),
                             .data = step->slice.data + HALF,
                             .done = destination_read});
    return span.length;
}
