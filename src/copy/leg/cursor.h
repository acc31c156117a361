/* Where a leg stands in its ranges, and how much it has achieved. No I/O. */
#pragma once

#include "piece.h"

/* A leg goes over its ranges up to three times, in this order. */
enum pass {
    PASS_RECHECK, /* compares what an earlier run flushed, if others may have written there since */
    PASS_COPY,
    PASS_VERIFY,
};

struct cursor {
    const struct copy_spec *spec;
    struct leg_status *status;
    enum pass pass;
    uint64_t issued;   /* the position at which the next piece starts */
    uint64_t retired;  /* up to here, every piece of this pass has succeeded */
    uint64_t vouched;  /* what `retired` was when the last checkpoint that passed began */
    uint64_t furthest; /* the most that `retired` has been in this pass */
};

/* PASS_COPY starts after what is written, and the others at 0. */
void cursor_begin_pass(struct cursor *cursor, enum pass pass);
/* The position at which the pass ends. */
uint64_t cursor_goal(const struct cursor *cursor);
/* Counts the next piece, which has succeeded. True if the pass has never been this far. */
bool cursor_count(struct cursor *cursor, const struct piece *piece, struct engine_totals *totals);
/* Gives up what is not flushed, and whatever is flushed after `position`. */
void cursor_take_back(struct cursor *cursor, uint64_t position);
