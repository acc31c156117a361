#include "step.h"

#include "../report/report.h"
#include "reachd/nvme/protection.h"
#include "timed.h"

#include <math.h>
#include <stdlib.h>

/* Pieces that have ended wait to retire behind a slow one; this bounds them. */
#define MAX_QUEUED_PIECES 512
/* A copy that needs two gates at once would otherwise starve among copies that need only one. */
#define SECOND_GATE_SLACK 4
#define PAGE (4 * KIB)

static bool is_undisturbed(const struct gate *gate, double now)
{
    return !gate->pace.rate && now >= gate->shared_until;
}

struct depth_search *step_join_search(const struct copy *copy, struct depth_search *search,
                                      const struct gate *a, const struct gate *b,
                                      const struct offer *offer)
{
    bool may = !copy->spec.depth && offer->max_bytes == UINT64_MAX &&
               is_undisturbed(a, offer->now) && is_undisturbed(b, offer->now);

    /* A sample must not span two copies, or the idle time between them. */
    if (!may || !copy->has_issued)
        depth_interrupt(search);
    return may ? search : NULL;
}

uint32_t step_depth(const struct copy *copy, uint32_t usual)
{
    return copy->spec.depth ? copy->spec.depth : usual;
}

bool step_fits_leg(const struct leg *leg, uint32_t depth)
{
    const struct piece_queue *pieces = leg_pieces(leg);

    return pieces->active < depth && pieces->count < MAX_QUEUED_PIECES && leg_wants_piece(leg);
}

struct range step_next_span(const struct copy *copy, const struct leg *leg)
{
    const struct ranges *ranges = copy->spec.ranges;
    uint64_t into;
    const struct range *range =
        &ranges->items[ranges_locate(ranges, leg_cursor(leg)->issued, &into)];
    uint64_t left = range->length - into, whole = align_down(left, copy->grain);

    whole = MIN(whole, copy_ready_after(copy, leg_cursor(leg)->issued));
    return (struct range){range->source + into, range->destination + into, whole ? whole : left};
}

bool step_may_take_buffer(const struct copy *copy, const struct gate *gate)
{
    return gate->buffer_bytes < copy->engine->pool.free_count * BUFFER_SIZE;
}

bool step_passes_gate(const struct copy *copy, const struct gate *gate, bool first, bool buffered,
                      struct offer *offer)
{
    uint64_t slack = !first && copy->in_flight == 0 ? SECOND_GATE_SLACK : 0;

    if (gate->load >= gate->limit + slack)
        return false;
    if (buffered && !step_may_take_buffer(copy, gate))
        return false;
    if (gate->pace.rate && gate->pace.ready_at > offer->now) {
        *offer->retry_at = fmin(*offer->retry_at, gate->pace.ready_at);
        return false;
    }
    offer->max_bytes = MIN(offer->max_bytes, pace_slice(&gate->pace));
    return true;
}

uint64_t step_transfer_length(const struct copy *copy, uint64_t wanted, uint64_t space)
{
    const struct block_format *format = &copy->spec.source->format;
    uint64_t fits = space / format_buffer_size(format, format->block_size) * format->block_size;
    uint64_t length = MIN(wanted, fits);

    if (copy->spec.command_bytes)
        length = MIN(length, copy->spec.command_bytes);
    if (length > PAGE)
        length = align_down(length, PAGE);
    return MAX(align_down(length, copy->grain), copy->grain);
}

struct step *step_begin(struct copy *copy, struct range span, uint64_t buffer_bytes)
{
    struct engine *engine = copy->engine;
    struct step *step = SLIST_FIRST(&engine->spare_steps);

    if (step)
        SLIST_REMOVE_HEAD(&engine->spare_steps, entry);
    else
        step = xcalloc(1, sizeof(*step));
    *step = (struct step){.copy = copy, .span = span, .offload = step->offload};
    if (buffer_bytes)
        step->slice = pool_take(&engine->pool, &copy->open_buffer, buffer_bytes);
    copy->in_flight++;
    copy->has_issued = true;
    return step;
}

static void step_end(struct step *step)
{
    struct engine *engine = step->copy->engine;

    if (step->slice.buffer)
        pool_return(&engine->pool, &step->copy->open_buffer, step->slice);
    if (step->search)
        depth_note(step->search, monotonic_now(), step->span.length, step->copy->in_flight);
    step->copy->in_flight--;
    SLIST_INSERT_HEAD(&engine->spare_steps, step, entry);
}

struct piece *step_add_piece(struct step *step, struct leg *leg, int feeder)
{
    step->position = leg_cursor(leg)->issued;

    struct piece *piece = leg_add_piece(leg, step->span.length, feeder);
    piece->step = step;
    piece->sibling = step->pieces;
    step->pieces = piece;
    step->open_pieces++;
    timed_join(piece);
    if (leg_cursor(leg)->pass == PASS_COPY && leg_destination(leg)->destination)
        end_note_write(leg_destination(leg), step->span.destination, piece->length);
    return piece;
}

void step_submit(struct step *step, struct io *io, const struct io *operation)
{
    uint64_t port_id = operation->offload ? operation->offload->port_id : 0;
    struct access access;

    *io = *operation;
    io->slice = step->slice;
    io->latency = &step->copy->latency;
    if (io->kind == IO_READ && io->end == step->copy->spec.source)
        io->zero_before = step->copy->held;
    if (io->end->ops->access(io->end, port_id, &access))
        io_submit(io, access.gate);
    else
        io_finish_soon(io, IO_NOT_SENT);
}

void step_read_source(struct step *step, void (*done)(struct io *io))
{
    step_submit(step, &step->read,
                &(struct io){.kind = IO_READ,
                             .end = step->copy->spec.source,
                             .offset = step->span.source,
                             .length = step->span.length,
                             .data = step->slice.data,
                             .done = done});
}

void step_read_destination(struct piece *piece, uint8_t *data, void (*done)(struct io *io))
{
    struct end *end = leg_destination(piece->leg);

    step_submit(piece->step, &piece->io,
                &(struct io){.kind = IO_READ,
                             .end = end,
                             .offset = piece->step->span.destination,
                             .length = align_up(piece->length, end->format.block_size),
                             .data = data,
                             .done = done});
}

void step_move_tags(struct step *step)
{
    const struct end *from = step->copy->spec.source, *to = leg_destination(step->pieces->leg);
    uint64_t block_size = from->format.block_size;

    protection_move_tags(&from->format, step->slice.data, step->span.length / block_size,
                         (from->base + step->span.source) / block_size,
                         (to->base + step->span.destination) / block_size);
}

void step_end_piece(struct piece *piece, const struct io *failed)
{
    struct step *step = piece->step;

    if (failed)
        piece->failure = failure_of(failed);
    if (failed && step->search)
        depth_interrupt(step->search);
    timed_leave(piece, !failed);
    if (step->copy->report)
        report_judge(step->copy->report, piece, step->position, failed == &step->read);
    if (--step->open_pieces == 0)
        step_end(step);
    leg_end_piece(piece);
}

void steps_free_spares(struct engine *engine)
{
    for (struct step *step; (step = SLIST_FIRST(&engine->spare_steps));) {
        SLIST_REMOVE_HEAD(&engine->spare_steps, entry);
        free(step->offload);
        free(step);
    }
    pieces_free_spares(engine);
}
