/*
 * A leg is one destination of a copy. It decides when steps may start, when to flush, and what
 * follows a setback. It starts no step itself. docs/architecture.md has a diagram of its states.
 */
#pragma once

#include "../copy_state.h"
#include "cursor.h"

/* For destination `index` of the copy. An active leg starts from `status->flushed`. */
struct leg *leg_create(struct copy *copy, size_t index, struct leg_status *status);
void leg_free(struct leg *leg);

void leg_set_route(struct leg *leg, const struct route *route);
/* Does whatever is due. Returns the time at which it has more to do, or INFINITY. */
double leg_advance(struct leg *leg, double now);
/*
 * What the leg wrote from `position` on cannot be trusted. It drains, and copies again from there
 * or from its checkpoint, whichever comes first. A leg that has ended stays as it is.
 */
void leg_send_back(struct leg *leg, uint64_t position);
/*
 * Makes a leg that is done active again, so that it can be sent back. If its destination has been
 * unclaimed since, it may hold newer data, and the leg fails with `why` instead.
 */
void leg_reopen(struct leg *leg, const char *why);
/* The leg drains, flushes and fails. The first error that it is given is the one reported. */
void leg_give_up(struct leg *leg, const struct error *error);

/* Whether it is done, has failed or has stopped. It then has nothing in flight. */
bool leg_has_ended(const struct leg *leg);
/* Whether it has had no setback, and is yet to be prepared. */
bool leg_is_starting(const struct leg *leg);
/* Whether it is prepared, has no setback to deal with, and has not reached the end of its pass. */
bool leg_wants_piece(const struct leg *leg);
const char *leg_state_name(const struct leg *leg);

size_t leg_index(const struct leg *leg);
struct end *leg_destination(const struct leg *leg);
/* The route for its next piece. */
const struct route *leg_route(const struct leg *leg);
const struct cursor *leg_cursor(const struct leg *leg);
const struct piece_queue *leg_pieces(const struct leg *leg);
/* The position up to which others may read it as a relay. */
uint64_t leg_readable(const struct leg *leg);

/*
 * Starts the next `length` bytes, only while leg_wants_piece(). `feeder` is FEEDER_SOURCE or the
 * index of the relay that is read. No checkpoint counts this piece, or a later one, until it ends.
 */
struct piece *leg_add_piece(struct leg *leg, uint64_t length, int feeder);
/* Takes in the piece's result. A failure or a difference makes the leg drain. The piece is gone. */
void leg_end_piece(struct piece *piece);
