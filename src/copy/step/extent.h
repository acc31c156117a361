/* A leg from or to a volume changes its route from one extent to the next. */
#pragma once

#include "../leg/leg.h"

/*
 * Gives a leg whose route is planned by extent that of the extent at which it stands. Returns the
 * bytes for which the route holds, or 0 if the leg has to wait; the engine is woken after that.
 */
uint64_t extent_follow(struct copy *copy, struct leg *leg);
