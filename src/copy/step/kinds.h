/* Chooses the kind of step that a leg needs next, from the table in kinds.c. */
#pragma once

#include "step.h"

/* Starts one step for some of the copy's legs, if it can. Returns the bytes to charge, or 0. */
uint64_t step_start_next(struct copy *copy, struct offer offer);
