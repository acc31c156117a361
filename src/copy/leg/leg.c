/* Takes a leg through its states: preparing, checkpoints, passes, edits and its end. */
#include "leg.h"

#include "editor.h"
#include "reachd/base/units.h"
#include "reachd/copy/stream.h"
#include "setback.h"

#include <assert.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define CHECKPOINT_SECONDS 1.0
/* After a setback, so that a copy gets somewhere between frequent resets. */
#define EARLY_CHECKPOINT_SECONDS 0.1
#define MAX_RELAY_FAILURES 3

struct leg *leg_create(struct copy *copy, size_t index, struct leg_status *status)
{
    static const enum state first[] = {
        [LEG_ACTIVE] = WAITING, [LEG_DONE] = DONE, [LEG_FAILED] = FAILED};
    struct leg *leg = xcalloc(1, sizeof(*leg));
    struct end *end = copy->spec.destinations[index];

    *leg = (struct leg){.copy = copy,
                        .index = index,
                        .end = end,
                        .status = status,
                        .state = first[status->state],
                        .cursor = {.spec = &copy->spec, .status = status},
                        .barrier = {.copy = copy, .destination = end},
                        .setback = NO_SETBACK};
    STAILQ_INIT(&leg->pieces.list);
    if (leg_has_ended(leg))
        return leg;
    leg->epoch = end_epoch(end);
    status->written = status->flushed;
    status->bytes_verified = 0;

    /* Without an exclusive claim, anyone may have written to it since the checkpoint. */
    bool unguarded = (status->recheck || !end_can(end, END_EXCLUSIVE)) && !copy->spec.compare &&
                     !copy->spec.report;
    /* But a stream cannot be read again. */
    unguarded &= !end_can(end, END_STREAM) && !end_can(copy->spec.source, END_STREAM);
    cursor_begin_pass(&leg->cursor,
                      unguarded && status->flushed.position ? PASS_RECHECK : PASS_COPY);
    return leg;
}

void leg_free(struct leg *leg)
{
    free(leg);
}

struct piece *leg_add_piece(struct leg *leg, uint64_t length, int feeder)
{
    struct piece *piece = pieces_add(&leg->pieces, leg->copy->engine, length);

    assert(leg->state == RUNNING || leg->state == CHECKPOINTING);
    piece->leg = leg;
    leg->cursor.issued += length;
    if (feeder != FEEDER_SOURCE) {
        leg->relays |= UINT64_C(1) << feeder;
        leg->all_relays |= leg->relays;
    }
    return piece;
}

/* Nothing after the first piece that failed or differed counts. */
static void retire(struct leg *leg, const struct piece *piece)
{
    struct setback *setback = &leg->setback;

    if (setback->difference != NOWHERE)
        return;
    failure_keep_first(&setback->failure, &piece->failure);
    if (setback->failure.status)
        return;
    if (piece->difference != NOWHERE)
        setback->difference = piece->difference;
    else if (cursor_count(&leg->cursor, piece, &leg->copy->engine->totals))
        leg->retries = (struct retries){0};
}

void leg_end_piece(struct piece *piece)
{
    struct leg *leg = piece->leg;

    if (piece->failure.status || piece->difference != NOWHERE)
        leg_drain(leg);
    pieces_end(&leg->pieces, piece);
    for (const struct piece *oldest; (oldest = pieces_retire(&leg->pieces, leg->copy->engine));)
        retire(leg, oldest);
    copy_advance_soon(leg->copy);
}

static void prepared(struct barrier *barrier)
{
    struct leg *leg = container_of(barrier, struct leg, barrier);
    struct failure failure = leg->unexplained;

    failure_keep_first(&leg->setback.failure, &barrier->failure);
    if (barrier->result == BARRIER_REFUSED)
        leg_give_up(leg, &barrier->error);
    else if (barrier->result == BARRIER_IO_FAILED)
        leg_drain(leg);
    if (leg->state != PREPARING)
        return;
    leg_set_state(leg, barrier->result == BARRIER_PASSED ? RUNNING : WAITING);
    if (leg->state == RUNNING && failure.status) {
        leg->unexplained.status = 0;
        setback_apply_remedy(leg, &failure, failure_remedy_after_identify(&failure, &leg->retries));
    }
}

