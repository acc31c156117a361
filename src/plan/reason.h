/* Setting a route's path together with the sentence that explains it. */
#pragma once

#include "reachd/copy/route.h"

/* Returns whether the route offloads. The arguments may include the reason that is replaced. */
bool route_decide(struct route *route, enum route_path path, enum route_cause cause,
                  const char *format, ...) PRINTF_LIKE(4, 5);
