/* The names by which ends are compared: identities, footprints and fingerprints. */
#pragma once

#include "claim/stack.h"
#include "reachd/copy/end.h"

/* The identity of a disk or a file, from malloc. */
char *store_identity(struct store store);

/* Gives an open end its footprint: its own place, and those of `stack`. Call it on the loop. */
void end_set_footprint(struct end *end, const struct stack *stack);

/* The fingerprint of a file, from malloc. `modified` is NULL for a destination. */
char *file_fingerprint(const char *identity, struct timespec born, uint64_t size,
                       const struct timespec *modified);