static void checkpointed(struct barrier *barrier)
{
    struct leg *leg = container_of(barrier, struct leg, barrier);

    failure_keep_first(&leg->setback.failure, &barrier->failure);
    if (barrier->result == BARRIER_RELAY_LOST) {
        leg->status->distrusts_relays |= ++leg->relay_failures > MAX_RELAY_FAILURES;
        leg->copy->needs_plan = true;
    }
    if (barrier->result != BARRIER_PASSED || leg->setback.lost_from != NOWHERE) {
        setback_lose_unflushed(leg);
        return;
    }
    leg->status->flushed = leg->flushing;
    leg->cursor.vouched = leg->vouching;
    leg->losses = leg->retries.path_failures = leg->retries.busy_answers = 0;
    leg->copy->needs_saving = true;
    if (leg->state == CHECKPOINTING)
        leg_set_state(leg, RUNNING);
}

static bool has_unflushed_writes(const struct leg *leg)
{
    return leg->status->written.position > leg->status->flushed.position;
}

static void start_checkpoint(struct leg *leg, enum state state)
{
    bool flush = leg->end->destination && has_unflushed_writes(leg);

    leg_set_state(leg, state);
    leg->flushing = leg->status->written;
    leg->vouching = leg->cursor.retired;
    barrier_checkpoint(&leg->barrier, flush, flush ? leg->relays : 0, checkpointed);
}

static bool has_paths(struct leg *leg)
{
    return end_is_ready(leg->end) && end_is_ready(leg->copy->spec.source);
}

static void stop_or_fail(struct leg *leg)
{
    struct leg_status *status = leg->status;

    status->written = status->flushed;
    leg_set_state(leg, leg->error.code ? FAILED : STOPPED);
    if (leg->state == STOPPED)
        return;

    char total[32] = "";
    if (copy_final_length(leg->copy))
        snprintf(total, sizeof(total), " of %" PRIu64, leg->copy->total);
    error_format(&status->error, leg->error.code, "%s; %" PRIu64 "%s bytes are %s",
                 leg->error.message, status->flushed.position, total,
                 leg->copy->spec.compare ? "compared" : "copied and flushed");
    setback_stop_relaying(leg);
}

static void start_search(struct leg *leg)
{
    leg_set_state(leg, SEARCHING);
    bad_block_search(&leg->search, leg->copy, leg->cursor.retired, leg->unreadable_length);
}

static void finish_draining(struct leg *leg, double now)
{
    setback_recover(leg, now);
    leg->checkpoint_at = now + EARLY_CHECKPOINT_SECONDS;
    if (!leg->error.code && leg->copy->state == COPY_RUNNING)
        leg_set_state(leg, WAITING);
    else if (leg->state == DRAINING && has_unflushed_writes(leg) && has_paths(leg))
        start_checkpoint(leg, CLOSING);
    else if (leg->unreadable_length)
        start_search(leg);
    else
        stop_or_fail(leg);
}

static double wait_for_route(struct leg *leg, double now)
{
    double limit = leg->copy->engine->options.outage_limit;
    struct error error;

    if (leg->copy->needs_plan) /* waiting for the planner is not an outage */
        return INFINITY;
    if (leg->outage_began == 0)
        leg->outage_began = now;
    if (now < leg->outage_began + limit)
        return leg->outage_began + limit;
    error_format(&error, ETIMEDOUT, "the outage lasted longer than the limit of %s: %s",
                 duration_text(limit).text, leg->route.reason);
    leg_give_up(leg, &error);
    return INFINITY;
}

static double advance_copying(struct leg *leg, double now)
{
    uint64_t total = leg->copy->total;
    bool after_setback = leg->retries.path_failures || leg->losses;
    struct error error;

    if (leg->route.path == ROUTE_REFUSED && !leg->pieces.count && leg->cursor.issued < total) {
        error_format(&error, ENOTSUP, "%s", leg->route.reason);
        leg_give_up(leg, &error);
    } else if (!has_unflushed_writes(leg)) {
        if (!leg->pieces.count || leg->checkpoint_at < now)
            leg->checkpoint_at =
                now + (after_setback ? EARLY_CHECKPOINT_SECONDS : CHECKPOINT_SECONDS);
    } else if (leg->cursor.retired == total || now >= leg->checkpoint_at) {
        leg->checkpoint_at = now + CHECKPOINT_SECONDS;
        start_checkpoint(leg, CHECKPOINTING);
    } else {
        return leg->checkpoint_at;
    }
    return INFINITY;
}

static void edits_flushed(struct barrier *barrier)
{
    struct leg *leg = container_of(barrier, struct leg, barrier);

    failure_keep_first(&leg->setback.failure, &barrier->failure);
    if (leg->state == EDITING && barrier->result == BARRIER_PASSED && !leg_was_reset(leg))
        leg_set_state(leg, DONE);
    else
        leg_drain(leg);
}

