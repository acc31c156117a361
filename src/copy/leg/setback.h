/*
 * Every setback has the same cure: let the pieces in flight drain, go back to the last position
 * that is certain, prepare the ends again, and carry on. Copying the same bytes twice is harmless,
 * because no job writes what it reads.
 */
#pragma once

#include "state.h"

/* Sends the leg back to its checkpoint. */
void setback_lose_unflushed(struct leg *leg);
/* The legs that it has fed go back, and get another feeder. */
void setback_stop_relaying(struct leg *leg);
/* Acts on what failure.h has decided about a failure. */
void setback_apply_remedy(struct leg *leg, const struct failure *failure, enum remedy remedy);
/* Deals with the setback, if there is one, and goes back. Nothing may be in flight. */
void setback_recover(struct leg *leg, double now);
