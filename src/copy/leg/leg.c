/*
 * Every setback has the same cure: let the pieces in flight drain, go back to the last position
 * that is certain, prepare the ends again, and carry on. Copying the same bytes twice is harmless,
 * because no job writes what it reads.
 */
#include "leg.h"

#include "../proof/suspicion.h"
#include "bad_block.h"
#include "barrier.h"
#include "editor.h"
#include "reachd/base/log.h"
#include "reachd/base/units.h"
#include "reachd/copy/stream.h"
#include "reachd/copy/volume.h"

#include <assert.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define CHECKPOINT_SECONDS 1.0
/* After a setback, so that a copy gets somewhere between frequent resets. */
#define EARLY_CHECKPOINT_SECONDS 0.1
#define MAX_LOSSES 32
#define MAX_RELAY_FAILURES 3

enum state {
    WAITING,       /* for a route, or for the pause after a failure to pass */
    PREPARING,     /* claims and identifies its ends */
    RUNNING,       /* takes pieces */
    CHECKPOINTING, /* flushes, and goes on taking pieces */
    EDITING,       /* makes its last writes, and flushes them */
    DRAINING,      /* takes no more pieces, and waits for all that is in flight */
    CLOSING,       /* flushes once more, so that the job can be resumed from there */
    SEARCHING,     /* looks for the unreadable block that makes it fail */
    STOPPED,
    FAILED,
    DONE,
};

#define TO(state) (1u << (state))

static const struct {
    const char *name;
    unsigned next; /* the states that may follow */
} states[] = {
    [WAITING] = {"waiting", TO(PREPARING) | TO(DRAINING)},
    [PREPARING] = {"preparing", TO(RUNNING) | TO(WAITING) | TO(DRAINING)},
    [RUNNING] = {"running", TO(CHECKPOINTING) | TO(EDITING) | TO(DRAINING) | TO(DONE)},
    [CHECKPOINTING] = {"checkpointing", TO(RUNNING) | TO(DRAINING)},
    [EDITING] = {"editing", TO(DRAINING) | TO(DONE)},
    [DRAINING] = {"draining", TO(WAITING) | TO(CLOSING) | TO(SEARCHING) | TO(STOPPED) | TO(FAILED)},
    [CLOSING] = {"closing", TO(SEARCHING) | TO(STOPPED) | TO(FAILED)},
    [SEARCHING] = {"searching", TO(FAILED)},
    [STOPPED] = {"stopped", 0},
    [FAILED] = {"failed", 0},
    [DONE] = {"done", TO(WAITING) | TO(FAILED)},
};

/* What has gone wrong, to be dealt with once the leg has drained. */
struct setback {
    struct failure failure;
    uint64_t difference; /* the destination offset at which a comparison failed, or NOWHERE */
    uint64_t lost_from;  /* the position from which writes cannot be trusted, or NOWHERE */
};

static const struct setback no_setback = {.difference = NOWHERE, .lost_from = NOWHERE};

struct leg {
    struct copy *copy;
    size_t index;
    struct end *end;
    struct leg_status *status;
    enum state state;
    struct route route;
    struct cursor cursor;
    struct piece_queue pieces;

    struct barrier barrier;
    struct editor *editor;        /* while it has writes in flight */
    struct leg_progress flushing; /* what the checkpoint in flight will vouch for */
    uint64_t vouching;            /* and how far the pass had come when it began */
    double checkpoint_at;
    uint64_t epoch; /* the destination's, when the leg last looked */

    /* Bit N: destination N has fed it, since it last lost writes, and ever. */
    uint64_t relays, all_relays;
    unsigned relay_failures;

    struct setback setback;
    struct failure unexplained; /* waits for the ends to be identified again */
    struct retries retries;
    unsigned losses;            /* of writes, since the last checkpoint */
    double retry_at;            /* 0 until the first setback */
    double outage_began;        /* 0 while it has a route */
    struct error error;         /* why it will fail, once it has drained and flushed */
    uint64_t unreadable_length; /* of the command behind `error`, if a bad block may be why */
    struct bad_block_search search;
};

