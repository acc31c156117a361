/* Writes reachability and ANA logs byte by byte, without the product's help. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Zero it, then call built_log_restart(). */
struct built_log {
    uint8_t *bytes;
    size_t size;
};

void put_field(uint8_t *field, size_t size, uint64_t value);

/* Drops all descriptors, and moves the change count. */
void built_log_restart(struct built_log *log);
void built_log_add(struct built_log *log, uint32_t id, uint8_t attribute, const uint32_t *members,
                   size_t count);
void built_log_free(struct built_log *log);

#define BUILT_LOG_ADD(log, id, attribute, ...)                   \
    built_log_add(log, id, attribute, (uint32_t[]){__VA_ARGS__}, \
                  sizeof((uint32_t[]){__VA_ARGS__}) / sizeof(uint32_t))
