/*
 * Follows one controller. A tracker turns the events of its link into states (tracker_state.h) and
 * into work for its reader, and at the end of each round it shows all that was found at once.
 */
#pragma once

#include "controller.h"

struct tracker;

/* Starts to follow the link, whose `owner` is the tracker until LINK_REMOVED. */
void tracker_add(struct common *common, struct link *link);
/* Acts on an event of the link, and announces what changed. LINK_REMOVED frees the tracker. */
void tracker_handle(struct tracker *tracker, enum link_event event, uint32_t notice);

static inline struct tracker *tracker_of(const struct controller *controller)
{
    return controller->link->owner;
}

const struct known_controller *tracker_controller(const struct tracker *tracker);
/* For commands of the caller's own. The caller keeps a watch, and cancels them when that fails. */
struct admin *tracker_admin(const struct tracker *tracker);

/* Looks for changes that no notice has told of. It does nothing before the controller is read. */
void tracker_poll(struct tracker *tracker);
/* Holds back new commands in the whole subsystem until its namespaces have been read again. */
void tracker_mark_subsystem_stale(struct tracker *tracker);
/* Delivers the events that wait on the links of its subsystem. They may free trackers. */
void trackers_drain_events(struct common *common, const struct nvme_namespace *ns);

struct tracker_watch {
    /*
     * Called with -ENOTCONN when the link goes down, is reset or is removed, and with the status of
     * the scan after tracker_await_scan(). With any status but 0 it must remove the watch.
     */
    void (*woken)(struct tracker_watch *watch, int status);
    uint64_t awaited_scan; /* this and the entry are the tracker's own */
    LIST_ENTRY(tracker_watch) entry;
};

/* The tracker must be up. It is safe to use for as long as the watch is in place. */
void tracker_add_watch(struct tracker *tracker, struct tracker_watch *watch);
void tracker_remove_watch(struct tracker_watch *watch);
/* Has the namespace identified by a scan that begins after this call, and wakes the watch then. */
void tracker_await_scan(struct tracker *tracker, struct tracker_watch *watch,
                        const struct nvme_namespace *ns);
