/* Reads a little of an end outside any copy. It claims nothing, and tries only once. */
#pragma once

#include "reachd/copy/end.h"

/* Whole blocks, without their metadata. `done` gets NULL on success, and never from this call. */
void end_look(struct end *end, uint64_t offset, uint64_t length, uint8_t *into,
              void (*done)(void *context, const struct error *error), void *context);
