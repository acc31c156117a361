/* A long list of ranges travels as a sealed memfd, so that it cannot change or block a read. */
#pragma once

#include "reachd/copy/ranges.h"

/* Returns the descriptor. */
int range_list_seal(const struct range *ranges, size_t count, struct error *error);

/* `what` is as for sealed.h. The caller frees *out. Slow for a long list: keep it off the loop. */
int range_list_read(const char *what, int fd, struct range **out, size_t *count,
                    struct error *error);
