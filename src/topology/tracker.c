#include "tracker.h"

#include "catalog.h"
#include "changes.h"
#include "reader.h"

#include <assert.h>
#include <errno.h>
#include <libnvme.h>
#include <stdlib.h>

#define NOTICE_GROUPS_CHANGED 0x07
#define NOTICE_ASSOCIATIONS_CHANGED 0x08

/* No log tells of every resize and reformat, so each poll identifies a few namespaces in turn. */
#define NAMESPACES_PER_POLL 8

struct tracker {
    struct common *common;
    uint64_t serial;
    struct known_controller *controller; /* holds the state */
    struct subsystem *subsystem;         /* NULL until the controller has been identified */
    struct path_table *paths;
    struct reader *reader;
    LIST_HEAD(, tracker_watch) watches;
};

#define note(tracker, kind, ...) \
    changes_note((tracker)->common->changes, kind, (tracker)->controller->shown.name, __VA_ARGS__)

static void move(struct tracker *tracker, enum tracker_event event)
{
    tracker_state_move(&tracker->controller->state, event, tracker->controller->shown.name);
}

/* A failed link wakes every watch, and the end of a round those whose scan it included. */
static void wake_watches(struct tracker *tracker, int status, bool link_failed)
{
    uint64_t scans = reader_scan_count(tracker->reader);

    for (struct tracker_watch *watch = LIST_FIRST(&tracker->watches), *next; watch; watch = next) {
        next = LIST_NEXT(watch, entry);
        if (!link_failed && watch->awaited_scan > scans)
            continue;
        watch->awaited_scan = UINT64_MAX;
        watch->woken(watch, status);
    }
}

/* Updates the namespaces and ports. `predicate` explains a change of ports if nothing else does. */
static void publish(struct tracker *tracker, const char *predicate)
{
    if (tracker->subsystem && paths_publish(tracker->subsystem) &&
        !changes_are_pending(tracker->common->changes))
        note(tracker, CHANGE_PATH, "%s", predicate);
}

static void mark_stale(struct tracker *tracker)
{
    move(tracker, TRACKER_NAMESPACES_CHANGED);
    reader_mark_stale(tracker->reader);
}

static void mark_siblings_stale(const struct tracker *tracker)
{
    const struct controller *controller;

    TAILQ_FOREACH(controller, &tracker->common->controllers, entry) {
        struct tracker *other = tracker_of(controller);

        if (other != tracker && other->subsystem && other->subsystem == tracker->subsystem)
            mark_stale(other);
    }
}

void tracker_mark_subsystem_stale(struct tracker *tracker)
{
    mark_stale(tracker);
    mark_siblings_stale(tracker);
    publish(tracker, "may have other namespaces now; commands wait until they have been read");
}

static void leave_subsystem(struct tracker *tracker)
{
    if (!tracker->subsystem)
        return;
    paths_drop_all(tracker->paths);
    paths_publish(tracker->subsystem);
    subsystem_leave(tracker->subsystem);
    tracker->subsystem = NULL;
}

/* After a reconnect, the same address may lead to another subsystem. */
static void join_subsystem(struct tracker *tracker)
{
    if (tracker->subsystem && subsystem_has(tracker->subsystem, tracker->controller))
        return;
    leave_subsystem(tracker);
    tracker->subsystem = subsystem_join(tracker->common->catalog, tracker->controller);
}

static void show_findings(struct tracker *tracker, struct round_report *report)
{
    struct known_controller *controller = tracker->controller;
    struct findings *found = &report->found;

    controller->info = *report->info;
    join_subsystem(tracker);

    bool reroute = controller_show_identity(controller, subsystem_nqn(tracker->subsystem));
    reroute |= controller_show_features(controller, report->features);
    if (found->was_reset) {
        tracker->common->totals.resets++;
        note(tracker, CHANGE_CONTROLLER, "was reset");
    }
    reroute |= found->has_graph && controller_show_graph(controller, found);
    if (reroute || found->was_reset)
        subsystem_advance(tracker->subsystem, found->was_reset);
    /* The other controllers have had no notice of this change either. */
    if (paths_commit(tracker->paths, tracker->subsystem, found, report->is_stale) &&
        !report->was_stale)
        mark_siblings_stale(tracker);
}

