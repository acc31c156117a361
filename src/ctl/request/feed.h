/*
 * Writes a framed stream to a pipe whose other end the daemon has as a source. Each call blocks
 * until the daemon has taken the bytes, and gives -EPIPE once nobody has that end open. Ignore or
 * block SIGPIPE.
 */
#pragma once

#include "reachd/base/error.h"

struct feed {
    int fd;
    uint64_t length; /* so far; start with 0 */
};

/* Makes a pipe that is as large as Linux allows. The daemon gets `ends[0]` for a source. */
int feed_pipe(int ends[2], struct error *error);

int feed_data(struct feed *feed, const void *data, size_t length);
int feed_hole(struct feed *feed, uint64_t length);
/* Confirms that the stream is whole. Without this call the job fails. */
int feed_end(struct feed *feed);
/* Makes the job fail with this cause. */
int feed_error(struct feed *feed, const char *cause);

/* Writes all of `data`, also to a descriptor that does not block. Gives a negative errno. */
int write_fully(int fd, const void *data, size_t length);
