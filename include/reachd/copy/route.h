/* How one destination gets its data. */
#pragma once

#include "reachd/base/error.h"
#include "reachd/copy/timing.h"
#include "reachd/nvme/format.h"

enum route_path {
    ROUTE_WAIT,    /* an end has no usable path just now */
    ROUTE_REFUSED, /* only a fast copy will do, and there is none */
    ROUTE_HOST,
    ROUTE_DEVICE,
    ROUTE_FAST,
};

/* The reason as one word, for metrics. */
enum route_cause {
    CAUSE_NONE, /* offloaded, or waiting */
    CAUSE_REQUESTED,
    CAUSE_NOT_NVME,
    CAUSE_OTHER_SUBSYSTEM,
    CAUSE_UNREACHABLE,
    CAUSE_NOT_FAST,
    CAUSE_BAD_LOG,
    CAUSE_NO_COPY,
    CAUSE_FORMAT_DISABLED,
    CAUSE_INCOMPATIBLE,
    CAUSE_DECLINED,
    CAUSE_MISMATCH,
    CAUSE_TIMING,
    CAUSE_MEASURED,
    CAUSE_RELAY_DENIED,
    CAUSE_VOLUME,
    CAUSE_COUNT,
};

#define FEEDER_SOURCE (-1)

struct extent_pair;
struct route;

/* How the engine asks the planner for the route of one extent of a volume. */
struct extent_planner {
    /* NULL if one route holds for the whole leg. `out` gets this planner too. */
    void (*plan)(const struct extent_planner *planner, const struct extent_pair *extent,
                 struct route *out);
    const struct end *from, *to;
    int feeder; /* which `from` is */
    uint32_t grain;
    /* The rest is the planner's own. */
    int choice;
    uint64_t job_bytes;
    const struct leg_status *leg;
};

struct route {
    enum route_path path;
    int feeder; /* FEEDER_SOURCE, or the index of the destination that relays to this one */
    enum route_cause cause;
    char reason[ERROR_MESSAGE_SIZE]; /* a sentence that an operator can act on */
    uint8_t characteristic;          /* of the association behind the choice, or 0 */
    uint32_t association;
    int denied_relay;        /* CAUSE_RELAY_DENIED: the destination that could have fed this one */
    struct timing_key timed; /* of the measurement that this route serves; zero if none */
    struct extent_planner by_extent;

    /* For a Copy between namespaces. */
    uint64_t port_id; /* of the destination's port */
    uint8_t copy_format;
    bool fast_copy_only;
    struct copy_limits limits;
    struct copier *copier;       /* what is known of the device's Copy; NULL for a reflink */
    const struct shape *avoided; /* the shape that it would use but for a mismatch, or NULL */
};

static inline bool route_offloads(const struct route *route)
{
    return route->path == ROUTE_FAST || route->path == ROUTE_DEVICE;
}

/* "fast", "device", "host", "waiting" or "refused". */
const char *route_path_name(enum route_path path);
const char *route_cause_name(enum route_cause cause);
