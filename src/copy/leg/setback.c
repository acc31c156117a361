#include "setback.h"

#include "../proof/suspicion.h"
#include "reachd/base/log.h"
#include "reachd/copy/volume.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>

#define MAX_LOSSES 32

void leg_give_up(struct leg *leg, const struct error *error)
{
    if (!leg->error.code)
        leg->error = *error;
    leg_drain(leg);
}

void leg_send_back(struct leg *leg, uint64_t position)
{
    if (leg_has_ended(leg))
        return;
    leg->setback.lost_from = MIN(leg->setback.lost_from, position);
    leg_drain(leg);
}

void leg_reopen(struct leg *leg, const char *why)
{
    struct leg_status *status = leg->status;

    if (leg->state != DONE)
        return;
    status->bytes_verified = 0;
    if (status->recheck) {
        error_format(&status->error, EIO, "%s; resume the job to copy %s again", why,
                     leg->end->name);
        leg_set_state(leg, FAILED);
        return;
    }
    leg_set_state(leg, WAITING);
    status->state = LEG_ACTIVE;
    leg->epoch = end_epoch(leg->end);
    leg->route.path = ROUTE_WAIT;
    leg->copy->needs_plan = leg->copy->needs_saving = true;
    cursor_begin_pass(&leg->cursor, PASS_COPY);
}

void setback_lose_unflushed(struct leg *leg)
{
    leg_send_back(leg, leg->status->flushed.position);
}

static void ask_for_route(struct leg *leg)
{
    leg->route.path = ROUTE_WAIT;
    leg->copy->needs_plan = true;
}

void setback_stop_relaying(struct leg *leg)
{
    struct copy *copy = leg->copy;

    for (size_t i = 0; i < copy->spec.destination_count; i++) {
        if (copy->legs[i]->relays >> leg->index & 1)
            setback_lose_unflushed(copy->legs[i]);
    }
    copy->needs_plan = true;
}

void setback_apply_remedy(struct leg *leg, const struct failure *failure, enum remedy remedy)
{
    struct leg_status *status = leg->status;
    struct error error;

    switch (remedy) {
    case REMEDY_RETRY:
        break;
    case REMEDY_IDENTIFY:
        leg->unexplained = *failure;
        break;
    case REMEDY_REPLAN:
        snprintf(status->declined, sizeof(status->declined), "%s", failure_status(failure).text);
        status->declined_version = end_reach_version(leg->end);
        ask_for_route(leg);
        break;
    case REMEDY_NONE:
        if (!leg->error.code && failure_is_unreadable(failure, leg->copy->spec.source))
            leg->unreadable_length = failure->length;
        failure_describe(failure, &error);
        leg_give_up(leg, &error);
    }
}

static void recover_from_difference(struct leg *leg)
{
    uint64_t position = leg->cursor.retired;
    struct error error;

    if (leg->cursor.pass == PASS_RECHECK) {
        log_info("%s has changed at offset %" PRIu64 " since it was copied; copying on from there",
                 leg->end->name, leg->setback.difference);
    } else if (suspicion_raise(leg->copy, leg->status, leg->setback.difference, &position)) {
        log_info("%s differs at offset %" PRIu64 ", which the device copied; repeating that Copy",
                 leg->end->name, leg->setback.difference);
    } else if ((leg->all_relays || leg->route.feeder != FEEDER_SOURCE) &&
               !leg->status->distrusts_relays) {
        leg->status->distrusts_relays = true; /* the relay may be the one that is wrong */
        ask_for_route(leg);
    } else {
        error_format(&error, EIO,
                     "verification failed: %s differs from the source, first at offset %" PRIu64,
                     leg->end->name, leg->setback.difference);
        leg_give_up(leg, &error);
    }
    cursor_take_back(&leg->cursor, position);
    cursor_begin_pass(&leg->cursor, PASS_COPY);
    leg->copy->needs_saving = true;
}

static void recover_from_loss(struct leg *leg)
{
    const struct leg_status *status = leg->status;
    struct error error;

    /* How long a busy device may refuse a Flush is for the outage limit to say. */
    if (leg->setback.failure.class != STATUS_CLASS_BUSY)
        leg->losses += status->written.position > status->flushed.position;
    if (leg->losses >= MAX_LOSSES) {
        error_format(&error, EIO,
                     "%s was reset or lost a path before its writes could be flushed, %u times in "
                     "a row",
                     leg->end->name, leg->losses);
        leg_give_up(leg, &error);
    }
    leg->copy->needs_saving |= leg->setback.lost_from < status->flushed.position;
    cursor_take_back(&leg->cursor, leg->setback.lost_from);
    leg->relays = 0;
    if (1 + leg->index < leg->copy->holes_count)
        holes_forget(&leg->copy->holes[1 + leg->index]);
}

void setback_recover(struct leg *leg, double now)
{
    struct failure *failure = &leg->setback.failure;
    bool lost_writes = leg->setback.lost_from != NOWHERE;
    double retry_at = now;

    /* A reset explains the failure that came before it. */
    if (lost_writes && leg->unexplained.status && retries_count_lost_path(&leg->retries))
        leg->unexplained.status = 0;
    if (leg->setback.difference != NOWHERE)
        recover_from_difference(leg);
    else if (failure->status)
        setback_apply_remedy(
            leg, failure,
            failure_remedy(failure, &leg->retries, leg->copy->spec.source, now, &retry_at));
    if (lost_writes)
        recover_from_loss(leg);
    if (leg->status->distrusts_relays && leg->route.feeder != FEEDER_SOURCE)
        ask_for_route(leg);
    leg->setback = NO_SETBACK;
    leg->cursor.issued = leg->cursor.retired;
    leg->retry_at = fmax(leg->retry_at, retry_at);
}
