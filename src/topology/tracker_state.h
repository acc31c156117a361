/* The states of a controller's tracker, and the moves between them. */
#pragma once

#include <stdbool.h>

enum tracker_state {
    TRACKER_NEW,      /* its link has not yet said whether it is up */
    TRACKER_DOWN,     /* its link takes no commands for now */
    TRACKER_STARTING, /* its link has come up, and the controller is being read from scratch */
    TRACKER_READY,    /* what is known of the controller is current, so its paths take commands */
    TRACKER_STALE,    /* its namespaces may have changed; commands wait until they have been read */
    TRACKER_REMOVED,  /* its link is gone for good */
    TRACKER_STATE_COUNT,
};

enum tracker_event {
    TRACKER_LINK_UP, /* for the first time, or after a reset */
    TRACKER_LINK_DOWN,
    TRACKER_LINK_REMOVED,
    TRACKER_NAMESPACES_CHANGED, /* on this controller or another of its subsystem */
    TRACKER_READ,               /* everything has been read */
    TRACKER_READ_OUTDATED,      /* likewise, but not the namespaces since they last changed */
    TRACKER_EVENT_COUNT,
};

#define TRACKER_FORBIDDEN TRACKER_STATE_COUNT

/* The state that `event` leads to, or TRACKER_FORBIDDEN if it cannot happen in `state`. */
enum tracker_state tracker_state_next(enum tracker_state state, enum tracker_event event);
/* Makes every transition. It asserts that the event is allowed, and logs a change for `name`. */
void tracker_state_move(enum tracker_state *state, enum tracker_event event, const char *name);

/* Whether the controller takes admin commands. */
static inline bool tracker_state_is_up(enum tracker_state state)
{
    return state == TRACKER_STARTING || state == TRACKER_READY || state == TRACKER_STALE;
}

/* Whether the controller has been read completely since its last reset. */
static inline bool tracker_state_is_read(enum tracker_state state)
{
    return state == TRACKER_READY || state == TRACKER_STALE;
}
