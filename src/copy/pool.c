#include "pool.h"

#include "reachd/base/log.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define HUGE_PAGE_SIZE (2 * MIB)
#define POOL_SIZE (POOL_BUFFERS * BUFFER_SIZE)

/* One registration a buffer: Linux 6.1 measures a passthrough buffer to its registration's end. */
static bool register_buffers(struct io_uring *ring, uint8_t *start)
{
    struct iovec parts[POOL_BUFFERS];

    for (size_t i = 0; i < POOL_BUFFERS; i++)
        parts[i] = (struct iovec){start + i * BUFFER_SIZE, BUFFER_SIZE};

    int result = io_uring_register_buffers(ring, parts, POOL_BUFFERS);
    if (result < 0)
        log_debug("buffers are not registered (%s); the limit on locked memory may be too low",
                  strerror(-result));
    return result == 0;
}

void pool_init(struct pool *pool, struct io_uring *ring)
{
    pool->ring = ring;
    pool->memory = xreallocarray(NULL, 1, POOL_SIZE + HUGE_PAGE_SIZE);

    /* Huge pages make a buffer one segment for the device. Without them it still works. */
    uint8_t *start = (uint8_t *)pool->memory + -(uintptr_t)pool->memory % HUGE_PAGE_SIZE;
    madvise(start, POOL_SIZE, MADV_HUGEPAGE);

    bool registered = register_buffers(ring, start);
    for (uint16_t i = 0; i < POOL_BUFFERS; i++) {
        pool->buffers[i] =
            (struct buffer){.data = start + i * BUFFER_SIZE, .registered = registered, .index = i};
        pool->free[POOL_BUFFERS - 1 - i] = &pool->buffers[i];
    }
    pool->free_count = POOL_BUFFERS;
}

void pool_finish(struct pool *pool)
{
    if (pool->buffers[0].registered)
        io_uring_unregister_buffers(pool->ring);
    free(pool->memory);
}

struct slice pool_take(struct pool *pool, struct buffer **open, uint64_t size)
{
    assert(pool->free_count > 0 && size <= BUFFER_SIZE);
    size = align_up(size, SLICE_UNIT);
    if (!*open || (*open)->carved + size > BUFFER_SIZE)
        *open = pool->free[--pool->free_count];

    struct buffer *buffer = *open;
    struct slice slice = {buffer, buffer->data + buffer->carved, (uint32_t)size};
    buffer->slices++;
    buffer->carved += slice.size;
    return slice;
}

void pool_return(struct pool *pool, struct buffer **open, struct slice slice)
{
    if (--slice.buffer->slices > 0)
        return;
    if (*open == slice.buffer)
        *open = NULL;
    slice.buffer->carved = 0;
    pool->free[pool->free_count++] = slice.buffer;
}
