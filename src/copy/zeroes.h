/* Finds the runs of zeroes in a buffer that are worth not writing. */
#pragma once

#include "pool.h"

#define ZERO_UNIT_LEAST (4 * KIB)

struct zero_runs {
    uint64_t length, unit;
    bool zero[BUFFER_SIZE / ZERO_UNIT_LEAST];
};

/* False if there is none. `data` is aligned to 16 bytes. Runs start and end at multiples of
 * `grain`, or at `length`. */
bool zero_runs_find(struct zero_runs *runs, const uint8_t *data, uint64_t length, uint32_t grain);

/* The length of the run of data or zeroes that starts at `offset`, where the last one ended. */
uint64_t zero_runs_at(const struct zero_runs *runs, uint64_t offset, bool *zero);
