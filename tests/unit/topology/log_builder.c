#include "log_builder.h"

#include "reachd/base/util.h"

#include <stdlib.h>
#include <string.h>

void put_field(uint8_t *field, size_t size, uint64_t value)
{
    for (size_t i = 0; i < size; i++)
        field[i] = (uint8_t)(value >> 8 * i);
}

void built_log_restart(struct built_log *log)
{
    if (!log->bytes)
        log->bytes = xcalloc(1, 16);
    log->size = 16;
    log->bytes[0]++;
    put_field(log->bytes + 8, 2, 0);
}

void built_log_add(struct built_log *log, uint32_t id, uint8_t attribute, const uint32_t *members,
                   size_t count)
{
    size_t start = log->size;

    log->size += 32 + 4 * count;
    log->bytes = xreallocarray(log->bytes, log->size, 1);
    put_field(log->bytes + 8, 2, log->bytes[8] + 256U * log->bytes[9] + 1);
    memset(log->bytes + start, 0, 32);
    put_field(log->bytes + start, 4, id);
    put_field(log->bytes + start + 4, 4, count);
    log->bytes[start + 16] = attribute;
    for (size_t i = 0; i < count; i++)
        put_field(log->bytes + start + 32 + 4 * i, 4, members[i]);
}

void built_log_free(struct built_log *log)
{
    free(log->bytes);
    *log = (struct built_log){0};
}
