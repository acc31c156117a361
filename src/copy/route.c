#include "reachd/copy/route.h"

const char *route_path_name(enum route_path path)
{
    static const char *const names[] = {
        [ROUTE_WAIT] = "waiting",  [ROUTE_REFUSED] = "refused", [ROUTE_HOST] = "host",
        [ROUTE_DEVICE] = "device", [ROUTE_FAST] = "fast",
    };

    return names[path];
}

const char *route_cause_name(enum route_cause cause)
{
    static const char *const names[CAUSE_COUNT] = {
        [CAUSE_NONE] = "none",
        [CAUSE_REQUESTED] = "requested",
        [CAUSE_NOT_NVME] = "not_nvme",
        [CAUSE_OTHER_SUBSYSTEM] = "other_subsystem",
        [CAUSE_UNREACHABLE] = "unreachable",
        [CAUSE_NOT_FAST] = "not_fast",
        [CAUSE_BAD_LOG] = "bad_log",
        [CAUSE_NO_COPY] = "no_copy",
        [CAUSE_FORMAT_DISABLED] = "format_disabled",
        [CAUSE_INCOMPATIBLE] = "incompatible",
        [CAUSE_DECLINED] = "declined",
        [CAUSE_MISMATCH] = "mismatch",
        [CAUSE_TIMING] = "timing",
        [CAUSE_MEASURED] = "measured_slower",
        [CAUSE_RELAY_DENIED] = "relay_denied",
        [CAUSE_VOLUME] = "volume",
    };

    return names[cause];
}
