/*
 * A step is one unit of work in flight, with at most one slice of a buffer. It has a piece for each
 * leg that it serves. This header has what the kinds of step are built from.
 */
#pragma once

#include "../gate.h"
#include "../leg/leg.h"
#include "../zeroes.h"

struct step {
    struct copy *copy;
    struct range span;
    uint64_t position; /* at which its pieces start */
    struct slice slice;
    struct depth_search *search; /* that learns from it, or NULL */
    struct piece *pieces;        /* linked by `sibling` */
    unsigned open_pieces, open_reads;
    struct io read; /* of the source */
    bool is_hole, has_runs;
    uint32_t run_unit; /* runs of zeroes are multiples of it */
    struct zero_runs runs;
    struct offload *offload;  /* allocated when first needed, and kept */
    struct shape *shape;      /* of its Copy command; NULL if it has none */
    struct reliance reliance; /* on that shape, as of the start of the step */
    struct check *check;      /* of that command, or NULL */
    struct diff *diff;        /* private to diff.c */
    SLIST_ENTRY(step) entry;
};

/* The terms on which copy_issue() offers to start a step. */
struct offer {
    double now;
    uint64_t max_bytes;
    double *retry_at;
};

/* The legs that one step is to serve. They stand at the same position. */
struct leg_group {
    struct copy *copy;
    struct leg *legs[COPY_MAX_DESTINATIONS];
    size_t count;
    uint64_t max_length; /* up to the next leg that could join them */
};

struct step_kind {
    /* Whether the leg's next piece should be of this kind. */
    bool (*suits)(const struct copy *copy, const struct leg *leg);
    /* Starts a step, if the legs and gates have room. Returns the bytes to charge, or 0. */
    uint64_t (*start)(const struct leg_group *group, struct offer offer);
    bool is_shared; /* it can serve several legs; other kinds get a group of one */
};

extern const struct step_kind compare_step, leap_step, diff_step, narrow_step, tail_step,
    offload_step, host_step;

/*
 * What is left of the range at which the leg stands. Its tail, the part of a block with which a
 * source file may end, is left out until there is nothing else.
 */
struct range step_next_span(const struct copy *copy, const struct leg *leg);
/* The data bytes of a read or write of about `wanted`, in `space` bytes of buffer. */
uint64_t step_transfer_length(const struct copy *copy, uint64_t wanted, uint64_t space);

/*
 * Returns `search` if the copy's speed tells of the device: the copy has both gates to itself, and
 * neither a rate nor a depth is set. Otherwise it discards the search's sample, and returns NULL.
 */
struct depth_search *step_join_search(const struct copy *copy, struct depth_search *search,
                                      const struct gate *a, const struct gate *b,
                                      const struct offer *offer);
/* How many pieces a leg may have in flight: the caller's choice, or else `usual`. */
uint32_t step_depth(const struct copy *copy, uint32_t usual);
/* Whether the leg wants a piece, and has fewer than `depth` in flight. */
bool step_fits_leg(const struct leg *leg, uint32_t depth);
/*
 * Whether the gate has room for a step; lowers the offer to what its rate allows. `first` is false
 * for a gate that the step comes to after another.
 */
bool step_passes_gate(const struct copy *copy, const struct gate *gate, bool first, bool buffered,
                      struct offer *offer);

/* A gate never gets more buffers than are left, so a hung device cannot take them all. */
bool step_may_take_buffer(const struct copy *copy, const struct gate *gate);

/* A step lasts until the last of its pieces has ended, so give it at least one. */
struct step *step_begin(struct copy *copy, struct range span, uint64_t buffer_bytes);
struct piece *step_add_piece(struct step *step, struct leg *leg, int feeder);
/* Makes `io` the given operation of this step, and starts it through the gate of its end. */
void step_submit(struct step *step, struct io *io, const struct io *operation);
/* Reads the step's span of the source into the start of its slice, as `step->read`. */
void step_read_source(struct step *step, void (*done)(struct io *io));
/* Reads the whole blocks that hold the span of the piece's destination, as `piece->io`. */
void step_read_destination(struct piece *piece, uint8_t *data, void (*done)(struct io *io));
/* Gives the source's blocks in the slice the reference tags of the first piece's destination. */
void step_move_tags(struct step *step);
/* `failed` is the operation that failed, or NULL. The piece is then gone, and perhaps the step. */
void step_end_piece(struct piece *piece, const struct io *failed);

void steps_free_spares(struct engine *engine);
