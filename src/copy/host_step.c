/* Through the host: one read of the source, and a write to each leg that stands at that place. */
#include "gate.h"
#include "reachd/nvme/protection.h"
#include "step.h"

#define USUAL_DEPTH 16
#define MOST_DEPTH 64

static void write_next(struct piece *piece);

static void write_done(struct io *io)
{
    struct piece *piece = container_of(io, struct piece, io);
    uint64_t length = MIN(io->length, piece->length - piece->made.position);

    if (io->status != 0) {
        piece_end(piece, io);
        return;
    }
    piece->made.position += length;
    *(io->kind == IO_ZERO ? &piece->made.bytes_sparse : &piece->made.bytes_host) += length;
    write_next(piece);
}

/* The bytes of one IO_ZERO, or 0 if the leg's zeroes have to be written like any data. */
static uint64_t zero_limit(const struct leg *leg)
{
    struct access access;

    if (!leg->copy->spec.sparse || leg->end->cannot_zero || leg->end->format.metadata_size ||
        !end_access(leg->end, &access))
        return 0;
    return access.max_zero;
}

/* The piece's next run of data or zeroes, as an operation. */
static struct io next_run(const struct piece *piece)
{
    const struct step *step = piece->step;
    struct end *end = piece->leg->end;
    uint64_t at = piece->made.position, length = piece->length - at;
    uint64_t limit = step->is_hole || step->has_runs ? zero_limit(piece->leg) : 0;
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
    piece_end(piece, NULL);
}

static void write_all(struct step *step, const struct io *failed)
{
    for (struct piece *piece = step->pieces, *next; piece; piece = next) {
        next = piece->sibling;
        if (failed)
            piece_end(piece, failed);
        else
            write_next(piece);
    }
}

static void read_done(struct io *io)
{
    struct step *step = container_of(io, struct step, read);
    const struct copy *copy = step->copy;
    const struct end *source = copy->source, *first = step->pieces->leg->end;
    uint64_t block_size = source->format.block_size;

    if (io->status == 0 && source->format.metadata_size) {
        protection_move_tags(&source->format, io->data, io->length / block_size,
                             (source->base + step->span.source) / block_size,
                             (first->base + step->span.destination) / block_size);
    } else if (io->status == 0 && copy->spec.sparse && io->length >= copy->grain) {
        step->has_runs = zero_runs_find(&step->runs, io->data, io->length, copy->grain);
    }
    write_all(step, io->status != 0 ? io : NULL);
}

static void read_source(struct step *step)
{
    step_submit(step, &step->read,
                &(struct io){.kind = IO_READ,
                             .end = step->copy->source,
                             .offset = step->span.source,
                             .length = step->span.length,
                             .data = step->slice.data,
                             .done = read_done});
}

/* The legs that one step serves, and what they allow it. */
struct party {
    struct leg *legs[COPY_MAX_DESTINATIONS];
    struct gate *gates[COPY_MAX_DESTINATIONS];
    size_t count;
    struct access source;
    uint64_t max_length; /* up to the next leg that is further on */
    uint64_t max_transfer, max_zero;
    struct depth_search *search; /* or NULL */
    uint32_t depth;
};

/* A leg in trouble is left behind. One that is still starting is waited for, to share its reads. */
static bool wants_host_step(struct leg *leg)
{
    return leg->route.path == ROUTE_HOST && leg->phase == PHASE_COPY &&
           leg->issued < leg->copy->total && leg_is_sound(leg) &&
           (leg->prepared || (!leg->started && leg->resume_at == 0)) && !leg_at_tail(leg) &&
           end_is_ready(leg->end);
}

/* Reference tags are moved in the buffer, so it serves only legs that put it at the same LBA. */
static bool can_share(const struct leg *a, const struct leg *b)
{
    return !format_tags_follow_lba(&a->end->format) || a->end->base == b->end->base;
}

/* The legs that are last go first, so that they catch up and the source is read once. */
static void gather_party(struct copy *copy, struct party *party)
{
    uint64_t last = UINT64_MAX, next = UINT64_MAX;

    party->count = 0;
    for (size_t i = 0; i < copy->spec.destination_count; i++) {
        struct leg *leg = &copy->legs[i];

        if (!wants_host_step(leg))
            continue;
        if (leg->issued < last) {
            next = last;
            last = leg->issued;
            party->count = 0;
        }
        if (leg->issued > last)
            next = MIN(next, leg->issued);
        else if (party->count == 0 || can_share(party->legs[0], leg))
            party->legs[party->count++] = leg;
    }
    party->max_length = next - last;
}

static void choose_depth(const struct copy *copy, struct party *party, struct gate *first,
                         const struct offer *offer)
{
    party->search = copy_join_search(copy, &first->host_depth,
                                     copy_may_search(copy, first, offer) &&
                                         copy_may_search(copy, party->source.gate, offer));
    if (party->search)
        party->depth = depth_choose(party->search, USUAL_DEPTH, USUAL_DEPTH, MOST_DEPTH);
    else
        party->depth = copy->spec.depth ? MIN(copy->spec.depth, MOST_DEPTH) : USUAL_DEPTH;
}

