#include "reason.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

bool route_decide(struct route *route, enum route_path path, enum route_cause cause,
                  const char *format, ...)
{
    char reason[sizeof(route->reason)];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(reason, sizeof(reason), format, arguments);
    va_end(arguments);
    memcpy(route->reason, reason, strlen(reason) + 1);
    route->path = path;
    route->cause = cause;
    return route_offloads(route);
}
