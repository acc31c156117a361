/*
 * The last writes to a destination, once it has been copied and verified: a clone's edits, and
 * cutting a file to length. Making them twice does no harm.
 */
#pragma once

#include "../copy_state.h"
#include "failure.h"

struct editor_result {
    struct failure failure; /* of an operation, which may be worth another try */
    struct error error;     /* or what makes the leg fail */
};

static inline bool editor_is_needed(const struct copy_spec *spec)
{
    return spec->truncate || (spec->edits && spec->edits->size);
}

/* Edits destination `index`, and does not flush. `done` is never called from inside this call. */
struct editor *editor_start(struct copy *copy, size_t index,
                            void (*done)(void *context, const struct editor_result *result),
                            void *context);
