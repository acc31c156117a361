/* A sorted table of 32-bit keys with a 32-bit value each, built in linear time. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct index_entry {
    uint32_t key, value;
};

/* Zeroed, it is empty. */
struct index {
    struct index_entry *entries;
    size_t count, capacity;
};

/* Makes room ahead of index_add(), which is optional. `capacity` must be at least the count. */
void index_reserve(struct index *index, size_t capacity);
void index_add(struct index *index, uint32_t key, uint32_t value);
/* Call it before the lookups below. Equal keys stay in the order in which they were added. */
void index_sort(struct index *index);
/* The first entry with this key, or NULL. `count`, unless NULL, gets how many there are. */
const struct index_entry *index_find(const struct index *index, uint32_t key, size_t *count);
/* An entry whose key the next one shares, or NULL. */
const struct index_entry *index_find_duplicate(const struct index *index);
void index_clear(struct index *index);
