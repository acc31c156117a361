/*
 * A step is one unit of work in flight, with at most one slice of a buffer. It has a piece for each
 * leg that it serves: only a read through the host can serve several.
 */
#pragma once

#include "depth.h"
#include "leg.h"
#include "zeroes.h"

struct piece {
    struct leg *leg;
    struct step *step;
    struct piece *sibling;
    uint64_t length;
    struct leg_progress made; /* `position` is how much of it has been dealt with */
    bool ended, fast, differs;
    uint64_t difference; /* a destination offset */
    struct trouble trouble;
    struct io io;
    STAILQ_ENTRY(piece) entry;
};

struct step {
    struct copy *copy;
    struct range span;
    struct slice slice;
    struct depth_search *search; /* that learns from it, or NULL */
    struct piece *pieces;
    unsigned open_pieces, open_reads;
    struct io read; /* of the source */
    bool is_hole, has_runs;
    struct zero_runs runs;
    struct offload *offload; /* allocated when first needed, and kept */
    SLIST_ENTRY(step) entry;
};

/* The terms on which copy_issue() offers to start a step. */
struct offer {
    double now;
    uint64_t max_bytes;
    double *retry_at;
};

/* Each starts a step for the leg, if it can, and returns the bytes to charge, or 0. */
uint64_t host_step_start(struct copy *copy, struct offer offer); /* for the legs that are last */
uint64_t tail_step_start(struct leg *leg, struct offer offer);
uint64_t offload_step_start(struct leg *leg, struct offer offer);
uint64_t compare_step_start(struct leg *leg, struct offer offer);

/* Whether the copy's speed tells of the device: it has the gate to itself, and no limit is set. */
bool copy_may_search(const struct copy *copy, const struct gate *gate, const struct offer *offer);

/* `search`, or NULL if the copy may not. A sample is of one copy, and of no time without it. */
struct depth_search *copy_join_search(const struct copy *copy, struct depth_search *search,
                                      bool may);

/* Whether the leg has nothing against another piece, with `depth` as the default limit. */
bool leg_takes_piece(const struct leg *leg, uint32_t depth);

/*
 * What is left of the range at which the leg stands. Its tail, the part of a block with which a
 * source file may end, is left out until there is nothing else.
 */
struct range leg_next_span(const struct leg *leg);
bool leg_at_tail(const struct leg *leg);

/*
 * Whether the gate has room for a step; lowers the offer to what its rate allows. `first` is false
 * for a gate that the step comes to after another.
 */
bool step_passes_gate(const struct copy *copy, const struct gate *gate, bool first, bool buffered,
                      struct offer *offer);
/* The data bytes of a read or write of about `wanted`, in `space` bytes of buffer. */
uint64_t step_transfer_length(const struct copy *copy, uint64_t wanted, uint64_t space);

struct step *step_begin(struct copy *copy, struct range span, uint64_t buffer_bytes);
struct piece *step_add_piece(struct step *step, struct leg *leg);
/* Makes `io` the given operation of this step, and starts it through the gate of its end. */
void step_submit(struct step *step, struct io *io, const struct io *operation);
/* `failed` is the operation that failed, or NULL. The piece, and perhaps the step, are then gone.
 */
void piece_end(struct piece *piece, const struct io *failed);

void steps_free_spares(struct engine *engine);
