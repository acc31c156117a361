#include "extent.h"

#include "../volume/bypass.h"
#include "reachd/copy/volume.h"
#include "step.h"

/* Plans the extent at the start of `span`, and returns its length. */
static uint64_t plan_at(const struct extent_planner *planner, struct range span, struct route *out)
{
    struct end_pair ends = {planner->from, planner->to, planner->grain};

    if (planner->feeder != FEEDER_SOURCE)
        span.source = span.destination;

    struct extent_pair extent = extent_pair_at(&ends, span);
    planner->plan(planner, &extent, out);
    return extent.length;
}

/* Device-mapper splits a read or write by itself, so one may cover several narrow stripes. */
static uint64_t join_host_extents(const struct extent_planner *planner, struct range span,
                                  uint64_t length)
{
    while (length < MIN(span.length, BUFFER_SIZE)) {
        struct range rest = {span.source + length, span.destination + length, span.length - length};
        struct route next;
        uint64_t more = plan_at(planner, rest, &next);

        if (next.path != ROUTE_HOST)
            break;
        length += more;
    }
    return length;
}

uint64_t extent_follow(struct copy *copy, struct leg *leg)
{
    struct extent_planner planner = leg_route(leg)->by_extent;
    struct route route;

    /* After a change of table, the policy has its say first. */
    if (copy->needs_plan)
        return 0;

    /* One Copy may go on into the next ranges, so the extent is not cut off at the end of this. */
    struct range span = step_next_span(copy, leg);
    uint64_t length =
        plan_at(&planner, (struct range){span.source, span.destination, UINT64_MAX}, &route);
    leg_set_route(leg, &route);
    if (route.path == ROUTE_HOST)
        return join_host_extents(&planner, span, length);
    if (route_offloads(&route))
        return bypass_is_open(planner.from, planner.to) ? length : 0;
    copy_advance_soon(copy);
    return 0;
}
