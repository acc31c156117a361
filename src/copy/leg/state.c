#include "state.h"

#include "reachd/base/log.h"

#include <assert.h>
#include <inttypes.h>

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

void leg_set_state(struct leg *leg, enum state state)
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

void leg_drain(struct leg *leg)
{
    if (states[leg->state].next & TO(DRAINING)) {
        leg_set_state(leg, DRAINING);
        copy_advance_soon(leg->copy);
    }
}

void leg_set_route(struct leg *leg, const struct route *route)
{
    leg->route = *route;
}

bool leg_was_reset(const struct leg *leg)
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
           !leg_was_reset(leg);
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
    if (leg->state == DONE || leg->setback.lost_from != NOWHERE || leg_was_reset(leg))
        return MIN(status->flushed.position, leg->setback.lost_from);
    return status->written.position;
}
