/* Who is asking. */
#pragma once

#include "reachd/base/error.h"

#include <stdbool.h>
#include <sys/types.h>

struct caller {
    uid_t uid;
    gid_t *groups; /* the primary and the supplementary ones, in any order; from malloc */
    size_t group_count;
};

struct caller caller_copy(const struct caller *caller);
void caller_free(struct caller *caller);
/* Root or the daemon's own user. */
bool caller_is_operator(const struct caller *caller);

/*
 * A user, by name or number, with the groups that a login would get; a number with no account has
 * none. -EINVAL for an unknown name. Blocks.
 */
int caller_lookup(const char *user, struct caller *out, struct error *error);
