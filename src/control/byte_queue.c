#include "byte_queue.h"

#include "reachd/base/util.h"

#include <stdlib.h>
#include <string.h>

void byte_queue_append(struct byte_queue *queue, const void *bytes, size_t size)
{
    if (!size)
        return;
    if (queue->start + queue->size + size > queue->capacity) {
        if (queue->start)
            memmove(queue->memory, byte_queue_bytes(queue), queue->size);
        queue->start = 0;
        queue->capacity = queue->size * 2 + size;
        queue->memory = xreallocarray(queue->memory, queue->capacity, 1);
    }
    memcpy(byte_queue_bytes(queue) + queue->size, bytes, size);
    queue->size += size;
}

void byte_queue_consume(struct byte_queue *queue, size_t size)
{
    queue->start += size;
    queue->size -= size;
    if (!queue->size)
        byte_queue_clear(queue);
}

void byte_queue_clear(struct byte_queue *queue)
{
    free(queue->memory);
    *queue = (struct byte_queue){0};
}
