/* The buffers that all copies share. Their memory is fixed, whatever the jobs' size or number. */
#pragma once

#include "reachd/base/loop.h"

#define BUFFER_SIZE (512 * KIB)
#define POOL_BUFFERS 48
#define SLICE_UNIT (BUFFER_SIZE / 4)

struct buffer {
    uint8_t *data;
    bool registered; /* with the ring, as buffer `index` */
    uint16_t index;
    uint32_t slices; /* in use */
    uint32_t carved; /* bytes from its start that have been handed out */
};

/* All of a buffer, or a part. */
struct slice {
    struct buffer *buffer;
    uint8_t *data;
    uint32_t size;
};

struct pool {
    struct io_uring *ring;
    void *memory;
    struct buffer buffers[POOL_BUFFERS];
    struct buffer *free[POOL_BUFFERS]; /* a stack, so that buffers are reused while in cache */
    uint32_t free_count;
};

void pool_init(struct pool *pool, struct io_uring *ring);
void pool_finish(struct pool *pool);

/*
 * At least `size` bytes, and only while `free_count` is not 0. `*open`, NULL at first, is the
 * buffer that this taker's last slice came from. Takers share none, so one that hangs holds only
 * its own.
 */
struct slice pool_take(struct pool *pool, struct buffer **open, uint64_t size);
void pool_return(struct pool *pool, struct buffer **open, struct slice slice);