static void on_round_ended(void *context, struct round_report *report)
{
    struct tracker *tracker = context;
    enum tracker_state before = tracker->controller->state;

    if (!report->problem)
        move(tracker, report->is_stale ? TRACKER_READ_OUTDATED : TRACKER_READ);
    controller_show_readiness(tracker->controller, report->problem);
    if (report->info)
        show_findings(tracker, report);
    if (report->found.has_nsids || report->found.has_ana || tracker->controller->state != before)
        publish(tracker, "has had its namespaces read");
    wake_watches(tracker, report->scan_status, false);
    changes_announce(tracker->common->changes);
}

static void on_nsid_freed(void *context)
{
    reader_want(((struct tracker *)context)->reader, STEPS_CONTENTS);
}

/* With any change of the link, what was being read and what had been written may be lost. */
static void interrupt(struct tracker *tracker, enum tracker_event event)
{
    bool was_up = tracker_state_is_up(tracker->controller->state);

    move(tracker, event);
    reader_stop(tracker->reader);
    wake_watches(tracker, -ENOTCONN, true);
    if (tracker->subsystem && (was_up || event == TRACKER_LINK_UP))
        subsystem_advance(tracker->subsystem, true);
    /* Linux watches over the namespaces of its own controllers across a reset. */
    if (tracker->controller->own)
        paths_recheck(tracker->paths, NVME_NSID_ALL, true);
    if (event != TRACKER_LINK_UP)
        reader_release_first_scan(tracker->reader);
}

static void handle_up(struct tracker *tracker)
{
    interrupt(tracker, TRACKER_LINK_UP);
    reader_start(tracker->reader);
    if (tracker->subsystem) {
        tracker->common->totals.resets++;
        note(tracker, CHANGE_CONTROLLER, "was reset or reconnected");
    }
    controller_show_readiness(tracker->controller, READER_PROBLEM_UNREAD);
    publish(tracker, "has lost its paths");
}

static void handle_down(struct tracker *tracker)
{
    const char *problem = tracker->controller->shown.link->problem;

    interrupt(tracker, TRACKER_LINK_DOWN);
    controller_show_readiness(tracker->controller, problem ? problem : "it is down");
    publish(tracker, "has lost its paths");
}

static void handle_removal(struct tracker *tracker)
{
    interrupt(tracker, TRACKER_LINK_REMOVED);
    note(tracker, CHANGE_CONTROLLER, "was removed");
    leave_subsystem(tracker);
    tracker->controller->shown.link->owner = NULL;
    controller_remove(tracker->controller);
    reader_free(tracker->reader);
    paths_free(tracker->paths);
    free(tracker);
}

static enum notice_kind classify_notice(uint32_t notice)
{
    if ((notice & 7) != NVME_AER_NOTICE)
        return notice ? NOTICE_OTHER : NOTICE_LOST;
    switch (notice >> 8 & UINT8_MAX) {
    case NVME_AER_NOTICE_NS_CHANGED:
        return NOTICE_NAMESPACES;
    case NVME_AER_NOTICE_ANA:
        return NOTICE_ANA;
    case NOTICE_GROUPS_CHANGED:
        return NOTICE_GROUPS;
    case NOTICE_ASSOCIATIONS_CHANGED:
        return NOTICE_ASSOCIATIONS;
    default:
        return NOTICE_OTHER;
    }
}

static void handle_notice(struct tracker *tracker, enum notice_kind kind)
{
    tracker->common->totals.notices[kind]++;
    if (kind == NOTICE_LOST)
        reader_want(tracker->reader, STEPS_FEATURES);
    if (kind == NOTICE_NAMESPACES || kind == NOTICE_LOST)
        tracker_mark_subsystem_stale(tracker);
    else if (kind == NOTICE_ANA)
        reader_want(tracker->reader, STEP_BIT(STEP_ANA));
    else if (kind != NOTICE_OTHER)
        reader_want(tracker->reader, STEP_BIT(STEP_GRAPH));
}

