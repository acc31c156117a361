#include "step.h"

#include <math.h>
#include <stdlib.h>

static bool is_quiet(const struct copy *copy)
{
    for (size_t i = 0; i < copy->spec.destination_count; i++) {
        if (copy->legs[i].status->state == LEG_ACTIVE && !copy->legs[i].parked)
            return false;
    }
    return !copy->holes.fetching;
}

static void set_timer(struct copy *copy, double now)
{
    struct ev_loop *ev = loop_ev(copy->engine->loop);

    if (copy->wake_at >= copy->timer_at)
        return;
    copy->timer_at = copy->wake_at;
    ev_timer_stop(ev, &copy->timer);
    ev_timer_set(&copy->timer, copy->wake_at - now, 0);
    ev_timer_start(ev, &copy->timer);
}

static void advance(struct deferred *deferred)
{
    struct copy *copy = container_of(deferred, struct copy, advance);
    double now = monotonic_now();

    if (copy->stopped)
        return;
    copy->wake_at = INFINITY;
    for (size_t i = 0; i < copy->spec.destination_count; i++)
        leg_advance(&copy->legs[i], now);
    set_timer(copy, now);
    engine_wake(copy->engine);

    if (copy->has_news) {
        copy->has_news = false;
        copy->events->checkpoint(copy->context);
    }
    if (is_quiet(copy)) {
        copy->stopped = true;
        copy->events->stopped(copy->context);
    } else if (copy->needs_plan) {
        copy->needs_plan = false;
        copy_nudge(copy);
        copy->events->plan(copy->context);
    }
}

static void on_timer(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct copy *copy = container_of(timer, struct copy, timer);

    (void)ev, (void)events;
    copy->timer_at = INFINITY;
    copy_nudge(copy);
}

static void holes_fetched(struct holes *holes)
{
    copy_nudge(container_of(holes, struct copy, holes));
}

struct copy *copy_start(struct engine *engine, const struct copy_spec *spec,
                        struct leg_status *legs, const struct copy_events *events, void *context)
{
    struct copy *copy = xcalloc(1, sizeof(*copy) + spec->destination_count * sizeof(struct leg));

    copy->engine = engine;
    copy->spec = *spec;
    copy->source = spec->source;
    copy->total = spec->ranges->total;
    copy->grain = copy_grain(spec);
    copy->events = events;
    copy->context = context;
    copy->holes.fetched = holes_fetched;
    copy->needs_plan = true;
    copy->advance.run = advance;
    copy->timer_at = INFINITY;
    ev_timer_init(&copy->timer, on_timer, 0, 0);
    for (size_t i = 0; i < spec->destination_count; i++)
        leg_init(&copy->legs[i], copy, spec->destinations[i], &legs[i]);
    copy_nudge(copy);
    return copy;
}

void copy_set_routes(struct copy *copy, const struct route *routes)
{
    for (size_t i = 0; i < copy->spec.destination_count; i++)
        copy->legs[i].route = routes[i];
    copy_nudge(copy);
}

static uint64_t issue_for_leg(struct leg *leg, struct offer offer, bool *host_tried)
{
    enum route_path path = leg->route.path;

    if (!leg->prepared || !leg_is_sound(leg) || offer.now < leg->resume_at)
        return 0;
    if (leg->phase != PHASE_COPY)
        return compare_step_start(leg, offer);
    if (path == ROUTE_WAIT || path == ROUTE_REFUSED)
        return 0;
    if (leg_at_tail(leg))
        return tail_step_start(leg, offer);
    if (path != ROUTE_HOST)
        return offload_step_start(leg, offer);
    if (*host_tried)
        return 0;
    *host_tried = true;
    return host_step_start(leg->copy, offer);
}

uint64_t copy_issue(struct copy *copy, uint64_t max_bytes, double *retry_at)
{
    struct offer offer = {monotonic_now(), max_bytes, retry_at};
    size_t count = copy->spec.destination_count;
    bool host_tried = false;
    uint64_t charge = 0;

    for (size_t tried = 0; tried < count && charge == 0; tried++) {
        charge = issue_for_leg(&copy->legs[copy->next_leg], offer, &host_tried);
        copy->next_leg = (copy->next_leg + 1) % count;
    }
    return charge;
}

uint32_t copy_in_flight(const struct copy *copy)
{
    return copy->in_flight;
}

const struct latency *copy_latency(const struct copy *copy)
{
    return &copy->latency;
}

void copy_stop(struct copy *copy)
{
    copy->stopping = true;
    copy_nudge(copy);
}

void copy_free(struct copy *copy)
{
    loop_cancel_deferred(copy->engine->loop, &copy->advance);
    ev_timer_stop(loop_ev(copy->engine->loop), &copy->timer);
    holes_finish(&copy->holes);
    free(copy);
}