static void set_state(struct leg *leg, enum state state)
{
    assert(states[leg->state].next & TO(state));
    assert(state == RUNNING || state == CHECKPOINTING || state == DRAINING || !leg->pieces.count);
    log_debug("the leg to %s goes from %s to %s at position %" PRIu64, leg->end->name,
              states[leg->state].name, states[state].name, leg->cursor.retired);
    leg->state = state;
    if (state == DONE || state == FAILED) {
        leg->status->state = state == DONE ? LEG_DONE : LEG_FAILED;
        leg->copy->needs_saving = true;
    }
}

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
                        .setback = no_setback};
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

void leg_set_route(struct leg *leg, const struct route *route)
{
    leg->route = *route;
}

static bool was_reset(const struct leg *leg)
{
    return end_epoch(leg->end) != leg->epoch;
}

bool leg_has_ended(const struct leg *leg)
{
    return leg->state == STOPPED || leg->state == FAILED || leg->state == DONE;
}

bool leg_is_starting(const struct leg *leg)
{
    return (leg->state == WAITING || leg->state == PREPARING) && leg->retry_at == 0;
}

bool leg_wants_piece(const struct leg *leg)
{
    return (leg->state == RUNNING || leg->state == CHECKPOINTING) &&
           leg->copy->state == COPY_RUNNING && leg->cursor.issued < cursor_goal(&leg->cursor) &&
           !was_reset(leg);
}

const char *leg_state_name(const struct leg *leg)
{
    return states[leg->state].name;
}

size_t leg_index(const struct leg *leg)
{
    return leg->index;
}

struct end *leg_destination(const struct leg *leg)
{
    return leg->end;
}

const struct route *leg_route(const struct leg *leg)
{
    return &leg->route;
}

const struct cursor *leg_cursor(const struct leg *leg)
{
    return &leg->cursor;
}

const struct piece_queue *leg_pieces(const struct leg *leg)
{
    return &leg->pieces;
}

uint64_t leg_readable(const struct leg *leg)
{
    const struct leg_status *status = leg->status;

    if (status->recheck || leg->state == FAILED)
        return 0;
    if (leg->state == DONE || leg->setback.lost_from != NOWHERE || was_reset(leg))
        return MIN(status->flushed.position, leg->setback.lost_from);
    return status->written.position;
}

static void drain(struct leg *leg)
{
    if (states[leg->state].next & TO(DRAINING)) {
        set_state(leg, DRAINING);
        copy_advance_soon(leg->copy);
    }
}

void leg_give_up(struct leg *leg, const struct error *error)
{
    if (!leg->error.code)
        leg->error = *error;
    drain(leg);
}

void leg_send_back(struct leg *leg, uint64_t position)
{
    if (leg_has_ended(leg))
        return;
    leg->setback.lost_from = MIN(leg->setback.lost_from, position);
    drain(leg);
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
        set_state(leg, FAILED);
        return;
    }
    set_state(leg, WAITING);
    status->state = LEG_ACTIVE;
    leg->epoch = end_epoch(leg->end);
    leg->route.path = ROUTE_WAIT;
    leg->copy->needs_plan = leg->copy->needs_saving = true;
    cursor_begin_pass(&leg->cursor, PASS_COPY);
}

static void lose_unflushed_writes(struct leg *leg)
{
    leg_send_back(leg, leg->status->flushed.position);
}

static void ask_for_route(struct leg *leg)
{
    leg->route.path = ROUTE_WAIT;
    leg->copy->needs_plan = true;
}

/* The legs that it has fed go back, and get another feeder. */
static void stop_relaying(struct leg *leg)
{
    struct copy *copy = leg->copy;

    for (size_t i = 0; i < copy->spec.destination_count; i++) {
        if (copy->legs[i]->relays >> leg->index & 1)
            lose_unflushed_writes(copy->legs[i]);
    }
    copy->needs_plan = true;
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
        drain(leg);
    pieces_end(&leg->pieces, piece);
    for (const struct piece *oldest; (oldest = pieces_retire(&leg->pieces, leg->copy->engine));)
        retire(leg, oldest);
    copy_advance_soon(leg->copy);
}

static void apply_remedy(struct leg *leg, const struct failure *failure, enum remedy remedy)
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
}

