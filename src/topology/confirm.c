/* Makes sure of one namespace, for callers that are about to rely on it. */
#include "probe.h"
#include "refresh.h"

#include <errno.h>
#include <stdlib.h>

enum check_phase {
    CHECK_GATHERING, /* confirmations of the same turn of the loop still join it */
    CHECK_PROBING,
    CHECK_WAITING, /* for a scan to begin and end */
    CHECK_ENDING,
};

struct check {
    struct record *record;
    struct tracker *tracker; /* NULL once it has failed, or before it has begun */
    TAILQ_HEAD(, confirmation) confirmations;
    enum check_phase phase;
    struct probe probe;
    uint64_t scans_before;
    bool has_waited;
    int status;
    struct deferred next;
    TAILQ_ENTRY(check) entry;
};

static void conclude(struct check *check, int status)
{
    check->phase = CHECK_ENDING;
    check->status = status;
    if (status)
        check->tracker = NULL;
    loop_defer(check->record->topology->loop, &check->next);
}

static void wait_for_scan(struct check *check)
{
    struct path *path = record_path(check->record, check->tracker);

    if (path)
        path->recheck = true;
    check->phase = CHECK_WAITING;
    check->has_waited = true;
    check->scans_before = check->tracker->scans;
    refresh_want(check->tracker, STEP_BIT(STEP_NAMESPACES));
}

static void on_probed(struct probe *probe, int status)
{
    struct check *check = container_of(probe, struct check, probe);
    const struct path *path = record_path(check->record, check->tracker);

    if (status && status != -ENOENT) {
        conclude(check, status);
    } else if (path && !status && namespace_info_equal(&path->info, &probe->info)) {
        conclude(check, 0);
    } else {
        wait_for_scan(check);
        tracker_doubt_subsystem(check->tracker);
        changes_announce(check->record->topology);
    }
}

/* The controller of the best port, or else any that is up. */
static struct tracker *choose_tracker(const struct record *record)
{
    const struct port *best = TAILQ_FIRST(&record->ns.ports);
    const struct path *path;

    if (record->topology->closed)
        return NULL;
    if (best && best->usable)
        return tracker_of(best->controllers[0]);
    TAILQ_FOREACH(path, &record->paths, entry) {
        if (path->tracker->up)
            return path->tracker;
    }
    return NULL;
}

static void begin(struct check *check)
{
    check->record->gathering = NULL;
    check->tracker = choose_tracker(check->record);
    if (!check->tracker) {
        conclude(check, -ENOTCONN);
    } else if (tracker_is_current(check->tracker)) {
        check->phase = CHECK_PROBING;
        probe_start(&check->probe, check->tracker, check->record->ns.nsid);
    } else {
        wait_for_scan(check);
    }
}

static struct tracker *next_to_drain(const struct record *record)
{
    struct tracker *tracker = NULL;

    if (record->subsystem) {
        TAILQ_FOREACH(tracker, &record->subsystem->trackers, sibling) {
            if (!tracker->drained)
                break;
        }
    }
    return tracker;
}

/* The events may remove any controller, so the walk starts over after each. */
static void drain_subsystem(const struct record *record)
{
    struct tracker *tracker;

    if (!record->subsystem)
        return;
    TAILQ_FOREACH(tracker, &record->subsystem->trackers, sibling)
        tracker->drained = false;
    while ((tracker = next_to_drain(record))) {
        tracker->drained = true;
        tracker->controller.link->ops->drain_events(tracker->controller.link);
    }
}

static void end(struct check *check)
{
    struct record *record = check->record;
    struct confirmation *confirmation;

    if (check->tracker)
        drain_subsystem(record);
    loop_cancel_deferred(record->topology->loop, &check->next);
    if (check->tracker && check->tracker->stale && !check->has_waited) {
        wait_for_scan(check);
        return;
    }
    if (!check->status)
        record->confirmed_at = monotonic_now();
    TAILQ_REMOVE(&record->topology->checks, check, entry);
    while ((confirmation = TAILQ_FIRST(&check->confirmations))) {
        TAILQ_REMOVE(&check->confirmations, confirmation, entry);
        confirmation->done(confirmation, record->ns.state == NAMESPACE_GONE ? 0 : check->status);
    }
    namespace_unref(&record->ns);
    free(check);
}

static void advance(struct deferred *deferred)
{
    struct check *check = container_of(deferred, struct check, next);

    if (check->phase == CHECK_GATHERING)
        begin(check);
    else
        end(check);
}

static struct check *check_new(struct record *record)
{
    struct check *check = xcalloc(1, sizeof(*check));

    check->record = record_of(namespace_ref(&record->ns));
    check->probe.done = on_probed;
    check->next.run = advance;
    TAILQ_INIT(&check->confirmations);
    TAILQ_INSERT_TAIL(&record->topology->checks, check, entry);
    return check;
}

void confirm_by_scan(struct record *record, struct tracker *tracker,
                     struct confirmation *confirmation)
{
    struct check *check = check_new(record);

    check->tracker = tracker;
    TAILQ_INSERT_TAIL(&check->confirmations, confirmation, entry);
    wait_for_scan(check);
}

void namespace_confirm(struct nvme_namespace *ns, struct confirmation *confirmation)
{
    struct record *record = record_of(ns);

    if (!record->gathering) {
        record->gathering = check_new(record);
        loop_defer(record->topology->loop, &record->gathering->next);
    }
    TAILQ_INSERT_TAIL(&record->gathering->confirmations, confirmation, entry);
}

void confirm_note_scan(struct tracker *tracker)
{
    struct check *check;

    TAILQ_FOREACH(check, &tracker->topology->checks, entry) {
        if (check->tracker != tracker || check->phase != CHECK_WAITING ||
            check->scans_before == tracker->scans)
            continue;

        const struct path *path = record_path(check->record, tracker);
        if (tracker->scan_status)
            conclude(check, tracker->scan_status);
        else
            conclude(check, path ? path->failure : -ENOTCONN);
    }
}

void confirm_abandon(struct tracker *tracker)
{
    struct check *check;

    TAILQ_FOREACH(check, &tracker->topology->checks, entry) {
        if (check->tracker == tracker) {
            probe_cancel(&check->probe);
            conclude(check, -ENOTCONN);
        }
    }
}

void namespace_suspect(struct nvme_namespace *ns)
{
    struct path *path;

    TAILQ_FOREACH(path, &record_of(ns)->paths, entry) {
        path->recheck = true;
        refresh_want(path->tracker, STEPS_FEATURES | STEPS_CONTENTS);
    }
}
