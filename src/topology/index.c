#include "index.h"

#include "reachd/base/util.h"

#include <stdbool.h>
#include <stdlib.h>

/* With 256, the buckets of 65,535 evenly spread keys lie 2 KiB apart and fight over cache sets. */
#define RADIX 263U

void index_reserve(struct index *index, size_t capacity)
{
    index->capacity = capacity;
    index->entries = xreallocarray(index->entries, capacity, sizeof(*index->entries));
}

void index_add(struct index *index, uint32_t key, uint32_t value)
{
    if (index->count == index->capacity)
        index_reserve(index, MAX(index->capacity * 2, 16));
    index->entries[index->count++] = (struct index_entry){key, value};
}

static bool is_sorted(const struct index *index)
{
    for (size_t i = 1; i < index->count; i++) {
        if (index->entries[i - 1].key > index->entries[i].key)
            return false;
    }
    return true;
}

/* Inlined, so that the divisions are by constants. */
static inline __attribute__((always_inline)) void
sort_by_digit(const struct index_entry *from, struct index_entry *to, size_t count, uint32_t unit)
{
    size_t starts[RADIX + 1] = {0};

    for (size_t i = 0; i < count; i++)
        starts[from[i].key / unit % RADIX + 1]++;
    for (size_t i = 1; i < ARRAY_SIZE(starts); i++)
        starts[i] += starts[i - 1];
    for (size_t i = 0; i < count; i++)
        to[starts[from[i].key / unit % RADIX]++] = from[i];
}

void index_sort(struct index *index)
{
    if (is_sorted(index))
        return;

    struct index_entry *spare = xreallocarray(NULL, index->count, sizeof(*spare));
    sort_by_digit(index->entries, spare, index->count, 1);
    sort_by_digit(spare, index->entries, index->count, RADIX);
    sort_by_digit(index->entries, spare, index->count, RADIX * RADIX);
    sort_by_digit(spare, index->entries, index->count, RADIX * RADIX * RADIX);
    free(spare);
}

static size_t count_below(const struct index *index, uint64_t key)
{
    size_t low = 0;
    size_t high = index->count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (index->entries[middle].key < key)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

const struct index_entry *index_find(const struct index *index, uint32_t key, size_t *count)
{
    size_t first = count_below(index, key);
    size_t found = count_below(index, (uint64_t)key + 1) - first;

    if (count)
        *count = found;
    return found ? &index->entries[first] : NULL;
}

const struct index_entry *index_find_duplicate(const struct index *index)
{
    for (size_t i = 1; i < index->count; i++) {
        if (index->entries[i - 1].key == index->entries[i].key)
            return &index->entries[i - 1];
    }
    return NULL;
}

void index_clear(struct index *index)
{
    free(index->entries);
    *index = (struct index){0};
}
