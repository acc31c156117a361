/* What a leg relies on a device's Copy for, and what follows when that Copy has mismatched. */
#pragma once

#include "../step/step.h"

/*
 * Records that the leg relies on the shape of the piece's step, if it has one. False if the piece
 * must not count, because the shape has mismatched since the step began or the record is full.
 */
bool distrust_rely(struct piece *piece);
/* The piece's bytes are no better than those of the relay that they are read from. */
void distrust_inherit(struct piece *piece, const struct leg *relay);

/* Takes the piece's shape out of use, for all copies, because of a mismatch at `offset` of the
 * destination. `waiter` is called once that is on disk. */
void distrust_shape(struct piece *piece, enum shape_state state, uint64_t offset,
                    struct verdicts_waiter *waiter);
/* Warns that the source is changing. If that `spoilt` a proof, it counts towards giving up. */
void distrust_source(const struct leg *leg, struct copy *copy, bool spoilt);

/* Tells the caller and the planner that what the shape carried to the leg is to be copied again. */
void distrust_announce(struct copy *copy, const struct leg *leg, const struct shape *shape);
/* Sends the leg back if a shape that it relies on has mismatched. Call it before it advances. */
void distrust_review(struct copy *copy, struct leg *leg);
