#include "reachd/copy/latency.h"

#include "reachd/base/util.h"

/* Whole microseconds, in eight even buckets for each doubling: up to about two minutes. */
#define SUBDIVISION_BITS 3
#define SUBDIVISIONS (1U << SUBDIVISION_BITS)

double latency_bound(size_t bucket)
{
    size_t doubling = bucket / SUBDIVISIONS, within = bucket % SUBDIVISIONS;
    uint64_t microseconds = doubling ? (SUBDIVISIONS + within + 1) << (doubling - 1) : within + 1;

    return (double)microseconds / 1e6;
}

void latency_record(struct latency *latency, double seconds)
{
    uint64_t microseconds = (uint64_t)(int64_t)(seconds * 1e6);
    size_t shift = 63 - SUBDIVISION_BITS - (size_t)__builtin_clzll(microseconds | SUBDIVISIONS);
    size_t bucket = shift * SUBDIVISIONS + (microseconds >> shift);

    latency->buckets[MIN(bucket, LATENCY_BUCKETS - 1)]++;
    latency->count++;
    latency->sum += seconds;
}

double latency_quantile(const struct latency *latency, double quantile)
{
    uint64_t seen = 0;

    for (size_t bucket = 0; bucket < LATENCY_BUCKETS; bucket++) {
        seen += latency->buckets[bucket];
        if (seen && (double)seen >= quantile * (double)latency->count)
            return latency_bound(bucket);
    }
    return 0;
}
