/* Routes for a pair of ends of which one or both are volumes. */
#pragma once

#include "pair.h"

/*
 * Plans each extent as a pair of namespaces, and sums them up in `route`: its path is the one that
 * carries the most bytes. Sets `route->by_extent`, by which the engine gets the route of each.
 */
void extents_route(const struct pair *pair, const struct ranges *ranges, int feeder,
                   struct route *route);
