/*
 * The life of one destination. Whatever goes wrong, the cure is the same: let the pieces in flight
 * drain, go back to the last position that is certain, and carry on from there. Copying the same
 * bytes twice is harmless, because no job writes what it reads.
 */
#include "leg.h"

#include "reachd/base/log.h"
#include "reachd/base/units.h"

#include <inttypes.h>

#define CHECKPOINT_SECONDS 1.0
/* After a setback, so that a copy gets somewhere between frequent resets. */
#define HASTY_CHECKPOINT_SECONDS 0.1
#define MAX_SETBACKS 32

static void enter_phase(struct leg *leg, enum phase phase)
{
    leg->phase = phase;
    leg->compared = 0;
    leg->issued = leg->high_water = phase == PHASE_COPY ? leg->status->written.position : 0;
}

void leg_init(struct leg *leg, struct copy *copy, struct end *end, struct leg_status *status)
{
    *leg = (struct leg){.copy = copy, .end = end, .status = status};
    STAILQ_INIT(&leg->pieces);
    if (status->state != LEG_ACTIVE)
        return;
    status->written = status->flushed;
    status->bytes_verified = 0;
    /* Without an exclusive claim, anyone may have written to it since the checkpoint. */
    status->recheck =
        (status->recheck || !end_can(end, END_EXCLUSIVE)) && status->flushed.position > 0;
    enter_phase(leg, status->recheck ? PHASE_RECHECK : PHASE_COPY);
}

bool leg_is_sound(const struct leg *leg)
{
    return leg->status->state == LEG_ACTIVE && !leg->copy->stopping && !leg->halted &&
           !leg->stale && !leg->trouble.status && !leg->suspended.status && !leg->doom.code &&
           !leg_epoch_moved(leg);
}

uint64_t leg_goal(const struct leg *leg)
{
    return leg->phase == PHASE_RECHECK ? leg->status->flushed.position : leg->copy->total;
}

uint64_t leg_readable(const struct leg *leg)
{
    const struct leg_status *status = leg->status;

    if (status->recheck || status->state == LEG_FAILED)
        return 0;
    if (status->state == LEG_DONE || leg->stale || leg_epoch_moved(leg))
        return status->flushed.position;
    return status->written.position;
}

int leg_check_ends(const struct leg *leg, struct error *error)
{
    const struct end *source = leg->copy->source;
    const struct ranges *ranges = leg->copy->spec.ranges;
    int result = leg->end->ops->check(leg->end, ranges->destination_end, error);

    return result < 0 ? result : source->ops->check(source, ranges->source_end, error);
}

static void wake_at(struct leg *leg, double time)
{
    leg->copy->wake_at = MIN(leg->copy->wake_at, time);
}

static void end_leg(struct leg *leg, enum leg_state state)
{
    leg->status->state = state;
    leg->copy->has_news = true;
}

/* Those that it has fed go back, and get another feeder. */
static void stop_relaying(struct leg *leg)
{
    struct copy *copy = leg->copy;

    for (size_t i = 0; i < copy->spec.destination_count; i++) {
        if (copy->legs[i].relays & leg_bit(leg))
            copy->legs[i].stale = true;
    }
    copy->needs_plan = true;
}

static void fail(struct leg *leg)
{
    error_format(&leg->status->error, leg->doom.code,
                 "%s; %" PRIu64 " of %" PRIu64 " bytes are copied and flushed", leg->doom.message,
                 leg->status->flushed.position, leg->copy->total);
    end_leg(leg, LEG_FAILED);
    stop_relaying(leg);
}

/* A destination that is done may still relay, for as long as it is what it was. */
static void watch_done(struct leg *leg)
{
    struct error ignored;

    if (leg->status->recheck ||
        leg->end->ops->check(leg->end, leg->copy->spec.ranges->destination_end, &ignored) == 0)
        return;
    leg->status->recheck = true;
    stop_relaying(leg);
}

/* Which path carried the bytes that are taken back is not known; the sum stays right. */
static void take_back(struct leg_status *status, uint64_t position)
{
    struct leg_progress *flushed = &status->flushed;
    uint64_t *parts[] = {&flushed->bytes_host, &flushed->bytes_device, &flushed->bytes_sparse};

    for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
        uint64_t taken = MIN(*parts[i], flushed->position - position);

        *parts[i] -= taken;
        flushed->position -= taken;
    }
    status->written = *flushed;
}

static void handle_difference(struct leg *leg)
{
    struct leg_status *status = leg->status;

    take_back(status, leg->compared);
    if (leg->phase == PHASE_RECHECK) {
        log_info("%s has changed at offset %" PRIu64 " since it was copied; copying on from there",
                 leg->end->name, leg->difference);
    } else if ((leg->was_relayed || leg->route.feeder != FEEDER_SOURCE) &&
               !status->distrusts_relays) {
        status->distrusts_relays = true; /* the relay may be the one that is wrong */
        leg->route.path = ROUTE_WAIT;
        leg->copy->needs_plan = true;
    } else {
        error_format(&leg->doom, EIO,
                     "verification failed: %s differs from the source, first at offset %" PRIu64,
                     leg->end->name, leg->difference);
    }
    status->recheck = false;
    leg->prepared = false;
    leg->copy->has_news = true;
    enter_phase(leg, PHASE_COPY);
}

