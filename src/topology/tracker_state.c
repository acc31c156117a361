#include "tracker_state.h"

#include "reachd/base/log.h"

#include <assert.h>

#define FORBIDDEN TRACKER_STATE_COUNT

static const char *const state_names[TRACKER_STATE_COUNT] = {
    [TRACKER_NEW] = "new",     [TRACKER_DOWN] = "down",   [TRACKER_STARTING] = "starting",
    [TRACKER_READY] = "ready", [TRACKER_STALE] = "stale", [TRACKER_REMOVED] = "removed",
};

static enum tracker_state next_state(enum tracker_state state, enum tracker_event event)
{
    if (state == TRACKER_REMOVED)
        return FORBIDDEN;
    switch (event) {
    case TRACKER_LINK_UP:
        return TRACKER_STARTING;
    case TRACKER_LINK_DOWN:
        return TRACKER_DOWN;
    case TRACKER_LINK_REMOVED:
        return TRACKER_REMOVED;
    case TRACKER_NAMESPACES_CHANGED:
        return state == TRACKER_READY ? TRACKER_STALE : state;
    case TRACKER_READ:
        return tracker_state_is_up(state) ? TRACKER_READY : FORBIDDEN;
    case TRACKER_READ_OUTDATED:
        return state == TRACKER_STARTING || state == TRACKER_STALE ? TRACKER_STALE : FORBIDDEN;
    default:
        return FORBIDDEN;
    }
}

bool tracker_state_allows(enum tracker_state state, enum tracker_event event)
{
    return next_state(state, event) != FORBIDDEN;
}

void tracker_state_move(enum tracker_state *state, enum tracker_event event, const char *name)
{
    enum tracker_state next = next_state(*state, event);

    assert(next != FORBIDDEN);
    if (next != *state)
        log_debug("%s: state %s -> %s", name, state_names[*state], state_names[next]);
    *state = next;
}
