/* A difference in bytes that the device copied, before it is known who is at fault. */
#pragma once

#include "../copy_state.h"

/* Keeps the lowest offset at which the destination differed, for messages. */
void suspicion_note(struct leg_status *status, uint64_t offset);

/*
 * Verification found a difference at `offset` of the destination, in the piece at `*position`. True
 * if the device may have copied that: the leg is then to go back to the new `*position`, to repeat
 * the Copy with a check.
 */
bool suspicion_raise(const struct copy *copy, struct leg_status *status, uint64_t offset,
                     uint64_t *position);
