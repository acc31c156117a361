/* A limit on bytes a second. Work is paid for afterwards, so its size need not be known first. */
#pragma once

#include "reachd/base/util.h"

/* How much idle time may be made up for, and how much work is worth starting at once. */
#define PACE_SLICE_SECONDS 0.02

struct pace {
    uint64_t rate;   /* 0 for no limit */
    double ready_at; /* work may start from this time on */
};

/* The bytes that are worth starting at once. */
static inline uint64_t pace_slice(const struct pace *pace)
{
    return pace->rate ? (uint64_t)((double)pace->rate * PACE_SLICE_SECONDS) + 1 : UINT64_MAX;
}

/* Moves `ready_at` on by the time that these bytes take at the rate. */
static inline void pace_charge(struct pace *pace, double now, uint64_t bytes)
{
    if (pace->rate)
        pace->ready_at =
            MAX(pace->ready_at, now - PACE_SLICE_SECONDS) + (double)bytes / (double)pace->rate;
}

/* What is still owed is paid off at the new rate. */
static inline void pace_set_rate(struct pace *pace, double now, uint64_t rate)
{
    double owed = MAX(pace->ready_at - now, 0.0) * (double)pace->rate;

    pace->rate = rate;
    pace->ready_at = rate ? now + owed / (double)rate : now;
}
