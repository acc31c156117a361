#include "tracker_state.h"

#include "reachd/base/log.h"

#include <assert.h>

static const char *const state_names[TRACKER_STATE_COUNT] = {
    [TRACKER_NEW] = "new",     [TRACKER_DOWN] = "down",   [TRACKER_STARTING] = "starting",
    [TRACKER_READY] = "ready", [TRACKER_STALE] = "stale", [TRACKER_REMOVED] = "removed",
};

enum tracker_state tracker_state_next(enum tracker_state state, enum tracker_event event)
{
    if (state == TRACKER_REMOVED)
        return TRACKER_FORBIDDEN;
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
        return tracker_state_is_up(state) ? TRACKER_READY : TRACKER_FORBIDDEN;
    case TRACKER_READ_OUTDATED:
        return state == TRACKER_STARTING || state == TRACKER_STALE ? TRACKER_STALE
                                                                   : TRACKER_FORBIDDEN;
    default:
        return TRACKER_FORBIDDEN;
    }
}

void tracker_state_move(enum tracker_state *state, enum tracker_event event, const char *name)
{
    enum tracker_state next = tracker_state_next(*state, event);

    assert(next != TRACKER_FORBIDDEN);
    if (next != *state)
        log_debug("%s: state %s -> %s", name, state_names[*state], state_names[next]);
    *state = next;
}
