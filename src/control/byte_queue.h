/* A queue of bytes, which holds no memory while it is empty. */
#pragma once

#include <stddef.h>

struct byte_queue {
    char *memory;
    size_t start, size, capacity;
};

static inline char *byte_queue_bytes(const struct byte_queue *queue)
{
    return queue->memory + queue->start;
}

void byte_queue_append(struct byte_queue *queue, const void *bytes, size_t size);
/* Drops `size` bytes from the front. */
void byte_queue_consume(struct byte_queue *queue, size_t size);
void byte_queue_clear(struct byte_queue *queue);