/* Deals with the setback, if there is one, and goes back. Nothing is in flight. */
static void recover(struct leg *leg, double now)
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
        apply_remedy(
            leg, failure,
            failure_remedy(failure, &leg->retries, leg->copy->spec.source, now, &retry_at));
    if (lost_writes)
        recover_from_loss(leg);
    if (leg->status->distrusts_relays && leg->route.feeder != FEEDER_SOURCE)
        ask_for_route(leg);
    leg->setback = no_setback;
    leg->cursor.issued = leg->cursor.retired;
    leg->retry_at = fmax(leg->retry_at, retry_at);
    leg->checkpoint_at = now + EARLY_CHECKPOINT_SECONDS;
}

static void prepared(struct barrier *barrier)
{
    struct leg *leg = container_of(barrier, struct leg, barrier);
    struct failure failure = leg->unexplained;

    failure_keep_first(&leg->setback.failure, &barrier->failure);
    if (barrier->result == BARRIER_REFUSED)
        leg_give_up(leg, &barrier->error);
    else if (barrier->result == BARRIER_IO_FAILED)
        drain(leg);
    if (leg->state != PREPARING)
        return;
    set_state(leg, barrier->result == BARRIER_PASSED ? RUNNING : WAITING);
    if (leg->state == RUNNING && failure.status) {
        leg->unexplained.status = 0;
        apply_remedy(leg, &failure, failure_remedy_after_identify(&failure, &leg->retries));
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
        lose_unflushed_writes(leg);
        return;
    }
    leg->status->flushed = leg->flushing;
    leg->cursor.vouched = leg->vouching;
    leg->losses = leg->retries.path_failures = leg->retries.busy_answers = 0;
    leg->copy->needs_saving = true;
    if (leg->state == CHECKPOINTING)
        set_state(leg, RUNNING);
}

static bool has_unflushed_writes(const struct leg *leg)
{
    return leg->status->written.position > leg->status->flushed.position;
}

static void start_checkpoint(struct leg *leg, enum state state)
{
    bool flush = leg->end->destination && has_unflushed_writes(leg);

    set_state(leg, state);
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
    set_state(leg, leg->error.code ? FAILED : STOPPED);
    if (leg->state == STOPPED)
        return;

    char total[32] = "";
    if (copy_final_length(leg->copy))
        snprintf(total, sizeof(total), " of %" PRIu64, leg->copy->total);
    error_format(&status->error, leg->error.code, "%s; %" PRIu64 "%s bytes are %s",
                 leg->error.message, status->flushed.position, total,
                 leg->copy->spec.compare ? "compared" : "copied and flushed");
    stop_relaying(leg);
}

static void start_search(struct leg *leg)
{
    set_state(leg, SEARCHING);
    bad_block_search(&leg->search, leg->copy, leg->cursor.retired, leg->unreadable_length);
}

static void finish_draining(struct leg *leg, double now)
{
    recover(leg, now);
    if (!leg->error.code && leg->copy->state == COPY_RUNNING)
        set_state(leg, WAITING);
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
    if (leg->state == EDITING && barrier->result == BARRIER_PASSED && !was_reset(leg))
        set_state(leg, DONE);
    else
        drain(leg);
}

static void edited(void *context, const struct editor_result *result)
{
    struct leg *leg = context;

    leg->editor = NULL;
    failure_keep_first(&leg->setback.failure, &result->failure);
    if (result->error.code)
        leg_give_up(leg, &result->error);
    else if (result->failure.status || leg->state != EDITING)
        drain(leg);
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
    set_state(leg, EDITING);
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
                set_state(leg, DONE);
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
    stop_relaying(leg);
}

static void notice_changes(struct leg *leg)
{
    struct error error;

    if (was_reset(leg)) {
        leg->epoch = end_epoch(leg->end);
        if (!leg_is_starting(leg))
            lose_unflushed_writes(leg);
    }
    if (!leg->error.code && copy_check_ends(leg->copy, leg->end, &error) < 0)
        leg_give_up(leg, &error);
    if (leg->copy->state != COPY_RUNNING)
        drain(leg);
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
    set_state(leg, PREPARING);
    barrier_prepare(&leg->barrier, prepared);
    return INFINITY;
}
