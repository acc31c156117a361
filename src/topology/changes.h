/* Collects what has changed, and tells the subscribers and the log. */
#pragma once

#include "reachd/topology/topology.h"

enum changes_mode {
    CHANGES_STARTING, /* most are logged at debug level, since the first scan is summed up later */
    CHANGES_RUNNING,
    CHANGES_CLOSING, /* they are dropped */
};

/* Starts in CHANGES_STARTING. Release it with free() once everything has been announced. */
struct changes *changes_new(void);
void changes_set_mode(struct changes *changes, enum changes_mode mode);

void changes_subscribe(struct changes *changes, struct topology_subscription *subscription);
void changes_unsubscribe(struct changes *changes, struct topology_subscription *subscription);

/* Keeps a change for the next announcement. `predicate` completes a sentence after `subject`. */
void changes_note(struct changes *changes, enum topology_change_kind kind, const char *subject,
                  const char *predicate, ...) PRINTF_LIKE(4, 5);
/* Whether a change has been noted and not yet announced. */
bool changes_are_pending(const struct changes *changes);
/* The number of changes that have ever been noted. */
uint64_t changes_version(const struct changes *changes);
/* Calls the subscribers if anything has been noted. They may call back into the topology. */
void changes_announce(struct changes *changes);
