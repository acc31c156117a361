#include "extents.h"

#include "reachd/base/units.h"
#include "reachd/copy/volume.h"
#include "reason.h"

#include <math.h>

/* A longer list of ranges is summed up from this many of them. */
#define MAX_SUMMED_RANGES 256

static void keep_on_host(const struct pair *pair, enum route_cause cause, const char *reason,
                         struct route *route)
{
    if (pair->choice == CHOICE_FAST_ONLY)
        route_decide(route, ROUTE_REFUSED, cause, "the path is fast-only, but %s", reason);
    else
        route_decide(route, ROUTE_HOST, cause, "%s", reason);
}

static void route_extent(const struct pair *whole, const struct extent_pair *extent,
                         struct route *route)
{
    struct pair pair = *whole;

    if (extent->obstacle) {
        *route = (struct route){0};
        keep_on_host(whole, CAUSE_VOLUME, extent->obstacle, route);
        return;
    }
    pair.from = extent->from;
    pair.to = extent->to;
    pair.above = whole->to;
    pair.keeps_lbas = pair.from->base + extent->from_offset == pair.to->base + extent->to_offset;
    pair_route(&pair, route);
}

static void plan_extent(const struct extent_planner *planner, const struct extent_pair *extent,
                        struct route *route)
{
    struct pair whole = {.to = planner->to,
                         .choice = (enum path_choice)planner->choice,
                         .grain = planner->grain,
                         .job_bytes = planner->job_bytes,
                         .leg = planner->leg};

    route_extent(&whole, extent, route);
    route->feeder = route_offloads(route) ? planner->feeder : FEEDER_SOURCE;
    route->by_extent = *planner;
}

/* The bytes that go by each path, with the route of the first of them. */
struct tally {
    const struct pair *pair;
    double total;
    struct share {
        double bytes;
        struct route route;
    } shares[ROUTE_FAST + 1];
};

static void name_namespaces(const struct extent_pair *extent, struct route *route)
{
    if (extent->from->ns == extent->to->ns)
        route_decide(route, route->path, route->cause, "within %s, %s", extent->to->ns->name,
                     route->reason);
    else
        route_decide(route, route->path, route->cause, "from %s to %s, %s", extent->from->ns->name,
                     extent->to->ns->name, route->reason);
}

static void count_extent(void *context, const struct extent_pair *extent, uint64_t bytes)
{
    struct tally *tally = context;
    struct route route;

    route_extent(tally->pair, extent, &route);

    struct share *share = &tally->shares[route.path];
    if (share->bytes == 0) {
        if (!extent->obstacle && route.path != ROUTE_WAIT)
            name_namespaces(extent, &route);
        share->route = route;
    }
    share->bytes += (double)bytes;
    tally->total += (double)bytes;
}

static void count_ranges(struct tally *tally, const struct ranges *ranges, bool from_relay)
{
    const struct pair *pair = tally->pair;
    struct end_pair ends = {pair->from, pair->to, pair->grain};

    for (size_t i = 0; i < ranges->count; i += howmany(ranges->count, MAX_SUMMED_RANGES)) {
        struct range range = ranges->items[i];

        if (from_relay)
            range.source = range.destination;
        extent_pairs_visit(&ends, range, count_extent, tally);
    }
}

static void describe_mix(const struct tally *tally, const struct share *device,
                         const struct ranges *ranges, struct route *route)
{
    const struct share *host = &tally->shares[ROUTE_HOST];
    uint64_t by_host = (uint64_t)round(host->bytes / tally->total * (double)ranges->total);

    route_decide(
        route, route->path, route->cause, "the device copies %s%s (%.160s), and the host %s (%s)",
        ranges->count > MAX_SUMMED_RANGES ? "about " : "", size_text(ranges->total - by_host).text,
        device->route.reason, size_text(by_host).text, host->route.reason);
}

/* One extent that cannot be copied just now, or at all, speaks for the whole. */
static void sum_up(const struct tally *tally, const struct ranges *ranges, struct route *route)
{
    const struct share *shares = tally->shares, *host = &shares[ROUTE_HOST];
    const struct share *fast = &shares[ROUTE_FAST], *slow = &shares[ROUTE_DEVICE];
    const struct share *device = fast->bytes >= slow->bytes ? fast : slow;

    if (shares[ROUTE_REFUSED].bytes > 0) {
        *route = shares[ROUTE_REFUSED].route;
    } else if (shares[ROUTE_WAIT].bytes > 0) {
        *route = shares[ROUTE_WAIT].route;
    } else {
        *route = (host->bytes > fast->bytes + slow->bytes ? host : device)->route;
        if (host->bytes > 0 && device->bytes > 0)
            describe_mix(tally, device, ranges, route);
    }
}

static bool waits_for(const struct pair *pair, const struct volume *volume, struct route *route)
{
    if (volume && volume->suspended)
        route_decide(route, ROUTE_WAIT, CAUSE_NONE, "%s is suspended", volume->suspended);
    else if (volume && volume->lock_is_busy && pair->choice == CHOICE_FAST_ONLY)
        route_decide(route, ROUTE_WAIT, CAUSE_NONE, "%s", volume->obstacle);
    else
        return false;
    return true;
}

static bool is_on_nvme(const struct pair *pair, const struct end *end, struct route *route)
{
    if (end->ns || end->volume)
        return true;
    route_decide(route, ROUTE_HOST, CAUSE_NOT_NVME,
                 "%s is neither an NVMe namespace nor a logical volume", end->name);
    keep_on_host(pair, CAUSE_NOT_NVME, route->reason, route);
    return false;
}

void extents_route(const struct pair *pair, const struct ranges *ranges, int feeder,
                   struct route *route)
{
    struct tally tally = {.pair = pair};

    *route = (struct route){0};
    if (waits_for(pair, pair->to->volume, route) || waits_for(pair, pair->from->volume, route) ||
        pair_waits(pair, route))
        return;
    if (pair->choice == CHOICE_HOST) {
        route_decide(route, ROUTE_HOST, CAUSE_REQUESTED, "the host path was chosen");
        return;
    }
    if (!is_on_nvme(pair, pair->from, route) || !is_on_nvme(pair, pair->to, route))
        return;
    count_ranges(&tally, ranges, feeder != FEEDER_SOURCE);
    sum_up(&tally, ranges, route);
    route->by_extent = (struct extent_planner){.plan = plan_extent,
                                               .from = pair->from,
                                               .to = pair->to,
                                               .feeder = feeder,
                                               .choice = (int)pair->choice,
                                               .grain = pair->grain,
                                               .job_bytes = pair->job_bytes,
                                               .leg = pair->leg};
}
