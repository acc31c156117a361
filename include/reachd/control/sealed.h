/* What is too long for a message travels as a sealed memfd, which cannot change or block a read. */
#pragma once

#include "reachd/base/error.h"

/* Returns the descriptor. `what` is a word for messages, such as "ranges". */
int sealed_make(const char *what, const void *data, size_t size, struct error *error);

/* The size of the memfd that came as the parameter WHAT_fd. Fails for any other descriptor. */
int sealed_size(const char *what, int fd, uint64_t *size, struct error *error);
/* Returns its contents, which the caller frees, or NULL. Keep it off the loop. */
void *sealed_read(const char *what, int fd, size_t size, struct error *error);
