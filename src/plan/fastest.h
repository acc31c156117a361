/* The path `fastest`, for a pair that the device can copy with no promise of speed. */
#pragma once

#include "pair.h"

/* Turns a device route into the one that is being timed now, or that was measured to be faster. */
void fastest_choose(const struct pair *pair, struct route *route);