void tracker_handle(struct tracker *tracker, enum link_event event, uint32_t notice)
{
    struct changes *changes = tracker->common->changes;

    switch (event) {
    case LINK_UP:
        handle_up(tracker);
        break;
    case LINK_DOWN:
        handle_down(tracker);
        break;
    case LINK_NOTICE:
        handle_notice(tracker, classify_notice(notice));
        break;
    case LINK_NAMESPACES:
        tracker_mark_subsystem_stale(tracker);
        break;
    case LINK_REMOVED:
        handle_removal(tracker);
        break;
    }
    changes_announce(changes);
}

void tracker_add(struct common *common, struct link *link)
{
    struct tracker *tracker = link->owner = xcalloc(1, sizeof(*tracker));

    tracker->common = common;
    tracker->serial = ++common->last_serial;
    tracker->controller = controller_add(common, link);
    tracker->paths = paths_new(common, tracker->controller, on_nsid_freed, tracker);
    tracker->reader = reader_new(common, link, tracker->paths, on_round_ended, tracker);
    changes_announce(common->changes);
}

const struct known_controller *tracker_controller(const struct tracker *tracker)
{
    return tracker->controller;
}

struct admin *tracker_admin(const struct tracker *tracker)
{
    return reader_admin(tracker->reader);
}

void tracker_poll(struct tracker *tracker)
{
    if (!tracker_state_is_read(tracker->controller->state))
        return;
    tracker->common->totals.polls++;
    paths_recheck_next(tracker->paths, NAMESPACES_PER_POLL);
    reader_want(tracker->reader,
                STEPS_FEATURES | STEP_BIT(STEP_COUNTS) | STEP_BIT(STEP_NAMESPACES));
}

void namespace_suspect(struct nvme_namespace *ns)
{
    struct path *path;

    TAILQ_FOREACH(path, namespace_paths(ns), entry) {
        struct tracker *tracker = tracker_of(&path->controller->shown);

        paths_recheck(tracker->paths, ns->nsid, false);
        reader_want(tracker->reader, STEPS_FEATURES | STEPS_CONTENTS);
    }
}

/* The tracker of the subsystem that has the lowest serial number above `serial`, or NULL. */
static struct tracker *next_in_subsystem(const struct common *common,
                                         const struct subsystem *subsystem, uint64_t serial)
{
    const struct controller *controller;
    struct tracker *next = NULL;

    TAILQ_FOREACH(controller, &common->controllers, entry) {
        struct tracker *tracker = tracker_of(controller);

        if (subsystem && tracker->subsystem == subsystem && tracker->serial > serial &&
            (!next || tracker->serial < next->serial))
            next = tracker;
    }
    return next;
}

void trackers_drain_events(struct common *common, const struct nvme_namespace *ns)
{
    struct tracker *tracker;

    for (uint64_t serial = 0; (tracker = next_in_subsystem(common, subsystem_of(ns), serial));) {
        struct link *link = tracker->controller->shown.link;

        serial = tracker->serial;
        link->ops->drain_events(link);
    }
}

void tracker_add_watch(struct tracker *tracker, struct tracker_watch *watch)
{
    assert(tracker_state_is_up(tracker->controller->state));
    watch->awaited_scan = UINT64_MAX;
    LIST_INSERT_HEAD(&tracker->watches, watch, entry);
}

void tracker_remove_watch(struct tracker_watch *watch)
{
    LIST_REMOVE(watch, entry);
}

void tracker_await_scan(struct tracker *tracker, struct tracker_watch *watch,
                        const struct nvme_namespace *ns)
{
    watch->awaited_scan = reader_scan_count(tracker->reader) + 1;
    paths_recheck(tracker->paths, ns->nsid, false);
    reader_want(tracker->reader, STEP_BIT(STEP_NAMESPACES));
}
