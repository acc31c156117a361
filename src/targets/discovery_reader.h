/* Stays connected to one discovery controller, and reads its log whenever that may have changed. */
#pragma once

#include "target.h"

#include "reachd/nvme/discovery.h"

/* Further entries of a log are not read. */
#define DISCOVERY_MAX_ENTRIES 1024

struct discovery_log {
    struct portal *portals; /* from malloc */
    size_t count;
    uint64_t unread; /* entries past the limit */
};

/* Neither is called once discovery_reader_close() has been. */
struct discovery_reader_events {
    /* A whole and consistent reading. The callee takes over the portals. */
    void (*read)(void *context, struct discovery_log log);
    /* The controller cannot be reached or read just now. The reader keeps trying. */
    void (*failed)(void *context, const char *problem);
};

struct discovery_reader;

struct discovery_reader *discovery_reader_open(struct loop *loop, const struct target *target,
                                               const struct discovery_reader_events *events,
                                               void *context);
/* Connects or reads now, without waiting for a notice or a timer. */
void discovery_reader_refresh(struct discovery_reader *reader);
/* Disconnects, frees the reader, and calls `closed`. */
void discovery_reader_close(struct discovery_reader *reader, void (*closed)(void *context),
                            void *context);
