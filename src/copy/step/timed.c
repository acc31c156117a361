#include "timed.h"

#include <math.h>

/* For a round that is held up by another job's command; then the leg goes on without it. */
#define MOST_WAIT_SECONDS 1.0

/* The measurement that the leg's next piece serves, or NULL. */
static struct timing *timing_of(struct copy *copy, const struct leg *leg, double now)
{
    const struct route *route = leg_route(leg);

    if (!route->timed.pair || leg_cursor(leg)->pass != PASS_COPY)
        return NULL;
    return timings_get(&copy->engine->timings, route->timed, copy->total, now);
}

static bool is_at_stage(const struct leg *leg, const struct timing *timing)
{
    return timing->stage == (leg_route(leg)->path == ROUTE_HOST ? TIMING_HOST : TIMING_DEVICE);
}

static bool is_disturbed(const struct leg *leg, const struct offer *offer)
{
    struct end *end = leg_destination(leg);
    struct access access;

    return offer->max_bytes != UINT64_MAX ||
           (end->ops->access(end, leg_route(leg)->port_id, &access) &&
            (access.gate->pace.rate || offer->now < access.gate->shared_until));
}

bool timed_admits(struct copy *copy, const struct leg *leg, struct offer *offer)
{
    struct timing *timing = timing_of(copy, leg, offer->now);

    if (!timing)
        return true;
    if (!is_at_stage(leg, timing)) {
        copy->needs_plan = true;
        copy_advance_soon(copy);
        return false;
    }
    timing->disturbed |= is_disturbed(leg, offer);
    if (timing_room(timing) == 0) {
        double until = timing->round.reserved_at + MOST_WAIT_SECONDS;

        if (offer->now < until)
            *offer->retry_at = fmin(*offer->retry_at, until);
        return offer->now >= until && !leg_pieces(leg)->active;
    }
    if (timing->stage == TIMING_DEVICE)
        offer->max_bytes = MIN(offer->max_bytes, timing_room(timing));
    return true;
}

void timed_join(struct piece *piece)
{
    if (!leg_route(piece->leg)->timed.pair)
        return;

    double now = monotonic_now();
    struct timing *timing = timing_of(piece->step->copy, piece->leg, now);
    if (!timing || !is_at_stage(piece->leg, timing) || timing_room(timing) == 0)
        return;
    /* A hole has no buffer. It moves no data, so it says nothing of the host's speed. */
    if (timing->stage == TIMING_HOST && !piece->step->slice.buffer)
        return;
    piece->share = timing_reserve(timing, piece->length, now);
    if (timing->stage == TIMING_HOST) /* a Copy is on the clock without its check */
        timing_start(&piece->share, now);
}

void timed_leave(struct piece *piece, bool succeeded)
{
    if (piece->share.timing && timing_release(&piece->share, succeeded, monotonic_now()))
        engine_plan_again(piece->step->copy->engine);
}
