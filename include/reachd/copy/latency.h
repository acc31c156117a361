/* A histogram of how long commands take. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define LATENCY_BUCKETS 200

/* Bucket N counts the commands of up to latency_bound(N) seconds; the last, all longer ones too. */
struct latency {
    uint64_t buckets[LATENCY_BUCKETS];
    uint64_t count;
    double sum;
};

void latency_record(struct latency *latency, double seconds);
double latency_bound(size_t bucket);
/* The bound of the bucket that holds the quantile; 0 if nothing was recorded. */
double latency_quantile(const struct latency *latency, double quantile);
