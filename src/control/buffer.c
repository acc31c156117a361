#include "buffer.h"

#include "reachd/base/util.h"

#include <stdlib.h>
#include <string.h>

void buffer_append(struct buffer *buffer, const void *bytes, size_t size)
{
    if (!size)
        return;
    if (buffer->start + buffer->size + size > buffer->capacity) {
        if (buffer->start)
            memmove(buffer->memory, buffer_bytes(buffer), buffer->size);
        buffer->start = 0;
        buffer->capacity = buffer->size * 2 + size;
        buffer->memory = xreallocarray(buffer->memory, buffer->capacity, 1);
    }
    memcpy(buffer_bytes(buffer) + buffer->size, bytes, size);
    buffer->size += size;
}

void buffer_consume(struct buffer *buffer, size_t size)
{
    buffer->start += size;
    buffer->size -= size;
    if (!buffer->size)
        buffer_clear(buffer);
}

void buffer_clear(struct buffer *buffer)
{
    free(buffer->memory);
    *buffer = (struct buffer){0};
}
