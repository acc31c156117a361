#include "leg/editor.h"
#include "proof/distrust.h"
#include "report/report.h"
#include "step/kinds.h"
#include "stream/flow.h"

#include <math.h>
#include <stdlib.h>

static bool is_quiet(const struct copy *copy)
{
    for (size_t i = 0; i < copy->spec.destination_count; i++) {
        if (!leg_has_ended(copy->legs[i]))
            return false;
    }
    for (size_t i = 0; i < copy->holes_count; i++) {
        if (copy->holes[i].fetching)
            return false;
    }
    return !stream_flow_is_busy(copy) && (!copy->report || !report_is_busy(copy->report));
}

static void set_timer(struct copy *copy, double now, double wake_at)
{
    struct ev_loop *ev = loop_ev(copy->engine->loop);

    if (wake_at >= copy->timer_at)
        return;
    copy->timer_at = wake_at;
    ev_timer_stop(ev, &copy->timer);
    ev_timer_set(&copy->timer, wake_at - now, 0);
    ev_timer_start(ev, &copy->timer);
}

static double advance_legs(struct copy *copy, double now)
{
    double wake_at = INFINITY;

    for (size_t i = 0; i < copy->spec.destination_count; i++)
        distrust_review(copy, copy->legs[i]);
    for (size_t i = 0; i < copy->spec.destination_count; i++)
        wake_at = fmin(wake_at, leg_advance(copy->legs[i], now));
    return wake_at;
}

static void advance(struct deferred *deferred)
{
    struct copy *copy = container_of(deferred, struct copy, advance);
    double now = monotonic_now(), wake_at = INFINITY;

    if (copy->state == COPY_STOPPED)
        return;
    stream_flow_advance(copy);
    if (!copy->report || !report_holds_leg(copy->report))
        wake_at = advance_legs(copy, now);
    if (copy->report)
        report_advance(copy->report);
    set_timer(copy, now, wake_at);
    engine_wake(copy->engine);

    if (copy->needs_saving) {
        copy->needs_saving = false;
        copy->events->checkpoint(copy->context);
    }
    if (is_quiet(copy)) {
        copy->state = COPY_STOPPED;
        copy->events->stopped(copy->context);
    } else if (copy->needs_plan) {
        copy->needs_plan = false;
        copy_advance_soon(copy);
        copy->events->plan(copy->context);
    }
}

static void on_timer(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct copy *copy = container_of(timer, struct copy, timer);

    (void)ev, (void)events;
    copy->timer_at = INFINITY;
    copy_advance_soon(copy);
}

static void holes_fetched(struct holes *holes)
{
    copy_advance_soon(holes->context);
}

static void end_changed(struct end_watcher *watcher)
{
    struct copy *copy = container_of(watcher, struct copy, watcher);

    copy->needs_plan = true;
    copy_advance_soon(copy);
}

static void watch_ends(const struct copy_spec *spec, struct end_watcher *watcher)
{
    spec->source->watcher = watcher;
    for (size_t i = 0; i < spec->destination_count; i++)
        spec->destinations[i]->watcher = watcher;
}

/* In a clone that is resumed, a destination may have been edited already, and is then no relay. */
static void forgo_edited_relays(const struct copy *copy, struct leg_status *legs)
{
    size_t count = copy->spec.destination_count;
    bool edited = false;

    for (size_t i = 0; i < count && editor_is_needed(&copy->spec); i++)
        edited |= legs[i].flushed.position == copy->total;
    for (size_t i = 0; i < count; i++)
        legs[i].distrusts_relays |= edited;
}

struct copy *copy_start(struct engine *engine, const struct copy_spec *spec,
                        struct leg_status *legs, const struct copy_events *events, void *context)
{
    struct copy *copy = xcalloc(1, sizeof(*copy) + spec->destination_count * sizeof(struct leg *));

    copy->engine = engine;
    copy->spec = *spec;
    copy->total = spec->ranges->total;
    copy->needed = spec->ranges->destination_end;
    copy->grain = copy_grain(spec);
    copy->held = spec->edits ? edits_held(spec->edits) : 0;
    copy->events = events;
    copy->context = context;
    copy->holes_count = 1 + (spec->compare || spec->skip_identical ? spec->destination_count : 0);
    copy->holes = xcalloc(copy->holes_count, sizeof(*copy->holes));
    for (size_t i = 0; i < copy->holes_count; i++)
        copy->holes[i] = (struct holes){.fetched = holes_fetched, .context = copy};
    copy->needs_plan = true;
    copy->advance.run = advance;
    copy->watcher.changed = end_changed;
    watch_ends(spec, &copy->watcher);
    copy->timer_at = INFINITY;
    ev_timer_init(&copy->timer, on_timer, 0, 0);
    stream_flow_start(copy);
    forgo_edited_relays(copy, legs);
    if (spec->report)
        copy->report = report_create(copy, &legs[0]);
    for (size_t i = 0; i < spec->destination_count && !spec->report; i++)
        copy->legs[i] = leg_create(copy, i, &legs[i]);
    LIST_INSERT_HEAD(&engine->copies, copy, entry);
    copy_advance_soon(copy);
    return copy;
}

void copy_set_routes(struct copy *copy, const struct route *routes)
{
    for (size_t i = 0; i < copy->spec.destination_count; i++)
        leg_set_route(copy->legs[i], &routes[i]);
    copy_advance_soon(copy);
}

uint64_t copy_issue(struct copy *copy, uint64_t max_bytes, double *retry_at)
{
    return step_start_next(copy, (struct offer){monotonic_now(), max_bytes, retry_at});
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
    if (copy->state == COPY_RUNNING)
        copy->state = COPY_STOPPING;
    copy_advance_soon(copy);
}

void copy_free(struct copy *copy)
{
    LIST_REMOVE(copy, entry);
    stream_flow_finish(copy);
    if (verdicts_end_doubts(&copy->engine->verdicts, copy))
        engine_plan_again(copy->engine);
    loop_cancel_deferred(copy->engine->loop, &copy->advance);
    ev_timer_stop(loop_ev(copy->engine->loop), &copy->timer);
    watch_ends(&copy->spec, NULL);
    for (size_t i = 0; i < copy->holes_count; i++)
        holes_finish(&copy->holes[i]);
    free(copy->holes);
    if (copy->report)
        report_free(copy->report);
    for (size_t i = 0; i < copy->spec.destination_count; i++)
        leg_free(copy->legs[i]);
    free(copy);
}
