#include "digest_step.h"

#include "flow.h"
#include "stream.h"

#include <stdlib.h>

#define DIGEST_DEPTH 8

/* One step's share. The parts of a leg end in order, so that a repeated one is not added twice. */
struct digest_part {
    struct piece *piece;
    struct work work;
    uint64_t digest;
    bool is_ready;
    STAILQ_ENTRY(digest_part) entry;
};

static struct digest_check *check_of(const struct piece *piece)
{
    return stream_flow_digest_check(piece->step->copy, piece->leg);
}

static void compare_digests(const struct digest_check *check, struct piece *last)
{
    struct end *source = last->step->copy->spec.source;
    struct error error;

    if (check->digest == pump_status(stream_of(source)->pump).digest)
        return;
    error_format(&error, EIO, "verification failed: %s differs from what was read from %s",
                 leg_destination(last->leg)->name, source->name);
    leg_give_up(last->leg, &error);
    leg_cursor(last->leg)->status->bytes_verified = 0;
    /* This keeps the piece from being counted. */
    last->failure = (struct failure){.status = IO_NOT_SENT, .end = source};
}

static void end_ready_parts(struct digest_check *check)
{
    for (struct digest_part *part; (part = STAILQ_FIRST(&check->parts)) && part->is_ready;) {
        struct piece *piece = part->piece;

        STAILQ_REMOVE_HEAD(&check->parts, entry);
        if (piece->io.status == 0 && piece->step->span.source == check->position) {
            check->digest += part->digest;
            check->position += piece->length;
            if (check->position == piece->step->copy->total)
                compare_digests(check, piece);
        }
        free(part);
        step_end_piece(piece, piece->io.status ? &piece->io : NULL);
    }
}

/* A clone has put zeroes in place of the first bytes, and only zeroes turn back into those here. */
static void restore_held_bytes(const struct piece *piece)
{
    const struct copy *copy = piece->step->copy;
    uint64_t start = piece->step->span.source, end = MIN(start + piece->length, copy->held);
    struct edit hold;

    if (start >= end || !edits_find(copy->spec.edits, EDIT_HOLD, 0, &hold))
        return;
    for (uint64_t at = start; at < end; at++)
        piece->io.data[at - start] ^= hold.data[at];
}

static void compute_digest(struct work *work)
{
    struct digest_part *part = container_of(work, struct digest_part, work);
    const struct piece *piece = part->piece;

    if (piece->io.status != 0)
        return;
    restore_held_bytes(piece);
    part->digest = stream_digest(piece->step->span.source, piece->io.data, piece->length);
}

static void digest_computed(struct work *work)
{
    struct digest_part *part = container_of(work, struct digest_part, work);

    part->is_ready = true;
    end_ready_parts(check_of(part->piece));
}

static void destination_read(struct io *io)
{
    struct piece *piece = container_of(io, struct piece, io);
    struct digest_part *part = STAILQ_FIRST(&check_of(piece)->parts);

    while (part->piece != piece)
        part = STAILQ_NEXT(part, entry);
    loop_offload(io->end->engine->loop, &part->work);
}

static bool digest_suits(const struct copy *copy, const struct leg *leg)
{
    return leg_cursor(leg)->pass == PASS_VERIFY && end_can(copy->spec.source, END_STREAM);
}

static uint64_t digest_start(const struct leg_group *group, struct offer offer)
{
    struct copy *copy = group->copy;
    struct leg *leg = group->legs[0];
    struct access access;

    if (!step_fits_leg(leg, step_depth(copy, DIGEST_DEPTH)) ||
        !end_access(leg_destination(leg), &access) ||
        !step_passes_gate(copy, access.gate, true, true, &offer))
        return 0;

    uint64_t position = leg_cursor(leg)->issued, unit = MAX(DIGEST_BLOCK, copy->grain);
    uint64_t wanted = MIN(offer.max_bytes, MIN(access.max_transfer, BUFFER_SIZE));
    struct range span = {position, copy->spec.ranges->destination_start + position,
                         MIN(copy->total - position, MAX(align_down(wanted, unit), unit))};
    struct step *step = step_begin(copy, span, BUFFER_SIZE);
    struct digest_check *check = stream_flow_digest_check(copy, leg);
    struct digest_part *part = xcalloc(1, sizeof(*part));

    if (!position)
        check->position = check->digest = 0;
    part->piece = step_add_piece(step, leg, FEEDER_SOURCE);
    part->work = (struct work){.run = compute_digest, .done = digest_computed};
    STAILQ_INSERT_TAIL(&check->parts, part, entry);
    gate_charge(access.gate, copy, offer.now, span.length);
    step_read_destination(part->piece, step->slice.data, destination_read);
    return span.length;
}

const struct step_kind digest_step = {.suits = digest_suits, .start = digest_start};