static void edited(void *context, const struct editor_result *result)
{
    struct leg *leg = context;

    leg->editor = NULL;
    failure_keep_first(&leg->setback.failure, &result->failure);
    if (result->error.code)
        leg_give_up(leg, &result->error);
    else if (result->failure.status || leg->state != EDITING)
        leg_drain(leg);
    else
        barrier_checkpoint(&leg->barrier, true, 0, edits_flushed);
    copy_advance_soon(leg->copy);
}

/* Whether it has written and flushed all its ranges, and compared them if it has to. */
static bool has_copied_all(const struct leg *leg)
{
    const struct cursor *cursor = &leg->cursor;

    return leg->status->flushed.position == leg->copy->total &&
           cursor->pass == (leg->copy->spec.verify ? PASS_VERIFY : PASS_COPY) &&
           cursor->retired == leg->copy->total;
}

/* A destination that is edited can no longer relay, so no leg begins until all are that far. */
static void start_editing(struct leg *leg)
{
    struct copy *copy = leg->copy;

    for (size_t i = 0; i < copy->spec.destination_count; i++) {
        if (!leg_has_ended(copy->legs[i]) && !has_copied_all(copy->legs[i]))
            return;
    }
    for (size_t i = 0; i < copy->spec.destination_count; i++)
        copy->legs[i]->status->distrusts_relays = true;
    leg_set_state(leg, EDITING);
    leg->editor = editor_start(copy, leg->index, edited, leg);
    copy_advance_soon(copy);
}

static double advance_running(struct leg *leg, double now)
{
    struct cursor *cursor = &leg->cursor;

    while (cursor->retired == cursor_goal(cursor) && !has_unflushed_writes(leg)) {
        if (cursor->pass == PASS_RECHECK) {
            cursor_begin_pass(cursor, PASS_COPY);
            leg->copy->needs_saving = true;
        } else if (cursor->pass == PASS_COPY && leg->copy->spec.verify) {
            cursor_begin_pass(cursor, PASS_VERIFY);
        } else if (cursor->pass == PASS_VERIFY && cursor->vouched < cursor->retired) {
            start_checkpoint(leg, CHECKPOINTING); /* an end may have changed while it was read */
            return INFINITY;
        } else {
            if (cursor->pass == PASS_VERIFY) /* every byte has been compared */
                leg->status->trust.count = 0;
            if (editor_is_needed(&leg->copy->spec))
                start_editing(leg);
            else
                leg_set_state(leg, DONE);
            return INFINITY;
        }
    }
    return cursor->pass == PASS_COPY ? advance_copying(leg, now) : INFINITY;
}

/* A destination that is done may still relay, for as long as it is what it was. */
static void watch_finished_relay(struct leg *leg)
{
    struct error ignored;

    if (leg->status->recheck ||
        leg->end->ops->check(leg->end, copy_needed_size(leg->copy, leg->end), &ignored) == 0)
        return;
    leg->status->recheck = true;
    setback_stop_relaying(leg);
}

static void notice_changes(struct leg *leg)
{
    struct error error;

    if (leg_was_reset(leg)) {
        leg->epoch = end_epoch(leg->end);
        if (!leg_is_starting(leg))
            setback_lose_unflushed(leg);
    }
    if (!leg->error.code && copy_check_ends(leg->copy, leg->end, &error) < 0)
        leg_give_up(leg, &error);
    if (leg->copy->state != COPY_RUNNING)
        leg_drain(leg);
}

double leg_advance(struct leg *leg, double now)
{
    if (leg->state == DONE)
        watch_finished_relay(leg);
    if (leg->state == SEARCHING && !bad_block_search_is_running(&leg->search)) {
        bad_block_explain(&leg->search, &leg->error);
        stop_or_fail(leg);
    }
    if (leg_has_ended(leg) || barrier_is_running(&leg->barrier) || leg->editor)
        return INFINITY;
    notice_changes(leg);
    if ((leg->state == DRAINING || leg->state == CLOSING) && !leg->pieces.count)
        finish_draining(leg, now);
    if (leg->state != WAITING && leg->state != RUNNING)
        return INFINITY;

    if (!has_paths(leg) || leg->route.path == ROUTE_WAIT)
        return wait_for_route(leg, now);
    leg->outage_began = 0;
    if (leg->state == RUNNING)
        return advance_running(leg, now);
    if (now < leg->retry_at)
        return leg->retry_at;
    leg_set_state(leg, PREPARING);
    barrier_prepare(&leg->barrier, prepared);
    return INFINITY;
}