static bool admit_party(struct copy *copy, struct party *party, struct offer *offer)
{
    if (party->count == 0 || !end_access(copy->source, &party->source) ||
        !step_passes_gate(copy, party->source.gate, true, true, offer))
        return false;
    party->max_transfer = MIN(party->source.max_transfer, BUFFER_SIZE);
    party->max_zero = UINT64_MAX;
    for (size_t i = 0; i < party->count; i++) {
        struct leg *leg = party->legs[i];
        struct access access;

        if (!end_access(leg->end, &access))
            return false;
        if (i == 0)
            choose_depth(copy, party, access.gate, offer);
        if (!leg_takes_piece(leg, party->depth) ||
            !step_passes_gate(copy, access.gate, false, true, offer))
            return false;
        party->gates[i] = access.gate;
        party->max_transfer = MIN(party->max_transfer, access.max_transfer);
        party->max_zero = MIN(party->max_zero, zero_limit(leg));
    }
    return true;
}

static uint64_t begin_for_party(struct step *step, const struct party *party, double now)
{
    bool source_charged = false;

    for (size_t i = 0; i < party->count; i++) {
        step_add_piece(step, party->legs[i]);
        gate_charge(party->gates[i], step->copy, now, step->span.length);
        gate_widen(party->gates[i], now, party->depth);
        source_charged |= party->gates[i] == party->source.gate;
    }
    if (!source_charged)
        gate_charge(party->source.gate, step->copy, now, step->span.length);
    gate_widen(party->source.gate, now, party->depth);
    return step->span.length * party->count;
}

/*
 * Steps share buffers only in a queue that is deeper than the pool would otherwise allow. A copy's
 * first few do not, since gates count slices, and a lone slice holds a whole buffer.
 */
static uint64_t buffer_bytes(const struct copy *copy, const struct party *party, struct range span)
{
    if (party->depth <= USUAL_DEPTH || copy->in_flight < BUFFER_SIZE / SLICE_UNIT)
        return BUFFER_SIZE;
    return format_buffer_size(&copy->source->format, span.length);
}

uint64_t host_step_start(struct copy *copy, struct offer offer)
{
    struct party party;

    gather_party(copy, &party);
    if (!admit_party(copy, &party, &offer))
        return 0;

    struct range span = leg_next_span(party.legs[0]);
    uint64_t unit = MAX(copy->grain, ZERO_UNIT_LEAST), wanted = offer.max_bytes / party.count;
    struct stretch stretch = {STRETCH_DATA, span.length};
    if (party.source.can_map && party.max_zero >= unit)
        stretch = holes_look(&copy->holes, copy->source, span.source, span.length, unit);
    if (stretch.kind == STRETCH_UNKNOWN)
        return 0;

    bool is_hole = stretch.kind == STRETCH_HOLE;
    wanted = is_hole ? MAX(align_down(MIN(wanted, party.max_zero), unit), unit)
                     : step_transfer_length(copy, wanted, party.max_transfer);
    span.length = MIN(MIN(stretch.length, party.max_length), wanted);

    struct step *step = step_begin(copy, span, is_hole ? 0 : buffer_bytes(copy, &party, span));
    uint64_t charge = begin_for_party(step, &party, offer.now);
    step->is_hole = is_hole;
    step->search = is_hole ? NULL : party.search;
    if (is_hole && party.search)
        depth_interrupt(party.search); /* holes pass at another speed than data */
    if (is_hole)
        write_all(step, NULL);
    else
        read_source(step);
    return charge;
}

static void old_block_read(struct io *io)
{
    struct piece *piece = container_of(io, struct piece, io);

    if (io->status != 0)
        piece_end(piece, io);
    else
        read_source(piece->step);
}

/* The tail is read over what the destination holds, so the rest of its block stays as it was. */
uint64_t tail_step_start(struct leg *leg, struct offer offer)
{
    struct party party = {.legs = {leg}, .count = 1};

    if (!admit_party(leg->copy, &party, &offer))
        return 0;

    struct step *step = step_begin(leg->copy, leg_next_span(leg), BUFFER_SIZE);
    uint64_t charge = begin_for_party(step, &party, offer.now);
    uint64_t blocks_length = align_up(step->span.length, leg->end->format.block_size);
    if (blocks_length == step->span.length)
        read_source(step);
    else
        step_submit(step, &step->pieces->io,
                    &(struct io){.kind = IO_READ,
                                 .end = leg->end,
                                 .offset = step->span.destination,
                                 .length = blocks_length,
                                 .data = step->slice.data,
                                 .done = old_block_read});
    return charge;
}
