#include "areas.h"

#include <stdlib.h>
#include <string.h>

/* The index of the first area that ends after `offset`. */
static size_t find(const struct areas *areas, uint64_t offset)
{
    size_t low = 0, high = areas->count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (areas->items[middle].end <= offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Puts `count` new areas in the place of those from index `first` up to `last`. */
static void splice(struct areas *areas, size_t first, size_t last, const struct area *new,
                   size_t count)
{
    size_t total = areas->count - (last - first) + count;

    if (total >= areas->capacity) {
        areas->capacity = 2 * total + 8;
        areas->items = xreallocarray(areas->items, areas->capacity, sizeof(*new));
    }
    memmove(&areas->items[first + count], &areas->items[last],
            (areas->count - last) * sizeof(*new));
    memcpy(&areas->items[first], new, count * sizeof(*new));
    areas->count = total;
}

static void append(struct area *list, size_t *count, struct area area)
{
    if (area.start >= area.end || area.mark == UNMARKED)
        return;
    if (*count && list[*count - 1].end == area.start && list[*count - 1].mark == area.mark)
        list[*count - 1].end = area.end;
    else
        list[(*count)++] = area;
}

void areas_set(struct areas *areas, uint64_t start, uint64_t end, char mark)
{
    /* Areas that only touch the new one are replaced too, so that they can merge with it. */
    size_t first = start ? find(areas, start - 1) : 0, last = first, count = 0;
    const struct area *items = areas->items;
    struct area new[3];

    if (start >= end)
        return;
    while (last < areas->count && items[last].start <= end)
        last++;
    if (first < last)
        append(new, &count, (struct area){items[first].start, start, items[first].mark});
    append(new, &count, (struct area){start, end, mark});
    if (first < last)
        append(new, &count, (struct area){end, items[last - 1].end, items[last - 1].mark});
    splice(areas, first, last, new, count);
}

struct area areas_at(const struct areas *areas, uint64_t start, uint64_t limit)
{
    size_t index = find(areas, start);

    if (index == areas->count)
        return (struct area){start, limit, UNMARKED};

    const struct area *next = &areas->items[index];
    if (next->start > start)
        return (struct area){start, MIN(next->start, limit), UNMARKED};
    return (struct area){start, MIN(next->end, limit), next->mark};
}

struct areas areas_take_before(struct areas *areas, uint64_t limit)
{
    struct areas taken = {0};

    for (size_t i = 0; i < areas->count && areas->items[i].start < limit; i++) {
        const struct area *area = &areas->items[i];

        areas_set(&taken, area->start, MIN(area->end, limit), area->mark);
    }
    areas_set(areas, 0, limit, UNMARKED);
    return taken;
}

void areas_free(struct areas *areas)
{
    free(areas->items);
    *areas = (struct areas){0};
}
