#include "step.h"

#include "gate.h"
#include "reachd/nvme/protection.h"

#include <math.h>
#include <stdlib.h>

/* Pieces that have ended wait to retire behind a slow one; this bounds them. */
#define MAX_QUEUED_PIECES 512
/* A copy that needs two gates at once would otherwise starve among copies that need only one. */
#define SECOND_GATE_SLACK 4
#define PAGE (4 * KIB)

bool copy_may_search(const struct copy *copy, const struct gate *gate, const struct offer *offer)
{
    return !copy->spec.depth && offer->max_bytes == UINT64_MAX && !gate->pace.rate &&
           offer->now >= gate->shared_until;
}

struct depth_search *copy_join_search(const struct copy *copy, struct depth_search *search,
                                      bool may)
{
    if (!may || !copy->has_issued)
        depth_interrupt(search);
    return may ? search : NULL;
}

bool leg_takes_piece(const struct leg *leg, uint32_t depth)
{
    uint32_t chosen = leg->copy->spec.depth;

    return leg->active < (chosen ? chosen : depth) && leg->queued < MAX_QUEUED_PIECES &&
           leg->prepared && leg->issued < leg_goal(leg) && leg_is_sound(leg);
}

struct range leg_next_span(const struct leg *leg)
{
    const struct ranges *ranges = leg->copy->spec.ranges;
    uint64_t into;
    const struct range *range = &ranges->items[ranges_locate(ranges, leg->issued, &into)];
    uint64_t left = range->length - into, whole = align_down(left, leg->copy->grain);

    return (struct range){range->source + into, range->destination + into, whole ? whole : left};
}

bool leg_at_tail(const struct leg *leg)
{
    return end_can(leg->copy->source, END_HAS_TAIL) && leg->issued < leg->copy->total &&
           leg_next_span(leg).length < leg->copy->grain;
}

bool step_passes_gate(const struct copy *copy, const struct gate *gate, bool first, bool buffered,
                      struct offer *offer)
{
    uint64_t slack = !first && copy->in_flight == 0 ? SECOND_GATE_SLACK : 0;

    if (gate->load >= gate->limit + slack)
        return false;
    /* A gate never gets more buffers than are left, so a hung device cannot take them all. */
    if (buffered && gate->buffer_bytes >= copy->engine->pool.free_count * BUFFER_SIZE)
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
    const struct block_format *format = &copy->source->format;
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

struct piece *step_add_piece(struct step *step, struct leg *leg)
{
    struct engine *engine = step->copy->engine;
    struct piece *piece = STAILQ_FIRST(&engine->spare_pieces);

    if (piece)
        STAILQ_REMOVE_HEAD(&engine->spare_pieces, entry);
    else
        piece = xcalloc(1, sizeof(*piece));
    *piece = (struct piece){
        .leg = leg, .step = step, .sibling = step->pieces, .length = step->span.length};
    step->pieces = piece;
    step->open_pieces++;
    STAILQ_INSERT_TAIL(&leg->pieces, piece, entry);
    leg->queued++;
    leg->active++;
    leg->issued += piece->length;
    if (leg->phase == PHASE_COPY)
        end_note_write(leg->end, step->span.destination, piece->length);
    return piece;
}

void step_submit(struct step *step, struct io *io, const struct io *operation)
{
    uint64_t port_id = operation->offload ? operation->offload->port_id : 0;
    struct access access;

    *io = *operation;
    io->slice = step->slice;
    io->latency = &step->copy->latency;
    if (io->end->ops->access(io->end, port_id, &access))
        io_submit(io, access.gate);
    else
        io_finish_soon(io, IO_NOT_SENT);
}

static void count_copied(struct leg *leg, const struct piece *piece)
{
    struct leg_progress *written = &leg->status->written;
    struct engine_totals *totals = &leg->copy->engine->totals;

    written->position += piece->length;
    written->bytes_device += piece->made.bytes_device;
    written->bytes_host += piece->made.bytes_host;
    written->bytes_sparse += piece->made.bytes_sparse;
    *(piece->fast ? &totals->bytes_fast : &totals->bytes_device) += piece->made.bytes_device;
    totals->bytes_host += piece->made.bytes_host;
    totals->bytes_sparse += piece->made.bytes_sparse;
}

/* Nothing after the first piece that failed or differed counts. */
static void retire(struct leg *leg, const struct piece *piece)
{
    if (leg->differs)
        return;
    if (piece->trouble.status && (!leg->trouble.status || leg->trouble.status == IO_NOT_SENT))
        leg->trouble = piece->trouble;
    if (leg->trouble.status)
        return;
    if (piece->differs) {
        leg->differs = true;
        leg->difference = piece->difference;
        return;
    }
    if (leg->phase == PHASE_COPY)
        count_copied(leg, piece);
    else
        leg->compared += piece->length;
    if (leg->phase == PHASE_VERIFY)
        leg->status->bytes_verified = leg->compared;

    uint64_t reached = leg->phase == PHASE_COPY ? leg->status->written.position : leg->compared;
    if (reached > leg->high_water) {
        leg->high_water = reached;
        leg->failures = leg->path_failures = 0;
    }
}

void piece_end(struct piece *piece, const struct io *failed)
{
    struct leg *leg = piece->leg;
    struct engine *engine = leg->copy->engine;

    if (failed)
        trouble_note(&piece->trouble, failed);
    if (failed && piece->step->search)
        depth_interrupt(piece->step->search);
    leg->halted |= failed || piece->differs;
    piece->ended = true;
    leg->active--;
    if (--piece->step->open_pieces == 0)
        step_end(piece->step);

    while ((piece = STAILQ_FIRST(&leg->pieces)) && piece->ended) {
        STAILQ_REMOVE_HEAD(&leg->pieces, entry);
        leg->queued--;
        retire(leg, piece);
        STAILQ_INSERT_HEAD(&engine->spare_pieces, piece, entry);
    }
    copy_nudge(leg->copy);
}

void steps_free_spares(struct engine *engine)
{
    for (struct step *step; (step = SLIST_FIRST(&engine->spare_steps));) {
        SLIST_REMOVE_HEAD(&engine->spare_steps, entry);
        free(step->offload);
        free(step);
    }
    for (struct piece *piece; (piece = STAILQ_FIRST(&engine->spare_pieces));) {
        STAILQ_REMOVE_HEAD(&engine->spare_pieces, entry);
        free(piece);
    }
}
