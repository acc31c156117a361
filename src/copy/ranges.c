#include "reachd/copy/ranges.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#define RANGES_PER_MARK 64

static void sift_down(struct range *items, size_t root, size_t count)
{
    struct range moving = items[root];

    for (size_t child; (child = 2 * root + 1) < count; root = child) {
        if (child + 1 < count && items[child + 1].destination > items[child].destination)
            child++;
        if (items[child].destination <= moving.destination)
            break;
        items[root] = items[child];
    }
    items[root] = moving;
}

/* A heap sort, because glibc's qsort() would double the memory of a million ranges. */
static void sort_by_destination(struct range *items, size_t count)
{
    size_t ordered = 1;

    while (ordered < count && items[ordered - 1].destination <= items[ordered].destination)
        ordered++;
    if (ordered == count)
        return;
    for (size_t root = count / 2; root-- > 0;)
        sift_down(items, root, count);
    for (size_t end = count - 1; end > 0; end--) {
        struct range largest = items[0];

        items[0] = items[end];
        items[end] = largest;
        sift_down(items, 0, end);
    }
}

static int check_range(const struct range *range, struct error *error)
{
    uint64_t start = MAX(range->source, range->destination);

    if (range->length == 0)
        return error_set(error, EINVAL, "the range at source offset %" PRIu64 " is empty",
                         range->source);
    if (start > INT64_MAX || range->length > INT64_MAX - start)
        return error_set(error, EINVAL,
                         "offset %" PRIu64 " plus length %" PRIu64 " overflows: it passes 2^63",
                         start, range->length);
    return 0;
}

static int merge_neighbours(struct ranges *ranges, struct error *error)
{
    struct range *last = ranges->items;

    for (size_t i = 1; i < ranges->count; i++) {
        const struct range *next = &ranges->items[i];
        uint64_t written_to = last->destination + last->length;

        if (next->destination < written_to)
            return error_set(error, EINVAL,
                             "two ranges conflict: they overlap at destination offset %" PRIu64,
                             next->destination);
        if (next->destination == written_to && next->source == last->source + last->length)
            last->length += next->length;
        else
            *++last = *next;
    }
    ranges->count = (size_t)(last - ranges->items) + 1;
    return 0;
}

static void summarise(struct ranges *ranges)
{
    const struct range *last = &ranges->items[ranges->count - 1];

    ranges->marks =
        xreallocarray(ranges->marks, howmany(ranges->count, RANGES_PER_MARK), sizeof(uint64_t));
    ranges->total = ranges->source_end = 0;
    ranges->source_start = UINT64_MAX;
    ranges->destination_start = ranges->items[0].destination;
    ranges->destination_end = last->destination + last->length;
    for (size_t i = 0; i < ranges->count; i++) {
        const struct range *range = &ranges->items[i];

        if (i % RANGES_PER_MARK == 0)
            ranges->marks[i / RANGES_PER_MARK] = ranges->total;
        ranges->total += range->length;
        ranges->source_start = MIN(ranges->source_start, range->source);
        ranges->source_end = MAX(ranges->source_end, range->source + range->length);
    }
}

int ranges_prepare(struct ranges *ranges, struct error *error)
{
    int result = 0;

    if (ranges->count == 0)
        return error_set(error, EINVAL, "there is no range to copy");
    if (ranges->count > RANGES_MAX)
        return error_set(error, EDQUOT, "a job has at most %d ranges, not %zu", RANGES_MAX,
                         ranges->count);
    for (size_t i = 0; i < ranges->count && result == 0; i++)
        result = check_range(&ranges->items[i], error);
    if (result < 0)
        return result;
    sort_by_destination(ranges->items, ranges->count);
    result = merge_neighbours(ranges, error);
    if (result == 0)
        summarise(ranges);
    return result;
}

void ranges_free(struct ranges *ranges)
{
    free(ranges->items);
    free(ranges->marks);
    *ranges = (struct ranges){0};
}

size_t ranges_locate(const struct ranges *ranges, uint64_t position, uint64_t *into)
{
    size_t low = 0, high = howmany(ranges->count, RANGES_PER_MARK);

    while (high - low > 1) {
        size_t middle = low + (high - low) / 2;

        if (ranges->marks[middle] <= position)
            low = middle;
        else
            high = middle;
    }

    size_t index = low * RANGES_PER_MARK;
    *into = position - ranges->marks[low];
    for (; index + 1 < ranges->count && *into >= ranges->items[index].length; index++)
        *into -= ranges->items[index].length;
    return index;
}

static bool writes_between(const struct ranges *ranges, uint64_t start, uint64_t end)
{
    const struct range *items = ranges->items;
    size_t low = 0, high = ranges->count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (items[middle].destination + items[middle].length <= start)
            low = middle + 1;
        else
            high = middle;
    }
    return low < ranges->count && items[low].destination < end;
}

bool ranges_touch(struct ranges_window window, bool as_source)
{
    uint64_t end = window.start + window.length;

    if (!as_source)
        return writes_between(window.ranges, window.start, end);
    for (size_t i = 0; i < window.ranges->count; i++) {
        const struct range *range = &window.ranges->items[i];

        if (range->source < end && window.start < range->source + range->length)
            return true;
    }
    return false;
}

/* `start` and `end` are offsets of the end that `other` is a window on. */
static bool writes_over(struct ranges_window written, struct ranges_window other, uint64_t start,
                        uint64_t end)
{
    start = MAX(start, other.start);
    end = MIN(end, other.start + other.length);
    return start < end && writes_between(written.ranges, written.start + (start - other.start),
                                         written.start + (end - other.start));
}

bool ranges_overlap(struct ranges_window written, struct ranges_window other, bool other_is_source)
{
    const struct ranges *list = other.ranges;
    uint64_t first = other_is_source ? list->source_start : list->destination_start;
    uint64_t last = other_is_source ? list->source_end : list->destination_end;

    if (!writes_over(written, other, first, last))
        return false;
    if (!other_is_source && list->count > written.ranges->count)
        return ranges_overlap(other, written, false);
    for (size_t i = 0; i < list->count; i++) {
        const struct range *range = &list->items[i];
        uint64_t start = other_is_source ? range->source : range->destination;

        if (writes_over(written, other, start, start + range->length))
            return true;
    }
    return false;
}
