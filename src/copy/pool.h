/* The buffers that all copies share. Their memory is fixed, whatever the jobs' size or number. */
#pragma once

#include "reachd/base/loop.h"

#define BUFFER_SIZE (512 * KIB)
#define POOL_BUFFERS 48

struct buffer {
    uint8_t *data;
    bool registered; /* with the ring, as buffer `index` */
    uint16_t index;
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
/* Only while `free_count` is not 0. */
struct buffer *pool_take(struct pool *pool);
void pool_return(struct pool *pool, struct buffer *buffer);