static void return_to_checkpoint(struct leg *leg)
{
    struct leg_status *status = leg->status;

    leg->setbacks += status->written.position > status->flushed.position;
    if (leg->setbacks >= MAX_SETBACKS && !leg->doom.code)
        error_format(&leg->doom, EIO,
                     "%s was reset or lost a path before its writes could be flushed, %u times in "
                     "a row",
                     leg->end->name, leg->setbacks);
    status->written = status->flushed;
    leg->relays = 0;
    leg->prepared = false;
}

/* With nothing in flight. */
static void go_back(struct leg *leg, double now)
{
    if (leg->differs)
        handle_difference(leg);
    else if (leg->trouble.status)
        trouble_judge(leg, now);
    if (leg->stale)
        return_to_checkpoint(leg);
    leg->halted = leg->stale = leg->differs = false;
    leg->trouble.status = 0;
    leg->issued = leg->phase == PHASE_COPY ? leg->status->written.position : leg->compared;
    leg->checkpoint_at = now + HASTY_CHECKPOINT_SECONDS;
}

static void notice_changes(struct leg *leg)
{
    struct error error;

    if (leg_epoch_moved(leg)) {
        leg->epoch = end_epoch(leg->end);
        leg->stale = true;
    }
    /* A reset explains what failed before it; only a bounded number of times, though. */
    if (leg->stale && leg->suspended.status && ++leg->path_failures <= MAX_PATH_RETRIES)
        leg->suspended.status = 0;
    if (!leg->doom.code && leg_check_ends(leg, &error) < 0)
        leg->doom = error;
}

static bool has_paths(struct leg *leg)
{
    return end_is_ready(leg->end) && end_is_ready(leg->copy->source);
}

/* What was written is flushed if it can be, so that the job can be resumed from there. */
static void wind_down(struct leg *leg)
{
    struct leg_status *status = leg->status;

    if (!leg->last_flush_tried && status->written.position > status->flushed.position &&
        has_paths(leg)) {
        leg->last_flush_tried = true;
        barrier_checkpoint(leg);
        return;
    }
    status->written = status->flushed;
    if (leg->doom.code)
        fail(leg);
    else
        leg->parked = true;
}

static void wait_for_route(struct leg *leg, double now)
{
    double limit = leg->copy->engine->options.outage_limit;

    if (leg->copy->needs_plan) /* which is no outage */
        return;
    if (leg->stalled_since == 0)
        leg->stalled_since = now;
    if (now < leg->stalled_since + limit) {
        wake_at(leg, leg->stalled_since + limit);
        return;
    }
    error_format(&leg->doom, ETIMEDOUT, "the outage lasted longer than the limit of %s: %s",
                 duration_text(limit).text, leg->route.reason);
    copy_nudge(leg->copy);
}

static void advance_copying(struct leg *leg, double now)
{
    struct leg_status *status = leg->status;
    uint64_t total = leg->copy->total;

    if (status->flushed.position == total) {
        if (leg->copy->spec.verify)
            enter_phase(leg, PHASE_VERIFY);
        else
            end_leg(leg, LEG_DONE);
    } else if (leg->route.path == ROUTE_REFUSED && !leg->queued && leg->issued < total) {
        error_format(&leg->doom, ENOTSUP, "%s", leg->route.reason);
        copy_nudge(leg->copy);
    } else if (status->written.position == status->flushed.position) {
        if (!leg->queued || leg->checkpoint_at < now)
            leg->checkpoint_at =
                now + (leg->path_failures || leg->setbacks ? HASTY_CHECKPOINT_SECONDS
                                                           : CHECKPOINT_SECONDS);
    } else if (status->written.position == total || now >= leg->checkpoint_at) {
        leg->checkpoint_at = now + CHECKPOINT_SECONDS;
        barrier_checkpoint(leg);
    } else {
        wake_at(leg, leg->checkpoint_at);
    }
}

static void advance_phase(struct leg *leg, double now)
{
    if (leg->phase == PHASE_RECHECK && leg->compared == leg_goal(leg)) {
        leg->status->recheck = false;
        leg->copy->has_news = true;
        enter_phase(leg, PHASE_COPY);
    }
    if (leg->phase == PHASE_COPY)
        advance_copying(leg, now);
    else if (leg->phase == PHASE_VERIFY && leg->compared == leg_goal(leg))
        end_leg(leg, LEG_DONE);
}

void leg_advance(struct leg *leg, double now)
{
    if (leg->status->state == LEG_DONE)
        watch_done(leg);
    if (leg->status->state != LEG_ACTIVE || leg->parked || leg->barrier.running)
        return;
    notice_changes(leg);
    if (leg->prepared && !leg->stale && leg->suspended.status)
        trouble_judge_suspended(leg);

    bool set_back = leg->halted || leg->stale || leg->trouble.status;
    if ((set_back || leg->doom.code || leg->copy->stopping) && leg->queued)
        return;
    if (set_back)
        go_back(leg, now);
    if (leg->doom.code || leg->copy->stopping) {
        wind_down(leg);
        return;
    }

    if (!has_paths(leg) || leg->route.path == ROUTE_WAIT) {
        wait_for_route(leg, now);
        return;
    }
    leg->stalled_since = 0;
    if (now < leg->resume_at)
        wake_at(leg, leg->resume_at);
    else if (!leg->prepared)
        barrier_prepare(leg);
    else
        advance_phase(leg, now);
}
