#include "reachd/copy/latency.h"

#include <math.h>

/* From a microsecond to about half a minute, in steps of 9%. */
#define SHORTEST 1e-6
#define BUCKETS_PER_DOUBLING 8

double latency_bound(size_t bucket)
{
    return SHORTEST * exp2((double)bucket / BUCKETS_PER_DOUBLING);
}

void latency_record(struct latency *latency, double seconds)
{
    double bucket = ceil(log2(fmax(seconds, SHORTEST) / SHORTEST) * BUCKETS_PER_DOUBLING);

    latency->buckets[(size_t)fmin(bucket, LATENCY_BUCKETS - 1)]++;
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
