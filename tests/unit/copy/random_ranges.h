/* Lists of ranges for property tests. */
#pragma once

#include "reachd/copy/ranges.h"

/*
 * Up to `most` ranges in multiples of `grain`, in no order, and not yet prepared. They write
 * different bytes; many are neighbours on one side or both.
 */
struct ranges random_ranges(uint64_t *seed, size_t most, uint64_t grain);
