#include "fastest.h"

#include "reachd/base/digest.h"
#include "reachd/base/units.h"
#include "reason.h"

/* Namespaces without a group count as one group. */
static uint32_t group_id(const struct nvme_namespace *ns)
{
    const struct graph_group *group = namespace_group(ns);

    return group ? group->id : 0;
}

/* Speed may differ within a namespace, in another format, or with one range at a time. */
static struct timing_key key_of(const struct pair *pair, const struct route *route)
{
    uint64_t digest = digest_text(0, route->copier->firmware);

    digest = digest_number(digest, group_id(pair->from->ns));
    digest = digest_number(digest, group_id(pair->to->ns));
    digest = digest_number(digest, pair->from->ns == pair->to->ns);
    digest = digest_number(digest, route->copy_format);
    digest = digest_number(digest, route->limits.ranges == 1);
    return (struct timing_key){digest_text(0, pair->to->ns->nqn), digest | 1};
}

static void follow_measurement(const struct timing *timing, double now, struct route *route)
{
    bool device = timing_favours_device(timing);
    bool near_tie = device && timing->speeds[TIMING_DEVICE] < timing->speeds[TIMING_HOST];

    route_decide(route, device ? ROUTE_DEVICE : ROUTE_HOST, device ? CAUSE_NONE : CAUSE_MEASURED,
                 "measured %s ago, the device copied at %s and the host at %s%s",
                 duration_text(now - timing->done_at).text,
                 rate_text((uint64_t)timing->speeds[TIMING_DEVICE]).text,
                 rate_text((uint64_t)timing->speeds[TIMING_HOST]).text,
                 near_tie ? ", and a near tie goes to the device" : "");
}

void fastest_choose(const struct pair *pair, struct route *route)
{
    struct timing_key key = key_of(pair, route);
    double now = monotonic_now();
    const struct timing *timing =
        timings_find(engine_timings(pair->to->engine), key, pair->job_bytes, now);

    if (timing && timing->stage == TIMING_DONE) {
        follow_measurement(timing, now, route);
        return;
    }
    route->timed = key;
    if (timing && timing->stage == TIMING_HOST)
        route_decide(route, ROUTE_HOST, CAUSE_TIMING,
                     "the device copied at %s, and the host is being timed",
                     rate_text((uint64_t)timing->speeds[TIMING_DEVICE]).text);
    else
        route_decide(route, ROUTE_DEVICE, CAUSE_NONE,
                     "%s, so both paths are timed on the first part of the job", route->reason);
}
