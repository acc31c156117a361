/*
 * Tells our own writes to a file from those of other programs. While a job writes to the file its
 * modification time says nothing, so Linux is asked to report who writes. All of this blocks.
 */
#pragma once

#include "store.h"

#include <stdint.h>

struct writers;

/* Lasts until writers_put(). */
struct writers *writers_get(struct store file);
void writers_put(struct writers *writers);

/*
 * These enclose the time in which a job writes to the file. `fd` is the file, or -1 if the job
 * writes through a loop device, whose writes Linux reports as another program's.
 */
void writers_begin(struct writers *writers, int fd);
void writers_end(struct writers *writers, int fd);

struct write_counts {
    uint64_t begun, ended; /* our jobs */
    uint64_t foreign;      /* stays 0 where Linux or the file system cannot report writers */
};

struct write_counts writers_count(struct writers *writers);
