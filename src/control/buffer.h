/* A queue of bytes, which holds no memory while it is empty. */
#pragma once

#include <stddef.h>

struct buffer {
    char *memory;
    size_t start, size, capacity;
};

static inline char *buffer_bytes(const struct buffer *buffer)
{
    return buffer->memory + buffer->start;
}

void buffer_append(struct buffer *buffer, const void *bytes, size_t size);
/* Drops `size` bytes from the front. */
void buffer_consume(struct buffer *buffer, size_t size);
void buffer_clear(struct buffer *buffer);
