#include "zeroes.h"

#include <string.h>

/* A shorter run would cost more in commands than it saves. */
#define SHORTEST_RUN (32 * KIB)

/* SSE2 on x86-64, NEON on ARM. The loop is bound by memory, so wider vectors gain nothing. */
typedef uint64_t vector __attribute__((vector_size(16), may_alias));

static bool is_zero(const uint8_t *data, uint64_t length)
{
    const vector *next = (const vector *)data;
    uint64_t done = 0;

    for (; done + 8 * sizeof(vector) <= length; done += 8 * sizeof(vector), next += 8) {
        vector any = next[0] | next[1] | next[2] | next[3] | next[4] | next[5] | next[6] | next[7];

        if (any[0] | any[1])
            return false;
    }
    for (; done < length; done++) {
        if (data[done])
            return false;
    }
    return true;
}

static uint64_t unit_length(const struct zero_runs *runs, size_t unit)
{
    return MIN(runs->unit, runs->length - unit * runs->unit);
}

/* A run that is long enough holds a sample, so dense data is told by a few looks at it. */
bool zero_runs_find(struct zero_runs *runs, const uint8_t *data, uint64_t length, uint32_t grain)
{
    *runs = (struct zero_runs){.length = length, .unit = MAX(ZERO_UNIT_LEAST, grain)};

    size_t units = howmany(length, runs->unit);
    size_t shortest = MIN(howmany(SHORTEST_RUN, runs->unit), units);
    bool found = false;
    for (size_t floor = 0, sample = shortest - 1; sample < units; sample = floor + shortest - 1) {
        size_t start = sample + 1, end = sample + 1;

        while (start > floor &&
               is_zero(data + (start - 1) * runs->unit, unit_length(runs, start - 1)))
            start--;
        if (end - start < shortest) {
            floor = start;
            continue;
        }
        while (end < units && is_zero(data + end * runs->unit, unit_length(runs, end)))
            end++;
        memset(&runs->zero[start], true, end - start);
        floor = end + 1;
        found = true;
    }
    return found;
}

uint64_t zero_runs_at(const struct zero_runs *runs, uint64_t offset, bool *zero)
{
    size_t unit = offset / runs->unit;

    *zero = runs->zero[unit];
    while (unit * runs->unit < runs->length && runs->zero[unit] == *zero)
        unit++;
    return MIN(unit * runs->unit, runs->length) - offset;
}
